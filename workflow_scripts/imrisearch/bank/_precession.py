"""What precession adds to a template: the prior of its sidebands, and the likelihood marginalised over them.

A precessing mode is a sum of harmonics, which beat. Beside the best aligned template it is therefore that
template's mode times a smooth function. Its *sidebands* are the terms of that function: the mode times
cos(pi j e), where e is the share of the mode's SNR^2 below a frequency. Order j = 0 is the aligned mode.

Made orthonormal, the sidebands' amplitudes are taken to follow a mixture of complex Gaussians, which
`validation/train_precession.py` fits to SEOBNRv5PHM signals with isotropic spins. So they also hold what
the bank's spacing and its missing modes leave.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import special

from imrisearch.bank.store import read_record
from imrisearch.bank.templates import ENERGY_LEVELS, Bank

PATH = Path(__file__).with_name("precession.npz")
# Orders 0 to 7 hold 95% of a precessing signal's SNR^2, and each further one adds under 0.4%.
ORDERS = 8
# Detectors see different polarisations and bands, so this share of a sideband's power is each one's own.
# The values are equally likely. The last bounds what a disagreement can cost.
OWN_SHARES = np.array([0.03, 0.15, 0.6])
# This share of the prior stays with aligned spins, so that a fast one is never ruled out.
_ALIGNED_SHARE = 0.15
_CORE_LEVELS = np.searchsorted(ENERGY_LEVELS, [0.05, 0.95])


class Spreads(NamedTuple):
    """The prior for n triggers."""

    log_weights: np.ndarray  # (n, n_gaussian)
    variances: np.ndarray  # (n, n_gaussian, ORDERS - 1, n_mode) SNR^2 over that of the aligned modes


def core_durations(bank: Bank, templates: np.ndarray) -> np.ndarray:
    """Return the seconds that hold 5-95% of the 22 mode's SNR^2."""
    return np.diff(bank.energy_times[templates, 0][:, _CORE_LEVELS])[:, 0]


def mode_shares(bank: Bank, templates: np.ndarray) -> np.ndarray:
    """Return each mode's share of the sidebands, (n, n_mode). A tilted orbit is seen from all sides."""
    power = bank.ratios[templates].mean(1) ** 2
    return power / power.sum(1, keepdims=True)


@dataclass(frozen=True)
class PrecessionPrior:
    """A mixture for each class of template. Longer ones hold more cycles of precession."""

    durations_s: np.ndarray  # (n_class - 1,) `core_durations` between the classes
    weights: np.ndarray  # (n_class, n_gaussian)
    variances: np.ndarray  # (n_class, n_gaussian, ORDERS - 1) of all modes together
    spins: np.ndarray  # (n_spin,) aligned spins of a template's primary, rising
    spin_ratios: np.ndarray  # (n_spin,) such a template's share of the signals, over the bank's own prior

    def log_spin_ratio(self, bank: Bank, templates: np.ndarray) -> np.ndarray:
        """Return what isotropic spins add to `Bank.log_prior`, which is uniform in the aligned spin."""
        ratio = np.interp(bank.parameters[templates, 2], self.spins, self.spin_ratios)
        return np.log(_ALIGNED_SHARE + (1 - _ALIGNED_SHARE) * ratio)

    def of(self, bank: Bank, templates: np.ndarray) -> Spreads:
        kind = np.searchsorted(self.durations_s, core_durations(bank, templates))
        shares = mode_shares(bank, templates)[:, None, None]
        return Spreads(np.log(self.weights[kind]), self.variances[kind][..., None] * shares)


@cache
def shipped_prior() -> PrecessionPrior:
    return read_record(PATH, PrecessionPrior)


def _signal_to_noise(spreads: Spreads, rho2: np.ndarray) -> np.ndarray:
    """Noise gives a complex score a power of 2, which is also taken off each aligned mode's."""
    own = np.maximum(rho2 - 2 * spreads.variances.shape[-1], 0)
    return spreads.variances * own[:, None, None, None] / 2


def fit_sidebands(spreads: Spreads, rho2: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return twice ln of the Bayes factor for sidebands in one detector, and their posterior mean.

    rho2 : (n,) of the aligned modes. scores : (n, ORDERS - 1, n_mode) orthonormal.
    """
    ratio = _signal_to_noise(spreads, rho2)
    kept = ratio / (1 + ratio)
    terms = (np.abs(scores[:, None]) ** 2 * kept / 2 - np.log1p(ratio)).sum((2, 3)) + spreads.log_weights
    posterior = special.softmax(terms, axis=1)
    return 2 * special.logsumexp(terms, axis=1), np.einsum("nk,nkjm->njm", posterior, kept) * scores


def pair_evidence(spreads: Spreads, scores: np.ndarray) -> np.ndarray:
    """Return twice ln of the Bayes factor for sidebands that two detectors share.

    scores : (n, 2, ORDERS, n_mode) orthonormal. The aligned modes give the ratio of the two amplitudes.
    """
    modes, sidebands = scores[:, :, 0], scores[:, :, None, 1:]
    turn = np.exp(1j * np.angle(np.sum(modes[:, 0] * modes[:, 1].conj(), axis=1)))
    first, second = (_signal_to_noise(spreads, np.sum(np.abs(modes[:, k]) ** 2, axis=1)) for k in range(2))
    power = np.abs(sidebands) ** 2
    product = (sidebands[:, 0].conj() * sidebands[:, 1] * turn[:, None, None, None]).real
    # Each sideband's two scores have the covariance 2 [[1 + first, shared], [shared, 1 + second]].
    shared = (1 - OWN_SHARES).reshape(-1, 1, 1, 1, 1) * np.sqrt(first * second)
    determinant = (1 + first) * (1 + second) - shared**2
    form = ((1 + second) * power[:, 0] + (1 + first) * power[:, 1] - 2 * shared * product) / determinant
    terms = ((power.sum(1) - form) / 2 - np.log(determinant)).sum((3, 4)) + spreads.log_weights
    return 2 * (special.logsumexp(terms, axis=(0, 2)) - np.log(len(OWN_SHARES)))


def draw_sidebands(spreads: Spreads, random: np.random.Generator) -> np.ndarray:
    """Return amplitudes from the prior, (n, ORDERS - 1, n_mode), for aligned modes of unit SNR."""
    chosen = (spreads.log_weights + random.gumbel(size=spreads.log_weights.shape)).argmax(1)
    variances = spreads.variances[np.arange(len(chosen)), chosen]
    return np.sqrt(variances / 2) * (random.normal(size=(*variances.shape, 2)) @ [1, 1j])
