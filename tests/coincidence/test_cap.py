"""The cap on rho^2 in the coherent score, against the uncapped integral."""

import numpy as np
import pytest

from imrisearch.coincidence.coherent import make_scorer
from imrisearch.coincidence.scoring import RHO2_CAP, _capped_two_ln_z
from testbed.coherent_pairs import HEAVY, LIGHT, make_pairs

DETECTORS, MODES = ("H1", "L1"), (22, 33, 44)


def peak_rho2(pairs):
    """Return each detector's largest rho^2, from a windowed sinc interpolation to a 64th of a sample."""
    zeta = np.linalg.inv(np.linalg.cholesky(np.conj(pairs["overlap"]))) @ pairs["z"]
    samples = np.arange(zeta.shape[-1])
    lag = samples.mean() + np.linspace(-6, 6, 769) - samples[:, None]
    return (np.abs(zeta @ (np.sinc(lag) * np.exp(0.5j * np.pi * lag - lag**2 / 32))) ** 2).sum(2).max(-1)


def capped(pairs, modes=MODES):
    return _capped_two_ln_z(make_scorer("numba", DETECTORS, modes, 100), peak_rho2(pairs), **pairs)


@pytest.mark.parametrize("snr", [16, 30, pytest.param(100, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("modes", "band"), [(MODES, LIGHT), (MODES, HEAVY), ((22,), LIGHT)])
def test_the_cap_costs_a_signal_the_same_at_any_ratio_of_sensitivities(modes, band, snr):
    exact = make_scorer("numba", DETECTORS, modes, 100 if snr < 50 else 4000)
    offsets = []
    for ratio in (1, 1.5, 3, 1 / 3):
        pairs = make_pairs(1, ["signal"] * 12, modes, band, snr=snr, sensitivity_ratio=ratio, n_ratio=4)
        offsets.append(np.mean(capped(pairs, modes) - exact.two_ln_z(**pairs)))
    print(f"capped less exact at ratios of 1, 1.5, 3 and 1/3: {np.round(offsets, 1)}")
    np.testing.assert_allclose(offsets[1:], offsets[0], atol=2)


def test_below_the_cap_the_score_is_the_integral():
    pairs = make_pairs(2, ["noise"] * 5, MODES)
    np.testing.assert_array_equal(
        capped(pairs), make_scorer("numba", DETECTORS, MODES, 100).two_ln_z(**pairs)
    )


@pytest.mark.parametrize("snr", [15, 30, 100])
def test_a_glitch_scores_less_than_if_its_sensitivity_were_not_scaled(snr):
    """Stored rankings of format 2 were fitted to scores of that kind."""
    pairs = make_pairs(2, ["glitch"] * 40, MODES, HEAVY, snr=snr)
    rho2 = peak_rho2(pairs)
    scale2 = np.minimum(1, RHO2_CAP / rho2)
    quieter = pairs | {"z": pairs["z"] * np.sqrt(scale2)[..., None, None]}
    unscaled = make_scorer("numba", DETECTORS, MODES, 100).two_ln_z(**quieter) + ((1 - scale2) * rho2).sum(1)
    gain = capped(pairs) - unscaled - 12 * np.log(scale2.min(1))
    assert gain.mean() < 0 and np.quantile(gain, 0.9) < 1.5
