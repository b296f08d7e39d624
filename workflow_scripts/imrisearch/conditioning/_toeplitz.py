"""Levinson's recursion, for the equations of one unbroken hole. It vectorises, which SciPy's does not."""

import numba
import numpy as np


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def solve_toeplitz(column: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Solve sum_j column[|i - j|] x_j = target_i, for a positive definite matrix."""
    size = len(target)
    solution, forward, backward = np.zeros(size), np.zeros(size), np.zeros(size)
    # Kept back to front, and growing from the end, so that every loop runs forwards.
    lags = column[:size][::-1].copy()
    forward[0] = backward[-1] = 1
    error, solution[0] = column[0], target[0] / column[0]
    for n in range(1, size):
        row, mirrored = lags[size - 1 - n :], backward[size - 1 - n :]
        excess = reached = 0.0
        for k in range(n):
            excess += row[k] * forward[k]
            reached += row[k] * solution[k]
        reflection = -excess / error
        error *= 1 - reflection * reflection
        step = (target[n] - reached) / error
        for k in range(n + 1):
            a, b = forward[k], mirrored[k]
            forward[k], mirrored[k] = a + reflection * b, b + reflection * a
            solution[k] += step * (b + reflection * a)
    return solution
