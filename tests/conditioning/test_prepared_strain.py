"""Whole searches of real strain that has been filtered, resampled, gated or damaged."""

import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from imrisearch.conditioning.store import ConditionedReader
from imrisearch.errors import UserError
from imrisearch.ranking._coverage import unsearched_warning
from support.stages import Search
from testbed.prepared import EVENTS, Treatment, gate, plain_rho2, read_event, save
from testbed.searching import shipped

LOUD, QUIET = "GW150914", "GW190421_213856"


def search(strain, folder=None):
    folder = Path(folder or tempfile.mkdtemp())
    return Search(folder / "out", {"data": {"path": str(save(folder / "strain", strain))}}).run()


def first_rho2(found, event):
    """Return the rho^2 of the first candidate, which must be the event."""
    candidates = found.table("candidates")
    assert candidates["gps"][0] == pytest.approx(EVENTS[event], abs=0.1)
    return candidates["rho2_H1"][0] + candidates["rho2_L1"][0]


@cache
def untouched(shared_data, event):
    """Return an event's strain, PSDs, first candidate and rho^2."""
    strain = read_event(shared_data, event)
    with tempfile.TemporaryDirectory() as folder:
        found = search(strain, folder)
        reader = ConditionedReader(found.both("conditioned"))
        psds = {detector: reader.psd_at(detector, EVENTS[event]) for detector in strain}
        best = {name: values[0] for name, values in found.table("candidates").items()}
        assert not found.summary["narrowed_band"]
        return strain, psds, best, first_rho2(found, event)


def treated(shared_data, event, treatment):
    """Return the strain, and the rho^2 that a plain filter finds in it with the event's own template."""
    strain, psds, best, _ = untouched(shared_data, event)
    bank, left = shipped((22, 33, 44))[best["bank"]], 0
    changed = {name: treatment.apply(series, name, EVENTS[event]) for name, series in strain.items()}
    for name, series in changed.items():
        gain = partial(treatment.gain, rate=strain[name].rate)
        left += plain_rho2(series, gain, psds[name], bank, best["fine_template"], best[f"gps_{name}"])
    return changed, left


def loudest_false_trigger(found, event):
    """Return the largest rho^2, in either detector, of a candidate away from the event."""
    rows = found.table("candidates")
    other = np.abs(rows["gps"] - EVENTS[event]) > 1
    return np.maximum(rows["rho2_H1"], rows["rho2_L1"])[other].max(initial=0)


TREATMENTS = st.builds(
    Treatment,
    low_hz=st.none() | st.integers(15, 70),
    high_hz=st.none() | st.integers(90, 400),
    design=st.sampled_from(["butter", "cheby1", "ellip"]),
    order=st.integers(4, 8),
    notches_hz=st.lists(st.integers(30, 300), max_size=3).map(tuple),
    rate=st.sampled_from([None, 512, 600, 1000, 2048]),
    gate=st.none()
    | st.tuples(
        st.floats(-12, -4) | st.floats(3.5, 12), st.sampled_from([0.05, 0.25, 1]), st.sampled_from([0, 0.25])
    ),
)


@pytest.mark.slow
@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(list(EVENTS)), TREATMENTS)
def test_the_event_keeps_what_a_plain_filter_finds(shared_data, event, treatment):
    strain, left = treated(shared_data, event, treatment)
    with tempfile.TemporaryDirectory() as folder:
        found = search(strain, folder)
        assert loudest_false_trigger(found, event) < 60
        if left > 8**2:
            print(f"{event}: {first_rho2(found, event) / left:.2f} of {left:.0f}")
            assert first_rho2(found, event) >= 0.9 * left


@pytest.mark.parametrize(
    ("event", "treatment", "band"),
    [
        (LOUD, Treatment(30, design="cheby1"), (27, 488)),
        (QUIET, Treatment(30, 300), (29, 305)),
        (QUIET, Treatment(rate=512), (15, 250)),
    ],
)
def test_only_the_band_that_holds_noise_is_searched(shared_data, tmp_path, event, treatment, band):
    strain, left = treated(shared_data, event, treatment)
    found = search(strain, tmp_path)
    assert first_rho2(found, event) >= 0.9 * left
    for detector in strain:
        said = found.summary["narrowed_band"][detector]
        np.testing.assert_allclose(np.ravel(said["used_hz"])[[0, -1]], band, rtol=0.12)
        assert any(detector in note and "of its SNR" in note for note in found.summary["notes"])
        assert not any("about 0%" in note for note in found.summary["notes"])
    assert "hole" not in found.summary["left_out_s"] or found.summary["left_out_s"]["hole"] < 5


