"""A run's live time, and the reason for every second that is not live."""

from collections.abc import Collection, Sequence

import numpy as np

from imrisearch.conditioning.accounting import LOUD, SEARCHED, _band_of, spans_of
from imrisearch.config.search import RankingConfig
from imrisearch.strain import segments
from imrisearch.tables._ranked import Live
from imrisearch.tables._search import Accounts
from imrisearch.tables._typed import schema_of

KIND = "live"
SCHEMA = schema_of(Live)
BLOCK_S = 2048
# A second that is lost for several reasons goes to the first of these. Others come before them.
LATER_REASONS = ("too_short", "edge", "cat2", "cat3", "veto_list", "hole")
NOT_LOST = (SEARCHED, LOUD, "hardware_injection")


def lost_time(table: Accounts, detector: str, settings: RankingConfig) -> dict[str, np.ndarray]:
    """Return one detector's segments that are not live, by reason, in the order in which they are counted."""
    earlier = sorted(
        each for each in set(table["reason"]) - {*LATER_REASONS, *NOT_LOST} if not _band_of(each)
    )
    lost = {reason: spans_of(table, detector, reason) for reason in (*earlier, *LATER_REASONS)}
    lost["cat3"] = segments.subtract(lost["cat3"], lost["cat2"])
    for flag in {"CAT2", "CAT3"} - set(settings.quality_flags):
        del lost[flag.lower()]
    return lost


def live_segments(table: Accounts, detector: str, settings: RankingConfig) -> np.ndarray:
    """Return the time in which one detector's triggers can become candidates."""
    lost = lost_time(table, detector, settings)
    return segments.subtract(spans_of(table, detector, SEARCHED), segments.union(*lost.values()))


def left_out(
    table: Accounts,
    detectors: Sequence[str],
    span: np.ndarray,
    settings: RankingConfig,
    _last: Collection[str] = (),
) -> dict[str, float]:
    """Return the seconds of the span lost to each reason in any detector.

    With the live time they add up to it. _last : reasons to count after all others.
    """
    lost = [lost_time(table, detector, settings) for detector in detectors]
    remaining, totals = span, {}
    for reason in sorted(lost[0], key=lambda each: each in _last):
        gone = segments.intersect(remaining, segments.union(*(each[reason] for each in lost)))
        if len(gone):
            totals[reason], remaining = segments.total(gone), segments.subtract(remaining, gone)
    return totals


def block_edges(span: np.ndarray) -> np.ndarray:
    """Return the ends of the span, and the multiples of BLOCK_S between them."""
    start, end = span[0, 0], span[-1, 1]
    return np.unique([start, *np.arange(np.ceil(start / BLOCK_S) * BLOCK_S, end, BLOCK_S), end])
