"""Finding, sizing and filling the holes of one window of strain."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from imrisearch.bank.templates import STRAIN_UNIT
from imrisearch.conditioning import _sizing, bands, holes
from imrisearch.conditioning.inpainting import inpaint
from imrisearch.conditioning.piece import _SPOILT_S, Piece, sample_mask
from imrisearch.conditioning.whitening import Whitener
from imrisearch.strain import segments
from imrisearch.strain.series import SAMPLE_RATE, Strain

# Excess power that leaves no live time for this long is cut whole. No signal lasts half of it.
_STORM_S = 32
MAX_PASSES = 9
# So many passes cut no more than they must. A glitch that outlasts them is cut generously.
_SPARING_PASSES = 4
# Transients this close may count as one peak, so each is tried again without the other, if it is as short as
# a merger.
_NEIGHBOUR_S, _MERGER_S = 4.0, 0.5
# A glitch within a signal's span is cut as usual out to this distance.
_INTRUDER_S = 1.0


def _whiten(values: np.ndarray, cut: np.ndarray, whitener: Whitener) -> np.ndarray:
    return whitener._applied(inpaint(values, sample_mask(cut, len(values)), whitener)).astype(np.float32)


class HoleSearch:
    """The holes of one window, found pass by pass. Times are in seconds from the first sample."""

    def __init__(
        self,
        strain: Strain,
        searched: np.ndarray,
        good: np.ndarray,
        whitener: Whitener,
        thresholds: np.ndarray,
        _gaps: tuple[float, ...] = (),
    ) -> None:
        seconds, reach = len(strain.status), whitener.reach_s
        clean = segments.subtract(good, segments.pad(_gaps, _SPOILT_S))
        self.outside = segments.subtract([0, seconds], clean - strain.start)
        self.values = inpaint(
            strain.values / STRAIN_UNIT, sample_mask(self.outside, len(strain.values)), whitener
        )
        # Within its reach of the window's ends, the filter lacks data.
        self.tested = segments.subtract([reach, seconds - reach], self.outside)
        whitened = whitener._applied(self.values).astype(np.float32)
        self._firings = holes._firings(whitened, thresholds, self.tested)
        self.excess = self._firings[:, :3]
        none, cells = np.empty((0, 2)), np.zeros((seconds + 1, bands.BANDS), bool)
        self.piece = Piece(
            strain.detector,
            strain.start,
            whitened,
            searched,
            good,
            none,
            none,
            cells,
            strain.flags,
            whitener,
            thresholds,
            _gaps,
        )

    def _storms(self) -> np.ndarray:
        """Return the long spells of excess power, which would cost much to explain or to cut bit by bit."""
        spells = segments.pad(holes.to_holes(self.excess), 1)
        return segments.pad(spells[np.diff(spells)[:, 0] > _STORM_S], -1)

    def peaks(self) -> np.ndarray:
        """Return the GPS time of the worst excess in each group of them."""
        if not len(self.excess):
            return np.empty(0)
        worst = self.excess[:, 2] == holes.worst_nearby(self.excess, 2)
        worst &= ~segments.contains(self._storms(), self.excess[:, 0])
        return self.piece.start + np.unique(self.excess[worst, 0])

    def _without_intruders(self, spans: np.ndarray) -> np.ndarray:
        """Return the GPS spans that explain some of the `peaks`, less the glitches that they would shield.

        A signal's worst excess is the last peak in its span. An earlier and louder one is not its own.
        """
        if not len(spans) or len(peaks := self.peaks()) < 2:
            return spans
        ratios = np.array(
            [self.excess[self.piece.start + self.excess[:, 0] == each, 2].max() for each in peaks]
        )
        own = np.searchsorted(peaks, spans[:, 1]) - 1
        is_louder = (spans[:, :1] < peaks) & (peaks < spans[:, 1:]) & (ratios > ratios[own, None])
        intruders = np.setdiff1d(peaks[is_louder.any(0)], peaks[own])
        return segments.subtract(segments.union(spans), intruders[:, None] + [-_INTRUDER_S, _INTRUDER_S])

    def finish(self, loud: np.ndarray, _cut: np.ndarray | None = None) -> Piece:
        """Cut the excess outside the GPS segments `loud`, and return the piece without its spoilt ends.

        _cut : GPS segments to cut in any case.
        """
        piece, excess, reach = self.piece, self._firings, self.piece.whitener.reach_s
        cut = segments.union(self._storms(), [] if _cut is None else _cut - piece.start)
        whitened, kept, edges = self._without(cut), loud - piece.start, segments.union()
        if len(cut):
            excess = holes._firings(whitened, piece.thresholds, segments.subtract(self.tested, cut))
        for number in range(MAX_PASSES):
            excess = excess[~segments.contains(segments.union(kept, cut), excess[:, 0])]
            if not len(excess) and not len(edges):
                break
            near = segments.intersect(
                segments.pad(segments.union(holes.to_holes(excess), edges), reach), self.tested
            )
            fresh = segments.union(edges, self._next_holes(excess, number))
            cut = _sizing.joined(segments.union(cut, fresh))
            self._refill(whitened, cut, fresh)
            excess = holes._firings(whitened, piece.thresholds, near)
            # While the glitch itself is not all cut, its ringing would pass for loud edges.
            settled = segments.subtract(self.tested, segments.union(kept, holes.to_holes(excess)))
            edges = segments.subtract(_sizing.loud_edges(whitened, piece.thresholds, fresh, settled), cut)
        return replace(
            piece,
            start=piece.start + reach,
            whitened=whitened[reach * SAMPLE_RATE : -reach * SAMPLE_RATE],
            holes=segments.intersect(segments.union(cut + piece.start, piece._gaps), piece.good),
            loud=loud,
            erased=piece.erased[reach:-reach],
            flags=piece.flags[reach:-reach],
        )

    def _next_holes(self, excess: np.ndarray, number: int) -> np.ndarray:
        """Return what a pass, counted from 0, cuts for some rows of `holes._firings`."""
        if not len(excess):
            return segments.union()
        share = holes.DOMINANT_SHARE if number < MAX_PASSES - 2 else 0
        worst = excess[excess[:, 2] >= share * holes.worst_nearby(excess, self.piece.whitener.reach_s)]
        if number < _SPARING_PASSES:
            return _sizing.least_holes(worst)
        return segments.pad(holes.to_holes(worst), (number - _SPARING_PASSES) / 16)

    def _without(self, cut: np.ndarray) -> np.ndarray:
        """Return the whitened strain with some spans inpainted."""
        whitened = self.piece.whitened.copy()
        self._refill(whitened, cut, cut)
        return whitened

    def _second_tries(self, loud: np.ndarray) -> Iterator[tuple[Piece, np.ndarray]]:
        """Where two transients lie close, yield a piece without the first, and then one without the second.

        Each comes with the GPS times of the other, if that is as short as a merger.
        """
        piece = self.piece
        settled = segments.union(loud - piece.start, self._storms())
        first = self._next_holes(self._firings[~segments.contains(settled, self._firings[:, 0])], 0)
        # The explainer has seen only the peaks, so any other transient is a second one.
        peaks = self.peaks() - piece.start
        first = first[((first[:, :1] - _MERGER_S < peaks) & (peaks < first[:, 1:] + _MERGER_S)).any(1)]
        if not len(first):
            return
        near = segments.subtract(segments.pad(first, _NEIGHBOUR_S), segments.union(settled, first))
        whitened = self._without(first)
        excess = holes._firings(whitened, piece.thresholds, segments.intersect(near, self.tested))
        second = self._next_holes(excess, 0)
        for cut, others in ((first, second), (second, first)):
            times = others[np.diff(others)[:, 0] < _MERGER_S].mean(1)
            times = times[segments.contains(segments.subtract(segments.pad(cut, _NEIGHBOUR_S), cut), times)]
            if len(times):
                left = whitened if cut is first else self._without(cut)
                yield replace(piece, whitened=left, holes=cut + piece.start), piece.start + times

    def _refill(self, whitened: np.ndarray, cut: np.ndarray, fresh: np.ndarray) -> None:
        """Inpaint and whiten again, in place, around the groups of holes that have just changed."""
        whitener, seconds = self.piece.whitener, len(self.piece.flags)
        everything = segments.union(cut, self.outside)
        for low, high in segments.pad(everything, 2 * whitener.reach_s + 1):
            if segments.total(segments.intersect(fresh, [low, high])):
                first, last = max(0, int(np.ceil(low))), min(seconds, int(high))
                local = _whiten(
                    self.values[first * SAMPLE_RATE : last * SAMPLE_RATE], everything - first, whitener
                )
                trim = whitener.reach_s * SAMPLE_RATE
                whitened[first * SAMPLE_RATE + trim : last * SAMPLE_RATE - trim] = local[trim:-trim]
