"""A first look at a planned piece, which cuts it into parts that one PSD each can describe.

It finds steps in the noise level, time without noise, time that is far less sensitive than the rest, and
wandering lines. A piece with none of these keeps its plan.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import scipy.fft
from scipy import ndimage

from imrisearch.bank.templates import STRAIN_UNIT
from imrisearch.conditioning import _lines
from imrisearch.conditioning._passband import LEAST_LEVEL, TESTED_HZ, NoNoise, best_psd, find_passband
from imrisearch.conditioning.pipeline import _LONGEST_GATE_S, MARGIN_S, SPOILT_S, Plan, ReadStrain
from imrisearch.conditioning.whitening import LONG_DATA_S, SHORT_SEGMENT_S, _median, _segment_starts
from imrisearch.strain import segments
from imrisearch.strain.series import SAMPLE_RATE

FRAME_S = 2
FREQUENCIES = np.arange(FRAME_S * SAMPLE_RATE // 2 + 1) / FRAME_S
_TESTED = (TESTED_HZ[0] <= FREQUENCIES) & (TESTED_HZ[1] >= FREQUENCIES)
# Bands in Hz, and the change of power in each that is a step. The drift correction follows smaller ones.
# Low frequencies swing far more in ordinary data.
STEPS = ((20, 60, 10.0), (60, 160, 4.0), (160, 480, 3.0))
# The level is a running median over this many seconds, so a spell under half of it is left to the holes.
LEVEL_S = 33
# A second with this share of the level is inside a gate, although a later filter has blurred its zeros.
GATED = 0.05
# A part with this many times the noise power of another reaches under 1% of its volume.
INSENSITIVE = 30.0
# Levels, over that of A+, between which a detector is observing. KAGRA in O3 is at about 1e5.
OBSERVING = (0.3, 1e6)
# Fewer Welch segments than this give no usable PSD.
LEAST_SEGMENTS = 6
# A piece is halved if its lines then take this much less of the SNR^2.
WORTH_HALVING = 0.05

Span = tuple[int, int]
Losses = list[tuple[str, np.ndarray]]


@dataclass(frozen=True)
class _Spectrogram:
    start: int
    power: np.ndarray  # (n_second, n_freq) PSD of the frame centred on each second
    usable: np.ndarray  # (n_second,) bool

    def part(self, span: Span) -> "_Spectrogram":
        rows = slice(span[0] - self.start, span[1] - self.start)
        return _Spectrogram(span[0], self.power[rows], self.usable[rows])

    def typical(self) -> tuple[np.ndarray, float]:
        """Return the median PSD, of at most 500 frames, and the number of averages that it is worth."""
        rows = np.flatnonzero(self.usable)
        rows = rows[:: len(rows) // 500 + 1]
        return _median(self.power[rows].T) / np.log(2) + 1e-30, len(rows) / 3


def _spectrogram(read: ReadStrain, span: Span, gaps: np.ndarray) -> _Spectrogram:
    window = np.hanning(FRAME_S * SAMPLE_RATE + 1)[:-1]
    window *= np.sqrt(2 / (SAMPLE_RATE * window @ window))
    values = np.pad(read(*span).values / STRAIN_UNIT, SAMPLE_RATE // 2).astype(np.float32)
    frames = np.lib.stride_tricks.sliding_window_view(values, len(window))[::SAMPLE_RATE]
    power = np.abs(scipy.fft.rfft(frames * window.astype(np.float32))) ** 2
    clean = segments.subtract(span, segments.pad(gaps, SPOILT_S))
    return _Spectrogram(span[0], power, segments.seconds_inside(segments.pad(clean, -0.5), *span))


def _levels(seen: _Spectrogram) -> tuple[np.ndarray, np.ndarray]:
    """Return each band's running level in units of its step, (n_second, n_band), and the gated seconds."""
    typical, averages = seen.typical()
    kept = _TESTED.copy()
    with suppress(NoNoise):
        kept &= ~find_passband(typical, FREQUENCIES, averages).removed
    bands = [(kept & (low <= FREQUENCIES) & (high > FREQUENCIES), step) for low, high, step in STEPS]
    # The median of fewer bins scatters too much.
    bands = [each for each in bands if each[0].sum() >= 40] or [(kept, STEPS[0][2])]
    rows, levels, gated = np.flatnonzero(seen.usable), [], seen.usable.copy()
    nearest = np.rint(np.interp(np.arange(len(gated)), rows, np.arange(len(rows)))).astype(int)
    for bins, step in bands:
        own = np.log(_median(seen.power[:, bins][rows] / typical[bins]) + 1e-30)
        level = ndimage.median_filter(own, LEVEL_S, mode="reflect")
        gated[rows] &= own < level + np.log(GATED)
        levels.append(level[nearest] / np.log(step))
    return np.column_stack(levels), gated


def _steady_spans(levels: np.ndarray, start: int) -> Iterator[Span]:
    """Yield the spans between steps. A step begins where the level is half-way there."""
    away = levels - np.quantile(levels, 0.5, axis=0, method="lower")
    for column in (*away.T, *-away.T):
        if column.max() > 1:
            odd = ndimage.binary_propagation(column > 1, mask=column > 0.5)
            for low, high in pairwise([0, *(np.flatnonzero(np.diff(odd)) + 1).tolist(), len(odd)]):
                yield from _steady_spans(levels[low:high], start + low)
            return
    yield start, start + len(levels)


