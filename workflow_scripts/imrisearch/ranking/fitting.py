"""Fitting a ranking model to a run's background, which is read in parts and never held whole."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from imrisearch.bank.templates import Bank
from imrisearch.coincidence import scoring, slides
from imrisearch.config.search import CoincidenceConfig, RankingConfig
from imrisearch.ranking import events as ev
from imrisearch.ranking import examples, noise, soft
from imrisearch.ranking._shipped import shipped_vetoes
from imrisearch.ranking._signal_law import WeakPairs
from imrisearch.ranking.model import RankingModel, Statistic, join_tails, shifted
from imrisearch.ranking.significance import _ScoreCounter, _tail_of_counts, bank_shifts
from imrisearch.strain import segments
from imrisearch.tables import _migrations, concatenate, take
from imrisearch.tables._ranked import Events, Examples, Glitches, ScoredEvents
from imrisearch.tables._search import Scored, Training
from imrisearch.tables._typed import empty
from imrisearch.vetoes.verdicts import detector_vetoes

# Triggers this far below `noise.loud_level` still teach the soft vetoes, as far as they are glitches.
TRAINING_DEPTH = 10.0
# With fewer slides most glitches find no partner, so a background without them does not show clean noise.
SLIDES_TO_SEE_GLITCHES = 500

# Reads all the parts of a table.
_Store = Callable[[Iterator[ScoredEvents]], None]


@dataclass(frozen=True)
class RunData:
    """What a ranking is fitted to."""

    scored: Callable[[], Iterator[Scored]]  # yields parts that each hold whole events
    signals: Training
    live: tuple[np.ndarray, np.ndarray]  # segments by detector
    banks: Sequence[Bank]
    coincidence: CoincidenceConfig
    threshold_offset: float
    settings: RankingConfig
    seed: int

    def events(self) -> Iterator[Events]:
        return (ev.one_per_event(part, self.banks, self.settings) for part in self.scored())

    def background(self, removed: np.ndarray, cuts: bool) -> Iterator[Events]:
        """Yield the slides' events that pass the vetoes and have no trigger in the `removed` segments."""
        for events in self.events():
            yield _passing_slides(events, ev.event_vetoes(events, self.settings, cuts), removed)

    def times(self, removed: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the live and the background time between edges in the first detector's time."""
        cleaned = (segments.subtract(each, removed) for each in self.live)
        return (
            slides.shared_time(*self.live, np.zeros(1), edges),
            slides.shared_time(
                next(cleaned), next(cleaned), slides.background_shifts(self.coincidence), edges
            ),
        )


def _passing_slides(events: Events, vetoes: dict[str, np.ndarray], removed: np.ndarray) -> Events:
    near = segments.contains(removed, events["merger"]).any(1)
    return take(events, (events["slide"] != 0) & ~ev.any_veto(vetoes) & ~near)


def _fit_noise(data: RunData, removed: np.ndarray, cuts: bool) -> tuple[noise.NoiseModel, Examples]:
    """Return the noise model, and without `cuts` the triggers that can teach the soft vetoes."""
    level = noise.loud_level(len(data.banks[0].modes))
    histograms = noise.Histograms(data.banks, data.threshold_offset)
    lessons = examples.triggers_above(empty(Scored, scoring.SCHEMA), level)
    loud = [examples.loudest_entries(lessons)]
    for events in data.background(removed, cuts):
        histograms.add(events)
        triggers = examples._distinct_above(events, level - TRAINING_DEPTH)
        loud.append(examples.loudest_entries(take(triggers, triggers["rho2"] > level)))
        if not cuts:
            lessons = examples.sample([lessons, triggers])
    return noise.fit_noise(histograms, examples.loudest_entries(concatenate(loud))), lessons


def _usable_signals(signals: Training, settings: RankingConfig) -> Training:
    """Return an even sample of the training signals that no hole or flag vetoes."""
    table = take(signals, ~ev.any_veto(detector_vetoes(signals, settings, cuts=False)))
    order = np.lexsort((table["bank"], table["time"]))
    return take(table, order[:: 1 + len(order) // soft.MAX_EXAMPLES])


def _training_signals(data: RunData) -> Training:
    return _usable_signals(data.signals, data.settings)


def _noise_and_glitches(data: RunData, removed: np.ndarray) -> tuple[noise.NoiseModel, Glitches]:
    """Return the noise model without the hard cuts, and the triggers that it may take for glitches."""
    model, triggers = _fit_noise(data, removed, cuts=False)
    odds = model.log_odds(triggers["bank"], triggers["template"], triggers["detector"], triggers["rho2"])
    weighed: Glitches = {**triggers, "log_odds": odds}
    # Triggers that are surely Gaussian teach nothing.
    return model, take(weighed, odds > -3)


def _has_every_statistic(data: RunData) -> bool:
    """Pairs that an earlier release scored lack inputs of the shipped networks."""
    sides = (ev.detector_statistics(part, k) for part in data.scored() for k in range(2))
    return all(map(_migrations.has_precessing_fits, sides))


def fit_statistic(data: RunData, removed: np.ndarray) -> Statistic:
    """Fit the noise model, and the soft vetoes if they are wanted. Too little data gets the shipped ones."""
    settings, learnt = data.settings, soft.SoftVetoes.untrained()
    if settings.vetoes == "soft" and settings.non_gaussian_correction:
        model, glitches = _noise_and_glitches(data, removed)
        gap_s = data.coincidence.reach_s + 8
        options = settings.glitch_hypothesis, data.seed, settings.precession
        learnt = soft.train(glitches, _training_signals(data), gap_s, *options)
        if learnt.clean and data.coincidence.slides < SLIDES_TO_SEE_GLITCHES:
            learnt = soft.SoftVetoes.untrained(learnt.glitches, learnt.signals)
        if not learnt.trained and _has_every_statistic(data):
            learnt = shipped_vetoes(data.banks, settings) or learnt
        if learnt.trained:
            return Statistic._with_settings(model, learnt, settings)
    return Statistic._with_settings(_fit_noise(data, removed, cuts=True)[0], learnt, settings)


def fit_model(data: RunData, removed: np.ndarray, edges: np.ndarray) -> RankingModel:
    """Fit the statistic, and rank the background outside the `removed` segments with it."""
    return rank_background(fit_statistic(data, removed), data, removed, edges)


@dataclass(frozen=True)
class _Survey:
    """All that is kept of one pass through a run under a statistic."""

    zero_lag: Events  # vetoed or not
    counters: list[_ScoreCounter]  # of the background's unshifted scores, by bank
    weak: WeakPairs


def _survey(
    statistic: Statistic,
    data: RunData,
    removed: np.ndarray,
    store: _Store | None = None,
    former: bool = False,
) -> _Survey:
    """Score the background outside the `removed` segments, and pass it to `store` with `bank_score`.

    former : veto as format versions 1 and 2 did.
    """
    zero_lag = [ev.one_per_event(empty(Scored, scoring.SCHEMA), data.banks, data.settings)]
    counters, weak = [_ScoreCounter() for _ in data.banks], WeakPairs()

    def parts() -> Iterator[ScoredEvents]:
        for events in data.events():
            zero_lag.append(take(events, events["slide"] == 0))
            events = _passing_slides(events, statistic.vetoes(events, data.settings, former), removed)
            terms = statistic.terms(events, data.settings)
            scores, events["shared_precession"] = (
                terms["bank_score"].astype(np.float32),
                terms["shared_precession"],
            )
            for number, counter in enumerate(counters):
                counter.add(scores[events["bank"] == number])
            weak.add(events, scores)
            yield {**events, "bank_score": scores}

    if store:
        store(parts())
    else:
        deque(parts(), maxlen=0)
    return _Survey(concatenate(zero_lag), counters, weak)


def _model_of(
    statistic: Statistic, data: RunData, survey: _Survey, live_s: float, background_s: float
) -> RankingModel:
    """Put the banks on one scale."""
    banks, counted = data.banks, [counter.counted() for counter in survey.counters]
    weights = np.array([bank.weight if data.settings.bank_weights == "volume" else 1.0 for bank in banks])
    shifts = bank_shifts(
        [_tail_of_counts(*each) for each in counted],
        weights / weights.sum(),
        background_s / max(live_s, 1e-9),
    )
    counted = [
        (shifted(scores, shift), counts) for (scores, counts), shift in zip(counted, shifts, strict=True)
    ]
    return RankingModel(
        banks[0].modes,
        np.array([bank.size for bank in banks]),
        statistic,
        shifts,
        _tail_of_counts(*map(np.concatenate, zip(*counted, strict=True))),
        *join_tails([_tail_of_counts(*each) for each in counted]),
        live_s,
        background_s,
        _has_former_vetoes=False,
    )


def rank_background(
    statistic: Statistic, data: RunData, removed: np.ndarray, edges: np.ndarray
) -> RankingModel:
    """Score the background outside the `removed` segments, and put the banks on one scale."""
    live_s, background_s = (float(each.sum()) for each in data.times(removed, edges))
    return _model_of(statistic, data, _survey(statistic, data, removed), live_s, background_s)
