import csv

import lal
import numpy as np
import pytest
import scipy.signal
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

from imrisearch.config.data import DEMO_SIGNALS, SimulationConfig
from imrisearch.simulation.glitch_shapes import FAMILIES, KINDS, log_gaussian
from imrisearch.simulation.glitches import list_glitches
from imrisearch.simulation.signals import add_signal, merger_times
from imrisearch.simulation.strain import list_gaps, simulate_strain
from imrisearch.strain import segments
from imrisearch.strain.series import SAMPLE_RATE, Status, Strain
from imrisearch.waveforms.noise_curves import load_psd
from testbed.strain_files import DETECTORS, T0, run_strain_stage

GAUSSIAN = SimulationConfig(gaussian=True, signals=())
QUIET = {"lines": False, "drift": 0, "gaps_per_hour": 0, "glitches_per_minute": 0, "arches_per_hour": 0}
GRAVITY_SPY = {
    "blip": "Blip",
    "low_frequency_blip": "Blip_Low_Frequency",
    "tomte": "Tomte",
    "koi_fish": "Koi_Fish",
}


def only(**parts):
    return SimulationConfig(**{**QUIET, "signals": (), **parts})


def added(config, start, end, detector="H1"):
    """Return what a simulation holds beyond its Gaussian noise."""
    both = [simulate_strain(each, detector, start, end, 0).values for each in (config, GAUSSIAN)]
    return both[0] - both[1]


def whitened(values, detector="H1", low_hz=15):
    """The norm of the result is the optimal SNR."""
    frequencies = np.fft.rfftfreq(len(values), 1 / SAMPLE_RATE)
    weights = (frequencies >= low_hz) / np.sqrt(load_psd(f"O3-{detector}")(frequencies) * SAMPLE_RATE / 2)
    return np.fft.irfft(np.fft.rfft(values) * weights)


@pytest.mark.parametrize(("detector", "curve"), [("H1", "O3-H1"), ("L1", "O3-L1"), ("H1", "A+")])
def test_gaussian_noise_has_the_curves_spectrum(detector, curve):
    config = SimulationConfig(gaussian=True, signals=(), noise_curves={"H1": curve} if curve == "A+" else {})
    values = simulate_strain(config, detector, T0, T0 + 1024, 0).values
    frequencies, psd = scipy.signal.welch(values, SAMPLE_RATE, nperseg=8 * SAMPLE_RATE)
    ratio = psd / load_psd(curve)(frequencies)
    # 255 averages and at least 80 bins a band leave 1% of scatter; the median passes over lines.
    for low, high in ((24, 34), (34, 50), (50, 100), (100, 300), (300, 480)):
        assert np.median(ratio[(frequencies >= low) & (frequencies < high)]) == pytest.approx(1, abs=0.04)
    assert abs(scipy.stats.kurtosis(whitened(values, detector)[8192:-8192])) < 0.05


def test_detectors_and_seeds_have_independent_noise():
    series = [
        simulate_strain(GAUSSIAN, name, T0, T0 + 64, seed).values for name in DETECTORS for seed in (0, 1)
    ]
    correlation = np.corrcoef([whitened(each)[4096:-4096] for each in series])
    assert np.abs(correlation - np.eye(4)).max() < 0.03


def test_noise_has_no_seam_where_its_cells_meet():
    values = simulate_strain(only(lines=True, drift=0.05), "L1", T0, T0 + 1024, 0).values
    power = (whitened(values, "L1").reshape(-1, 64) ** 2).sum(axis=1)[64:-64]
    # Chi-squared with 64 degrees of freedom passes 2.5 times its mean once in 1e9.
    assert power.max() < 2.8 * np.median(power)


@settings(derandomize=True, deadline=None, max_examples=10)
@given(st.integers(1, 199), st.integers(0, 3))
def test_any_cut_gives_the_same_samples(cut, seed):
    config = SimulationConfig(
        glitches_per_minute=20, arches_per_hour=200, gaps_per_hour=50, gap_s=5, signals=()
    )
    whole, *parts = (
        simulate_strain(config, "H1", T0 + low, T0 + high, seed)
        for low, high in ((0, 200), (0, cut), (cut, 200))
    )
    for field in ("values", "status"):
        assert np.array_equal(np.concatenate([getattr(part, field) for part in parts]), getattr(whole, field))


