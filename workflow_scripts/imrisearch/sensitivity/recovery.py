"""The search of a short window around each injection, through the search's own functions.

A window seeks holes afresh. It keeps the PSD, the drift and the erased bands of the data without the signal.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from imrisearch.bank.templates import STRAIN_UNIT, Bank
from imrisearch.coincidence import _singles, pairs, scoring
from imrisearch.coincidence._scorer import Scorer
from imrisearch.coincidence._third import Third
from imrisearch.coincidence._unpaired import with_unpaired
from imrisearch.conditioning import pipeline, power
from imrisearch.conditioning.drift import Drift, measure_drift
from imrisearch.conditioning.holes import find_excess
from imrisearch.conditioning.piece import Piece
from imrisearch.config.model import Config
from imrisearch.config.search import CoincidenceConfig
from imrisearch.filtering._loudest import contenders
from imrisearch.filtering.matched import Window, filter_bank
from imrisearch.filtering.probe import Probe
from imrisearch.filtering.thresholds import Thresholds
from imrisearch.filtering.triggers import BUCKET_S, SHADOWS
from imrisearch.simulation.signals import add_signal
from imrisearch.strain import segments
from imrisearch.tables import Table, concatenate, empty_table, row_count, take
from imrisearch.tables._injections import Recovered, RecoveredSingles
from imrisearch.tables._search import Pairs, Scored, Singles, Transients, Triggers, TriggerTests
from imrisearch.tables._typed import names_of, schema_of
from imrisearch.vetoes.loud import explainer

KIND = "recovered"
SCHEMA = schema_of(Recovered, lists=dict.fromkeys(names_of(TriggerTests), 2))
_SCHEMA_WITH_THIRD = SCHEMA.append(scoring._THIRD_FIELD)
_SINGLE_KIND, _SINGLE_SCHEMA = "recovered_singles", schema_of(RecoveredSingles)
# A candidate whose merger is this close to the injection's is that injection.
MATCH_S = 0.25
# The linear-free time comes at most this long before the merger.
LEAD_S = 0.3
# A noise-free signal is scaled to this rho^2, so that matches down to about 0.5 pass the thresholds.
MATCH_RHO2 = 120.0
# A transient shadows triggers this far away, if it comes at least this share of the way to opening a hole.
SHADOW_S = np.ceil(SHADOWS[-1][0] * BUCKET_S)
SHADOWING_SHARE = 0.35

_Found = TypeVar("_Found", Pairs, Transients)


@dataclass(frozen=True)
class Signal:
    """An injection in one detector."""

    merger: float  # GPS
    start: int  # GPS of the first sample
    values: np.ndarray  # strain at the analysis rate


def _own_span(signal: Signal) -> np.ndarray:
    return np.floor([signal.merger - MATCH_S - LEAD_S, signal.merger + MATCH_S + 1])


def _span(base: Piece, signal: Signal) -> np.ndarray:
    """Return the seconds to filter: the signal's own, and those of any transient that could shadow it."""
    own = _own_span(signal)
    wide = own + [-SHADOW_S, SHADOW_S]
    levels = power.DOF + SHADOWING_SHARE * (base.thresholds - power.DOF)
    transients = find_excess(base.whitened, levels, wide[None] - base.start)
    return np.clip(wide if len(transients) else own, *base.good)


def _in_surroundings(piece: Piece, base: Piece) -> Piece:
    """Return a window with the erased bands of the data that it is cut from, and the holes past its ends."""
    beyond = segments.subtract(base.holes, [piece.start, piece.end])
    erased = base.erased[piece.start - base.start : piece.end - base.start + 1]
    return pipeline.with_bands_erased(replace(piece, holes=segments.union(piece.holes, beyond)), erased)


class DetectorWindows:
    """One detector's windows around signals that fall in the same piece."""

    def __init__(
        self,
        read: pipeline.ReadStrain,
        base: Piece,
        signals: Sequence[Signal],
        hole_banks: Sequence[Bank],
        keep_loud: bool,
    ) -> None:
        self.base, self.signals, self.hole_banks = base, signals, hole_banks
        margin_s = int(np.ceil(-min(bank.support.min() for bank in hole_banks))) + base.whitener.reach_s + 1
        searches, self._alone = [], []
        for signal in signals:
            span = _span(base, signal)
            noise = read(*pipeline.window_of(span.tolist(), base.good.tolist(), base.whitener, margin_s))
            loaded = add_signal(noise, signal.start, signal.values)
            searches.append(
                pipeline.HoleSearch(loaded, span, base.good, base.whitener, base.thresholds, base._gaps)
            )
            alone = base.whitener._applied((loaded.values - noise.values) / STRAIN_UNIT).astype(np.float32)
            self._alone.append(replace(searches[-1].piece, whitened=alone))
        pieces = pipeline.cut_holes(searches, explainer(hole_banks) if keep_loud else None)
        self.pieces = [_in_surroundings(piece, base) for piece in pieces]

    def rho2(self) -> np.ndarray:
        """Return each signal's optimal SNR^2."""
        return np.array([piece.whitened @ piece.whitened for piece in self._alone])

    def at_hole(self, number: int) -> bool:
        return bool(segments.contains(self.pieces[number].missing, self.signals[number].merger))

    def noise_free_windows(self, numbers: np.ndarray) -> list[Window]:
        """Return the windows of some signals alone, each scaled to MATCH_RHO2."""
        windows, steady = [], Drift.none(self.base)
        for number, rho2 in zip(numbers, self.rho2()[numbers], strict=True):
            alone = self._alone[number]
            piece = replace(alone, whitened=alone.whitened * np.float32((MATCH_RHO2 / rho2) ** 0.5))
            span = np.clip(_own_span(self.signals[number]), *piece.searched)
            windows.append(Window(piece, steady, *map(int, span)))
        return windows


