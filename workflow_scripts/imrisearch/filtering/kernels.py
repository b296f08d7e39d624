"""From score series to triggers: the screen, the interpolation and the marginalised score."""

from typing import Any

import numba
import numpy as np

from imrisearch.filtering.lanes import (
    LANES,
    _as_floats,
    _larger,
    _tagged,
    above,
    inlined,
    load,
    lowest_lane,
    spread,
    store,
)
from imrisearch.filtering.transform import POINT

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
# That stretch is surveyed at LANES times at once, this many substeps apart, from so many samples.
_SURVEY_STRIDE, _SURVEY_TAPS = 2 * CLIMB_SAMPLES * SUBSTEPS // LANES, TAPS + 2 * CLIMB_SAMPLES - 1
# The survey tries these mixtures at every other orbital phase. The best of them nearly always reaches this
# share of the marginalised score.
_SURVEY_MIXTURES, _SURVEY_SHARE = (1, 6, 10), 0.98
# The survey places a peak to about 0.2% of its score. One above this is then climbed with all the mixtures.
_CLIMBED_SCORE = 100.0
# One template's peaks within this many seconds are one trigger: they would make the same pairs.
_SAME_PEAK_S = 0.015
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
    parts of unit vectors. grid : (2, n_phase * n_mixture) scratch space.
    """
    return _marginal_score(zeta, directions, np.empty(grid.shape, np.float32), fits)


@_kernel
def _marginal_score(zeta: np.ndarray, directions: np.ndarray, grid: np.ndarray, fits: np.ndarray) -> float:
    """The grid must be float32, in one piece."""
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
    is_vectorised = mixtures <= LANES <= len(real) and phases <= 256
    if is_vectorised:
        # Lanes past the last mixture read on into the grid's second row, and are not used.
        tops = spread(0)
        for p in range(phases):
            tops = _larger(tops, _tagged(load(real, p * mixtures), p))
        store(imag, 0, tops)
    tags = imag.view(np.uint8)
    for i in range(mixtures):
        best = np.int64(tags[4 * i]) if is_vectorised else real[i::mixtures].argmax()
        left = real[(best - 1 if best else phases - 1) * mixtures + i]
        top, right = real[best * mixtures + i], real[(best + 1 if best + 1 < phases else 0) * mixtures + i]
        fits[i] = top + (right - left) ** 2 / (8 * max(2 * top - left - right, abs(right - left)) + 1e-9)
    highest, total = fits.max(), 0.0
    for i in range(mixtures):
        if fits[i] > highest - 16:
            total += np.exp(np.float32(fits[i] - highest))
    return highest + np.log(total / mixtures)


@inlined
def _power(series: np.ndarray, size: int, at: int) -> Any:
    """Return rho^2 in every lane, at a float offset into each mode's `size` floats."""
    total = spread(0)
    for offset in range(at, len(series), size):
        real, imag = _as_floats(load(series, offset)), _as_floats(load(series, offset + LANES))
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
            lanes = above(now, level)
            if lanes:
                lanes &= above(now, after) & ~above(before, now)
                lanes &= above(now + share * _larger(before, after), with_neighbour)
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
            x = np.float32(series[np.uint64(first + k * POINT)])
            y = np.float32(series[np.uint64(first + k * POINT + LANES)])
            weight = kernels[mode, offset, k]
            real += x * weight.real - y * weight.imag
            imag += x * weight.imag + y * weight.real
        zeta[mode] = complex(real * scale[mode], imag * scale[mode])
        rho2 += zeta[mode].real ** 2 + zeta[mode].imag ** 2
    return rho2


@_kernel
def _survey_weights(kernels: np.ndarray) -> np.ndarray:
    """Return the interpolators of the surveyed times, flattened from (n_mode, _SURVEY_TAPS, re/im, LANES)."""
    weights = np.zeros((len(kernels), _SURVEY_TAPS, 2, LANES), np.float32)
    for lane in range(LANES):
        sample, offset = divmod(lane * _SURVEY_STRIDE, SUBSTEPS)
        for mode in range(len(kernels)):
            for k in range(TAPS):
                weights[mode, sample + k, 0, lane] = kernels[mode, offset, k].real
                weights[mode, sample + k, 1, lane] = kernels[mode, offset, k].imag
    return weights.ravel()


