"""What became of each injection: its rank against the search's own background, or why it was missed."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from imrisearch.bank.templates import Bank
from imrisearch.config.search import RankingConfig
from imrisearch.ranking import events as ev
from imrisearch.ranking.candidates import rank_events
from imrisearch.ranking.model import RankingModel
from imrisearch.ranking.significance import YEAR_S
from imrisearch.sensitivity.store import OK, drawn_schema
from imrisearch.tables import Table, take

KIND = "injections"


def injection_schema(detectors: Sequence[str]) -> pa.Schema:
    return pa.schema(
        [
            *drawn_schema(detectors),
            ("outcome", pa.string()),
            ("score", pa.float32()),
            ("ifar_yr", pa.float64()),
            ("ifar_is_bound", pa.bool_()),
            ("bank", pa.int16()),
            *((f"rho2_{name}", pa.float32()) for name in detectors),
            ("template_snr", pa.float64()),
        ]
    )


def rank_injections(
    drawn: Table,
    recovered: Table,
    model: RankingModel,
    banks: Sequence[Bank],
    settings: RankingConfig,
    detectors: Sequence[str],
) -> Table:
    """Return one run's drawn injections with the columns of `injection_schema`."""
    count, order = len(drawn["injection"]), np.argsort(drawn["injection"])
    recovered = {
        **recovered,
        "row": order[np.searchsorted(drawn["injection"], recovered["injection"], sorter=order)],
    }
    result = {
        **drawn,
        "outcome": np.where(drawn["status"] == OK, "below_threshold", drawn["status"]).astype(object),
        "score": np.full(count, -np.inf),
        "ifar_yr": np.zeros(count),
        "ifar_is_bound": np.zeros(count, bool),
        "bank": np.full(count, -1),
        "template_snr": np.full(count, np.nan),
        **{f"rho2_{name}": np.full(count, np.nan) for name in detectors},
    }
    result["template_snr"][recovered["row"]] = (
        recovered["template_match"] * drawn["optimal_snr"][recovered["row"]]
    )
    result["outcome"][recovered["row"][recovered["at_hole"]]] = "hole"

    # Each injection had a window of its own, so its number stands in for the slide that keeps events apart.
    paired = take(recovered, recovered["paired"])
    events = ev.one_per_event({**paired, "slide": paired["row"]}, banks, settings)
    events |= rank_events(events, model, settings, detectors)
    passed = events["reason"] == ""
    events = take(events, ev.best_of_groups(events["row"], np.where(passed, events["score"], -np.inf))[0])
    rows, passed = events["row"], events["reason"] == ""
    result["bank"][rows] = events["bank"]
    for k, name in enumerate(detectors):
        result[f"rho2_{name}"][rows] = events["rho2"][:, k]
    result["outcome"][rows] = [
        reason if reason == "hole" else f"veto:{reason}" for reason in events["reason"]
    ]
    for name in ("score", "ifar_yr", "ifar_is_bound"):
        result[name][rows[passed]] = events[name][passed]
    result["outcome"][rows[passed]] = np.where(
        events["ifar_yr"][passed] * YEAR_S < model.live_time_s, "low_rank", "found"
    )
    return result
