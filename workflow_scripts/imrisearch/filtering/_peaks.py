"""From one block's score series to triggers: the screen, the survey of what passes it, and the climb.

The series, (n_mode, n), are laid out as in `_fourier`.
"""

from typing import Any, NamedTuple

import numpy as np

from imrisearch.filtering._fourier import aligned
from imrisearch.filtering.kernels import (
    BLOCK,
    CLIMB_DEPTH,
    CLIMB_SAMPLES,
    FITS,
    FLOOR_CELLS,
    FLOOR_SHARE,
    MIN_ETA2,
    NEIGHBOUR_SHARE,
    RHO2,
    SHORTFALL_COST,
    SINGLE,
    SUBSTEPS,
    TAPS,
    TIME,
    _score_in_place,
    energy_outside,
)
from imrisearch.filtering.lanes import (
    LANES,
    _as_floats,
    _larger,
    _mixed_powers,
    _nonzero_bytes,
    _prefetch,
    above,
    inlined,
    load,
    lowest_lane,
    spread,
    store,
)

# The stretch of the climb is surveyed at LANES times at once, this many substeps apart, from so many samples.
_SURVEY_STRIDE, _SURVEY_TAPS = 2 * CLIMB_SAMPLES * SUBSTEPS // LANES, TAPS + 2 * CLIMB_SAMPLES - 1
# The survey tries these mixtures at every other orbital phase. The best of them nearly always reaches this
# share of the marginalised score.
_SURVEY_MIXTURES, _SURVEY_SHARE = (1, 6, 10), 0.98
# The survey places a peak to about 0.2% of its score. One above this is then climbed with all the mixtures.
_CLIMBED_SCORE = 100.0
# One template's peaks within this many seconds are one trigger: they would make the same pairs.
_SAME_PEAK_S = 0.015
_POINT = 2 * LANES


class Seeking(NamedTuple):
    """What makes a trigger in one bank."""

    rate: int  # Hz, a multiple of 2 LANES
    screen: float  # the emphasised power that a sample needs
    least: tuple[float, float, float]  # rho^2, the marginalised score, and the peak of the emphasised power
    taps: np.ndarray  # (n_mode, SUBSTEPS, TAPS) complex64
    weights: np.ndarray  # `survey_weights` of the taps
    emphasis: np.ndarray  # (n_mode,) the factors that the series carry
    shadows: np.ndarray  # rows of (reach in s, share, slack), as in `triggers.SHADOWS`
    shares: np.ndarray  # (n_level,) of a mode's energy, at which its arrival is known


class Stretch(NamedTuple):
    """The searched seconds of one block."""

    lead: int  # samples before them
    gains: np.ndarray  # (n_second,) drift corrections
    unit: float  # what a count of the series is worth
    missing: np.ndarray  # (n_hole, 2) s from the first second
    window: int  # its number, for the column BLOCK
    second: int  # of the window, at which they start
    # (n_cell,) the rho^2 that earlier triggers shadow in the window. It is raised here, and saves the work.
    floors: np.ndarray