@inlined
def _survey(
    series: np.ndarray, lane: int, sample: int, weights: np.ndarray, scale: np.ndarray, scores: np.ndarray
) -> Any:
    """Fill one point of `scores` for each mode with a lane's surveyed times, and return their rho^2."""
    size, rho2 = len(series) // len(scale), spread(0)
    for mode in range(len(scale)):
        first = mode * size + (sample - CLIMB_SAMPLES - TAPS // 2 + 1) * POINT + lane
        xa = yb = xb = ya = spread(0)
        for k in range(_SURVEY_TAPS):
            x = spread(series[np.uint64(first + k * POINT)])
            y = spread(series[np.uint64(first + k * POINT + LANES)])
            at = (mode * _SURVEY_TAPS + k) * POINT
            a, b = load(weights, at), load(weights, at + LANES)
            xa, yb, xb, ya = xa + x * a, yb + y * b, xb + x * b, ya + y * a
        real, imag = (xa - yb) * spread(scale[mode]), (xb + ya) * spread(scale[mode])
        store(scores, mode * POINT, real)
        store(scores, mode * POINT + LANES, imag)
        rho2 = rho2 + real * real + imag * imag
    return rho2


@inlined
def _weighted_power(scores: np.ndarray, emphasis: np.ndarray) -> Any:
    total = spread(0)
    for mode in range(len(emphasis)):
        real, imag = load(scores, mode * POINT), load(scores, mode * POINT + LANES)
        total = total + spread(emphasis[mode] ** 2) * (real * real + imag * imag)
    return total


@inlined
def _best_fits(scores: np.ndarray, directions: np.ndarray, mixtures: int) -> Any:
    """Return for each surveyed time the greatest rho^2 along some of the directions."""
    best = spread(0)
    for phase in range(0, directions.shape[2], 2 * mixtures):
        for mixture in _SURVEY_MIXTURES:
            real, imag, k = spread(0), spread(0), np.uint64(phase + min(mixture, mixtures - 1))
            for mode in range(len(directions)):
                x, y = load(scores, mode * POINT), load(scores, mode * POINT + LANES)
                a, b = spread(directions[mode, 0, k]), spread(directions[mode, 1, k])
                real, imag = real + a * x + b * y, imag + a * y - b * x
            best = _larger(best, real * real + imag * imag)
    return best


@inlined
def _peak_substep(merits: np.ndarray, at: int, reach: int) -> int:
    """Return where the surveyed merits peak, in substeps from the first, or -1 if `at` is no peak.

    A peak is the highest within `reach` surveyed times.
    """
    for other in range(max(at - reach, 0), min(at + reach + 1, LANES)):
        if merits[other] > merits[at]:
            return -1
    shift = 0.0
    if 0 < at < LANES - 1:
        left, right = merits[at - 1], merits[at + 1]
        shift = (right - left) / max(2 * (2 * merits[at] - left - right), 1e-9)
    return round((at + shift) * _SURVEY_STRIDE)


@inlined
def _place(rows: np.ndarray, count: int, span_s: float) -> int:
    """Merge the trigger in row `count` with an earlier one of the same peak, and return the rows in use.

    No row that is `span_s` earlier is followed by such a one.
    """
    new = rows[count]
    for number in range(count - 1, -1, -1):
        old = rows[number]
        if old[TIME] < new[TIME] - span_s:
            break
        if old[BLOCK] == new[BLOCK] and abs(old[TIME] - new[TIME]) < _SAME_PEAK_S:
            for column in range(len(new) if new[SINGLE] > old[SINGLE] else 0):
                old[column] = new[column]
            return count
    return count + 1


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
    weights, reach = _survey_weights(kernels), max(1, int(_SAME_PEAK_S * rate * SUBSTEPS / _SURVEY_STRIDE))
    scores, merits = np.empty(modes * POINT, np.float32), np.empty(LANES, np.float32)
    for hit in range(len(hits)):
        sample, lanes = hits[hit, 0], hits[hit, 1]
        while lanes:
            lane = lowest_lane(lanes)
            lanes &= lanes - 1
            usable, floor = True, floors[lane, (sample - lead) * FLOOR_CELLS // rate]
            for mode in range(modes):
                scale[mode] = gains[(sample - lead) // rate, lane] / emphasis[mode]
                if missing[lane, 0, 1] > missing[lane, 0, 0]:
                    eta2 = energy_outside((sample - lead) / rate, missing[lane], arrival[mode], shares)
                    usable &= eta2 >= MIN_ETA2
                    scale[mode] /= np.sqrt(max(eta2, MIN_ETA2))
            if not usable:
                continue
            power = _survey(series, lane, sample, weights, scale, scores)
            if not (
                above(power, spread(max(least[0] - CLIMB_DEPTH, 0.95 * floor)))
                & above(_weighted_power(scores, emphasis), spread(max(least[2], FLOOR_SHARE * floor)))
            ):
                continue
            shortfall = _larger(spread(0), spread(least[0]) - power)
            surveyed = _best_fits(scores, directions, len(fits)) - spread(SHORTFALL_COST) * shortfall
            passed = above(surveyed, spread(_SURVEY_SHARE * least[1]))
            store(merits, 0, surveyed)
            while passed and count < len(rows):
                step = _peak_substep(merits, lowest_lane(passed), reach)
                passed &= passed - 1
                if step < 0:
                    continue
                step += (sample - CLIMB_SAMPLES) * SUBSTEPS
                row, best, best_step, stride = rows[count], -np.inf, step, SUBSTEPS // 8
                trial, turned = step, False
                while abs(trial - sample * SUBSTEPS) <= (CLIMB_SAMPLES + 1) * SUBSTEPS:
                    rho2 = _interpolate(series, lane, trial, kernels, scale, zeta)
                    score = _marginal_score(zeta, directions, grid, fits)
                    merit = score - SHORTFALL_COST * max(0.0, least[0] - rho2)
                    if merit > best:
                        best, best_step, turned = merit, trial, trial != step
                        row[BLOCK], row[RHO2], row[SINGLE] = lane, rho2, score
                        row[TIME] = (trial / SUBSTEPS - lead) / rate
                        for i in range(len(fits)):
                            row[FITS + i] = fits[i]
                    elif not turned:
                        stride, turned = -stride, True
                    else:
                        break
                    if best < _CLIMBED_SCORE:
                        break
                    trial = best_step + stride
                if row[RHO2] > least[0] and row[SINGLE] > least[1]:
                    _cast_shadows(floors[lane], row[TIME], row[RHO2], least[0], shadows)
                    count = _place(rows, count, _SAME_PEAK_S + 2 * (CLIMB_SAMPLES + 1) / rate)
    return count
