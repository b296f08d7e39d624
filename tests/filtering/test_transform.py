import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from imrisearch.filtering import _fixed_point, kernels, transform
from imrisearch.filtering.lanes import LANES


@given(st.sampled_from([1, 2, 3, 4, 5, 6, 8, 12, 15, 25, 40]), st.integers(1, LANES), st.integers(0, 99))
@settings(max_examples=25, derandomize=True, deadline=None)
def test_the_transform_agrees_with_numpy(leaves, blocks, seed):
    size, random = leaves * transform.LEAF, np.random.default_rng(seed)
    data, factors = random.normal(size=(blocks, size, 2)) @ [1, 1j], random.normal(size=(size, 2)) @ [1, 1j]
    plan, series = transform.plan_transform(size), transform.aligned_zeros(size * transform.POINT)
    pairs = factors[plan.order].astype(np.complex64).view(np.float32)
    transform.filter_lanes(transform.to_lanes(data, plan)[0], pairs, plan.radices, plan.twiddles, series)
    found = ([1, 1j] @ series.reshape(size, 2, LANES)).T
    np.testing.assert_allclose(
        found[:blocks], np.fft.ifft(data * factors, norm="forward"), atol=1e-5 * size**0.5
    )
    assert not found[blocks:].any()


@pytest.mark.parametrize("size", [128, 7 * 256, 300])
def test_other_sizes_are_refused(size):
    with pytest.raises(ValueError, match="product of 2, 3 and 5"):
        transform.plan_transform(size)


def test_the_screen_agrees_with_numpy():
    modes, lead, rate, seconds = 3, 5, 50, 4
    series = np.random.default_rng(0).normal(size=(modes, 256, 2, LANES)).astype(np.float32)
    levels = np.random.default_rng(1).uniform(8, 14, (seconds, LANES)).astype(np.float32)
    hits = np.empty((256, 2), np.int64)
    hits = hits[: kernels.screen(series.ravel(), modes, lead, rate, levels.ravel(), hits)]
    power, level = (series**2).sum((0, 2)), np.repeat(levels, rate, axis=0)
    before, now, after = (power[lead + shift :][: seconds * rate] for shift in (-1, 0, 1))
    share = kernels.NEIGHBOUR_SHARE
    passed = (
        (now > level)
        & (now > after)
        & (now >= before)
        & (now + share * np.maximum(before, after) > (1 + share) * level)
    )
    samples = np.flatnonzero(passed.any(1))
    np.testing.assert_array_equal(
        hits, np.column_stack([lead + samples, passed[samples] @ 2 ** np.arange(LANES)])
    )


def in_fixed_point(data, template):
    """Return the series of each block, and what one count of it is worth."""
    size = data.shape[1]
    plan, flat = transform.plan_transform(size), np.ones(size, np.float32)
    points, units = _fixed_point.to_lanes(data.astype(np.complex64), plan.order, flat)
    factors, series = np.empty((1, 2 * size), np.int32), np.empty(size * transform.POINT, np.int16)
    parts = (np.array([part[plan.order]], np.float32) for part in (template.real, template.imag))
    units = units[0, : len(data), None] * _fixed_point.round_template(*parts, flat, factors)
    transform.filter_lanes(points[0], factors[0], plan.radices, _fixed_point.twiddles(size), series)
    return ([1, 1j] @ series.reshape(size, 2, LANES)).T[: len(data)] * units, units


@given(st.sampled_from([1, 2, 3, 4, 5, 6, 15, 16, 40, 75]), st.integers(0, 99))
@settings(max_examples=20, derandomize=True, deadline=None)
def test_fixed_point_is_within_a_few_counts_of_numpy_and_never_overflows(leaves, seed):
    size, random = leaves * transform.LEAF, np.random.default_rng(seed)
    chirp = np.exp(2j * np.pi * random.random(size))
    template = chirp * (np.arange(size) < size * random.choice([0.02, 0.3, 1]))
    noise = random.normal(size=(size, 2)) @ [1, 1j]
    # A perfect match, and data in the bins of one leaf or one butterfly, give the greatest sums.
    combs = [template.conj() * (np.arange(size) % step == 0) for step in (1, leaves, size // 4, size)]
    data = np.array([noise, 1e9 * noise, 0 * noise, noise + 1e4 * template.conj(), *combs])
    found, units = in_fixed_point(data, template)
    error = np.abs(found - np.fft.ifft(data * template, norm="forward")) / units
    assert error.max() < 30 and np.sqrt(np.mean(error**2, axis=1)).max() < _fixed_point.rounding_counts(size)


def test_fixed_point_resolves_gaussian_noise_to_under_a_percent_without_bias():
    random = np.random.default_rng(0)
    data, template = random.normal(size=(4, 10240, 2)) @ [1, 1j], np.exp(2j * np.pi * random.random(10240))
    exact = np.fft.ifft(data * template, norm="forward")
    found = in_fixed_point(data, template)[0]
    assert np.std(found - exact) < 0.01 * np.std(exact)
    assert np.vdot(exact, found) / np.vdot(exact, exact) == pytest.approx(1, abs=2e-4)


def test_a_processor_without_avx2_rounds_a_product_alike():
    script = """
import numba, numpy as np
from imrisearch.filtering.lanes import load, store
a, b = np.random.default_rng(0).integers(-32767, 32768, (2, 16), np.int16)
expected = (a.astype(int) * b + 2**14) >> 15
numba.njit(lambda a, b: store(a, 0, load(a, 0) * load(b, 0)))(a, b)
assert (a == expected).all()
"""
    for processor in ({}, {"NUMBA_CPU_NAME": "generic"}):
        subprocess.run([sys.executable, "-c", script], check=True, env=os.environ | processor)
