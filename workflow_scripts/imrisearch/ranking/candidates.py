"""The tables of ranked candidates, and the ranking of a run's zero-lag events."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import cast

import numpy as np
import pyarrow as pa

from imrisearch.bank.templates import Bank
from imrisearch.config._network import Network, label
from imrisearch.config.search import RankingConfig
from imrisearch.ranking import events as ev
from imrisearch.ranking import fitting
from imrisearch.ranking._detection import NO_SINGLES, SingleTime, false_alarm_probability
from imrisearch.ranking._signal_law import signal_scores
from imrisearch.ranking.fitting import RunData
from imrisearch.ranking.model import RankingModel
from imrisearch.ranking.p_astro import p_astro
from imrisearch.ranking.significance import YEAR_S
from imrisearch.strain import segments
from imrisearch.tables import Table, take
from imrisearch.tables._ranked import Background, Candidates, Events, RankedEvents, Ranks, Significance
from imrisearch.tables._search import KnownEvents, Scored, Statistics
from imrisearch.tables._typed import group_rows, has, loose, names_of, schema_of, set_by_detector
from imrisearch.vetoes.consistency import STATISTICS

# Seconds to each side of an event that leave the background with it, and in which a candidate is that event.
REMOVAL_S, LABEL_S = 4.0, 1.0
# Each round refits the model, and removes every event that then qualifies.
MAX_REMOVAL_ROUNDS = 5
HARDWARE_INJECTION = "hardware injection"
_NEAR = "near "
PARAMETERS = ("m1", "m2", "s1z", "s2z")
BY_DETECTOR = (
    "rho2",
    "own_precession",
    "correction",
    "glitch_log_ratio",
    "sensitivity",
    "hole_distance",
    "hole_share",
    *STATISTICS,
)

# They follow all other columns, which so keep the places that they have in every release.
_OF_THE_NETWORK = ("detectors", "ifar_is_extrapolated", "observing", "third_detector")
BACKGROUND_SCHEMA = schema_of(Background, omit=_OF_THE_NETWORK)


def background_schema(detectors: Sequence[str]) -> pa.Schema:
    return schema_of(Background, detectors, _OF_THE_NETWORK)


def _background_schema_in(network: Network) -> pa.Schema:
    return schema_of(Background, network.detectors, _OF_THE_NETWORK * network.is_one_pair)


def candidate_schema(detectors: Sequence[str], vetoed: bool = False) -> pa.Schema:
    """Return the columns that one run's `candidates`, or `vetoed`, have in every format version."""
    omit = ["false_alarm_probability", *_OF_THE_NETWORK, *([] if vetoed else ["reason", "vetoed_in"])]
    tests = (field.with_name(f"{field.name}_{name}") for field in schema_of(Statistics) for name in detectors)
    return pa.schema([*schema_of(Candidates, detectors, omit), *tests])


def _schema_in(network: Network, vetoed: bool = False, of_all_runs: bool = False) -> pa.Schema:
    """Return all their columns. Only the candidates of all runs together have a false-alarm probability."""
    last = ["false_alarm_probability"] * (of_all_runs and not vetoed)
    last += _OF_THE_NETWORK[:2] if network.is_one_pair else _OF_THE_NETWORK
    return pa.schema([*candidate_schema(network.detectors, vetoed), *map(schema_of(Candidates).field, last)])


def _with_false_alarm_probability(
    candidates: Candidates, live_time_s: float, singles: SingleTime = NO_SINGLES
) -> Candidates:
    """Add the column that needs the whole search's live time."""
    chance = false_alarm_probability(candidates["ifar_yr"], live_time_s / YEAR_S, singles)
    return {**candidates, "false_alarm_probability": chance}


def event_names(gps: np.ndarray) -> np.ndarray:
    """Return YYMMDD_HHMMSS in UTC."""
    if not len(gps):
        return np.empty(0, object)
    import lal

    utc = (
        datetime(1980, 1, 6) + timedelta(seconds=each - lal.GPSLeapSeconds(each)) for each in map(int, gps)
    )
    return np.array([each.strftime("%y%m%d_%H%M%S") for each in utc], object)


