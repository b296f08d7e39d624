"""Filling holes so that the twice-whitened strain vanishes in them, and no overlap depends on them."""

import numpy as np
import scipy.fft
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, cg

from imrisearch.conditioning.whitening import Whitener
from imrisearch.strain import segments

# Up to this many samples, a Cholesky solve is the last resort.
DENSE_SAMPLES = 1800
# Solving a hole alone costs the square of its length. This much of that takes about a second.
_RECURSION_WORK, _MOST_ROUNDS = 3e9, 300
# The filter vanishes outside its band, so the equations are singular without this share of the diagonal.
RIDGE = 1e-9
TOLERANCE = 1e-7
MAX_ITERATIONS = 1500


def _solve(twice: np.ndarray, samples: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Solve sum_j g[|i - j|] x_j = target_i on the given sample indices."""
    from imrisearch.conditioning._toeplitz import solve_toeplitz

    half = len(twice) // 2
    samples = samples - samples[0]
    ridge = RIDGE * twice[half]
    size = scipy.fft.next_fast_len(max(samples[-1] + half + 1, len(twice)), real=True)
    spectrum = np.abs(scipy.fft.rfft(twice, size)) + ridge

    def operator(response: np.ndarray) -> LinearOperator:
        def apply(vector: np.ndarray) -> np.ndarray:
            spread = np.zeros(size)
            spread[samples] = vector
            return scipy.fft.irfft(scipy.fft.rfft(spread) * response, size)[samples]

        return LinearOperator((len(samples), len(samples)), apply, dtype=float)

    column = np.pad(twice[half:], (0, len(samples)))
    column[0] += ridge
    cuts = np.flatnonzero(np.diff(samples) > 1) + 1

    def solve_each_hole(vector: np.ndarray) -> np.ndarray:
        return np.concatenate([solve_toeplitz(column, part.copy()) for part in np.split(vector, cuts)])

    # Holes are only weakly coupled, so a few rounds of solving each alone nearly always do.
    if rounds := int(min(_MOST_ROUNDS, _RECURSION_WORK / np.sum(np.diff([0, *cuts, len(samples)]) ** 2.0))):
        alone = LinearOperator((len(samples), len(samples)), solve_each_hole, dtype=float)
        solution, failed = cg(operator(spectrum), target, rtol=TOLERANCE, maxiter=rounds + 1, M=alone)
        if not failed:
            return solution
    if len(samples) <= DENSE_SAMPLES:
        matrix = np.pad(column, (0, samples[-1]))[np.abs(samples[:, None] - samples)]
        return scipy.linalg.cho_solve(scipy.linalg.cho_factor(matrix, overwrite_a=True), target)
    # Deep inside a long hole the inverse filter is the exact inverse, so it preconditions well.
    inverse = operator(1 / (spectrum + 1e3 * ridge))
    return cg(operator(spectrum), target, rtol=TOLERANCE, maxiter=MAX_ITERATIONS, M=inverse)[0]


def inpaint(values: np.ndarray, in_hole: np.ndarray, whitener: Whitener) -> np.ndarray:
    """Return unwhitened strain with the samples of a boolean mask replaced.

    Holes within the reach of the twice-applied filter are solved together.
    """
    filled = np.where(in_hole, 0.0, values)
    reach = len(whitener.twice) // 2
    solved = in_hole.copy()
    # The middle of a long hole is beyond the reach of the data on either side, so it can stay zero.
    for low, high in segments.pad(segments.runs(in_hole), -1.5 * reach).astype(int):
        solved[low:high] = False
    samples = np.flatnonzero(solved)
    for group in np.split(samples, np.flatnonzero(np.diff(samples) > reach) + 1) if len(samples) else ():
        first = max(0, group[0] - reach)
        target = -whitener._applied(filled[first : group[-1] + reach + 1], is_twice=True)[group - first]
        filled[group] = _solve(whitener.twice, group, target)
    return filled


def _inpaint_whitened(whitened: np.ndarray, in_hole: np.ndarray, whitener: Whitener) -> np.ndarray:
    """Return whitened strain as it would be had a few seconds of a boolean mask been inpainted first."""
    change, samples = np.zeros(len(whitened)), np.flatnonzero(in_hole)
    if len(samples):
        target = -whitener._applied(whitened.astype(float))[samples]
        change[samples] = _solve(whitener.twice, samples, target)
    return (whitened + whitener._applied(change)).astype(whitened.dtype)
