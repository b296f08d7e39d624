"""Transforms of LANES blocks at once, with one block in each lane. The search itself uses `_fourier`.

A series is a flat float32 array of points: LANES real parts, then LANES imaginary parts.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from imrisearch.filtering._fourier import LEAF as LEAF
from imrisearch.filtering._fourier import aligned
from imrisearch.filtering.lanes import LANES

POINT = 2 * LANES


@dataclass(frozen=True)
class TransformPlan:
    """How to transform one size: LEAF times a product of 2, 3 and 5."""

    radices: np.ndarray  # of the passes after the first, which is of radix 4
    twiddles: np.ndarray  # float32 pairs, pass after pass
    order: np.ndarray  # the frequency bin that goes at each position


@lru_cache(maxsize=64)
def plan_transform(size: int) -> TransformPlan:
    radices, rest = [4, 4, 4, 4], size // LEAF
    for radix in (4, 2, 3, 5):
        while rest and rest % radix == 0:
            radices.append(radix)
            rest //= radix
    if np.prod(radices) != size:
        raise ValueError(f"{size} is not {LEAF} times a product of 2, 3 and 5.")
    order, twiddles = np.zeros(1, int), []
    for radix in radices:
        turns = np.arange(len(order))[:, None] * np.arange(1, radix) / (radix * len(order))
        twiddles.append(np.exp(2j * np.pi * turns).ravel())
        order = (radix * order + np.arange(radix)[:, None]).ravel()
    pairs = np.concatenate(twiddles[1:]).astype(np.complex64).view(np.float32)
    return TransformPlan(np.array(radices[1:]), pairs, order)


def aligned_zeros(*shape: int) -> np.ndarray:
    """Return float32 zeros that start on a cache line, so that no point straddles two."""
    return aligned(shape, np.float32)


def to_lanes(spectra: np.ndarray, plan: TransformPlan) -> np.ndarray:
    """Arrange (n_block, size) complex spectra as (n_batch, size * POINT) series, padded with empty blocks."""
    batches, size = -(-len(spectra) // LANES), spectra.shape[1]
    padded = np.pad(
        spectra[:, plan.order].astype(np.complex64, order="C"), ((0, -len(spectra) % LANES), (0, 0))
    )
    result = aligned_zeros(batches, size, 2, LANES)
    result[...] = padded.view(np.float32).reshape(batches, LANES, size, 2).transpose(0, 2, 3, 1)
    return result.reshape(batches, -1)


def filter_lanes(
    data: np.ndarray, factors: np.ndarray, radices: np.ndarray, twiddles: np.ndarray, series: np.ndarray
) -> None:
    """Set `series` to sum_f data(f) factors(f) exp(2 pi i f t), in every lane.

    data : a row of `to_lanes`. factors : float32 pairs in the plan's order.
    """
    real, imag = data.reshape(-1, 2, LANES).swapaxes(0, 1)
    products = (real + 1j * imag) * (factors[::2] + 1j * factors[1::2])[:, None]
    # The plan's order is that of the frequencies with their digits reversed.
    digits = products.reshape(*radices[::-1], 4, LANES)
    scores = scipy.fft.ifft(digits.T.reshape(LANES, -1), norm="forward").T
    series[:] = np.stack([scores.real, scores.imag], axis=1).ravel()
