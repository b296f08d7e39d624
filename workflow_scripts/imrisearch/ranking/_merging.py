"""From a run's ranked pairs and its singles to one table, in which each event appears once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pyarrow as pa

from imrisearch.bank.templates import Bank
from imrisearch.coincidence._unpaired import LOUD_RHO2
from imrisearch.coincidence.pairs import EVENT_GAP_S
from imrisearch.config._network import Kind, Network, label
from imrisearch.config.search import RankingConfig
from imrisearch.filtering.thresholds import same_tail
from imrisearch.ranking import _singles, candidates
from imrisearch.ranking._network import NetworkModel, rarity, tail_keys
from imrisearch.ranking._single_tail import SingleTail
from imrisearch.ranking.events import veto_reasons
from imrisearch.ranking.p_astro import p_astro
from imrisearch.strain import segments
from imrisearch.tables import Table, concatenate, empty_table, row_count, take
from imrisearch.tables._ranked import Background, Candidates
from imrisearch.tables._search import KnownEvents, Singles, Training
from imrisearch.tables._typed import group_rows, loose

# Of a detector that was live too briefly to give any event: too low for its silence to count as evidence.
_UNKNOWN_SENSITIVITY = 0.1


@dataclass(frozen=True)
class NetworkData:
    """A run's events of every kind."""

    network: Network
    live: Mapping[str, np.ndarray]  # segments by detector
    rankings: Mapping[Kind, candidates.Ranking]  # of each pair against its own slides
    singles: Mapping[str, Singles]
    signals: Training  # of the detectors that have singles
    removed: np.ndarray  # segments of known and loud events, which stand for no noise
    banks: Sequence[Bank]
    settings: RankingConfig
    seed: int


def _typical_sensitivity(data: NetworkData, detector: str) -> float:
    seen = [
        ranking.events["sensitivity"][:, pair.index(detector)]
        for pair, ranking in data.rankings.items()
        if detector in pair
    ]
    seen += [data.singles[detector]["sensitivity"]] if detector in data.singles else []
    values = np.concatenate(seen)
    return float(np.median(values[values > 0])) if np.any(values > 0) else _UNKNOWN_SENSITIVITY


def _single_terms(
    data: NetworkData, model: NetworkModel, detector: str
) -> tuple[_singles.SingleTerms, np.ndarray]:
    """Return the terms of a detector's singles, and which of them stand for noise."""
    singles, statistic = data.singles[detector], model.singles[detector]
    is_noise = _singles.is_noise(singles, data.removed, statistic.soft, data.settings)
    return statistic.terms(singles, data.banks, data.settings, is_noise), is_noise


def fit_network(data: NetworkData) -> NetworkModel:
    live_s = {detector: segments.total(data.live[detector]) for detector in data.singles}
    fitted = data.singles, live_s, data.removed, data.signals, data.banks, data.settings, data.seed
    own_pair = data.rankings.get(tuple(data.singles))
    model = NetworkModel(
        data.network,
        data.live,
        {detector: _typical_sensitivity(data, detector) for detector in data.network.detectors},
        {pair: ranking.model for pair, ranking in data.rankings.items()},
        _singles.fit_statistics(*fitted, own_pair.model.statistic.soft if own_pair else None)
        if data.singles
        else {},
        {},
    )
    terms, tails = {detector: _single_terms(data, model, detector) for detector in data.singles}, {}
    for detector, on in tail_keys(data.network):
        (own, is_noise), rho2 = terms[detector], data.singles[detector]["rho2"]
        tails[detector, on] = SingleTail.of(
            model.with_silence(detector, on, own["bank_score"], rho2)[is_noise]
        )
    return replace(model, tails=tails)


def filled(table: Mapping[str, object], schema: pa.Schema) -> Table:
    """Return a table in a schema's columns. Those that it lacks, as of other detectors, are NaN."""
    count = row_count(table)
    return {
        name: np.asarray(table[name] if name in table else np.full(count, np.nan), like.dtype)
        for name, like in empty_table(schema).items()
    }


def placed_background(part: Background, pair: Kind, model: NetworkModel) -> Table:
    """Return some of a pair's background on the common scale, with a column for every detector."""
    score = part["score"].astype(float)
    for on, rows in model.by_observing(part["gps"], pair):
        score[rows] += model.offset(pair, on)
    placed = {**part, "score": score, "detectors": np.full(len(score), label(pair), object)}
    return filled(placed, candidates._background_schema_in(model.network))


