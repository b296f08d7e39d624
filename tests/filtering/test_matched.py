from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from imrisearch.bank.templates import STRAIN_UNIT
from imrisearch.conditioning import pipeline
from imrisearch.conditioning.drift import Drift, measure_drift
from imrisearch.conditioning.inpainting import inpaint
from imrisearch.conditioning.piece import sample_mask
from imrisearch.conditioning.whitening import convolve
from imrisearch.filtering import _peaks, _templates, kernels, modes, triggers
from imrisearch.filtering.matched import Window, filter_bank, filter_piece
from imrisearch.filtering.probe import Probe
from imrisearch.filtering.thresholds import Thresholds, pair_threshold
from imrisearch.strain.series import SAMPLE_RATE
from imrisearch.tables import take
from testbed import searching
from testbed.searching import START, exact_whitener, few_templates, physical_mixture, shipped, template_strain

MODE_LISTS = [(22,), (22, 33, 44), (22, 33, 44, 55)]


def loudest(bank, piece, row=None):
    found = filter_piece(bank, piece, Drift.none(piece), Thresholds(100.0, 100.0))
    found = found if row is None else take(found, found["template"] == row)
    return take(found, found["rho2_single"].argmax(keepdims=True))


def cut(piece, values, holes):
    mask = sample_mask(np.array(holes) - piece.start, len(values))
    whitened = convolve(inpaint(values / STRAIN_UNIT, mask, piece.whitener), piece.whitener.taps)
    return replace(piece, whitened=whitened.astype(np.float32), holes=np.array(holes, float))


