"""From score series to triggers: the screen, the interpolation and the marginalised score."""

from typing import Any

import numba
import numpy as np

from imrisearch.filtering.lanes import LANES, above, inlined, load, lowest_lane, spread
from imrisearch.filtering.transform import POINT

TAPS = 10
# Interpolation kernels lie at this many offsets between two samples.
SUBSTEPS = 32
# A mode that keeps less than this share of its energy outside holes gives no trigger.
MIN_ETA2 = 0.25
# A peak between two samples is high in both, so the screen adds this share of the higher neighbour.
NEIGHBOUR_SHARE = 0.3
# The marginalised score is followed for this many samples from a peak whose rho^2 comes within CLIMB_DEPTH of
# the threshold. Each unit of rho^2 below it costs SHORTFALL_COST, which steers the climb above it.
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
    parts of unit vectors. grid : (2, n_phase * n_mixture) float32 scratch space.
    """
    real, imag = grid[0], grid[1]
    real[:] = 0
    imag[:] = 0
    for mode in range(len(zeta)):
        x, y = np.float32(zeta[mode].real), np.float32(zeta[mode].imag)
        a, b = directions[mode, 0], directions[mode, 1]
        for k in range(len(real)):
            real[k] += a[k] * x + b[k] * y
            imag[k] += a[k] * y - b[k] * x
    for k in range(len(real)):
        real[k] = real[k] ** 2 + imag[k] ** 2
    mixtures = len(fits)
    phases = len(real) // mixtures
    for i in range(mixtures):
        best, top = 0, real[i]
        for p in range(1, phases):
            value = real[np.uint64(p * mixtures + i)]
            best = p if value > top else best
            top = max(top, value)
        left, right = real[(best - 1) % phases * mixtures + i], real[(best + 1) % phases * mixtures + i]
        fits[i] = top + (right - left) ** 2 / (8 * (2 * top - left - right) + 1e-9)
    highest, total = fits.max(), 0.0
    for i in range(mixtures):
        if fits[i] > highest - 16:
            total += np.exp(fits[i] - highest)
    return highest + np.log(total / mixtures)


@inlined
def _power(series: np.ndarray, size: int, at: int) -> Any:
    """Return rho^2 in every lane, at a float offset into each mode's `size` floats."""
    total = spread(0)
    for offset in range(at, len(series), size):
        real, imag = load(series, offset), load(series, offset + LANES)
        total = total + real * real + imag * imag
    return total