def _pair_rows(data: NetworkData, model: NetworkModel, pair: Kind, run: str) -> Table:
    events = data.rankings[pair].events
    # A loud trigger without a partner is among the singles, if its detector has any.
    has_singles = np.array([each in data.singles for each in pair])[events["rho2"].argmax(1)]
    events = take(events, ~(np.isinf(events["pair_threshold"]) & has_singles))
    rows = loose(candidates.flat_columns(events, pair, run))
    own = (rows[name] for name in ("gps", "score", "ifar_yr", "ifar_is_bound"))
    return rows | loose(model.place_pairs(pair, *own))


def _single_rows(data: NetworkData, model: NetworkModel, detector: str, run: str) -> Table:
    """Return the singles that rank highest, and every loud one."""
    singles, terms = data.singles[detector], _single_terms(data, model, detector)[0]
    placed = model.place_singles(detector, singles["merger"], terms["bank_score"], singles["rho2"])
    vetoes = _singles.single_vetoes(singles, model.singles[detector].soft, data.settings)
    reason, count = veto_reasons(vetoes, [detector])[0], len(singles["merger"])
    own = loose(singles) | loose(terms)
    rows = {f"{name}_{detector}": own[name] for name in candidates.BY_DETECTOR if name in own}
    rows |= own | loose(placed) | dict.fromkeys(("gps", f"gps_{detector}"), singles["merger"])
    rows |= {
        "run": np.full(count, run, object),
        "detectors": np.full(count, detector, object),
        "reason": reason,
        "vetoed_in": np.where(reason == "", "", detector).astype(object),
        "background_time_s": np.full(count, model.live_s[(detector,)]),
        "events_removed": np.full(count, sum(each.events_removed for each in data.rankings.values())),
    }
    is_loud = singles["rho2"] > same_tail(LOUD_RHO2, 6, 2 * len(data.banks[0].modes))
    return take(rows, placed["is_listed"] | is_loud)


def one_for_each_time(events: Candidates, network: Network) -> Candidates:
    """Keep the kind in which each event is rarest. Any that passes beats a vetoed one."""
    events = take(events, np.argsort(events["gps"], kind="stable"))
    event = np.cumsum(np.diff(events["gps"], prepend=events["gps"][:1]) > EVENT_GAP_S)
    passes = events["reason"] == ""
    merit = np.where(passes, events["score"], events["gaussian_score"])
    order = np.lexsort((merit, rarity(events, network) * passes, events["reason"] != "no_partner", passes))
    return take(events, group_rows(event, score=np.argsort(order))[0])


def _p_astro(events: Candidates, model: NetworkModel) -> np.ndarray:
    """Return the leading pair's p_astro at each score. Its own candidates give the number of signals.

    A single has none, since the noise at its score is only extrapolated.
    """
    if not (own := model.pairs.get(model.leader)):
        return np.full(len(events["score"]), np.nan)
    counted = (events["reason"] == "") & (events["known_event"] == "")
    counted &= events["detectors"] == label(model.leader)
    law = np.array(own._signal_scores) if own._signal_scores else None
    chances = p_astro(events["score"].astype(float), counted, own.tail, own.slides, signal_scores=law)
    is_pair = np.isin(events["detectors"], [label(pair) for pair in model.pairs])
    return np.where(is_pair & (events["reason"] == ""), chances, np.nan)


def merged_events(
    data: NetworkData, model: NetworkModel, run: str, known: KnownEvents, injected: np.ndarray
) -> Candidates:
    """Return the run's zero-lag events of every kind, vetoed or not, most significant first."""
    parts = [_pair_rows(data, model, pair, run) for pair in data.rankings]
    parts += [_single_rows(data, model, detector, run) for detector in data.singles]
    schema = candidates._schema_in(data.network, vetoed=True)
    unset = {"name": "", "known_event": ""}
    events = cast(
        Candidates,
        concatenate(
            filled(
                {name: np.full(row_count(part), text, object) for name, text in unset.items()} | part, schema
            )
            for part in parts
        ),
    )
    events = one_for_each_time(events, data.network)
    events["known_event"] = candidates._labels_of_removed_time(events["gps"], known, injected)
    events["p_astro"] = _p_astro(events, model)
    return take(events, candidates.significance_order(events))