def test_every_part_switches_off():
    assert not added(only(), T0, T0 + 200).any()
    assert not added(SimulationConfig(gaussian=True, glitches_per_minute=60), T0, T0 + 200).any()


def test_lines_are_steady_tones():
    spectrum = np.abs(np.fft.rfft(added(only(lines=True), T0 + 900, T0 + 1924)))
    peaks_hz = np.flatnonzero(spectrum > 1e-6 * spectrum.max()) / 1024
    np.testing.assert_allclose(peaks_hz, [16.4, 17.1, 60, 180, 410.3], atol=0.031)


def test_drift_has_the_configured_spread():
    drifting, steady = (simulate_strain(each, "H1", T0, T0 + 4096, 0) for each in (only(drift=0.1), GAUSSIAN))
    level = np.log(drifting.values[::SAMPLE_RATE] / steady.values[::SAMPLE_RATE])
    # About 70 independent levels leave 9% of scatter.
    assert level.std() == pytest.approx(0.1, rel=0.25)
    assert np.abs(np.diff(level)).max() < 0.02


def test_gaps_have_the_configured_rate_and_spare_the_signals():
    gaps = list_gaps(SimulationConfig(gaps_per_hour=2, gap_s=30), "H1", T0, T0 + 3_600_000, 0)
    assert len(gaps) == pytest.approx(2000, rel=0.1)
    assert segments.total(gaps) / len(gaps) == pytest.approx(30, rel=0.1)
    times = [signal.gps for signal in DEMO_SIGNALS]
    gaps = list_gaps(SimulationConfig(gaps_per_hour=100), "H1", int(times[0]) - 999, int(times[-1]) + 999, 0)
    assert segments.total(gaps) > 1000
    assert not segments.contains(segments.pad(gaps, 60), times).any()


def test_a_segment_list_cuts_the_simulation(tmp_path):
    (tmp_path / "list.txt").write_text(f"{T0 + 10} {T0 + 30}\n")
    options = {"simulation": GAUSSIAN.model_dump(), "segment_lists": {"H1": tmp_path / "list.txt"}}
    strain = run_strain_stage(tmp_path, start=T0, end=T0 + 600, **options)
    assert segments.runs(strain.status != Status.OUTSIDE_SEGMENT_LIST).tolist() == [[10, 30]]
    expected = simulate_strain(GAUSSIAN, "H1", T0 + 10, T0 + 30, 0).values
    np.testing.assert_allclose(
        strain.values, np.pad(expected, (10 * 1024, 570 * 1024)), atol=0.02 * expected.std()
    )
    assert not strain.values[: 10 * 1024].any() and not strain.values[30 * 1024 :].any()


def test_glitches_follow_the_configured_law():
    glitches = list_glitches(only(glitches_per_minute=1), "L1", T0, T0 + 60 * 5000, 0)
    snrs = np.array([glitch.snr for glitch in glitches])
    assert len(snrs) == pytest.approx(5000, rel=0.05)
    assert scipy.stats.kstest(snrs, scipy.stats.pareto(1.5, scale=6.5).cdf).pvalue > 0.01
    assert {glitch.kind for glitch in glitches} == set(FAMILIES)
    assert np.mean([glitch.kind == "koi_fish" for glitch in glitches if glitch.snr > 100]) > 0.8


def lone_glitches(kind, count=5):
    """Yield glitches that have no neighbour, each with its whitened strain and the times from its centre."""
    config = (
        only(arches_per_hour=20) if kind == "arches" else only(glitches_per_minute=0.3, glitch_kinds=[kind])
    )
    glitches = list_glitches(config, "H1", T0, T0 + 9000, 0)
    spacing = np.diff([glitch.gps for glitch in glitches])
    for index in np.flatnonzero(np.minimum(spacing[:-1], spacing[1:]) > 45)[:count] + 1:
        start = int(glitches[index].gps) - 20
        times = start - glitches[index].gps + np.arange(40 * SAMPLE_RATE) / SAMPLE_RATE
        yield glitches[index], whitened(added(config, start, start + 40)), times


@pytest.mark.parametrize("kind", KINDS)
def test_a_listed_glitch_is_in_the_strain_with_its_snr(kind):
    found = list(lone_glitches(kind))
    assert len(found) == 5
    for glitch, series, times in found:
        assert glitch.kind == kind
        # The simulation sets the SNR on a coarser grid of frequencies, which samples the lines differently.
        assert np.linalg.norm(series) == pytest.approx(glitch.snr, rel=0.02)
        assert abs(np.average(times, weights=series**2)) < (1 if kind == "arches" else 0.2)


