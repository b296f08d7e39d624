import numpy as np
import pytest

from imrisearch.bank.templates import STRAIN_UNIT
from imrisearch.conditioning.drift import Drift
from imrisearch.conditioning.whitening import convolve
from imrisearch.filtering.matched import filter_piece
from imrisearch.filtering.probe import (
    HALF_SEARCH,
    HALF_SERIES,
    Probe,
    family_products,
    parabolic_peak,
    series_step,
)
from imrisearch.filtering.thresholds import Thresholds
from imrisearch.strain.series import SAMPLE_RATE
from imrisearch.vetoes import blips, consistency, cuts
from testbed import searching
from testbed.searching import START, exact_whitener, physical_mixture, shipped, template_strain


def probe_of(bank, values):
    piece = searching.noise_free_piece(values)
    return Probe(bank, piece, Drift.none(piece))


def test_family_products_agree_with_numpy():
    random = np.random.default_rng(0)
    data, carrier, factors = (
        (random.normal(size=(*shape, 2)) @ [1, 1j]).astype(np.complex64)
        for shape in ((2, 40), (2, 3, 40), (2, 4, 3, 5))
    )
    weights = random.random(40).astype(np.float32)
    products, overlaps = family_products(data, carrier, weights, factors)
    members = carrier[:, None] * np.repeat(factors, 8, axis=-1)
    np.testing.assert_allclose(
        products, (data[:, None, None] * members.conj()).reshape(2, 4, 3, 5, 8).sum(-1), atol=1e-4
    )
    np.testing.assert_allclose(overlaps, members * weights @ members.conj().swapaxes(-1, -2), atol=1e-3)


@pytest.mark.parametrize("index", [0, 8])
def test_a_familys_scores_agree_with_each_member_filtered_in_numpy(index):
    bank, time = shipped()[index], START + 30.4
    probe = probe_of(bank, searching.noise(47).values)
    parent = int(np.flatnonzero(bank.family[:, -1] != bank.family[:, 0])[10])
    scores = probe.family_scores(np.array([parent]), np.array([time]))
    frequencies = np.arange(32 * bank.rate) / 32
    members = bank.spectra(bank.family[parent], frequencies)
    gram = members * probe.piece.whitener.weights(32)[: len(frequencies)] @ members.conj().swapaxes(1, 2)
    norms = np.sqrt(np.einsum("fmm->fm", gram).real)
    lags = time - START + series_step(bank) * np.arange(-HALF_SERIES, HALF_SERIES + 1)
    data = probe.piece.spectra(np.array([START]), 32, len(frequencies))[0]
    z = data * members.conj() @ np.exp(2j * np.pi * frequencies[:, None] * lags) / norms[..., None]
    overlap = gram / norms[..., None] / norms[:, None]
    # The bins are too wide for the fine templates that differ most from their parent.
    assert np.std(scores.z[0] - z) < 0.25 and np.std(scores.z[0, 0] - z[0]) < 0.15
    np.testing.assert_allclose(scores.overlap[0], overlap, atol=0.02)
    own = np.einsum("fmt,fmn,fnt->ft", scores.z[0], np.linalg.inv(scores.overlap[0]), scores.z[0].conj()).real
    central = own[:, HALF_SERIES - HALF_SEARCH - 1 : HALF_SERIES + HALF_SEARCH + 2]
    np.testing.assert_allclose(scores.rho2[0], parabolic_peak(central)[0], rtol=1e-3)


@pytest.mark.parametrize("index", [0, 5])
def test_refinement_finds_the_fine_template_that_made_the_signal(index):
    bank, time = shipped()[index], START + 20.123
    parent = int(np.flatnonzero(bank.family[:, 1] != bank.family[:, 0])[30])
    signal = template_strain(
        bank, bank.family[parent, 1], physical_mixture(bank, parent, 1.0), time, 32, exact_whitener(), 20
    )
    scores = probe_of(bank, signal).family_scores(np.array([parent]), np.array([time + 0.003]))
    assert scores.rho2[0].argmax() == 1
    assert scores.rho2[0, 1] == pytest.approx(400, rel=0.015) and scores.time[0, 1] == pytest.approx(
        time, abs=5e-4
    )


@pytest.mark.parametrize("index", [1, 7])
def test_signals_in_gaussian_noise_give_the_expected_statistics_and_pass(index):
    bank, times = shipped()[index], START + 14.3 + 10 * np.arange(28)
    values, rows = searching.noise(300).values.copy(), np.arange(28) * 3
    for row, time in zip(rows, times, strict=True):
        first = max(0, int(time) - START - 13)
        signal = template_strain(
            bank, row, physical_mixture(bank, row, row), time - first, 16, exact_whitener(), 9
        )
        values[first * SAMPLE_RATE :][: len(signal)] += signal
    found = consistency.measure(probe_of(bank, values), rows, times)
    assert found["fit_rho2"].mean() == pytest.approx(81 + 10, abs=8)
    # The fit of the other modes and of the time takes a few of the 10 and 34 degrees of freedom.
    assert 5.5 < found["chi2_6"].mean() < 11.5 and 27 < found["chi2_18"].mean() < 37
    assert np.any(list(cuts.failed_cuts(found).values()), axis=0).sum() <= 2


def test_a_blip_is_fitted_with_its_own_snr_and_fails_the_cuts():
    frequencies = np.fft.rfftfreq(32 * SAMPLE_RATE, 1 / SAMPLE_RATE)
    values = np.fft.irfft(
        np.exp(
            0.7j - 1.3 * np.log(np.maximum(frequencies, 1) / 70) ** 2 / 2 - 2j * np.pi * frequencies * 20.4
        )
    )
    probe = probe_of(
        shipped()[3], values * 14 / np.linalg.norm(convolve(values, exact_whitener().taps)) * STRAIN_UNIT
    )
    found = filter_piece(probe.bank, probe.piece, probe.drift, Thresholds(30.0, 30.0))
    best = found["rho2"].argmax(keepdims=True)
    statistics = consistency.measure(probe, found["template"][best], found["time"][best])
    assert statistics["blip_rho2"][0] == pytest.approx(14**2, rel=0.01)
    assert cuts.failed_cuts(statistics)["blip"][0]
    assert not cuts.failed_cuts(statistics, glitch_hypothesis=False)["blip"][0]


def test_an_untested_trigger_passes_every_cut():
    untested = {name: np.full(1, np.nan, np.float32) for name in consistency.STATISTICS}
    assert not np.any(list(cuts.failed_cuts(untested).values()))


def test_in_gaussian_noise_no_blip_stands_out():
    piece = searching.gaussian_piece(95, "H1")
    # A second holds about a thousand independent blips, of two degrees of freedom each.
    rho2 = blips.blip_rho2(piece, START + np.arange(3, 90, 0.75))
    assert 12 < np.median(rho2) < 19 and rho2.max() < 35


def test_no_triggers_give_no_blips():
    assert blips.blip_rho2(searching.gaussian_piece(47), np.empty(0)).shape == (0,)