def test_a_spectrum_cut_at_20_hz(shared_data, tmp_path):
    strain, _, _, whole = untouched(shared_data, QUIET)

    def cut(series):
        f = np.fft.rfftfreq(len(series.values), 1 / series.rate)
        tapered = gate(gate(series, series.start, 0, 1), series.times[-1], 0, 1)
        return series.with_values(np.fft.irfft(np.fft.rfft(tapered.values) * (f >= 20)))

    found = search({name: cut(series) for name, series in strain.items()}, tmp_path)
    assert first_rho2(found, QUIET) > 0.93 * whole
    assert found.summary["narrowed_band"]["L1"]["used_hz"] == [[20, 488]]


@pytest.mark.parametrize("band_limited", [True, False])
def test_a_signal_without_noise_is_refused(shared_data, tmp_path, band_limited):
    strain = read_event(shared_data, QUIET)

    def alone(series):
        t = series.times - series.start - 30
        chirp = 1e-21 * np.sin(2 * np.pi * (80 * t + 8 * t**2)) * np.exp(-(t**2))
        return series.with_values(chirp + 1e-37 * np.cos(t) if band_limited else chirp * (np.abs(t) < 4))

    with pytest.raises(UserError, match="H1 strain holds no noise"):
        search({name: alone(series) for name, series in strain.items()}, tmp_path)


@pytest.mark.parametrize(("taper_s", "value"), [(0.25, 0), (0, 0), (0, np.nan)])
def test_a_gate_or_a_dropout_is_a_hole(shared_data, tmp_path, taper_s, value):
    strain, _, _, whole = untouched(shared_data, LOUD)
    gated = gate(strain["L1"], strain["L1"].start + 12.5, 0.25, taper_s)
    gated.values[gated.values == 0] = value
    found = search(strain | {"L1": gated}, tmp_path)
    assert first_rho2(found, LOUD) > 0.95 * whole
    assert found.summary["live_time_s"] == 30 - 3


@pytest.mark.parametrize(("centre_hz", "swing_hz", "amplitude"), [(70, 8, 1e-21), (130, 3, 1e-19)])
def test_a_wandering_line_costs_only_its_band(shared_data, tmp_path, centre_hz, swing_hz, amplitude):
    strain, _, _, whole = untouched(shared_data, QUIET)
    t = strain["H1"].times - strain["H1"].start
    line = amplitude * np.sin(2 * np.pi * centre_hz * t - 100 * swing_hz * np.cos(2 * np.pi * t / 100))
    found = search(strain | {"H1": strain["H1"].with_values(strain["H1"].values + line)}, tmp_path)
    assert first_rho2(found, QUIET) > 0.75 * whole
    assert found.summary["live_time_s"] == 45 and list(found.summary["narrowed_band"]) == ["H1"]
    below, above = found.summary["narrowed_band"]["H1"]["used_hz"]
    assert (
        centre_hz - 12 < below[1] < centre_hz and centre_hz + swing_hz < above[0] < centre_hz + swing_hz + 12
    )


@pytest.mark.parametrize(("factor", "reason"), [(1e3, "insensitive"), (1e-6, "no_noise"), (2.5, None)])
def test_a_jump_in_the_noise_ends_the_stretch(shared_data, tmp_path, factor, reason):
    strain, _, _, whole = untouched(shared_data, QUIET)
    # Reversed, the first seconds hold noise and no event.
    tails = {
        name: np.r_[each.values[: 28 * each.rate][::-1], -each.values[: 28 * each.rate]]
        for name, each in strain.items()
    }
    tails["H1"] *= factor
    found = search(
        {name: each.with_values(np.r_[each.values, tails[name]]) for name, each in strain.items()}, tmp_path
    )
    assert first_rho2(found, QUIET) > 0.93 * whole and loudest_false_trigger(found, QUIET) < 60
    if reason:
        assert found.summary["left_out_s"][reason] == pytest.approx(55, abs=3)
        assert found.summary["live_time_s"] == pytest.approx(44, abs=2)
        assert reason in unsearched_warning({**found.summary, "runs": {"O3a": found.summary}})
    else:
        assert found.summary["live_time_s"] > 85
