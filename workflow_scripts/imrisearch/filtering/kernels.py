"""What makes a trigger: its settings, the energy outside holes, and the marginalised score."""

import numba
import numpy as np

from imrisearch.filtering.lanes import LANES, _larger, _tagged, inlined, load, spread, store

TAPS = 10
# Interpolation kernels lie at this many offsets between two samples.
SUBSTEPS = 32
# A mode that keeps less than this share of its energy outside holes gives no trigger.
MIN_ETA2 = 0.25
# A peak between two samples is high in both, so the screen adds this share of the higher neighbour.
NEIGHBOUR_SHARE = 0.3
# The marginalised score is sought this many samples to each side of a peak, if rho^2 comes within CLIMB_DEPTH
# of its threshold there. Each unit of rho^2 below that costs SHORTFALL_COST, which steers the search above
# it.
CLIMB_SAMPLES, CLIMB_DEPTH, SHORTFALL_COST = 3, 1.0, 10.0
# Bins a second in which the floor is kept, and the share of a peak's rho^2 that its weighted power must hold.
FLOOR_CELLS, FLOOR_SHARE = 32, 0.6
# Columns of a trigger row; the fit of each mixture follows them.
BLOCK, TIME, RHO2, SINGLE, FITS = range(5)

_kernel = numba.njit(cache=True, fastmath=True, error_model="numpy")


@_kernel
def energy_outside(time: float, missing: np.ndarray, arrival: np.ndarray, levels: np.ndarray) -> float:
    """Return eta^2: the share of a mode's energy outside the (n, 2) segments, for a trigger at `time`.

    The shares `levels` of the energy have arrived at the times `arrival` after the trigger's.
    """
    share = 1.0
    for hole in range(len(missing)):
        low, high = missing[hole, 0] - time, missing[hole, 1] - time
        if high <= arrival[0] or low >= arrival[len(levels) - 1]:
            continue
        for k in range(len(levels) - 1):
            covered = min(high, arrival[k + 1]) - max(low, arrival[k])
            if covered > 0:
                share -= (levels[k + 1] - levels[k]) * covered / (arrival[k + 1] - arrival[k])
    return share


@_kernel
def energies_outside(
    times: np.ndarray, missing: np.ndarray, arrival: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """Return eta^2, (n, n_mode), for n triggers whose `arrival` is (n, n_mode, n_level)."""
    result = np.empty(arrival.shape[:2])
    for row in range(len(times)):
        for mode in range(arrival.shape[1]):
            result[row, mode] = energy_outside(times[row], missing, arrival[row, mode], levels)
    return result


@_kernel
def marginal_score(zeta: np.ndarray, directions: np.ndarray, grid: np.ndarray, fits: np.ndarray) -> float:
    """Return ln mean_i exp(fit_i), and set fit_i to mixture i's rho^2 at its best orbital phase.

    zeta : (n_mode,) orthonormal scores. directions : (n_mode, 2, n_phase * n_mixture) real and imaginary
    parts of unit vectors. grid : (2, n_phase * n_mixture) scratch space.
    """
    return _marginal_score(zeta, directions, np.empty(grid.shape, np.float32), fits)


@_kernel
def _marginal_score(zeta: np.ndarray, directions: np.ndarray, grid: np.ndarray, fits: np.ndarray) -> float:
    """The grid must be float32, in one piece."""
    return _score_in_place(zeta, np.ascontiguousarray(np.asarray(directions, np.float32)), grid, fits)


@inlined
def _score_in_place(zeta: np.ndarray, directions: np.ndarray, grid: np.ndarray, fits: np.ndarray) -> float:
    """Return `_marginal_score` of directions that are float32, in one piece."""
    real, imag = grid[0], grid[1]
    whole = len(real) - len(real) % LANES
    for k in range(0, whole, LANES):
        even = odd = spread(0)
        for mode in range(len(zeta)):
            x, y = spread(zeta[mode].real), spread(zeta[mode].imag)
            a, b = (
                load(directions, 2 * mode * len(real) + k),
                load(directions, (2 * mode + 1) * len(real) + k),
            )
            even, odd = even + (a * x + b * y), odd + (a * y - b * x)
        store(real, k, even * even + odd * odd)
    for k in range(whole, len(real)):
        product = 0j
        for mode in range(len(zeta)):
            product += complex(directions[mode, 0, k], -directions[mode, 1, k]) * zeta[mode]
        real[k] = product.real**2 + product.imag**2
    mixtures = len(fits)
    phases = len(real) // mixtures
    is_vectorised = mixtures <= LANES <= len(real) and phases <= 256
    if is_vectorised:
        # Lanes past the last mixture read on into the grid's second row, and are not used.
        tops = spread(0)
        for p in range(phases):
            tops = _larger(tops, _tagged(load(real, p * mixtures), p))
        store(imag, 0, tops)
    highest, total = 0.0, 0.0
    for i in range(mixtures):
        best = np.int64(np.float32(imag[i]).view(np.int32) & 255) if is_vectorised else 0
        for p in range(1, 0 if is_vectorised else phases):
            best = p if real[p * mixtures + i] > real[best * mixtures + i] else best
        left = real[np.uint64((best - 1 if best else phases - 1) * mixtures + i)]
        right = real[np.uint64((best + 1 if best + 1 < phases else 0) * mixtures + i)]
        top = real[np.uint64(best * mixtures + i)]
        curvature = max(top + top - left - right, abs(right - left))
        fits[i] = top + (right - left) ** 2 / (np.float32(8) * curvature + np.float32(1e-9))
        highest = max(highest, fits[i])
    for i in range(mixtures):
        total += np.exp(np.float32(max(fits[i] - highest, -30)))
    return highest + np.log(np.float32(total / mixtures))
