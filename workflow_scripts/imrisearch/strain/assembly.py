"""From recordings in any order and at any rate to whole seconds of strain at the analysis rate."""

import logging
from collections.abc import Sequence

import numpy as np

from imrisearch.errors import UserError
from imrisearch.strain import segments
from imrisearch.strain.formats.recordings import TIME_TOLERANCE_S, Recording
from imrisearch.strain.resampling import MARGIN_S, to_analysis_rate
from imrisearch.strain.series import REACH_S, SAMPLE_RATE, Flag, Status, Strain

# Noise is never exactly zero, so this share of zeros in a second is a gate or padding.
ZERO_SHARE = 1 / 64
# The loudest glitches reach 1e-16. Whitened or rescaled data lies far above this.
MAX_STRAIN = 1e-10
# Copies of the same data differ by the rounding of float32 or of text, far below this share of their peak.
COPY_TOLERANCE = 1e-5
# Continuous-wave and stochastic injections run for weeks and make no triggers, so they flag nothing.
FLAG_BITS = {
    "CBC_CAT2": Flag.CAT2,
    "CBC_CAT3": Flag.CAT3,
    "NO_CBC_HW_INJ": Flag.HARDWARE_INJECTION,
    "NO_BURST_HW_INJ": Flag.HARDWARE_INJECTION,
    "NO_DETCHAR_HW_INJ": Flag.HARDWARE_INJECTION,
}

log = logging.getLogger(__name__)


def _failures(recording: Recording, start: int, end: int) -> dict[str, np.ndarray]:
    """Return by bit whether each second fails it. Where a file has no data, its other bits say nothing."""
    failed: dict[str, np.ndarray] = {}
    for first, bits in recording.quality():
        for name, passes in bits.items():
            seconds = segments.seconds_touched(segments.runs(~passes, first), start, end)
            failed[name] = seconds | failed.get(name, False)
    absent = failed.get("DATA", np.zeros(end - start, bool))
    return {name: seconds & ~absent for name, seconds in failed.items()} | {"DATA": absent}


def _by_sampling(recordings: Sequence[Recording]) -> list[list[Recording]]:
    """Group recordings whose samples fall on one grid: lowest rate first, and in each the longest first."""
    groups: list[list[Recording]] = []
    for each in sorted(recordings, key=lambda each: (each.rate, each.delay_s)):
        last = groups[-1][0] if groups else None
        if last is None or last.rate != each.rate or each.delay_s - last.delay_s > TIME_TOLERANCE_S:
            groups.append([])
        groups[-1].append(each)
    return [sorted(group, key=lambda each: (-each.size, each.start, each.path)) for group in groups]


def _fill_gaps(target: np.ndarray, copy: np.ndarray, recording: Recording) -> None:
    """Take from an overlapping file only what is still missing, and say so if it is not the same data."""
    both = np.isfinite(target) & np.isfinite(copy)
    if both.any() and np.abs(target[both] - copy[both]).max() > COPY_TOLERANCE * np.abs(copy[both]).max():
        log.warning(
            f"{recording.path} overlaps another {recording.detector} file and differs from it. The other, "
            "which is longer or earlier, is used there. Keep one version of the data in the folder."
        )
    np.copyto(target, copy, where=~np.isfinite(target))


def _gather(
    group: Sequence[Recording], absent: dict[Recording, np.ndarray], start: int, end: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the samples of one grid, shape (n_second, rate), and the status of each second."""
    rate = group[0].rate
    samples = np.full((end - start, rate), np.nan)
    filled = segments.union()
    for each in group:
        offset = each.first_sample - start * rate
        present = segments.intersect(segments.runs(~absent[each], step=rate), [offset, offset + each.size])
        for low, high in present.astype(int).tolist():
            values = each.samples(low - offset, high - offset)
            if len(segments.intersect(filled, [low, high])):
                _fill_gaps(samples.ravel()[low:high], values, each)
            else:
                samples.ravel()[low:high] = values
        filled = segments.union(filled, present)

    covered = segments.seconds_inside(filled / rate, 0, end - start)
    peaks = np.maximum(samples.max(axis=1), -samples.min(axis=1))
    sound = peaks[np.isfinite(peaks) & (peaks > 0)]
    if len(sound) and np.median(sound) > MAX_STRAIN:
        raise UserError(
            f"{group[0].path} holds values of about {np.median(sound):.1g}, where strain is below 1e-16. "
            "Give strain that is neither whitened nor rescaled."
        )
    causes = [~covered, ~(peaks <= MAX_STRAIN), (samples == 0).sum(axis=1) >= ZERO_SHARE * rate]
    return samples, np.select(causes, [Status.NO_DATA, Status.NOT_FINITE, Status.ALL_ZERO], Status.GOOD)


def assemble(
    recordings: Sequence[Recording], detector: str, start: int, end: int, listed: np.ndarray
) -> Strain:
    """Return the strain of [start, end). Bad seconds are cut before the filter, so they spoil nothing else.

    recordings : all that overlap the span widened by REACH_S.
    listed : the segments that may be used.
    """
    low, high = start - REACH_S, end + REACH_S
    failures = {each: _failures(each, low, high) for each in recordings}
    status = np.full(high - low, Status.NO_DATA, np.uint8)
    flags = np.zeros(high - low, np.uint8)
    for failed in failures.values():
        status[failed.get("CBC_CAT1", False)] = Status.CAT1
        status[failed.get("OBSERVING", False)] = Status.NOT_OBSERVING
        for name, flag in FLAG_BITS.items():
            flags[failed.get(name, False)] |= np.uint8(flag)
    status[~segments.seconds_inside(listed, low, high)] = Status.OUTSIDE_SEGMENT_LIST

    values = np.zeros((end - start, SAMPLE_RATE))
    vacant = status == Status.NO_DATA
    for group in _by_sampling(recordings):
        # Only the seconds still wanted are read, so a second copy at a higher rate costs nothing.
        absent = {each: failures[each]["DATA"] | ~vacant for each in group}
        if all(seconds.all() for seconds in absent.values()):
            continue
        samples, found = _gather(group, absent, low, high)
        # Two grids do not join smoothly, and the step would look like a loud glitch: a second parts them.
        taken = np.pad(status == Status.GOOD, 1)
        found[(found == Status.GOOD) & (taken[:-2] | taken[2:])] = Status.NO_DATA
        status = np.where(vacant & (found != Status.NO_DATA), found, status).astype(np.uint8)
        used = vacant & (found == Status.GOOD)
        if used.any():
            samples[~used] = 0
            spare = REACH_S - MARGIN_S
            values += to_analysis_rate(samples[spare:-spare], group[0].delay_s)
        vacant &= ~used

    status, flags = status[REACH_S:-REACH_S], flags[REACH_S:-REACH_S]
    values[status != Status.GOOD] = 0
    flags[status != Status.GOOD] = 0
    return Strain(detector, start, values.ravel(), status, flags)