def test_only_blips_and_tomtes_are_log_gaussian():
    """The best match over a grid of the family, at any time and phase."""
    times = np.arange(-SAMPLE_RATE, SAMPLE_RATE) / SAMPLE_RATE
    grid = [(centre, width) for centre in np.geomspace(10, 512, 24) for width in np.geomspace(0.25, 8, 10)]
    family = np.fft.rfft([whitened(log_gaussian(times, *point, 0, 0)) for point in grid])
    family /= np.linalg.norm(family, axis=1, keepdims=True)

    def median_match(kind):
        spectra = np.fft.rfft([series[np.abs(t) < 1.1][:2048] for _, series, t in lone_glitches(kind)])
        overlaps = (np.fft.ifft(family.conj() * each / np.linalg.norm(each), 4096) for each in spectra)
        return np.median([4096 * np.abs(each).max() for each in overlaps])

    assert min(map(median_match, ("blip", "tomte"))) > 0.98
    assert 0.75 < median_match("koi_fish") < 0.97
    assert max(map(median_match, ("whistle", "noise_burst", "ringdown"))) < 0.85


@pytest.mark.parametrize("kind", FAMILIES)
def test_glitch_shapes_follow_the_real_fits(shared_data, kind):
    with open(shared_data / "tables" / "glitch_fits.csv") as file:
        rows = [
            row
            for row in csv.DictReader(file)
            if row["kind"] == GRAVITY_SPY[kind] and row["detector"] != "V1"
        ]
    real = np.log([[float(row["f0_hz"]), float(row["gbw"])] for row in rows])
    rng = np.random.default_rng(0)
    drawn = np.log([FAMILIES[kind].draw(rng)[:2] for _ in range(2000)])
    # Clipping to the fitted range narrows the draws a little.
    np.testing.assert_allclose(drawn.mean(axis=0), real.mean(axis=0), atol=0.1)
    np.testing.assert_allclose(drawn.std(axis=0), real.std(axis=0), rtol=0.15)


@pytest.mark.parametrize("signal", DEMO_SIGNALS)
def test_a_demo_signal_has_its_network_snr_and_merges_on_time(signal):
    config, start, snrs = only(signals=[signal]), int(signal.gps) - 130, []
    for detector in DETECTORS:
        values = added(config, start, start + 140, detector)
        snrs.append(np.linalg.norm(whitened(values, detector, 20)))
        arrival = merger_times(config, detector)[0]
        # Higher modes beat against the 22 mode, which moves the peak by up to an orbit.
        peak = start + np.argmax(np.abs(scipy.signal.hilbert(values))) / SAMPLE_RATE
        assert peak == pytest.approx(arrival, abs=0.03)
        right_ascension = signal.longitude + lal.GreenwichMeanSiderealTime(signal.gps)
        site = lal.cached_detector_by_prefix[detector].location
        delay = lal.TimeDelayFromEarthCenter(site, right_ascension, signal.latitude, signal.gps)
        assert arrival - signal.gps == pytest.approx(delay, abs=1e-6)
        cut = int(signal.gps)
        parts = [added(config, *span, detector) for span in ((start, cut), (cut, start + 140))]
        assert np.array_equal(np.concatenate(parts), values)
    assert np.linalg.norm(snrs) == pytest.approx(signal.snr, rel=0.005)


def burst(times):
    return 1e-21 * np.exp(-((times / 0.2) ** 2)) * np.cos(2 * np.pi * 100 * times)


@pytest.mark.parametrize("centre_s", [0.1, 2.0, 3.95, 4.50031, 7.9, 30.0])
def test_a_signal_is_added_at_its_time_in_good_seconds_and_does_not_wrap(centre_s):
    status = (np.arange(8) == 3).astype(np.uint8)
    strain = Strain("H1", T0, np.zeros(8 * SAMPLE_RATE), status, 0 * status)
    start = T0 + centre_s - 1
    result = add_signal(strain, start, burst(np.arange(2 * SAMPLE_RATE) / SAMPLE_RATE - 1))
    expected = burst(np.arange(8 * SAMPLE_RATE) / SAMPLE_RATE - (start - T0) - 1)
    np.testing.assert_allclose(
        result.values, expected * np.repeat(status == 0, SAMPLE_RATE), rtol=0, atol=1e-27
    )
    assert not strain.values.any()