def _overlap(one: Span, other: Span) -> Span:
    return max(one[0], other[0]), min(one[1], other[1])


def _extent(plan: Plan) -> Span:
    return min(plan.psd[0], plan.good[0]), max(plan.psd[1], plan.good[1])


def _narrowed(plan: Plan, searched: Span, good: Span, psd: Span) -> Plan:
    good = _overlap(good, (searched[0] - 2 * MARGIN_S, searched[1] + 2 * MARGIN_S))
    return replace(plan, searched=searched, good=good, psd=psd)


def _without_lines(plan: Plan, cells: np.ndarray, start: int) -> tuple[list[Plan], float]:
    """Return a plan with the bands of its lines, or its halves, and the share of SNR^2 that is lost."""
    first, last = _extent(plan)
    bands = _lines.line_bands(cells[first - start : last - start], 1 / FRAME_S)
    inspiral = (FREQUENCIES > 25) * np.maximum(FREQUENCIES, 1) ** (-7 / 3) / best_psd(FREQUENCIES)
    lost = inspiral[segments.contains(bands, FREQUENCIES)].sum() / inspiral.sum()
    low, high = plan.searched
    if lost > WORTH_HALVING and high - low >= 2 * LONG_DATA_S and not plan._gaps:
        spans = (low, middle := (low + high) // 2), (middle, high)
        (early, one), (late, other) = (
            _without_lines(_narrowed(plan, each, plan.good, each), cells, start) for each in spans
        )
        if (one + other) / 2 < lost - WORTH_HALVING:
            return early + late, (one + other) / 2
    return [replace(plan, _lines_hz=tuple(bands.ravel().tolist()))], lost


def _judge(levels: dict[Span, float]) -> dict[Span, str]:
    """Return the reason against each part that is left out for its noise level."""
    best = min((each for each in levels.values() if OBSERVING[0] < each < OBSERVING[1]), default=None)
    most = OBSERVING[1] if best is None else INSENSITIVE * best
    least = 0 if best is None else min(OBSERVING[0], best / INSENSITIVE)
    return {
        span: "insensitive" if level > most else "no_noise"
        for span, level in levels.items()
        if not least <= level <= most
    }


def survey(read: ReadStrain, plan: Plan) -> tuple[list[Plan], Losses]:
    """Return the plans that take a plan's place, and the reasons for the time that they leave out."""
    extent, gaps = _extent(plan), segments.union(plan._gaps)
    seen = _spectrogram(read, extent, gaps)
    # A band of noise has at least 4 Hz.
    silent = seen.usable & ((seen.power > LEAST_LEVEL * best_psd(FREQUENCIES))[:, _TESTED].sum(1) < 8)
    seen = replace(seen, usable=seen.usable & ~silent)
    if seen.usable.sum() < LEAST_SEGMENTS:
        return [], [("no_noise" if silent.any() else "too_short", segments.union(plan.searched))]
    levels, gated = _levels(seen)
    quiet = segments.runs(silent | gated, extent[0])
    is_gate = np.diff(quiet)[:, 0] <= _LONGEST_GATE_S
    gaps, dead = segments.union(gaps, quiet[is_gate]), quiet[~is_gate]
    seen = replace(seen, usable=seen.usable & ~segments.seconds_touched(segments.pad(quiet, 1), *extent))
    plan = replace(plan, _gaps=tuple(gaps.ravel().tolist()))

    losses: Losses = [("no_noise", quiet)]
    typical, part_levels = {}, {}
    for steady in _steady_spans(levels, extent[0]):
        for low, high in segments.subtract(steady, dead).astype(int).tolist():
            span = low + SPOILT_S * (low > extent[0]), high - SPOILT_S * (high < extent[1])
            clean = segments.subtract(span, segments.pad(gaps, SPOILT_S))
            if len(_segment_starts(clean, SHORT_SEGMENT_S)) < LEAST_SEGMENTS:
                losses.append(("too_short", segments.union(span)))
                continue
            typical[span], averages = seen.part(span).typical()
            try:
                part_levels[span] = find_passband(typical[span], FREQUENCIES, averages).level
            except NoNoise:
                losses.append(("no_noise", segments.union(span)))
    refused = _judge(part_levels)
    losses += [(reason, segments.union(span)) for span, reason in refused.items()]

    plans = []
    for span in part_levels:
        searched, psd = _overlap(span, plan.searched), _overlap(span, plan.psd)
        if span in refused or searched[0] >= searched[1]:
            continue
        own = _narrowed(
            plan, searched, _overlap(span, plan.good), psd if np.ptp(psd) >= LONG_DATA_S else span
        )
        part = seen.part(span)
        cells = _lines.line_cells(part.power / typical[span] * _TESTED * part.usable[:, None], 1 / FRAME_S)
        plans += _without_lines(plan if span == extent else own, cells, span[0])[0]
    return plans, [(reason, segments.intersect(spans, plan.searched)) for reason, spans in losses]