def flat_columns(events: RankedEvents, detectors: Sequence[str], run: str) -> Candidates:
    """Return the events with a column for each detector in place of each list."""
    flat = cast(Candidates, {**events})
    flat["run"], flat["gps"] = np.full(len(events["bank"]), run, object), events["merger"][:, 0]
    for k, name in enumerate(detectors):
        loose(flat).update({f"{column}_{name}": loose(events)[column][:, k] for column in BY_DETECTOR})
    set_by_detector(flat, "gps", detectors, events["merger"].T)
    flat["detectors"] = np.full(len(flat["gps"]), label(detectors), object)
    flat["ifar_is_extrapolated"] = np.zeros(len(flat["gps"]), bool)
    return flat


def template_parameters(events: Scored | Candidates, banks: Sequence[Bank]) -> Table:
    first = np.cumsum([0, *(len(bank.parameters) for bank in banks)])
    values = np.concatenate([bank.parameters for bank in banks])[
        first[events["bank"]] + events["fine_template"]
    ]
    return dict(zip(PARAMETERS, values.T, strict=True))


def labels(gps: np.ndarray, known: KnownEvents, injected: np.ndarray) -> np.ndarray:
    """Return the name of the known event at each time, or that it is in the `injected` segments, or ""."""
    names = np.where(segments.contains(injected, gps), HARDWARE_INJECTION, "").astype(object)
    for name, time in zip(known["name"], known["gps"], strict=True):
        names[np.abs(gps - time) < LABEL_S] = name
    return names


def _labels_of_removed_time(gps: np.ndarray, known: KnownEvents, injected: np.ndarray) -> np.ndarray:
    """Return `labels`, and "near" a name in the rest of the time that the background leaves out.

    An event's own triggers can pair there, and no slide shows how often.
    """
    near = np.where(segments.contains(segments.pad(injected, REMOVAL_S), gps), _NEAR + HARDWARE_INJECTION, "")
    near = near.astype(object)
    for name, time in zip(known["name"], known["gps"], strict=True):
        near[np.abs(gps - time) < REMOVAL_S] = _NEAR + name
    own = labels(gps, known, injected)
    return np.where(own == "", near, own)


def around(gps: np.ndarray) -> np.ndarray:
    return segments.union(np.reshape(gps, (-1, 1)) + [-REMOVAL_S, REMOVAL_S])


def _known_time(known: KnownEvents, injected: np.ndarray) -> np.ndarray:
    return segments.union(around(known["gps"]), segments.pad(injected, REMOVAL_S))


@dataclass(frozen=True)
class Ranking:
    """A ranked run."""

    model: RankingModel  # fitted without the removed time
    removed: np.ndarray  # segments left out of the background
    events_removed: int  # new events among them
    events: RankedEvents  # zero lag, vetoed or not, most significant first
    _times: tuple[np.ndarray, np.ndarray] | None = None  # from `RunData.times`


def rank_events(
    events: Events, model: RankingModel, settings: RankingConfig, detectors: Sequence[str]
) -> Ranks:
    """Return the columns that a model adds to events: score, IFARs, and the veto's `reason`."""
    scores = model.score(events, settings)
    reason, where = ev.veto_reasons(
        model.statistic.vetoes(events, settings, model._has_former_vetoes), detectors
    )
    return {
        **scores,
        **model.significance(scores["score"], events["bank"]),
        "reason": reason,
        "vetoed_in": where,
    }


def _with_verdicts_of(earlier: RankedEvents, rows: np.ndarray, latest: RankedEvents) -> RankedEvents:
    """Return the latest ranking, in which some rows keep the IFARs and vetoes of an earlier one."""
    kept = (*names_of(Significance), "events_removed", "reason", "vetoed_in")
    verdicts = {name: np.where(rows, loose(earlier)[name], loose(latest)[name]) for name in kept}
    return cast(RankedEvents, {**latest, **verdicts})