class Scratch(NamedTuple):
    """Room for the kernels below, which allocate nothing."""

    levels: np.ndarray
    masks: np.ndarray
    hits: np.ndarray
    samples: np.ndarray
    scores: np.ndarray
    merits: np.ndarray
    grid: np.ndarray
    scale: np.ndarray
    zeta: np.ndarray
    fits: np.ndarray

    @classmethod
    def of(cls, size: int, modes: int, mixtures: int, directions: int) -> "Scratch":
        """Return enough for series of `size` samples."""
        return cls(
            levels=np.empty(size // _POINT, np.float32),
            masks=np.zeros(size // _POINT + 32, np.uint16),
            hits=np.empty(size, np.int64),
            samples=aligned((modes * _POINT,), np.float32),
            scores=aligned((modes * _POINT,), np.float32),
            merits=aligned((LANES,), np.float32),
            grid=aligned((2, directions), np.float32),
            scale=np.empty(modes),
            zeta=np.empty(modes, np.complex128),
            fits=np.empty(mixtures),
        )


def survey_weights(taps: np.ndarray) -> np.ndarray:
    """Return the interpolators of the surveyed times, flattened from (n_mode, _SURVEY_TAPS, re/im, LANES)."""
    weights = aligned((len(taps), _SURVEY_TAPS, 2, LANES), np.float32)
    for lane in range(LANES):
        sample, offset = divmod(lane * _SURVEY_STRIDE, SUBSTEPS)
        weights[:, sample : sample + TAPS, 0, lane] = taps[:, offset].real
        weights[:, sample : sample + TAPS, 1, lane] = taps[:, offset].imag
    return weights.ravel()


@inlined
def least_energy(second: int, missing: np.ndarray, arrival: np.ndarray, shares: np.ndarray) -> float:
    """Return the least eta^2 of any mode at either end of a second, but no less than MIN_ETA2."""
    eta2 = 1.0
    for mode in range(len(arrival) if len(missing) else 0):
        for time in (second, second + 1):
            eta2 = min(eta2, energy_outside(time, missing, arrival[mode], shares))
    return max(eta2, MIN_ETA2)


@inlined
def _power(series: np.ndarray, sample: int) -> Any:
    """Return rho^2 at LANES samples."""
    total, half = spread(0), series.shape[1] // 2
    for mode in range(len(series)):
        at = 2 * mode * half + sample
        real, imag = _as_floats(load(series, at)), _as_floats(load(series, at + half))
        total = total + (real * real + imag * imag)
    return total


@inlined
def _mark(series: np.ndarray, modes: int, first: int, count: int, level: float, masks: np.ndarray) -> None:
    """Fill `count` uint16 masks. Each byte says whether rho^2 exceeds the level in any of LANES samples."""
    half = series.shape[1] // 2
    for number in range(count):
        at = first + number * _POINT
        one, other = _mixed_powers(series, at, half)
        for mode in range(1, modes):
            more = _mixed_powers(series, at + 2 * mode * half, half)
            one, other = one + more[0], other + more[1]
        masks[np.uint64(number)] = above(_larger(one, other), spread(level))


@inlined
def _mark_second(series: np.ndarray, first: int, count: int, level: float, masks: np.ndarray) -> None:
    # The usual numbers of modes get loops of their own, which are unrolled.
    if len(series) == 3:
        _mark(series, 3, first, count, level, masks)
    elif len(series) == 4:
        _mark(series, 4, first, count, level, masks)
    else:
        _mark(series, len(series), first, count, level, masks)


@inlined
def screen(series: np.ndarray, stretch: Stretch, arrival: np.ndarray, seeking: Seeking, room: Scratch) -> int:
    """List in `room.hits` the samples at which rho^2 has a maximum above the level, and return their number.

    arrival : (n_mode, n_level) s.
    """
    lead, rate, seconds = stretch.lead, seeking.rate, len(stretch.gains)
    each = rate // _POINT
    for second in range(seconds):
        eta2 = least_energy(second, stretch.missing, arrival, seeking.shares)
        room.levels[second] = seeking.screen * eta2 / ((stretch.gains[second] * stretch.unit) ** 2 + 1e-30)
    for second in range(seconds):
        for cell in range(0, FLOOR_CELLS, LANES):
            _prefetch(stretch.floors, (stretch.second + second) * FLOOR_CELLS + cell)
        _mark_second(series, lead + second * rate, each, room.levels[second], room.masks[second * each :])
    room.masks[seconds * each : seconds * each + 32] = 0
    count, share = 0, spread(NEIGHBOUR_SHARE)
    for word in range(0, seconds * each, 32):
        marked = _nonzero_bytes(room.masks, word)
        while marked:
            since = (2 * word + lowest_lane(marked)) * LANES
            marked &= marked - 1
            at, level = lead + since, room.levels[np.uint32(since) // np.uint32(rate)]
            before, now, after = _power(series, at - 1), _power(series, at), _power(series, at + 1)
            least = spread(level)
            lanes = above(now, least) & above(now, after) & ~above(before, now)
            lanes &= above(now + share * _larger(before, after), least + share * least)
            while lanes:
                room.hits[count] = at + lowest_lane(lanes)
                count, lanes = count + 1, lanes & (lanes - 1)
    return count


@inlined
def _floor_at(sample: int, stretch: Stretch, rate: int) -> float:
    cell = np.uint32((sample - stretch.lead) * FLOOR_CELLS) // np.uint32(rate)
    return stretch.floors[stretch.second * FLOOR_CELLS + cell]


@inlined
def _interpolate(
    series: np.ndarray, step: int, taps: np.ndarray, scale: np.ndarray, zeta: np.ndarray
) -> float:
    """Set zeta to the scaled scores at step / SUBSTEPS samples, and return rho^2."""
    offset, first, rho2 = np.uint64(step % SUBSTEPS), step // SUBSTEPS - TAPS // 2 + 1, 0.0
    for mode in range(len(zeta)):
        real, imag = np.float32(0), np.float32(0)
        for k in range(TAPS):
            x = np.float32(series[mode, np.uint64(first + k)])
            y = np.float32(series[mode, np.uint64(first + k + series.shape[1] // 2)])
            weight = taps[mode, offset, k]
            real += x * weight.real - y * weight.imag
            imag += x * weight.imag + y * weight.real
        zeta[mode] = complex(real * scale[mode], imag * scale[mode])
        rho2 += zeta[mode].real ** 2 + zeta[mode].imag ** 2
    return rho2


@inlined
def _survey(series: np.ndarray, sample: int, weights: np.ndarray, room: Scratch) -> Any:
    """Fill `room.scores` with each mode's surveyed times, and return their rho^2."""
    first, rho2 = sample - CLIMB_SAMPLES - TAPS // 2 + 1, spread(0)
    for part in range(2 * len(series)):
        store(room.samples, part * LANES, _as_floats(load(series, part * (series.shape[1] // 2) + first)))
    for mode in range(len(series)):
        xa = yb = xb = ya = spread(0)
        for k in range(_SURVEY_TAPS):
            x = spread(room.samples[np.uint64(mode * _POINT + k)])
            y = spread(room.samples[np.uint64(mode * _POINT + LANES + k)])
            at = (mode * _SURVEY_TAPS + k) * _POINT
            a, b = load(weights, at), load(weights, at + LANES)
            xa, yb, xb, ya = xa + x * a, yb + y * b, xb + x * b, ya + y * a
        real, imag = (xa - yb) * spread(room.scale[mode]), (xb + ya) * spread(room.scale[mode])
        store(room.scores, mode * _POINT, real)
        store(room.scores, mode * _POINT + LANES, imag)
        rho2 = rho2 + real * real + imag * imag
    return rho2


@inlined
def _weighted_power(scores: np.ndarray, emphasis: np.ndarray) -> Any:
    total = spread(0)
    for mode in range(len(emphasis)):
        real, imag = load(scores, mode * _POINT), load(scores, mode * _POINT + LANES)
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
                x, y = load(scores, mode * _POINT), load(scores, mode * _POINT + LANES)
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


@inlined
def _set_scale(
    sample: int, stretch: Stretch, arrival: np.ndarray, seeking: Seeking, scale: np.ndarray
) -> bool:
    """Set what turns each mode's series into a score. Return whether the holes leave enough of them all."""
    since = sample - stretch.lead
    gain = stretch.gains[np.uint32(since) // np.uint32(seeking.rate)] * stretch.unit
    for mode in range(len(scale)):
        scale[mode] = gain / seeking.emphasis[mode]
        if len(stretch.missing):
            eta2 = energy_outside(since / seeking.rate, stretch.missing, arrival[mode], seeking.shares)
            if eta2 < MIN_ETA2:
                return False
            scale[mode] /= np.sqrt(eta2)
    return True


@inlined
def _climb(
    series: np.ndarray,
    sample: int,
    step: int,
    directions: np.ndarray,
    seeking: Seeking,
    room: Scratch,
    row: np.ndarray,
) -> int:
    """Write into a row the scores of a peak that was surveyed at a substep, and return its best substep."""
    best, best_step, stride, trial, turned = -1e300, step, SUBSTEPS // 8, step, False
    row[RHO2] = row[SINGLE] = -1e300
    while abs(trial - sample * SUBSTEPS) <= (CLIMB_SAMPLES + 1) * SUBSTEPS:
        rho2 = _interpolate(series, trial, seeking.taps, room.scale, room.zeta)
        score = _score_in_place(room.zeta, directions, room.grid, room.fits)
        merit = score - SHORTFALL_COST * max(0.0, seeking.least[0] - rho2)
        if merit > best:
            best, best_step, turned = merit, trial, trial != step
            row[RHO2], row[SINGLE] = rho2, score
            for i in range(len(room.fits)):
                row[FITS + i] = room.fits[i]
        elif not turned:
            stride, turned = -stride, True
        else:
            break
        if best < _CLIMBED_SCORE:
            break
        trial = best_step + stride
    return best_step


@inlined
def find_triggers(
    series: np.ndarray,
    hits: np.ndarray,
    stretch: Stretch,
    arrival: np.ndarray,
    directions: np.ndarray,
    seeking: Seeking,
    room: Scratch,
    rows: np.ndarray,
    count: int,
) -> int:
    """Interpolate the hits of `screen`, add the triggers to one template's `count` rows, and count them all.

    A trigger's TIME is in s from the start of its window.
    """
    rate, least = seeking.rate, seeking.least
    reach = max(1, int(_SAME_PEAK_S * rate * SUBSTEPS / _SURVEY_STRIDE))
    floor_share = FLOOR_SHARE
    for emphasis in seeking.emphasis:
        # A side lobe may lie wholly in the mode of least weight.
        floor_share = min(floor_share, 0.95 * emphasis**2)
    for sample in hits:
        if not _set_scale(sample, stretch, arrival, seeking, room.scale):
            continue
        floor, power = _floor_at(sample, stretch, rate), _survey(series, sample, seeking.weights, room)
        if not (
            above(power, spread(max(least[0] - CLIMB_DEPTH, 0.95 * floor)))
            & above(
                _weighted_power(room.scores, seeking.emphasis), spread(max(least[2], floor_share * floor))
            )
        ):
            continue
        shortfall = _larger(spread(0), spread(least[0]) - power)
        surveyed = _best_fits(room.scores, directions, len(room.fits)) - spread(SHORTFALL_COST) * shortfall
        passed = above(surveyed, spread(_SURVEY_SHARE * least[1]))
        store(room.merits, 0, surveyed)
        while passed and count < len(rows):
            step = _peak_substep(room.merits, lowest_lane(passed), reach)
            passed &= passed - 1
            if step < 0:
                continue
            row = rows[count]
            step = _climb(
                series, sample, step + (sample - CLIMB_SAMPLES) * SUBSTEPS, directions, seeking, room, row
            )
            if row[RHO2] > least[0] and row[SINGLE] > least[1]:
                row[BLOCK], row[TIME] = (
                    stretch.window,
                    stretch.second + (step / SUBSTEPS - stretch.lead) / rate,
                )
                _cast_shadows(stretch.floors, row[TIME], row[RHO2], least[0], seeking.shadows)
                count = _place(rows, count, _SAME_PEAK_S + 2 * (CLIMB_SAMPLES + 1) / rate)
    return count
