"""Fitting a ranking model to a run's background, which is read in parts and never held whole."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from imrisearch.bank.templates import Bank
from imrisearch.coincidence import scoring, slides
from imrisearch.config.search import CoincidenceConfig, RankingConfig
from imrisearch.ranking import events as ev
from imrisearch.ranking import examples, noise, soft
from imrisearch.ranking.model import RankingModel, Statistic, join_tails, shifted
from imrisearch.ranking.significance import Tail, bank_shifts
from imrisearch.strain import segments
from imrisearch.tables import Table, concatenate, empty_table, take

# Background triggers this far below `noise.loud_level` still teach the soft vetoes, as far as they are
# glitches.
TRAINING_DEPTH = 10.0
# With fewer slides most glitches find no partner, so a background without them does not show clean noise.
SLIDES_TO_SEE_GLITCHES = 500


@dataclass(frozen=True)
class RunData:
    """What a ranking is fitted to."""

    scored: Callable[[], Iterator[Table]]  # yields parts that each hold whole events
    signals: Table  # from `coincidence.training`
    live: tuple[np.ndarray, np.ndarray]  # segments by detector
    banks: Sequence[Bank]
    coincidence: CoincidenceConfig
    threshold_offset: float
    settings: RankingConfig
    seed: int

    def events(self) -> Iterator[Table]:
        return (ev.one_per_event(part, self.banks, self.settings) for part in self.scored())

    def background(self, removed: np.ndarray, cuts: bool) -> Iterator[Table]:
        """Yield the time slides' events that pass the vetoes and have no trigger in the `removed`
        segments.
        """
        for events in self.events():
            vetoed = ev.any_veto(ev.event_vetoes(events, self.settings, cuts))
            near = segments.contains(removed, events["merger"]).any(1)
            yield take(events, (events["slide"] != 0) & ~vetoed & ~near)

    def times(self, removed: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the live and the background time between edges in the first detector's time."""
        cleaned = (segments.subtract(each, removed) for each in self.live)
        return (
            slides.shared_time(*self.live, np.zeros(1), edges),
            slides.shared_time(
                next(cleaned), next(cleaned), slides.background_shifts(self.coincidence), edges
            ),
        )


def _fit_noise(data: RunData, removed: np.ndarray, cuts: bool) -> tuple[noise.NoiseModel, Table]:
    """Return the noise model, and without `cuts` the triggers that can teach the soft vetoes."""
    level = noise.loud_level(len(data.banks[0].modes))
    histograms = noise.Histograms(data.banks, data.threshold_offset)
    lessons = examples.triggers_above(empty_table(scoring.SCHEMA), level)
    loud = [examples.loudest_entries(lessons)]
    for events in data.background(removed, cuts):
        histograms.add(events)
        loud.append(examples.loudest_entries(examples.triggers_above(events, level)))
        if not cuts:
            lessons = examples.sample([lessons, examples.triggers_above(events, level - TRAINING_DEPTH)])
    return noise.fit_noise(histograms, examples.loudest_entries(concatenate(loud))), lessons


def _thinned(table: Table) -> Table:
    order = np.lexsort((table["bank"], table["time"]))
    return take(table, order[:: 1 + len(order) // soft.MAX_EXAMPLES])


def fit_statistic(data: RunData, removed: np.ndarray) -> Statistic:
    """Fit the noise model, and the soft vetoes if they are wanted and the data is enough for them."""
    settings, learnt = data.settings, soft.SoftVetoes.untrained()
    if settings.vetoes == "soft" and settings.non_gaussian_correction:
        model, triggers = _fit_noise(data, removed, cuts=False)
        triggers["log_odds"] = model.log_odds(
            *(triggers[name] for name in ("bank", "template", "detector", "rho2"))
        )
        # Triggers that are surely Gaussian teach nothing.
        glitches = take(triggers, triggers["log_odds"] > -3)
        signals = _thinned(
            take(data.signals, ~ev.any_veto(ev.detector_vetoes(data.signals, settings, cuts=False)))
        )
        gap_s = data.coincidence.reach_s + 8
        learnt = soft.train(glitches, signals, gap_s, settings.glitch_hypothesis, data.seed)
        if learnt.clean and data.coincidence.slides < SLIDES_TO_SEE_GLITCHES:
            learnt = soft.SoftVetoes.untrained(learnt.glitches, learnt.signals)
        if learnt.trained:
            return Statistic(model, learnt)
    return Statistic(_fit_noise(data, removed, cuts=True)[0], learnt)


def fit_model(data: RunData, removed: np.ndarray, edges: np.ndarray) -> RankingModel:
    """Fit the statistic, and rank the background outside the `removed` segments with it."""
    return rank_background(fit_statistic(data, removed), data, removed, edges)


def rank_background(
    statistic: Statistic, data: RunData, removed: np.ndarray, edges: np.ndarray
) -> RankingModel:
    """Score the background outside the `removed` segments, and put the banks on one scale."""
    banks = data.banks
    parts: list[list[np.ndarray]] = [[np.empty(0, np.float32)] for _ in banks]
    for events in data.background(removed, cuts=not statistic.soft.trained):
        scores = statistic.terms(events, data.settings)["bank_score"].astype(np.float32)
        for number, own in enumerate(parts):
            own.append(scores[events["bank"] == number])
    by_bank = [np.concatenate(parts.pop(0)) for _ in banks]
    live_s, background_s = (float(each.sum()) for each in data.times(removed, edges))
    weights = np.array([bank.weight if data.settings.bank_weights == "volume" else 1.0 for bank in banks])
    shifts = bank_shifts(
        [Tail.of(each) for each in by_bank], weights / weights.sum(), background_s / max(live_s, 1e-9)
    )
    by_bank = [shifted(each, shift) for each, shift in zip(by_bank, shifts, strict=True)]
    return RankingModel(
        banks[0].modes,
        np.array([bank.size for bank in banks]),
        statistic,
        shifts,
        Tail.of(np.concatenate(by_bank)),
        *join_tails([Tail.of(each) for each in by_bank]),
        live_s,
        background_s,
    )
