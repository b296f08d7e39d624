import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from imrisearch.filtering import transform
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
