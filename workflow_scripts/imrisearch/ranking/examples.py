"""The single-detector triggers behind background events, which the fits take as examples of noise."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from imrisearch.ranking import events as ev
from imrisearch.ranking.soft import MAX_EXAMPLES, RHO2_CELLS, SAME_TRIGGER_S
from imrisearch.tables import concatenate, take
from imrisearch.tables._ranked import Entries, Examples
from imrisearch.tables._search import Scored
from imrisearch.tables._typed import group_rows, loose, names_of

# Multiples of this number, modulo 1, spread evenly whatever the pattern of the times.
GOLDEN = (5**0.5 - 1) / 2


def triggers_above(events: Scored, level: float) -> Examples:
    """Return a row for each tested trigger of either detector whose rho^2 exceeds a level."""
    return concatenate(_triggers_of(events, k, _tested_above(events, k, level)) for k in range(2))


def _distinct_above(events: Scored, level: float) -> Examples:
    """Return `triggers_above` with each bank's trigger once, at its loudest, however many slides it joins."""
    parts = []
    for k in range(2):
        rows = _tested_above(events, k, level)
        best, _ = group_rows(
            events["leader_time"][rows, k], events["bank"][rows], score=events["rho2"][rows, k]
        )
        parts.append(_triggers_of(events, k, rows[best]))
    return concatenate(parts)


def _tested_above(events: Scored, detector: int, level: float) -> np.ndarray:
    return np.flatnonzero(
        (events["rho2"][:, detector] > level) & np.isfinite(events["fit_rho2"][:, detector])
    )


def _triggers_of(events: Scored, detector: int, rows: np.ndarray) -> Examples:
    return {
        **take(ev.detector_statistics(events, detector), rows),
        "bank": events["bank"][rows],
        "template": events["template"][rows],
        "detector": np.full(len(rows), detector),
        "time": events["leader_time"][rows, detector],
        "rho2": events["rho2"][rows, detector],
    }


def _loudest(triggers: Entries, *kinds: np.ndarray) -> np.ndarray:
    """Return the loudest row of each time, kind and detector, in order of time."""
    moment = np.floor(triggers["time"] / SAME_TRIGGER_S)
    return group_rows(moment, *kinds, triggers["detector"], score=triggers["rho2"])[0]


def loudest_entries(triggers: Entries) -> Entries:
    """Return where each trigger is loudest, whichever banks and slides it joins, without its statistics."""
    entries = cast(Entries, {name: loose(triggers)[name] for name in names_of(Entries)})
    return take(entries, _loudest(entries))


def sample(parts: Sequence[Examples]) -> Examples:
    """Return each trigger once for every bank that it joins, and at most MAX_EXAMPLES in each cell of rho^2.

    A glitch does most harm in a bank that is not its best, so those entries teach too. The choice depends on
    the times alone: a sample of samples is the sample of the whole, and covers the whole run.
    """
    triggers = concatenate(parts)
    cell = np.digitize(triggers["fit_rho2"], RHO2_CELLS)
    rows = _loudest(triggers, triggers["bank"], cell)
    cell = cell[rows]
    order = np.lexsort((np.floor(triggers["time"][rows] / SAME_TRIGGER_S) * GOLDEN % 1, cell))
    place = np.arange(len(order)) - np.searchsorted(cell[order], cell[order])
    return take(triggers, rows[np.sort(order[place < MAX_EXAMPLES])])
