import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from imrisearch.strain import segments

quick = settings(derandomize=True, deadline=None, max_examples=60)
rows = st.lists(st.tuples(st.integers(0, 40), st.integers(0, 40)), max_size=6)


def as_set(spans):
    return {second for start, end in spans for second in range(int(start), int(end))}


@quick
@given(rows, rows)
def test_algebra_agrees_with_python_sets(first, second):
    for result, expected in (
        (segments.union(first, second), as_set(first) | as_set(second)),
        (segments.intersect(first, second), as_set(first) & as_set(second)),
        (segments.subtract(first, second), as_set(first) - as_set(second)),
    ):
        assert as_set(result) == expected
        assert segments.total(result) == len(expected)
        assert (np.diff(result.ravel()) > 0).all()
        mask = segments.contains(result, np.arange(-1, 42))
        assert set(np.flatnonzero(mask) - 1) == expected
        np.testing.assert_array_equal(segments.runs(mask, -1), result)


def test_a_part_of_a_second_touches_it_but_does_not_hold_it():
    spans = [[1.5, 3.25], [3.25, 4.5]]
    assert segments.seconds_inside(spans, 0, 6).tolist() == [0, 0, 1, 1, 0, 0]
    assert segments.seconds_touched(spans, 0, 6).tolist() == [0, 1, 1, 1, 1, 0]


def test_padding_joins_and_shrinking_drops():
    assert segments.pad([[0, 1], [3, 9]], 1).tolist() == [[-1, 10]]
    assert segments.pad([[0, 1], [3, 9]], -1).tolist() == [[4, 8]]


def test_a_float32_duration_does_not_coarsen_a_gps_time():
    gps = 1_250_000_001
    assert float(np.float32(gps)) != gps
    assert segments.runs([0, 1, 1], gps, np.float32(0.25)).tolist() == [[gps + 0.25, gps + 0.75]]
    assert segments.pad([gps, gps + 1], np.float32(0.5)).tolist() == [[gps - 0.5, gps + 1.5]]
    assert segments.grid_index(gps + 0.5, np.float32(1 / 1024), gps) == 512


@pytest.mark.parametrize("rounding", ["down", "up", "nearest"])
def test_a_value_on_the_grid_gets_its_own_index(rounding):
    assert int(5.1 / 0.1) == 50
    assert segments.grid_index(5.1, 0.1, rounding=rounding) == 51
    assert segments.grid_index(1_250_000_005.1, 0.1, 1_250_000_000, rounding) == 51
    assert segments.grid_index(5.16, 0.1, rounding=rounding) == (51 if rounding == "down" else 52)


@quick
@given(st.integers(0, 10**6), st.integers(0, 5000), st.sampled_from([0.1, 1 / 3, 1 / 1024, 1 / 20000]))
def test_equal_spans_give_equal_lengths(first, length, step):
    origin = 1_250_000_000.3
    low = origin + first * step
    assert segments.grid_slice(low, low + length * step, step, origin) == slice(first, first + length)
