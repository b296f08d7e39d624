from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from imrisearch.bank._precession import ORDERS
from imrisearch.conditioning.drift import Drift, measure_drift
from imrisearch.conditioning.inpainting import _inpaint_whitened
from imrisearch.conditioning.piece import sample_mask
from imrisearch.filtering._sidebands import Sidebands
from imrisearch.filtering.probe import Probe
from imrisearch.vetoes._precessing import sideband_scores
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
    scores = sideband_scores(Probe(bank, piece, measure_drift(piece, bank)), rows, rows, times)
    power = np.sum(np.abs(scores[:, 1:]) ** 2, axis=(1, 2))
    assert stats.kstest(power, stats.chi2(6 * (ORDERS - 1)).cdf).statistic < 0.08


@pytest.mark.parametrize("index", [0, 3, 8])
@pytest.mark.parametrize("levels", [(4, 5), (4, 6), (6, -1)])
def test_what_a_hole_cuts_out_of_an_aligned_signal_is_not_taken_for_sidebands(index, levels):
    bank, rows, times = shipped((22, 33, 44))[index], np.array([10]), np.array([START + 30.3])
    mixture = searching.physical_mixture(bank, rows[0], 0.3)
    whole = searching.noise_free_piece(
        searching.template_strain(bank, rows[0], mixture, times[0], 48, exact_whitener(), 20)
    )
    holes = times + bank.energy_times[rows, 0][:, levels]
    in_hole = sample_mask(holes - whole.start, len(whole.whitened))
    left = _inpaint_whitened(whole.whitened, in_hole, exact_whitener()).astype(np.float32)
    probe = Probe(bank, replace(whole, whitened=left, holes=holes), Drift.none(whole))
    power = np.abs(sideband_scores(probe, rows, rows, times)[0]) ** 2
    assert power[0].sum() == pytest.approx(np.sum(left**2), rel=0.1)
    # A typical precessing signal has 17%.
    assert power[1:].sum() < 0.03 * power[0].sum()
