"""The screen against NumPy, and the released functions that take a block in each lane."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from imrisearch.bank.templates import ENERGY_LEVELS
from imrisearch.filtering import _peaks, _templates, interpolation, kernels, modes
from imrisearch.filtering.lanes import LANES

TAPS = interpolation.interpolation_kernels(np.arange(64) / 64, np.tile(np.arange(64) < 32, (5, 1)) / 32)


def peaks_above(power, level):
    """Return which samples of `power`, but for its two ends, the screen should pass."""
    before, now, after, share = power[:-2], power[1:-1], power[2:], kernels.NEIGHBOUR_SHARE
    is_wide = now + share * np.maximum(before, after) > (1 + share) * level
    return (now > level) & (now > after) & (now >= before) & is_wide


@given(
    st.integers(1, 5),
    st.sampled_from([96, 320, 512]),
    st.sampled_from([np.int16, np.float32]),
    st.integers(0, 99),
)
@settings(max_examples=30, derandomize=True, deadline=None)
def test_the_screen_agrees_with_numpy(n_mode, rate, dtype, seed):
    random, lead, seconds, screen = np.random.default_rng(seed), rate // 2, 7, 4.0 + 2 * n_mode
    series = np.rint(150 * random.normal(size=(n_mode, 2, 8 * rate))).astype(dtype)
    series[..., lead + random.integers(seconds * rate)] = 23_000
    gains, floors = (
        random.uniform(0.9, 1.1, seconds),
        np.zeros((seconds + 2) * kernels.FLOOR_CELLS, np.float32),
    )
    seeking = _peaks.Seeking(
        rate,
        screen,
        (20.0, 20.0, 20.0),
        TAPS,
        _peaks.survey_weights(TAPS),
        np.ones(5),
        np.empty((0, 3)),
        ENERGY_LEVELS,
    )
    stretch = _peaks.Stretch(lead, gains, 1 / 150, np.empty((0, 2)), 0, 2, floors)
    room, arrival = (
        _peaks.Scratch.of(8 * rate, n_mode, 1, 1),
        np.zeros((n_mode, len(ENERGY_LEVELS)), np.float32),
    )
    count = _peaks.screen(series.reshape(n_mode, -1), stretch, arrival, seeking, room)
    power = np.square(series / 150, dtype=float).sum((0, 1))[lead - 1 : lead + seconds * rate + 1]
    expected = np.flatnonzero(peaks_above(power, np.repeat(screen / gains**2, rate)))
    assert len(expected) > 5
    np.testing.assert_array_equal(room.hits[:count], lead + expected)


def test_the_released_screen_lists_each_lanes_peaks():
    n_mode, lead, rate, seconds = 3, 5, 50, 4
    series = np.random.default_rng(0).normal(size=(n_mode, 256, 2, LANES)).astype(np.float32)
    levels = np.random.default_rng(1).uniform(8, 14, (seconds, LANES)).astype(np.float32)
    hits = np.empty((256, 2), np.int64)
    hits = hits[: kernels.screen(series.ravel(), n_mode, lead, rate, levels.ravel(), hits)]
    power = (series**2).sum((0, 2))[lead - 1 : lead + seconds * rate + 1]
    passed = peaks_above(power, np.repeat(levels, rate, axis=0))
    samples = np.flatnonzero(passed.any(1))
    np.testing.assert_array_equal(
        hits, np.column_stack([lead + samples, passed[samples] @ 2 ** np.arange(LANES)])
    )


def test_the_released_functions_find_a_peak_in_its_lane_and_correct_it_for_a_hole():
    lead, rate, sample, lane = 20, 50, 90.25, 5
    pulse = np.fft.ifft((np.arange(256) < 128) * np.exp(-2j * np.pi * np.arange(256) * sample / 256)) * 2 * 6
    series = np.zeros((256, 2, LANES), np.float32)
    series[..., lane] = np.column_stack([pulse.real, pulse.imag])
    # The template's energy arrives evenly over a second, and the hole takes a quarter.
    arrival, missing = (ENERGY_LEVELS[None] - 1).astype(np.float32), np.zeros((LANES, 1, 2))
    missing[lane] = 0.5, 0.75
    place = lead, rate, np.ones((4, LANES)), missing, arrival, ENERGY_LEVELS
    levels, hits = kernels.screen_levels(30.0, *place[2:]), np.empty((256, 2), np.int64)
    assert levels.reshape(4, LANES)[1, lane - 1 : lane + 1] == pytest.approx([30, 22.5])
    hits = hits[: kernels.screen(series.ravel(), 1, lead, rate, levels, hits)]
    [directions] = _templates.directions(np.ones((1, modes.MIXTURES, 1)), np.array([2]), np.ones((1, 1, 1)))
    floors, rows = (
        np.zeros((LANES, 4 * kernels.FLOOR_CELLS), np.float32),
        np.empty((9, kernels.FITS + modes.MIXTURES)),
    )
    rest = TAPS[:1], directions, np.ones(1), (40.0, 40.0, 30.0), np.array([[0.15, 1, 1]]), floors, rows
    assert kernels.find_triggers(series.ravel(), hits, *place, *rest) == 1
    assert rows[0, : kernels.FITS] == pytest.approx([lane, (sample - lead) / rate, 48, 48], rel=0.005)
    assert np.flatnonzero(floors.any(1)).tolist() == [lane]