@pytest.mark.parametrize("mode_list", MODE_LISTS)
@pytest.mark.parametrize("index", [0, 9])
def test_rho2_in_gaussian_noise_is_chi_square_with_two_degrees_a_mode(index, mode_list):
    bank, piece = shipped(mode_list)[index], searching.gaussian_piece(300)
    random = np.random.default_rng(0)
    times = START + 15 + 0.2 * np.arange(1400) + random.uniform(0, 0.02, 1400)
    scores = Probe(bank, piece, measure_drift(piece, bank)).family_scores(
        random.integers(bank.size, size=1400), times, False
    )
    z = scores.z[:, 0, :, scores.z.shape[-1] // 2]
    rho2 = np.einsum("nm,nmk,nk->n", z, np.linalg.inv(scores.overlap[:, 0]), z.conj()).real
    assert stats.kstest(rho2, stats.chi2(2 * len(mode_list)).cdf).pvalue > 0.01


@pytest.mark.parametrize("mode_list", MODE_LISTS)
@pytest.mark.parametrize("index", [0, 4, 11])
def test_a_template_comes_back_with_its_snr_and_time_at_any_orbital_phase(index, mode_list):
    bank, time, scores = few_templates(shipped(mode_list)[index], 5), START + 20.3712, []
    for phase in (0.0, 0.9, 2.0, 4.4):
        signal = template_strain(bank, 2, physical_mixture(bank, 2, phase), time, 32, exact_whitener(), 20)
        found = loudest(bank, searching.noise_free_piece(signal), row=2)
        assert np.sqrt(found["rho2"][0]) == pytest.approx(20, rel=0.01)
        assert found["time"][0] == pytest.approx(time, abs=0.002)
        scores.append(found["rho2_single"][0])
    # Averaging over twelve mixtures costs at most ln 12, and a little more where the modes overlap.
    assert np.ptp(scores) < 0.005 * 400 and min(scores) > 394


@pytest.mark.parametrize("index", [1, 6])
def test_the_merger_time_of_the_physical_waveform_comes_back_to_5_ms(index):
    from imrisearch.waveforms.binary import Binary
    from imrisearch.waveforms.models import frequency_modes

    pytest.importorskip("pyseobnr")
    bank, merger = shipped()[index], START + 24.61
    row = int(np.flatnonzero(~bank.from_grid)[20])
    waveform = frequency_modes("SEOBNRv5HM", Binary(*map(float, bank.parameters[row])), bank.modes)
    frequencies = waveform.frequencies[waveform.frequencies <= 512]
    spectrum = waveform.polarisations(1.0, 0.7)[0][: len(frequencies)] * np.exp(
        -2j * np.pi * frequencies * (merger - START)
    )
    values = np.resize(np.fft.irfft(spectrum), 32 * SAMPLE_RATE) * (
        np.arange(32 * SAMPLE_RATE) > 10 * SAMPLE_RATE
    )
    values *= 20 / np.linalg.norm(searching.noise_free_piece(values).whitened[14 * SAMPLE_RATE :])
    found = loudest(bank, searching.noise_free_piece(values), row)
    assert found["time"][0] + bank.merger_offset[row] == pytest.approx(merger, abs=0.005)
    assert found["rho2"][0] > 0.96 * 400


@pytest.mark.parametrize("index", [0, 3, 8])
def test_the_filter_finds_the_plain_filters_triggers(index):
    bank, piece = few_templates(shipped((22, 33, 44))[index], 6), searching.gaussian_piece(95)
    drift, thresholds, span = measure_drift(piece, bank), Thresholds(17.0, 17.0), (START + 14, START + 93)
    [found] = filter_bank(bank, [Window(piece, drift, *span)], thresholds, clustered=False)
    plain = searching.PlainFilter(bank, piece, drift).triggers(thresholds, span)
    plain = plain[plain[:, 3] > 19]
    fast = searching.counterparts(plain, found)
    assert len(plain) > 15 and np.isfinite(fast).all(1).mean() > 0.97
    assert abs(np.nanmean(np.sqrt(fast / plain[:, 2:])) - 1) < 0.005


@pytest.mark.parametrize("index", [10, 11])
def test_flat_and_double_peaks_of_heavy_templates_are_found(index):
    bank, piece = few_templates(shipped((22, 33, 44))[index], 6), searching.gaussian_piece(230)
    drift, thresholds, span = measure_drift(piece, bank), Thresholds(16.0, 16.0), (START + 14, START + 228)
    [found] = filter_bank(bank, [Window(piece, drift, *span)], thresholds, clustered=False)
    plain = searching.PlainFilter(bank, piece, drift).triggers(thresholds, span)
    fast = searching.counterparts(plain[plain[:, 3] > 18], found)
    assert len(fast) > 40 and np.isnan(fast[:, 0]).sum() <= 1
    order = np.lexsort((found["time"], found["template"]))
    assert np.abs(np.diff(found["time"][order])).min() >= _peaks._SAME_PEAK_S


@pytest.mark.parametrize("snr", [300, 1e5])
def test_a_very_loud_signal_spoils_no_weak_trigger_in_its_block(snr):
    bank, noise = few_templates(shipped((22, 33, 44))[9], 8), searching.noise(64).values
    signal = template_strain(bank, 3, physical_mixture(bank, 3, 0.3), START + 20.2, 64, exact_whitener(), snr)
    quiet, loud = (
        filter_bank(bank, [Window(piece, Drift.none(piece), START + 12, START + 56)], Thresholds(14, 14))[0]
        for piece in map(searching.noise_free_piece, (noise, noise + signal))
    )
    assert loud["rho2"].max() == pytest.approx(snr**2, rel=0.02)
    far = take(quiet, (quiet["time"] > START + 34) & (quiet["rho2_single"] > 15))
    again = searching.counterparts(np.column_stack([far["template"], *[far["time"]] * 3]), loud)
    assert len(again) > 10
    np.testing.assert_allclose(again[:, 1], far["rho2_single"], atol=0.4)


@pytest.mark.parametrize("mode_list", MODE_LISTS)
def test_the_filters_templates_agree_with_numpy(mode_list):
    bank, rows, frequencies = shipped(mode_list)[0], np.array([3, 700]), np.arange(16 * 320) / 16
    weights, spectra = exact_whitener().weights(16)[: 16 * 320], bank.spectra(rows, frequencies)
    lower = modes.cholesky(modes.overlaps(spectra, weights))
    shape, emphasis = 1 + frequencies / 100, np.linspace(1, 0.6, len(mode_list))
    recipes = _templates.Recipes.of(bank, rows, frequencies, weights, shape)
    made, factors = recipes.empty_filters(), np.zeros_like(lower)
    _templates.conjugate_modes(recipes, 0, made)
    for number in range(len(rows)):
        _templates.orthonormalise(made[number], recipes.weights, emphasis, factors[number])
    filters = ([1, 1j] @ made.reshape(*made.shape[:2], -1, 2, _templates.ROW)).reshape(*made.shape[:2], -1)
    expected = (np.linalg.inv(lower) @ spectra).conj() * shape * emphasis[:, None]
    assert np.abs(filters[: len(rows)] - expected).max() < 1e-3 * np.abs(expected).max()
    directions = _templates.directions(bank.ratios[rows], bank.azimuthal, factors)
    plain = modes.split_directions(modes.mixture_directions(bank.ratios[rows], bank.azimuthal, lower))
    np.testing.assert_allclose(directions, plain, atol=1e-4)


def test_the_marginalised_score_agrees_with_numpy():
    bank, random = shipped()[6], np.random.default_rng(0)
    lower = modes.cholesky(modes.overlaps(bank.spectra([4], bank.nodes), bank.node_weights))
    [directions] = modes.split_directions(modes.mixture_directions(bank.ratios[[4]], bank.azimuthal, lower))
    for zeta in 2.5 * random.normal(size=(20, 4, 2)) @ [1, 1j]:
        score = kernels.marginal_score(
            zeta, directions, np.empty((2, directions.shape[-1]), np.float32), np.empty(modes.MIXTURES)
        )
        assert score == pytest.approx(
            searching.plain_marginal_score(zeta, bank, 4, lower[0]), rel=0.003, abs=0.02
        )


def test_changing_the_data_inside_a_hole_changes_no_score():
    bank, piece, values = (
        shipped()[7],
        searching.noise_free_piece(searching.noise(47).values),
        searching.noise(47).values,
    )
    holes = [[START + 20, START + 20.5]]
    junk = (
        1e-18
        * sample_mask(np.array(holes) - START, len(values))
        * np.random.default_rng(0).normal(size=len(values))
    )
    pieces = [cut(piece, each, holes) for each in (values, values + junk)]
    first, second = (
        filter_piece(bank, each, measure_drift(each, bank), Thresholds(18.0, 14.0)) for each in pieces
    )
    assert len(first["time"]) > 100
    np.testing.assert_equal(first, second)


def test_a_signal_across_a_hole_keeps_the_snr_that_is_left():
    bank, time = few_templates(shipped((22,))[0], 3), START + 20
    signal = template_strain(bank, 1, np.ones(1), time, 32, exact_whitener(), 30)
    whole = searching.noise_free_piece(signal)
    holes = [time + bank.energy_times[1, 0, [3, 5]].astype(float)]
    outside = ~sample_mask(np.array(holes) - START, len(signal))
    left = np.sum(whole.whitened[outside] ** 2)
    assert left < 0.75 * 900
    # Whitening mixes the hole with the data beside it, so a little more than its own energy is lost.
    assert loudest(bank, cut(whole, signal, holes), row=1)["rho2"][0] == pytest.approx(left, rel=0.08)


def test_the_drift_follows_a_step_in_the_noise_level():
    strain = searching.noise(300)
    values = strain.values * np.where(np.arange(300 * SAMPLE_RATE) < 150 * SAMPLE_RATE, 1, 1.3)
    variance = measure_drift(searching.noise_free_piece(values), shipped()[0]).variance
    assert variance[30:110].mean() == pytest.approx(1, abs=0.04)
    assert variance[190:270].mean() == pytest.approx(1.69, rel=0.04)


def test_a_long_hole_leaves_the_drift_alone():
    values = searching.noise(300).values
    piece = searching.noise_free_piece(values)
    with_hole, without = (
        measure_drift(each, shipped()[5])
        for each in (cut(piece, values, [[START + 140, START + 152]]), piece)
    )
    np.testing.assert_allclose(with_hole.variance, without.variance, atol=0.05)


def test_every_template_fits_the_blocks_and_margins():
    from imrisearch.bank.finishing import MAX_TEMPLATE_S
    from imrisearch.filtering import matched, probe

    assert min(matched.OVERLAPS_S[-1] - 1, probe.SEGMENTS_S[-1] - 2, pipeline.MARGIN_S) >= MAX_TEMPLATE_S
    for bank in shipped():
        assert (bank.support[:, 0] < 0).all() and bank.support[:, 1].max() < matched.TRAIL_S - (
            kernels.TAPS / 2 + kernels.CLIMB_SAMPLES + 1
        ) / bank.rate


def test_a_signal_at_the_end_does_not_come_back_at_the_start():
    bank = few_templates(shipped()[1], 4)
    signal = template_strain(bank, 0, physical_mixture(bank, 0, 0.3), START + 31.4, 64, exact_whitener(), 50)
    piece = searching.noise_free_piece(signal[: 32 * SAMPLE_RATE])
    [found] = filter_bank(
        bank, [Window(piece, Drift.none(piece), START, START + 32)], Thresholds(20.0, 15.0), clustered=False
    )
    assert found["rho2"].max() > 2400 and found["time"].min() > START + 24


def test_skipping_shadowed_peaks_loses_no_trigger_that_is_kept():
    bank = shipped()[6]
    signal = template_strain(
        bank, 50, physical_mixture(bank, 50, 0.3), START + 30.2, 47, exact_whitener(), 25
    )
    piece = searching.noise_free_piece(searching.noise(47).values + signal)
    windows, thresholds = (
        [Window(piece, Drift.none(piece), START + 20, START + 40)],
        Thresholds.for_bank(bank.size, 4),
    )
    [fast], [whole] = (filter_bank(bank, windows, thresholds, clustered=each) for each in (True, False))
    assert len(whole["time"]) > 3 * len(fast["time"])
    # A skipped peak casts no shadow of its own, so a few more weak triggers may stay.
    kept = triggers.cluster(whole)
    clustered, skipping = (set(zip(each["time"], each["template"], strict=True)) for each in (kept, fast))
    assert clustered <= skipping


def test_thresholds_are_the_papers_for_three_modes_and_as_rare_for_others():
    assert Thresholds.for_bank(300, 3) == Thresholds(pytest.approx(22), 22)
    assert stats.chi2.sf(Thresholds.for_bank(300, 4).rho2, 8) == pytest.approx(stats.chi2.sf(22, 6))
    assert [pair_threshold(size, 3) for size in (100, 1000, 10_000)] == pytest.approx([65, 70, 75], abs=0.6)


def test_windows_that_are_filtered_together_cast_no_shadows_on_each_other():
    random = np.random.default_rng(0)
    group, times, rho2 = (
        random.choice([0, 1, 4], 900),
        START + 6 * random.random(900),
        20 / random.random(900),
    )
    together = triggers._unshadowed_in_groups(group, times, rho2, triggers.SHADOWS)
    buckets = np.floor(times / triggers.BUCKET_S)
    expected = np.ones(900, bool)
    for reach, share, slack in triggers.SHADOWS:
        near = (np.abs(buckets[:, None] - buckets) <= reach) & (group[:, None] == group)
        expected &= rho2 > share * (near * rho2).max(1) - slack
    assert 3 < expected.sum() < 800
    np.testing.assert_array_equal(together, expected)


def test_an_empty_window_has_no_triggers_alone_or_among_others():
    bank, piece = few_templates(shipped()[9], 4), searching.gaussian_piece(95)
    empty, full = (Window(piece, Drift.none(piece), START + 20, START + end) for end in (20, 60))
    [alone], [expected], [first, second] = (
        filter_bank(bank, windows, Thresholds(14, 12)) for windows in ([empty], [full], [empty, full])
    )
    assert len(alone["time"]) == len(first["time"]) == 0 < len(expected["time"])
    np.testing.assert_equal(second, expected)
