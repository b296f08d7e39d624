"""What became of each injection: its rank against the search's own background, or why it was missed."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from imrisearch.bank.templates import Bank
from imrisearch.config.search import RankingConfig
from imrisearch.ranking import events as ev
from imrisearch.ranking.candidates import _OF_THE_NETWORK, rank_events
from imrisearch.ranking.model import RankingModel
from imrisearch.ranking.significance import YEAR_S
from imrisearch.sensitivity.store import OK
from imrisearch.tables import take
from imrisearch.tables._injections import Drawn, Injections, Recovered, _Window
from imrisearch.tables._typed import group_rows, schema_of, set_by_detector

KIND = "injections"


def injection_schema(detectors: Sequence[str], _is_one_pair: bool = True) -> pa.Schema:
    return schema_of(Injections, detectors, _OF_THE_NETWORK * _is_one_pair)


def _owners(drawn: Drawn, injections: np.ndarray) -> np.ndarray:
    """Return the rows of some numbered injections."""
    order = np.argsort(drawn["injection"])
    return order[np.searchsorted(drawn["injection"], injections, sorter=order)]


def _unranked(drawn: Drawn, windows: _Window) -> Injections:
    """Return the injections as if nothing had triggered."""
    count, owner = len(drawn["injection"]), _owners(drawn, windows["injection"])
    result: Injections = {
        **drawn,
        "outcome": np.where(drawn["status"] == OK, "below_threshold", drawn["status"]).astype(object),
        "score": np.full(count, -np.inf),
        "ifar_yr": np.zeros(count),
        "ifar_is_bound": np.zeros(count, bool),
        "bank": np.full(count, -1),
        "template_snr": np.full(count, np.nan),
    }
    result["template_snr"][owner] = windows["template_match"] * drawn["optimal_snr"][owner]
    result["outcome"][owner[windows["at_hole"]]] = "hole"
    return result


def rank_injections(
    drawn: Drawn,
    recovered: Recovered,
    model: RankingModel,
    banks: Sequence[Bank],
    settings: RankingConfig,
    detectors: Sequence[str],
) -> Injections:
    """Return one run's drawn injections with the columns of `injection_schema`."""
    count, owner = len(drawn["injection"]), _owners(drawn, recovered["injection"])
    result = _unranked(drawn, recovered)
    # Each injection had a window of its own, so its row stands in for the slide that keeps events apart.
    paired = take(recovered, recovered["paired"])
    paired["slide"] = owner[recovered["paired"]]
    events = ev.one_per_event(paired, banks, settings)
    ranks = rank_events(events, model, settings, detectors)
    best, _ = group_rows(events["slide"], score=np.where(ranks["reason"] == "", ranks["score"], -np.inf))
    events, ranks = take(events, best), take(ranks, best)
    rows, passed = events["slide"], ranks["reason"] == ""
    result["bank"][rows] = events["bank"]
    rho2 = np.full((count, len(detectors)), np.nan)
    rho2[rows] = events["rho2"]
    set_by_detector(result, "rho2", detectors, rho2.T)
    reasons = np.where(
        (ranks["reason"] == "no_partner") & (result["outcome"][rows] == "hole"), "hole", ranks["reason"]
    )
    result["outcome"][rows] = [
        reason if reason in ("hole", "no_partner") else f"veto:{reason}" for reason in reasons
    ]
    for name in ("score", "ifar_yr", "ifar_is_bound"):
        result[name][rows[passed]] = ranks[name][passed]
    is_low = ranks["ifar_yr"][passed] * YEAR_S < model.live_time_s
    result["outcome"][rows[passed]] = np.where(is_low, "low_rank", "found")
    return result