def rank_run(
    data: RunData,
    detectors: Sequence[str],
    edges: np.ndarray,
    known: KnownEvents,
    injected: np.ndarray,
    stored: RankingModel | None = None,
    _store: fitting._Store | None = None,
    _found_elsewhere: np.ndarray | None = None,
) -> Ranking:
    """Rank a run's zero-lag events against its own slides, or against a `stored` model.

    A loud new event keeps the IFAR that it had with its own triggers in the background. It then
    leaves the background, and the rest are ranked again. Each round passes its background to `_store`.

    _found_elsewhere : the segments that another pair has removed. They leave this background after a round.
    """
    removed = _known_time(known, injected)
    elsewhere = removed[:0] if _found_elsewhere is None else segments.subtract(_found_elsewhere, removed)
    rounds: list[RankedEvents] = []
    for number in range(MAX_REMOVAL_ROUNDS + 1):
        statistic = stored.statistic if stored else fitting.fit_statistic(data, removed)
        survey = fitting._survey(statistic, data, removed, _store, bool(stored and stored._has_former_vetoes))
        live_s, background_s = data.times(removed, edges)
        model = stored or fitting._model_of(
            statistic, data, survey, float(live_s.sum()), float(background_s.sum())
        )
        if number == 0:
            zero_lag = survey.zero_lag
            known_event = _labels_of_removed_time(zero_lag["merger"][:, 0], known, injected)
            settled = np.full(len(known_event), -1)  # the round in which an event left the background
            is_elsewhere = segments.contains(elsewhere, zero_lag["merger"][:, 0])
        ranks = rank_events(zero_lag, model, data.settings, detectors)
        loud = ranks["ifar_yr"] * YEAR_S > data.settings.removal_ifar_runs * model.live_time_s
        loud &= (settled < 0) & (ranks["reason"] == "") & (known_event == "")
        latest: RankedEvents = {
            **zero_lag,
            **ranks,
            "known_event": known_event,
            "events_removed": np.full(len(settled), (settled >= 0).sum()),
            "p_astro": np.full(len(settled), np.nan),
        }
        rounds.append(_with_verdicts_of(rounds[-1], settled >= 0, latest) if rounds else latest)
        if stored or number == MAX_REMOVAL_ROUNDS or not (loud.any() or number == 0 and len(elsewhere)):
            break
        settled[loud | is_elsewhere & (settled < 0)] = number
        removed = segments.union(removed, elsewhere, around(zero_lag["merger"][loud, 0]))
    events = rounds[-1]
    counted = (events["reason"] == "") & (events["known_event"] == "")
    slides = model.background_time_s / max(float(live_s.sum()), 1e-9)
    if not (law := model._signal_scores):
        law = signal_scores(
            survey.weak, fitting._training_signals(data), model, data.banks, data.settings, data.seed
        )
        model = stored or replace(model, _signal_scores=law)
    sample = np.array(law) if law else None
    events["p_astro"] = p_astro(
        events["score"].astype(float), counted, model.tail, slides, signal_scores=sample
    )
    events["p_astro"][events["reason"] != ""] = np.nan
    events = take(events, significance_order(events))
    return Ranking(
        model, removed, int(np.sum((settled >= 0) & ~is_elsewhere)), events, (live_s, background_s)
    )


def significance_order(candidates: Candidates | RankedEvents) -> np.ndarray:
    """Return the rows most significant first: by IFAR, with no candidate of a run ahead of a higher score.

    That holds within each set of observing detectors, which has false alarms of its own.
    """
    columns, score = loose(candidates), candidates["score"]
    labels = [columns[name].astype(str) for name in ("run", "observing") if name in columns]
    groups = group_rows(*labels)[1] if labels else np.zeros(len(score), int)
    # Removing an event changes the background time, so its IFAR can lie below that of a weaker one.
    ifar = candidates["ifar_yr"].copy()
    for group in np.unique(groups):
        rising = np.flatnonzero(groups == group)[np.argsort(score[groups == group], kind="stable")]
        ifar[rising] = np.maximum.accumulate(ifar[rising])
    # Capped singles share one score.
    uncapped = candidates["bank_score"] if has(candidates, "observing") else score
    return np.lexsort((-uncapped, -score, -ifar))
