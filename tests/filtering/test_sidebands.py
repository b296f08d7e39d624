import numpy as np
import pytest
from scipy import stats

from imrisearch.bank._precession import ORDERS
from imrisearch.conditioning.drift import measure_drift
from imrisearch.filtering._sidebands import Sidebands
from imrisearch.filtering.probe import Probe
from testbed import searching
from testbed.searching import START, exact_whitener, shipped


def sidebands_of(bank, rows):
    frequencies = np.arange(16 * bank.rate) / 16
    weights = exact_whitener().weights(16)[: len(frequencies)]
    return Sidebands.of(bank, bank.spectra(rows, frequencies), frequencies, weights), weights


@pytest.mark.parametrize("modes", [(22,), (22, 33, 44), (22, 33, 44, 55)])
@pytest.mark.parametrize("index", [0, 6])
def test_the_scores_agree_with_a_plain_orthonormalisation(index, modes):
    sidebands, weights = sidebands_of(shipped(modes)[index], [40])
    in_bin = np.maximum(np.searchsorted(sidebands.edges, np.arange(len(weights)), side="right") - 1, 0)
    components = (sidebands.spectra[0, :, None] * sidebands.cosines[0][..., in_bin]).swapaxes(0, 1)
    root = np.sqrt(weights.clip(0))
    basis, upper = np.linalg.qr((components.reshape(ORDERS * len(modes), -1) * root).T)
    noise = np.random.default_rng(0).normal(size=(len(weights), 2)) @ [1, 1j]
    expected = noise @ (basis * np.sign(upper.diagonal())).conj()
    # Sidebands that the earlier ones nearly span are faded out.
    is_distinct = np.abs(upper.diagonal()) > 0.3
    found = sidebands.scores((noise * root)[None]).ravel()
    assert is_distinct.mean() > 0.7
    np.testing.assert_allclose(found[is_distinct], expected[is_distinct], atol=0.15)


@pytest.mark.parametrize("index", [0, 3])
def test_a_waveform_has_the_sidebands_that_it_was_made_with(index):
    sidebands, weights = sidebands_of(shipped((22, 33, 44))[index], [7, 300])
    amplitudes = np.random.default_rng(0).normal(size=(2, ORDERS - 1, 3, 2)) @ [1, 1j]
    made = sidebands.waveforms(amplitudes)
    miss = sidebands.scores(made * weights) - np.pad(amplitudes, ((0, 0), (1, 0), (0, 0)))
    assert np.linalg.norm(miss) < 0.1 * np.linalg.norm(amplitudes)
    assert np.sum(np.abs(made) ** 2 @ weights) == pytest.approx(np.sum(np.abs(amplitudes) ** 2), rel=0.12)


def test_in_gaussian_noise_the_sidebands_are_chi_square():
    bank, piece = shipped((22, 33, 44))[1], searching.gaussian_piece(300)
    rows, times = np.arange(500), START + 15 + 0.53 * np.arange(500)
    scores = Probe(bank, piece, measure_drift(piece, bank))._sideband_scores(rows, rows, times)
    power = np.sum(np.abs(scores[:, 1:]) ** 2, axis=(1, 2))
    assert stats.kstest(power, stats.chi2(6 * (ORDERS - 1)).cdf).statistic < 0.08
