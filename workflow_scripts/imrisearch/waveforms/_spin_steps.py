"""The bulk of SEOBNRv5PHM's spin evolution in compiled code.

The model interpolates between the solver's steps, so these are the very steps of scipy's DOP853.
"""

from typing import Any

import numba
import numpy as np
from numba import float64, types
from scipy.integrate import DOP853, solve_ivp

# The model stops once the orbital frequency, the last variable, passes 0.35 / M or gains under 1e-9 in a
# step. scipy takes over before either, and finds the end.
_HIGHEST, _LEAST_GAIN = 0.3, 1e-8
# Far more than any source in the band takes. scipy would do the rest.
_MOST_STEPS = 20_000
# Row k weighs the earlier slopes for slope k. The last row gives the step itself.
_WEIGHTS = np.vstack([DOP853.A, DOP853.B])
_ERRORS = np.array([DOP853.E5, DOP853.E3])
_VECTOR, _MATRIX = float64[::1], float64[:, ::1]
# Passed as a pointer, so that the cache holds none of pyseobnr's code.
_SLOPES = types.FunctionType(types.List(float64, reflected=True)(float64, _VECTOR, *[float64] * 5))
_SIGNATURE = (_SLOPES, types.UniTuple(float64, 5), _MATRIX, _MATRIX, _MATRIX, float64, float64, float64)


@numba.njit(_SIGNATURE, cache=True, error_model="numpy")
def _take_steps(
    slopes_at: Any,
    constants: tuple[float, ...],
    weights: np.ndarray,
    errors: np.ndarray,
    rows: np.ndarray,
    step: float,
    rtol: float,
    atol: float,
) -> tuple[int, float]:
    """Fill rows of time and state, after the first. Return the last row's number, and the next step."""
    size, stages = rows.shape[1] - 1, len(weights)
    slopes, state = np.empty((stages, size)), rows[0, 1:].copy()
    slopes[0] = slopes_at(rows[0, 0], state, *constants)
    for row in range(len(rows) - 1):
        time, start, tried, most_growth = rows[row, 0], rows[row, 1:], step, 10.0
        while True:
            tried = (time + tried) - time
            for stage in range(1, stages):
                for k in range(size):
                    total = 0.0
                    for earlier in range(stage):
                        total += weights[stage, earlier] * slopes[earlier, k]
                    state[k] = start[k] + tried * total
                # The equations do not depend on the time.
                for k, slope in enumerate(slopes_at(time, state, *constants)):
                    slopes[stage, k] = slope
            allowed = atol + rtol * np.maximum(np.abs(start), np.abs(state))
            fifth, third = (((errors @ slopes) / allowed) ** 2).sum(axis=1)
            error = tried * fifth / np.sqrt(size * (fifth + 0.01 * third))
            if not error > 0:
                return row, step
            change = 0.9 * error**-0.125
            if error < 1:
                break
            tried, most_growth = tried * max(change, 0.2), 1.0
        if not start[-1] + _LEAST_GAIN < state[-1] < _HIGHEST:
            return row, step
        rows[row + 1, 0], rows[row + 1, 1:], slopes[0] = time + tried, state, slopes[-1]
        step = tried * min(change, most_growth)
    return len(rows) - 1, step


def solve_spins(slopes_at: Any, span: tuple[float, float], state: np.ndarray, **options: Any) -> Any:
    """Return what `solve_ivp` does. All but the model's evolution forwards in time goes straight there."""
    constants = tuple(map(float, options.get("args", ())))
    is_known = (
        options.keys() == {"events", "args", "rtol", "atol", "method"} and options["method"] == "DOP853"
    )
    if not (is_known and len(constants) == 5 and span[0] < span[1]):
        return solve_ivp(slopes_at, span, state, **options)
    rtol, atol = options["rtol"], options["atol"]
    first = DOP853(lambda *at: slopes_at(*at, *constants), span[0], state, span[1], rtol=rtol, atol=atol)
    rows = np.empty((_MOST_STEPS, 1 + len(state)))
    rows[0] = span[0], *first.y
    last, step = _take_steps(slopes_at, constants, _WEIGHTS, _ERRORS, rows, first.h_abs, rtol, atol)
    rest = solve_ivp(slopes_at, (rows[last, 0], span[1]), rows[last, 1:].copy(), first_step=step, **options)
    rest.t, rest.y = np.append(rows[:last, 0], rest.t), np.hstack([rows[:last, 1:].T, rest.y])
    return rest
