import numpy as np
import pytest

from imrisearch.bank.templates import STRAIN_UNIT
from imrisearch.conditioning import inpainting, power
from imrisearch.conditioning.drift import measure_drift
from imrisearch.conditioning.inpainting import inpaint
from imrisearch.conditioning.piece import sample_mask
from imrisearch.conditioning.whitening import convolve
from imrisearch.filtering.matched import filter_piece
from imrisearch.filtering.thresholds import Thresholds
from imrisearch.strain import segments
from imrisearch.strain.series import SAMPLE_RATE
from imrisearch.vetoes.loud import explainer
from testbed.searching import (
    START,
    condition,
    exact_whitener,
    gaussian_piece,
    noise,
    physical_mixture,
    shipped,
    template_strain,
    with_values,
)


def blip(seconds, time, snr, peak_hz=90):
    frequencies = np.fft.rfftfreq(seconds * SAMPLE_RATE, 1 / SAMPLE_RATE)
    spectrum = np.exp(-(np.log(np.maximum(frequencies, 1) / peak_hz) ** 2) - 2j * np.pi * frequencies * time)
    values = np.fft.irfft(spectrum)
    return values * snr / np.linalg.norm(convolve(values, exact_whitener().taps)) * STRAIN_UNIT


@pytest.mark.parametrize(
    "holes", [[[20, 20.5]], [[18, 18.4], [19, 19.3], [24, 24.2]], [[15, 22]]], ids=["one", "coupled", "long"]
)
def test_the_twice_whitened_strain_vanishes_in_holes_whatever_they_held(holes):
    values, whitener = noise(47).values / STRAIN_UNIT, exact_whitener()
    mask = sample_mask(np.array(holes), len(values))
    filled = inpaint(values, mask, whitener)
    twice = convolve(filled, whitener.twice)
    assert np.abs(twice[mask]).max() < 1e-3 * twice[10 * SAMPLE_RATE : 14 * SAMPLE_RATE].std()
    np.testing.assert_array_equal(filled[~mask], values[~mask])
    np.testing.assert_array_equal(inpaint(values + 1e6 * mask, mask, whitener), filled)


def test_each_power_statistic_has_the_mean_and_variance_of_its_chi_square():
    white = np.random.default_rng(0).normal(size=(4, 256 * SAMPLE_RATE))
    for test, (statistic, _, _) in zip(power.TESTS, power.statistics(white), strict=True):
        assert statistic.mean() == pytest.approx(test.dof, rel=0.03), test
        assert statistic.var() == pytest.approx(2 * test.dof, rel=0.15), test


def test_gaussian_noise_opens_no_hole():
    assert not len(gaussian_piece(300).holes)


@pytest.mark.parametrize("snr", [40, 3000])
def test_a_glitch_is_cut_by_one_short_hole_and_leaves_no_loud_trigger(snr):
    piece = condition(with_values(noise(47), blip(47, 25.3, snr)), explainer(shipped()[2::4]))
    assert segments.contains(piece.holes, START + 25.3) and len(piece.holes) == 1
    assert segments.total(piece.holes) < 0.3
    bank = shipped()[9]
    assert filter_piece(bank, piece, measure_drift(piece, bank), Thresholds(25.0, 15.0))["rho2"].max() < 55


def test_a_hole_takes_in_the_weaker_pulses_beside_its_glitch_and_no_others():
    pulses = blip(47, 25.3, 100) + blip(47, 25.45, 13) + blip(47, 26.0, 13)
    [hole] = condition(with_values(noise(47), pulses)).holes - START
    assert hole == pytest.approx([25.3 - 1 / 16, 25.45 + 1 / 16], abs=0.04)


def test_a_long_glitch_is_cut_for_as_long_as_it_lasts():
    times = np.arange(47 * SAMPLE_RATE) / SAMPLE_RATE - 25
    arch = np.exp(-((times / 0.6) ** 2)) * np.cos(2 * np.pi * 30 * times)
    arch *= 100 * STRAIN_UNIT / np.linalg.norm(convolve(arch, exact_whitener().taps))
    piece = condition(with_values(noise(47), arch))
    left = convolve(
        inpaint(arch / STRAIN_UNIT, sample_mask(piece.holes - START, len(arch)), piece.whitener),
        piece.whitener.taps,
    )
    assert len(piece.holes) == 1 and segments.total(piece.holes) < 2.5 and np.linalg.norm(left) < 8


@pytest.mark.parametrize(("lag_s", "snr"), [(-0.5, 200), (0.4, 200), (-0.3, 200), (0.25, 42)])
def test_a_loud_signal_is_kept_and_the_glitch_beside_it_cut_whichever_is_louder(lag_s, snr):
    bank = shipped()[6]
    signal = template_strain(bank, 7, physical_mixture(bank, 7, 1.0), START + 30.2, 47, exact_whitener(), 45)
    piece = condition(with_values(noise(47), signal + blip(47, 30.2 + lag_s, snr)), explainer([bank]))
    assert not segments.contains(piece.holes, START + 30.2) and segments.contains(piece.loud, START + 30.2)
    assert segments.contains(piece.holes, START + 30.2 + lag_s)
    found = filter_piece(bank, piece, measure_drift(piece, bank), Thresholds(1000.0, 1000.0))
    assert np.sqrt(found["rho2"].max()) == pytest.approx(45, rel=0.1)