def _template_matches(
    windows: Sequence[Window],
    probes: Sequence[Probe],
    thresholds_of: Callable[[Bank], Thresholds],
    refine: bool,
) -> np.ndarray:
    """Return the best match of each noise-free window with any template of the probes' banks, or NaN."""
    loudest: dict[int, Triggers] = {}
    for _, number, found in contenders([probe.bank for probe in probes], windows, thresholds_of):
        if row_count(found) and (number not in loudest or found["rho2"].max() > loudest[number]["rho2"][0]):
            loudest[number] = take(found, found["rho2"].argmax(0, keepdims=True))
    matches = np.full(len(windows), np.nan)
    for number, best in loudest.items():
        probe = probes[best["bank"][0]].with_piece(windows[number].piece)
        rho2 = probe.family_scores(best["template"], best["time"], refine).rho2.max()
        matches[number] = np.sqrt(rho2 / MATCH_RHO2) / probe.drift.gain(best["time"])[0]
    return matches


def _row_of_zeros(schema: pa.Schema) -> Table:
    return {name: np.zeros((1, *like.shape[1:]), like.dtype) for name, like in empty_table(schema).items()}


class _Filtered:
    """The triggers in some detectors' windows around the same injections, for every kind of event."""

    def __init__(
        self, sides: Sequence[DetectorWindows], injections: np.ndarray, banks: Sequence[Bank], config: Config
    ) -> None:
        self.sides, self.injections, self.banks, self.config = sides, injections, banks, config
        self.probes = [
            [
                Probe(bank, side.base, measure_drift(side.base, bank), side.hole_banks[bank.index])
                for bank in banks
            ]
            for side in sides
        ]
        louder, self.matches = np.argmax([side.rho2() for side in sides], axis=0), np.empty(len(injections))
        self.triggers: list[list[Triggers]] = []  # by side and injection
        for k, (side, own) in enumerate(zip(sides, self.probes, strict=True)):
            by_bank, numbers = [], np.flatnonzero(louder == k)
            for bank, probe in zip(banks, own, strict=True):
                windows = [Window(piece, probe.drift, *map(int, piece.searched)) for piece in side.pieces]
                by_bank.append(filter_bank(bank, windows, self._thresholds(bank), k))
            self.triggers.append(list(map(concatenate, zip(*by_bank, strict=True))))
            alone = side.noise_free_windows(numbers)
            self.matches[numbers] = _template_matches(alone, own, self._thresholds, config.scoring.refine)

    def _thresholds(self, bank: Bank) -> Thresholds:
        return Thresholds.for_bank(bank.size, len(bank.modes), self.config.filtering.threshold_offset)

    def _recover(
        self,
        sides: Sequence[int],
        schema: pa.Schema,
        find: Callable[[list[Triggers]], _Found],
        score: Callable[[Bank, _Found, scoring.Probes], Any],
    ) -> Any:
        """Return the scored events at each injection's time, or a row of zeros for one that has none."""
        parts, zeros = [empty_table(schema)], _row_of_zeros(schema)
        for number, injection in enumerate(self.injections):
            found = find([self.triggers[k][number] for k in sides])
            merger = self.sides[sides[0]].signals[number].merger
            found, scored = take(found, np.abs(found["event_time"] - merger) < MATCH_S), []
            for b in np.unique(found["bank"]):
                probes = [self.probes[k][b].with_piece(self.sides[k].pieces[number]) for k in sides]
                scored.append(
                    score(self.banks[b], take(found, found["bank"] == b), scoring.single_piece_probes(probes))
                )
            rows = concatenate(scored or [zeros])
            window = {
                "injection": injection,
                "paired": bool(scored),
                "at_hole": any(self.sides[k].at_hole(number) for k in sides[:2]),
                "template_match": self.matches[number],
            }
            parts.append(rows | {name: np.full(row_count(rows), value) for name, value in window.items()})
        return concatenate(parts)

    def as_pair(
        self,
        sides: Sequence[int],
        settings: CoincidenceConfig,
        scorer: Scorer,
        travel_s: float,
        span_s: float,
        third: Third | None = None,
    ) -> Recovered:
        """sides : the pair's, and then that of its third detector if that observes."""

        def find(triggers: list[Triggers]) -> Pairs:
            paired = pairs.find_pairs(triggers[:2], self.banks, settings, travel_s, (0, 0), span_s)
            return with_unpaired(paired, triggers[:2], self.banks)

        def score(bank: Bank, found: Pairs, probes: scoring.Probes) -> Scored:
            how = self.config.scoring, settings.slide_step_s, self.config.seed, third
            return scoring.score_pairs(bank, found, probes, scorer, *how)

        return self._recover(sides, _SCHEMA_WITH_THIRD if third else SCHEMA, find, score)

    def as_single(self, side: int, span_s: float) -> RecoveredSingles:
        def score(bank: Bank, found: Transients, probes: scoring.Probes) -> Singles:
            return _singles.score_transients(bank, found, partial(probes, 0), self.config.scoring.refine)

        return self._recover(
            [side],
            _SINGLE_SCHEMA,
            lambda triggers: _singles.find_transients(triggers[0], self.banks, span_s),
            score,
        )


def recover(
    sides: Sequence[DetectorWindows],
    injections: np.ndarray,
    banks: Sequence[Bank],
    config: Config,
    scorer: Scorer,
    light_travel_s: float,
    span_s: float,
) -> Recovered:
    """Filter, pair and score both detectors' windows, and return the rows of the numbered injections."""
    filtered = _Filtered(sides, injections, banks, config)
    return filtered.as_pair((0, 1), config.coincidence, scorer, light_travel_s, span_s)
