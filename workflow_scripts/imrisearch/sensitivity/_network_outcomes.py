"""What became of each injection in a search of several kinds of event."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from imrisearch.bank.templates import Bank
from imrisearch.config._network import Kind, label
from imrisearch.config.search import RankingConfig
from imrisearch.ranking._network import NetworkModel, rarity
from imrisearch.ranking._singles import single_vetoes
from imrisearch.ranking.events import veto_reasons
from imrisearch.ranking.significance import YEAR_S
from imrisearch.sensitivity import outcomes
from imrisearch.strain import segments
from imrisearch.tables import concatenate, take
from imrisearch.tables._injections import Drawn, Injections, Recovered, RecoveredSingles
from imrisearch.tables._typed import group_rows, loose, of_detector

_RANKED = ("found", "low_rank")
_PLACED = ("observing", "score", "ifar_yr", "ifar_is_bound", "ifar_is_extrapolated")


def _as_singles(
    result: Injections,
    recovered: RecoveredSingles,
    detector: str,
    model: NetworkModel,
    banks: Sequence[Bank],
    settings: RankingConfig,
) -> None:
    singles, statistic = take(recovered, recovered["paired"]), model.singles[detector]
    reason = veto_reasons(single_vetoes(singles, statistic.soft, settings), [detector])[0]
    scores = statistic.terms(singles, banks, settings)["bank_score"]
    placed = model.place_singles(detector, singles["merger"], scores, singles["rho2"])
    owner = outcomes._owners(result, singles["injection"])
    best, _ = group_rows(owner, score=np.where(reason == "", placed["score"], -np.inf))
    rows, passed = owner[best], best[reason[best] == ""]
    result["bank"][rows] = singles["bank"][best]
    of_detector(result, "rho2", detector)[rows] = singles["rho2"][best]
    result["outcome"][rows] = [
        "low_rank" if not each else each if each == "hole" else f"veto:{each}" for each in reason[best]
    ]
    for name in _PLACED:
        loose(result)[name][owner[passed]] = loose(placed)[name][passed]


def _as_pairs(result: Injections, pair: Kind, model: NetworkModel) -> None:
    rows = np.isin(result["outcome"], _RANKED)
    own = (loose(result)[name][rows] for name in (f"gps_{pair[0]}", "score", "ifar_yr", "ifar_is_bound"))
    placed = model.place_pairs(pair, *own)
    for name in _PLACED:
        loose(result)[name][rows] = loose(placed)[name]


def _of_one_kind(
    drawn: Drawn,
    recovered: Any,
    kind: Kind,
    model: NetworkModel,
    banks: Sequence[Bank],
    settings: RankingConfig,
) -> Injections:
    count = len(drawn["injection"])
    if len(kind) > 1:
        result = outcomes.rank_injections(drawn, recovered, model.pairs[kind], banks, settings, kind)
    else:
        result = outcomes._unranked(drawn, recovered)
    for detector in model.network.detectors:
        loose(result).setdefault(f"rho2_{detector}", np.full(count, np.nan))
    result["observing"], result["ifar_is_extrapolated"] = np.empty(count, object), np.zeros(count, bool)
    for on, rows in model.by_observing(drawn["gps"]):
        result["observing"][rows] = label(on)
    if len(kind) > 1:
        _as_pairs(result, kind, model)
    else:
        _as_singles(result, recovered, kind[0], model, banks, settings)
    result["detectors"] = np.where(result["bank"] >= 0, label(kind), "").astype(object)
    return result


def rank_in_network(
    drawn: Drawn,
    recovered: Mapping[Kind, Recovered | RecoveredSingles],
    model: NetworkModel,
    banks: Sequence[Bank],
    settings: RankingConfig,
) -> Injections:
    """Return one run's drawn injections, each as the kind of event in which it is rarest.

    One that no kind ranks has the outcome of the first kind that searched it, or else a single's veto.
    """
    count, kinds = len(drawn["injection"]), list(recovered)
    parts = [_of_one_kind(drawn, recovered[kind], kind, model, banks, settings) for kind in kinds]
    every = concatenate(parts)
    was_searched = np.concatenate(
        [np.isin(drawn["injection"], recovered[kind]["injection"]) for kind in kinds]
    )
    is_single = np.repeat([len(kind) == 1 for kind in kinds], count)
    place = np.repeat(np.arange(len(kinds)), count)
    place = np.where(every["outcome"] == "no_partner", len(kinds), place)
    place = np.where(is_single & (every["bank"] < 0), len(kinds) + 1, place)
    passed = np.isin(every["outcome"], _RANKED)
    merit = np.argsort(
        np.lexsort(
            (-place, np.where(passed, every["score"], -np.inf), rarity(every, model.network), was_searched)
        )
    )
    best = take(every, group_rows(np.tile(np.arange(count), len(kinds)), score=merit)[0])
    ranked = np.isin(best["outcome"], _RANKED)
    is_low = best["ifar_yr"][ranked] * YEAR_S < segments.total(model.searched)
    best["outcome"][ranked] = np.where(is_low, "low_rank", "found")
    return cast(Injections, best)
