"""The single-detector triggers behind background events, which the fits take as examples of noise."""

from collections.abc import Sequence

import numpy as np

from imrisearch.ranking import events as ev
from imrisearch.ranking.soft import MAX_EXAMPLES, RHO2_CELLS, SAME_TRIGGER_S
from imrisearch.tables import Table, concatenate, take

# Multiples of this number, modulo 1, spread evenly whatever the pattern of the times.
GOLDEN = (5**0.5 - 1) / 2


def triggers_above(events: Table, level: float) -> Table:
    """Return a row for each tested trigger of either detector whose rho^2 exceeds a level."""
    return concatenate(_triggers_of(events, k, _tested_above(events, k, level)) for k in range(2))


def _distinct_above(events: Table, level: float) -> Table:
    """Return `triggers_above` with each bank's trigger once, at its loudest, however many slides it joins."""
    parts = []
    for k in range(2):
        rows = _tested_above(events, k, level)
        trigger = ev._trigger_numbers(events["leader_time"][rows, k], events["bank"][rows])
        parts.append(_triggers_of(events, k, rows[ev.best_of_groups(trigger, events["rho2"][rows, k])[0]]))
    return concatenate(parts)


def _tested_above(events: Table, detector: int, level: float) -> np.ndarray:
    return np.flatnonzero(
        (events["rho2"][:, detector] > level) & np.isfinite(events["fit_rho2"][:, detector])
    )


def _triggers_of(events: Table, detector: int, rows: np.ndarray) -> Table:
    return {
        **{name: values[rows] for name, values in ev.detector_statistics(events, detector).items()},
        **{name: events[name][rows] for name in ("bank", "template")},
        "detector": np.full(len(rows), detector),
        "time": events["leader_time"][rows, detector],
        "rho2": events["rho2"][rows, detector],
    }


def _loudest(triggers: Table, kind: np.ndarray | int) -> Table:
    """Keep the loudest row of each time, detector and kind, in order of time."""
    key = np.floor(triggers["time"] / SAME_TRIGGER_S) + 1j * (triggers["detector"] + 2 * kind)
    return take(triggers, ev.best_of_groups(key, triggers["rho2"])[0])


def loudest_entries(triggers: Table) -> Table:
    """Return where each trigger is loudest, whichever banks and slides it joins, without its statistics."""
    return _loudest({name: triggers[name] for name in ("time", "detector", "bank", "template", "rho2")}, 0)


def sample(parts: Sequence[Table]) -> Table:
    """Return each trigger once for every bank that it joins, and at most MAX_EXAMPLES in each cell of rho^2.

    A glitch does most harm in a bank that is not its best, so those entries teach too. The choice depends on
    the times alone: a sample of samples is the sample of the whole, and covers the whole run.
    """
    triggers = concatenate(parts)
    cell = np.digitize(triggers["fit_rho2"], RHO2_CELLS)
    triggers = _loudest(
        triggers | {"cell": cell}, triggers["bank"].astype(int) * (len(RHO2_CELLS) + 1) + cell
    )
    cell = triggers.pop("cell")
    order = np.lexsort((np.floor(triggers["time"] / SAME_TRIGGER_S) * GOLDEN % 1, cell))
    place = np.arange(len(order)) - np.searchsorted(cell[order], cell[order])
    return take(triggers, np.sort(order[place < MAX_EXAMPLES]))