@pytest.mark.parametrize("index", [0, 5, 11])
def test_a_signal_of_snr_19_opens_no_hole(index):
    bank = shipped()[index]
    signal = template_strain(bank, 3, physical_mixture(bank, 3, 1.0), START + 30.2, 47, exact_whitener(), 19)
    assert not len(condition(with_values(noise(47), signal), keep_loud_signals=False).holes)


@pytest.mark.parametrize("index", [4, 10])
def test_a_signal_of_snr_150_is_kept_and_recorded(index):
    bank = shipped()[index]
    signal = template_strain(bank, 7, physical_mixture(bank, 7, 1.0), START + 30.2, 47, exact_whitener(), 150)
    strain = with_values(noise(47), signal)
    assert len(condition(strain, keep_loud_signals=False).holes)
    piece = condition(strain, explainer([bank]))
    assert not len(piece.holes) and segments.contains(piece.loud, START + 30.2)
    found = filter_piece(bank, piece, measure_drift(piece, bank), Thresholds(1000.0, 1000.0))
    assert np.sqrt(found["rho2"].max()) == pytest.approx(150, rel=0.07)


@pytest.mark.parametrize("edges", [[0, 700], [0, 640, 660, 1300, 1400, 1401, 3000, 3600]])
@pytest.mark.parametrize("rounds", [300, 0])
def test_each_way_to_fill_holes_solves_their_equations(edges, rounds, monkeypatch):
    monkeypatch.setattr(inpainting, "_MOST_ROUNDS", rounds)
    monkeypatch.setattr(inpainting, "DENSE_SAMPLES", 2000)
    twice = exact_whitener().twice
    samples = np.concatenate([np.arange(*hole) for hole in np.reshape(edges, (-1, 2))])
    matrix = twice[len(twice) // 2 + np.abs(samples[:, None] - samples)]
    target = matrix @ np.random.default_rng(0).normal(size=len(samples))
    assert np.linalg.norm(
        matrix @ inpainting._solve(twice, samples, target) - target
    ) < 1e-6 * np.linalg.norm(target)


@pytest.mark.parametrize("lag_s", [None, -0.5, 1.5])
def test_a_loud_transient_like_a_blip_is_cut_only_if_it_hides_a_signal(lag_s):
    heavy, light = shipped()[11], shipped()[6]
    row = heavy.energy_times[:, 0, 2].argmax()
    added = template_strain(heavy, row, [1, 0, 0, 0], START + 30.2, 47, exact_whitener(), 100)
    if lag_s:
        mixture = physical_mixture(light, 7, 1.0)
        added += template_strain(light, 7, mixture, START + 30.2 + lag_s, 47, exact_whitener(), 12)
    piece = condition(with_values(noise(47), added), explainer([light, heavy]))
    assert bool(segments.contains(piece.holes, START + 30.2)) == bool(lag_s) != bool(len(piece.loud))


@pytest.mark.parametrize("lag_s", [-1.2, 0.8])
def test_a_loud_heavy_signal_is_not_cut_for_a_weak_transient_like_a_blip(lag_s):
    heavy = shipped()[11]
    row = heavy.energy_times[:, 0, 2].argmax()
    added = sum(
        template_strain(heavy, row, [1, 0, 0, 0], START + 30.2 + lag, 47, exact_whitener(), snr)
        for lag, snr in ((0, 100), (lag_s, 11))
    )
    piece = condition(with_values(noise(47), added), explainer([heavy]))
    assert segments.contains(piece.loud, START + 30.2) and not segments.contains(piece.holes, START + 30.2)


@pytest.mark.parametrize("shape", [(3 * 1024,), (2, 3, 2 * 1024)])
def test_the_power_in_each_band_agrees_with_a_plain_spectrogram(shape):
    whitened = np.random.default_rng(0).normal(size=shape) + 3 + 2 * (-1.0) ** np.arange(shape[-1])
    for test, (statistic, _, _) in zip(power.TESTS, power.statistics(whitened), strict=True):
        if test.window > 1:
            frames = np.lib.stride_tricks.sliding_window_view(whitened, test.window, axis=-1)
            band = np.fft.rfft(frames[..., :: test.window // 4, :])[..., test.channels]
            expected = 2 / test.window * (np.abs(band) ** 2).sum(-1)
            np.testing.assert_allclose(statistic, expected, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("lag_s", [-3.2, -2.6, 1.5, 2.8, 3.6, 5.5])
@pytest.mark.parametrize("snr", [70, 3000])
def test_a_loud_signal_is_kept_and_a_louder_glitch_near_it_is_cut(lag_s, snr):
    bank, merger = shipped()[8], START + 26.2 + lag_s
    signal = template_strain(bank, 7, physical_mixture(bank, 7, 1.0), merger, 47, exact_whitener(), 45)
    piece = condition(with_values(noise(47), signal + blip(47, 26.2, snr)), explainer([bank]))
    assert segments.contains(piece.holes, START + 26.2) and not segments.contains(piece.holes, merger)
    assert segments.contains(piece.loud, merger)
