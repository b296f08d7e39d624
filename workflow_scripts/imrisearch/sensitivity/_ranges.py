"""How far the detectors saw in a run, from its own noise: what scales VT to a run without injections."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from imrisearch import seeds
from imrisearch.sensitivity.budget import IDEAL_RHO2
from imrisearch.sensitivity.cosmology import planck18
from imrisearch.sensitivity.estimates import inverse_noise_bins
from imrisearch.sensitivity.prior import spins_at_quantiles
from imrisearch.waveforms.precessing import Source, phenom_spectra

# A run's volume varies by about a third, so this many times give its mean to 3%.
SAMPLED_TIMES = 128
_LOG2_SOURCES = 5
_NODES, _SHELLS = np.geomspace(0.01, 2, 10), np.geomspace(1e-3, 2, 400)
# The mean of F_plus^2, and of F_cross^2, over the sky.
_ANTENNA_POWER = 0.2


@dataclass(frozen=True)
class RunNoise:
    """The noise at times that divide a run's searched time evenly."""

    gps: np.ndarray  # (n_time,)
    weights: np.ndarray  # (n_time, n_bin) `inverse_noise_bins`, summed over the detectors


def binned(frequencies_hz: np.ndarray, psd: np.ndarray) -> np.ndarray:
    """Return `inverse_noise_bins` of a measured PSD, which may be zero or inf outside its band."""
    inverse = np.divide(1.0, psd, out=np.zeros(len(psd)), where=psd > 0)
    with np.errstate(divide="ignore"):
        return inverse_noise_bins(lambda wanted: 1 / np.interp(wanted, frequencies_hz, inverse))[1]


def _power(m1: float, m2: float) -> np.ndarray:
    """Return |h|^2 at 1 Mpc, averaged over the sky, of typical sources: (n_source, n_node, n_bin)."""
    frequencies, rng = inverse_noise_bins(np.ones_like)[0], seeds.generator(0, "ranges")
    quantile, cosine, turn = qmc.Sobol(3, seed=rng).random_base2(_LOG2_SOURCES).T
    spins = 0.99 * spins_at_quantiles(rng, quantile).T
    power = np.empty((len(spins), len(_NODES), len(frequencies)))
    for row, node in np.ndindex(power.shape[:2]):
        stretch = 1 + _NODES.item(node)
        source = Source(
            m1 * stretch,
            m2 * stretch,
            spin1=tuple(spins[row]),
            inclination=np.arccos(cosine[row]),
            phase=2 * np.pi * turn[row],
        )
        power[row, node] = np.sum(np.abs(phenom_spectra(source, frequencies)) ** 2, axis=0)
    return _ANTENNA_POWER * power


def volumes_in(noise: Mapping[str, RunNoise], points: Sequence[tuple[float, float]]) -> dict[str, np.ndarray]:
    """Return by run the mean volume in Gpc^3, (n_point,), within which sources are loud enough to find.

    points : source-frame m1 and m1/m2. Redshift is allowed for, and glitches are not.
    """
    cosmology = planck18()
    shells_gpc3 = np.diff(np.interp(_SHELLS, cosmology.z, np.cbrt(cosmology.volume_gpc3)) ** 3, prepend=0)
    to_shells = np.array([np.interp(_SHELLS, _NODES, node) for node in np.eye(len(_NODES))])
    least_snr = np.sqrt(IDEAL_RHO2) * cosmology.distance_at(_SHELLS)
    volumes = {run: np.zeros(len(points)) for run in noise}
    for index, (m1, inverse_q) in enumerate(points):
        power = _power(m1, m1 / inverse_q)
        for run, each in noise.items():
            if len(each.gps):
                snr = np.sqrt(np.einsum("snb,tb->tsn", power, each.weights)) @ to_shells
                volumes[run][index] = np.mean((snr > least_snr) @ shells_gpc3)
    return volumes
