"""The filter's transform and its fixed point, against NumPy."""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from imrisearch.filtering import _fixed_point, _fourier

LEAVES = st.sampled_from([1, 2, 3, 4, 5, 6, 8, 15, 16, 40, 64, 75])


def correlated(data, template, is_fixed=True):
    """Return the series of each block, and what one count of it is worth."""
    plan = _fourier.plan_for(data.shape[1])
    floats, counts, units = _fixed_point.arrange(data.astype(np.complex64), plan, np.ones(plan.size))
    [factors], [rounded], _ = _fixed_point.arrange(
        template[None].astype(np.complex64), plan, np.ones(plan.size)
    )
    units = units[:, None] * _fixed_point.round_template(factors, rounded)
    blocks, *rest = (counts, rounded, plan.fixed_twiddles) if is_fixed else (floats, factors, plan.twiddles)
    series, scratch = plan.empty_series(len(data), blocks.dtype), np.empty(4 * _fourier.TILE, blocks.dtype)
    for block, each in zip(blocks, series, strict=True):
        _fourier.correlate(block, rest[0], plan.radices, rest[1], scratch, each)
    return [1, 1j] @ series.reshape(len(data), 2, -1)[..., : plan.size] * (units if is_fixed else 1), units


@given(LEAVES, st.integers(0, 99))
@settings(max_examples=25, derandomize=True, deadline=None)
def test_floating_point_agrees_with_numpy(leaves, seed):
    size = leaves * _fourier.LEAF
    data, template = np.random.default_rng(seed).normal(size=(2, 1, size, 2)) @ [1, 1j]
    exact = np.fft.ifft(data * template, norm="forward")
    np.testing.assert_allclose(correlated(data, template[0], False)[0], exact, atol=1e-5 * size**0.5)


@pytest.mark.parametrize("size", [0, 128, 7 * 256, 300])
def test_other_sizes_are_refused(size):
    with pytest.raises(ValueError, match="product of 2, 3 and 5"):
        _fourier.plan_for(size)


@given(LEAVES, st.integers(0, 99))
@settings(max_examples=40, derandomize=True, deadline=None)
def test_fixed_point_is_within_a_few_counts_of_numpy_and_never_overflows(leaves, seed):
    size, random = leaves * _fourier.LEAF, np.random.default_rng(seed)
    chirp = np.exp(2j * np.pi * random.random(size))
    template = chirp * (np.arange(size) < size * random.choice([0.02, 0.3, 1]))
    noise = random.normal(size=(size, 2)) @ [1, 1j]
    # A perfect match, and data in the bins of one leaf or one butterfly, give the greatest sums.
    match = template.conj() * np.exp(2j * np.pi * (np.arange(size) * random.integers(size) / size + seed / 8))
    combs = [match * (np.arange(size) % step == 0) for step in (1, leaves, size // 32, size // 8, size)]
    data = np.array([noise, 1e9 * noise, 0 * noise, noise + 1e4 * match, *combs])
    found, units = correlated(data, template)
    error = np.abs(found - np.fft.ifft(data * template, norm="forward")) / units
    assert error.max() < 30 and np.sqrt(np.mean(error**2, axis=1)).max() < _fixed_point.rounding_counts(size)


def test_fixed_point_resolves_gaussian_noise_to_under_a_percent_without_bias():
    random = np.random.default_rng(0)
    data, template = random.normal(size=(4, 10240, 2)) @ [1, 1j], np.exp(2j * np.pi * random.random(10240))
    exact = np.fft.ifft(data * template, norm="forward")
    found = correlated(data, template)[0]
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


@pytest.mark.slow
def test_a_processor_with_narrower_vectors_gives_the_same_counts():
    script = """
import hashlib
from imrisearch import caches
caches.use_numba_cache()
import numpy as np
from imrisearch.filtering import _fourier
digest = hashlib.sha256()
for leaves in (5, 24, 30, 32):
    plan = _fourier.plan_for(leaves * _fourier.LEAF)
    data, factors = np.random.default_rng(0).integers(-2800, 2800, (2, 2 * len(plan.bins)), np.int16)
    [series], scratch = plan.empty_series(1, np.int16), np.empty(4 * _fourier.TILE, np.int16)
    _fourier.correlate(data, factors, plan.radices, plan.fixed_twiddles, scratch, series)
    assert series.std() > 10
    digest.update(series)
print(digest.hexdigest())
"""
    native, generic = (
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | processor)
        for processor in ({}, {"NUMBA_CPU_NAME": "generic"})
    )
    assert native == generic
