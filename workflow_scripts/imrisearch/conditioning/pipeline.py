"""From high-passed strain to conditioned pieces."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from imrisearch.bank.templates import STRAIN_UNIT, Bank
from imrisearch.conditioning import bands, holes
from imrisearch.conditioning._hole_search import MAX_PASSES as MAX_PASSES
from imrisearch.conditioning._hole_search import HoleSearch as HoleSearch
from imrisearch.conditioning._passband import NoNoise
from imrisearch.conditioning.piece import _SPOILT_S, Piece
from imrisearch.conditioning.whitening import Whitener, _fit_whitener
from imrisearch.config.search import ConditioningConfig
from imrisearch.strain import segments
from imrisearch.strain.series import Status, Strain

# Shorter data gives fewer than eight Welch segments.
MIN_STRETCH_S = 20
SPOILT_S = _SPOILT_S
# A gap of up to this many seconds is a hole, and a longer one ends the stretch. Where a detector has no data
# it has usually lost lock, so that limit is lower.
_LONGEST_GATE_S = 8
_BRIDGED_S = {
    Status.ALL_ZERO: _LONGEST_GATE_S,
    Status.NOT_FINITE: _LONGEST_GATE_S,
    Status.NO_DATA: 2,
    Status.MISSING_FILE: 2,
}
# Holds the longest template, and half the drift window of most banks.
MARGIN_S = 64

# Given pieces without holes and, for each, the GPS times of excess power: the spans that signals explain.
Explainer = Callable[[Sequence[Piece], Sequence[np.ndarray]], list[np.ndarray]]
ReadStrain = Callable[[int, int], Strain]


@dataclass(frozen=True)
class Plan:
    """Where one piece lies, in whole GPS seconds."""

    searched: tuple[int, int]
    good: tuple[int, int]
    psd: tuple[int, int]
    _gaps: tuple[float, ...] = ()  # the edges of gates and dropouts
    _lines_hz: tuple[float, ...] = ()  # the edges of the bands of wandering lines


def _short_gaps(status: np.ndarray, start: int) -> np.ndarray:
    """Return the gaps in good data that are to be holes."""
    gaps = [
        (low, high)
        for low, high in segments.runs(status != Status.GOOD).astype(int)
        if low
        and high < len(status)
        and high - low <= min(_BRIDGED_S.get(s, 0) for s in set(status[low:high]))
    ]
    return segments.union(gaps) + start


def plan_pieces(status: np.ndarray, start: int, span: tuple[int, int], cell_s: int) -> list[Plan]:
    """Return the pieces of a span, given the status of each second from `start` on.

    The status must reach a cell beyond the span where there is data. The plans then do not depend on it.
    """
    plans, gaps = [], _short_gaps(status, start)
    for first, last in segments.union(segments.runs(status == Status.GOOD, start), gaps).astype(int):
        if last - first < MIN_STRETCH_S:
            continue
        first, last = int(first) + SPOILT_S, int(last) - SPOILT_S
        for cell in range(max(first, span[0]) // cell_s * cell_s, min(last, span[1]), cell_s):
            low, high = max(first, cell, span[0]), min(last, cell + cell_s, span[1])
            if low >= high:
                continue
            good = max(first, low - 2 * MARGIN_S), min(last, high + 2 * MARGIN_S)
            # A part of a cell borrows from its neighbour, up to the length of a whole one.
            psd_start = max(first, min(low, last - cell_s))
            psd = psd_start, min(last, psd_start + cell_s)
            near = segments.intersect(gaps, segments.pad([good, psd], SPOILT_S))
            plans.append(Plan((low, high), good, psd, tuple(near.ravel().tolist())))
    return plans


def window_of(
    searched: Sequence[float], good: Sequence[float], whitener: Whitener, margin_s: int
) -> tuple[int, int]:
    """Return the GPS seconds to read for a span: its margin, or enough to inpaint past the good data."""
    reach = whitener.reach_s
    return (
        int(max(searched[0] - margin_s - reach, good[0] - 2 * reach)),
        int(min(searched[1] + margin_s + reach, good[1] + 2 * reach)),
    )


def cut_holes(searches: Sequence[HoleSearch], explain: Explainer | None) -> list[Piece]:
    """Finish windows that share a whitener, keeping the excess that `explain` puts down to signals."""
    peaks = [search.peaks() for search in searches]
    if explain is None or not any(len(each) for each in peaks):
        return [search.finish(np.empty((0, 2))) for search in searches]
    loud = explain([search.piece for search in searches], peaks)
    loud = [search._without_intruders(spans) for search, spans in zip(searches, loud, strict=True)]
    tries = [(k, *each) for k, search in enumerate(searches) for each in search._second_tries(loud[k])]
    explained = explain([each[1] for each in tries], [each[2] for each in tries]) if tries else []
    beside = [segments.union() for _ in searches]
    for (k, piece, _), spans in zip(tries, explained, strict=True):
        # A signal's span would shield the glitch beside it from being cut.
        shielded = piece.holes[segments.contains(spans, piece.holes).any(1)]
        loud[k], beside[k] = segments.union(loud[k], spans), segments.union(beside[k], shielded)
    return [search.finish(*each) for search, *each in zip(searches, loud, beside, strict=True)]


def with_bands_erased(piece: Piece, cells: np.ndarray) -> Piece:
    return replace(piece, whitened=bands.erase_bands(piece.whitened, cells), erased=cells)


def condition(
    read: ReadStrain,
    plan: Plan,
    banks: Sequence[Bank],
    settings: ConditioningConfig,
    explain: Explainer | None,
) -> Piece:
    """Estimate the PSD of a planned piece, cut and fill its holes, and erase its noisy bands."""
    noise = read(*plan.psd)
    try:
        clean = segments.subtract(plan.psd, segments.pad(plan._gaps, SPOILT_S)) - plan.psd[0]
        whitener = _fit_whitener(noise.values / STRAIN_UNIT, clean, plan._lines_hz)
    except NoNoise as error:
        raise NoNoise(
            f"{noise.detector} {plan.psd[0]}-{plan.psd[1]}: {error} Cut it with data.segment_lists."
        ) from error
    search = HoleSearch(
        read(*window_of(plan.searched, plan.good, whitener, MARGIN_S)),
        np.array(plan.searched, float),
        np.array(plan.good, float),
        whitener,
        holes.hole_thresholds(banks, whitener, settings.safe_snr),
        plan._gaps,
    )
    [piece] = cut_holes([search], explain if settings.keep_loud_signals else None)
    return with_bands_erased(piece, bands.find_noisy_bands(piece.whitened)) if settings.erase_bands else piece
