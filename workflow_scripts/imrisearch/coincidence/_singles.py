"""One detector's loud transients, which are ranked whether or not they have a partner."""

from collections.abc import Callable, Iterator, Sequence
from typing import cast

import numpy as np

from imrisearch.bank.templates import Bank
from imrisearch.coincidence.pairs import EVENT_GAP_S, _merger_times, drop_shadowed
from imrisearch.coincidence.scoring import BATCH
from imrisearch.config.search import FULL_SPAN_S
from imrisearch.filtering.probe import Probe
from imrisearch.filtering.thresholds import _shortfall, same_tail
from imrisearch.tables import concatenate, take
from imrisearch.tables._search import Singles, Transients, Triggers
from imrisearch.tables._typed import empty, group_rows, schema_of
from imrisearch.vetoes import consistency

TRANSIENTS, TRANSIENT_SCHEMA = "transients", schema_of(Transients)
KIND, SCHEMA = "singles", schema_of(Singles)
# For three modes. Gaussian noise passes it about once a minute, and no weaker single could stand out.
LEAST_RHO2 = 45.0


def single_threshold(modes: int, span_s: float = FULL_SPAN_S) -> float:
    """Return the least rho^2 of a single. Like the pair threshold it drops in short data."""
    return max(same_tail(LEAST_RHO2, 6, 2 * modes) - _shortfall(span_s), consistency.tested_level(modes))


def find_transients(found: Triggers, banks: Sequence[Bank], span_s: float) -> Transients:
    """Return the leader of each transient's most probable bank, from one detector's triggers of all banks."""
    threshold = single_threshold(len(banks[0].modes), span_s)
    loud = drop_shadowed(take(found, found["rho2"] > threshold), banks)
    merger = _merger_times(loud, banks)
    loud, merger = take(loud, order := np.argsort(merger, kind="stable")), merger[order]
    event = np.cumsum(np.diff(merger, prepend=merger[:1]) > EVENT_GAP_S)
    first = np.cumsum([0, *(bank.size for bank in banks)])
    log_prior = np.concatenate([bank.log_prior + np.log(bank.weight) for bank in banks])
    weighed = loud["rho2_single"] + 2 * log_prior[first[loud["bank"]] + loud["template"]]
    best, _ = group_rows(event, score=weighed)
    in_best_bank = loud["bank"] == loud["bank"][best][event]
    leader, _ = group_rows(event, score=np.where(in_best_bank, loud["rho2_single"], -np.inf))
    return {
        "event_time": merger[leader],
        "bank": loud["bank"][leader],
        "template": loud["template"][leader],
        "time": loud["time"][leader],
        "trigger_rho2": loud["rho2"][leader],
        "weighed_rho2": weighed[best],
        "threshold": np.full(len(best), threshold),
    }


def score_transients(
    bank: Bank,
    transients: Transients,
    probes: Callable[[np.ndarray], Iterator[tuple[Probe, np.ndarray]]],
    refine: bool,
) -> Singles:
    """Refine and test one bank's transients.

    probes : given GPS times, yields a probe of each piece that holds some, with their positions.
    """
    parts = [empty(Singles, SCHEMA)]
    for probe, rows in probes(transients["time"]) if len(transients["time"]) else ():
        for batch in np.array_split(rows, 1 + len(rows) // BATCH):
            own = take(transients, batch)
            templates, times = own["template"].astype(int), own["time"]
            family = probe.family_scores(templates, times, refine)
            best = np.arange(len(batch)), family.merit.argmax(1)
            fine = bank.family[templates][best]
            refined = {
                "fine_template": fine,
                "merger": family.time[best] + bank.merger_offset[fine],
                "rho2": family.rho2[best],
                "sensitivity": family.sensitivity[best][:, 0],
            }
            tests = consistency.surroundings(probe, templates, times)
            measured = consistency.measure(probe, templates, times, refine)
            parts.append(cast(Singles, {**own, **refined, **tests, **measured}))
    return concatenate(parts)