@_kernel
def screen(series: np.ndarray, modes: int, lead: int, rate: int, levels: np.ndarray, hits: np.ndarray) -> int:
    """List the samples at which rho^2 has a maximum above the level, and return their number.

    series : the modes' series, one after another. levels : (n_second * LANES,) from sample `lead` on.
    hits : (>= n_second * rate, 2) gets each sample and a bit for each lane in which it passes.
    """
    size, count, share = len(series) // modes, 0, spread(NEIGHBOUR_SHARE)
    before, now = _power(series, size, (lead - 1) * POINT), _power(series, size, lead * POINT)
    for second in range(len(levels) // LANES):
        level = load(levels, second * LANES)
        with_neighbour = level + share * level
        for sample in range(lead + second * rate, lead + (second + 1) * rate):
            after = _power(series, size, (sample + 1) * POINT)
            lanes = above(now, level) & above(now, after) & ~above(before, now)
            lanes &= above(now + share * before, with_neighbour) | above(now + share * after, with_neighbour)
            hits[count, 0], hits[count, 1] = sample, lanes
            count += lanes != 0
            before, now = now, after
    return count


@inlined
def _interpolate(
    series: np.ndarray, lane: int, step: int, kernels: np.ndarray, scale: np.ndarray, zeta: np.ndarray
) -> float:
    """Set zeta to one lane's scaled scores at step / SUBSTEPS samples, and return rho^2."""
    offset, size = np.uint64(step % SUBSTEPS), len(series) // len(zeta)
    rho2 = 0.0
    for mode in range(len(zeta)):
        first = mode * size + (step // SUBSTEPS - TAPS // 2 + 1) * POINT + lane
        real, imag = np.float32(0), np.float32(0)
        for k in range(TAPS):
            x, y = series[np.uint64(first + k * POINT)], series[np.uint64(first + k * POINT + LANES)]
            weight = kernels[mode, offset, k]
            real += x * weight.real - y * weight.imag
            imag += x * weight.imag + y * weight.real
        zeta[mode] = complex(real * scale[mode], imag * scale[mode])
        rho2 += zeta[mode].real ** 2 + zeta[mode].imag ** 2
    return rho2


@inlined
def _find_peak(
    series: np.ndarray,
    lane: int,
    sample: int,
    kernels: np.ndarray,
    scale: np.ndarray,
    least: float,
    zeta: np.ndarray,
) -> int:
    """Return the substep at which rho^2 peaks near a sample, or -1 if the peak stays below `least`."""
    half, step, centre = SUBSTEPS // 2, sample * SUBSTEPS, 0.0
    for mode in range(len(zeta)):
        at = mode * (len(series) // len(zeta)) + sample * POINT + lane
        centre += (series[at] ** 2 + series[at + LANES] ** 2) * scale[mode] ** 2
    if centre < least / 2:
        return -1
    left = _interpolate(series, lane, step - half, kernels, scale, zeta)
    right = _interpolate(series, lane, step + half, kernels, scale, zeta)
    shift = min(1.2, max(-1.2, (right - left) / max(2 * (2 * centre - left - right), 1e-9)))
    estimate = centre + shift * (right - left) / 2 - shift**2 * (2 * centre - left - right) / 2
    return step + round(shift * half) if estimate > least else -1


@inlined
def _some_mixture_exceeds(zeta: np.ndarray, directions: np.ndarray, level: float) -> bool:
    """Return whether any of the flattened `directions` has a rho^2 above the level, as a quick bound."""
    size, found = len(directions) // (2 * len(zeta)), 0
    for k in range(0, size - LANES + 1, LANES):
        real, imag = spread(0), spread(0)
        for mode in range(len(zeta)):
            a, b = load(directions, 2 * mode * size + k), load(directions, (2 * mode + 1) * size + k)
            x, y = spread(zeta[mode].real), spread(zeta[mode].imag)
            real, imag = real + a * x + b * y, imag + a * y - b * x
        found |= above(real * real + imag * imag, spread(level))
    return found != 0 or size % LANES != 0


@inlined
def _cast_shadows(floors: np.ndarray, time: float, rho2: float, least: float, shadows: np.ndarray) -> None:
    """Raise the floor of every cell that lies wholly within a shadow's reach of a trigger."""
    for k in range(len(shadows)):
        floor = shadows[k, 1] * rho2 - shadows[k, 2]
        if floor > least:
            first, last = np.ceil((time - shadows[k, 0]) * FLOOR_CELLS), (time + shadows[k, 0]) * FLOOR_CELLS
            for cell in range(max(0, int(first)), min(len(floors), int(last))):
                floors[cell] = max(floors[cell], floor)


@_kernel
def screen_levels(
    screen_rho2: float, gains: np.ndarray, missing: np.ndarray, arrival: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """Return the level of uncorrected rho^2 that `screen` needs in each second and lane.

    gains : (n_second, LANES) drift corrections, 0 where not searched.
    missing : (LANES, n_hole, 2) s from the first second, padded at the end with empty segments.
    """
    levels = np.empty(gains.shape, np.float32)
    for second in range(len(gains)):
        for lane in range(LANES):
            eta2 = 1.0
            if missing[lane, 0, 1] > missing[lane, 0, 0]:
                for mode in range(len(arrival)):
                    for time in (second, second + 1):
                        eta2 = min(eta2, energy_outside(time, missing[lane], arrival[mode], shares))
            levels[second, lane] = screen_rho2 * max(eta2, MIN_ETA2) / (gains[second, lane] ** 2 + 1e-30)
    return levels.ravel()


@_kernel
def find_triggers(
    series: np.ndarray,
    hits: np.ndarray,
    lead: int,
    rate: int,
    gains: np.ndarray,
    missing: np.ndarray,
    arrival: np.ndarray,
    shares: np.ndarray,
    kernels: np.ndarray,
    directions: np.ndarray,
    emphasis: np.ndarray,
    least: tuple[float, float, float],
    shadows: np.ndarray,
    floors: np.ndarray,
    rows: np.ndarray,
) -> int:
    """Interpolate the hits of `screen`, write the peaks above the `least` rho^2 and score, and count them.

    kernels : (n_mode, SUBSTEPS, TAPS) complex64. emphasis : (n_mode,) the factors that the series carry.
    least : rho^2, the marginalised score, and the peak of the emphasised power.
    shadows : rows of (reach in s, share, slack), as in `triggers.SHADOWS`. floors : (LANES, n_second *
    FLOOR_CELLS) the rho^2 that earlier templates' triggers shadow. It is raised here, and saves the work.
    The other arguments are those of the functions above.
    """
    modes, count = len(arrival), 0
    scale, zeta = np.empty(modes), np.empty(modes, np.complex128)
    grid, fits = np.empty((2, directions.shape[2]), np.float32), np.empty(rows.shape[1] - FITS)
    flat_directions = directions.ravel()
    for hit in range(len(hits)):
        sample, lanes = hits[hit, 0], hits[hit, 1]
        while lanes:
            lane = lowest_lane(lanes)
            lanes &= lanes - 1
            usable, floor = True, floors[lane, (sample - lead) * FLOOR_CELLS // rate]
            for mode in range(modes):
                scale[mode] = gains[(sample - lead) // rate, lane]
                if missing[lane, 0, 1] > missing[lane, 0, 0]:
                    eta2 = energy_outside((sample - lead) / rate, missing[lane], arrival[mode], shares)
                    usable &= eta2 >= MIN_ETA2
                    scale[mode] /= np.sqrt(max(eta2, MIN_ETA2))
            step = _find_peak(series, lane, sample, kernels, scale, max(least[2], FLOOR_SHARE * floor), zeta)
            if step < 0 or not usable:
                continue
            for mode in range(modes):
                scale[mode] /= emphasis[mode]
            if _interpolate(series, lane, step, kernels, scale, zeta) <= max(
                least[0] - CLIMB_DEPTH, 0.95 * floor
            ):
                continue
            if not _some_mixture_exceeds(zeta, flat_directions, least[1]):
                continue
            # The marginalised score peaks close by: climb to its best value with rho^2 above the threshold.
            row, best, best_step, stride = rows[count], -np.inf, step, SUBSTEPS // 4
            trial, turned = step, False
            while abs(trial - step) <= CLIMB_SAMPLES * SUBSTEPS:
                rho2 = _interpolate(series, lane, trial, kernels, scale, zeta)
                score = marginal_score(zeta, directions, grid, fits)
                merit = score - SHORTFALL_COST * max(0.0, least[0] - rho2)
                if merit > best:
                    best, best_step, turned = merit, trial, trial != step
                    row[BLOCK], row[TIME], row[RHO2], row[SINGLE] = (
                        lane,
                        (trial / SUBSTEPS - lead) / rate,
                        rho2,
                        score,
                    )
                    row[FITS:] = fits
                elif not turned:
                    stride, turned = -stride, True
                elif abs(stride) > SUBSTEPS // 8 and best > least[1] - 1:
                    stride, turned = stride // 2, False
                else:
                    break
                trial = best_step + stride
            if row[RHO2] > least[0] and row[SINGLE] > least[1]:
                count += 1
                _cast_shadows(floors[lane], row[TIME], row[RHO2], least[0], shadows)
    return count
