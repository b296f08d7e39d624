"""Soft vetoes: the likelihood ratio of glitch to signal, learnt from the run's own data.

Time is dealt into folds in blocks. Each trigger is judged by networks that saw neither its block nor the time
within a slide's reach of it.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import special

from imrisearch.tables import _migrations, take
from imrisearch.tables._ranked import Glitches
from imrisearch.tables._search import Training, TriggerTests

FOLDS = 4
BLOCK_S = 2048
NETWORKS, HIDDEN = 3, 16
# The decay suits a day of O3-like noise, which holds this many glitches. With fewer it is stronger.
WEIGHT_DECAY, AMPLE_GLITCHES = 0.5, 6000
# Each fold needs this many glitches and signals to learn from, or the cuts are used.
MIN_GLITCHES, MIN_SIGNALS = 100, 300
# With enough signals but fewer glitches than this, the noise is clean, and the cuts would only lose signals.
# Only triggers this likely to be glitches count, since the small chances of Gaussian ones add up with time.
CLEAN_GLITCHES, SURE_CHANCE = 20, 0.9
# Of signals, and of glitches in each cell of rho^2. It bounds the time and memory of a long run's fit.
MAX_EXAMPLES = 20_000
# Triggers within this time are one glitch, whichever banks and slides they join.
SAME_TRIGGER_S = 0.25
# Statistics of louder triggers are scaled to this rho^2, the loudest of the training signals.
RHO2_CAP = 400.0
# The ratio is trusted down to this many times one over the number of glitches seen, and up to e^20.
UNSEEN_GLITCHES = 3.0
MAX_LOG_RATIO = 20.0
# The classes get equal weight in each cell of rho^2 and of the template's length in seconds. The ratio then
# says nothing of those two, which the noise model already covers.
RHO2_CELLS = (45, 55, 70, 110, 200)
DURATION_CELLS = (0.1, 0.4)


@dataclass(frozen=True)
class SoftVetoes:
    """Small neural networks as plain arrays. With none, the run had too little data."""

    glitch_hypothesis: bool
    mean: np.ndarray  # (n_feature,)
    scale: np.ndarray
    hidden: np.ndarray  # (FOLDS, NETWORKS, 1 + n_feature, HIDDEN), bias first
    output: np.ndarray  # (FOLDS, NETWORKS, 1 + HIDDEN)
    least: float  # floor of the log ratio
    glitches: float  # learnt from
    signals: int
    glitch_shapes: bool = False  # whether they are among the inputs
    _is_shipped: bool = False  # or learnt from the run
    _precessing: bool = False  # whether the precessing fit is among the inputs

    @classmethod
    def untrained(cls, glitches: float = 0.0, signals: int = 0) -> "SoftVetoes":
        return cls(False, np.empty(0), np.empty(0), np.empty(0), np.empty(0), 0.0, glitches, signals)

    @classmethod
    def neutral(cls, glitches: float, signals: int, inputs: int) -> "SoftVetoes":
        """Return networks whose ratio is 1 for every trigger."""
        hidden, output = np.zeros((FOLDS, 1, 1 + inputs, 1)), np.zeros((FOLDS, 1, 2))
        return cls(False, np.zeros(inputs), np.ones(inputs), hidden, output, 0.0, glitches, signals)

    @property
    def trained(self) -> bool:
        return self.hidden.size > 0

    @property
    def clean(self) -> bool:
        """Whether the run had too few glitches to veto anything for."""
        return self.trained and not self.hidden.any()

    def log_ratio(self, statistics: TriggerTests, bank: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return ln P(statistics | glitch) / P(statistics | signal), or 0 for a trigger too weak to test."""
        if self.glitch_shapes:
            _migrations.require_statistics(statistics, self._precessing)
        result = np.zeros(len(times))
        folds = np.where(np.isfinite(statistics["fit_rho2"]), fold_of(times), -1)
        for fold in range(FOLDS if self.trained else 0):
            rows = np.flatnonzero(folds == fold)
            kinds = self.glitch_hypothesis, self.glitch_shapes, self._precessing
            inputs = features(take(statistics, rows), bank[rows], *kinds)
            inputs = (inputs - self.mean) / self.scale
            hidden, output = self.hidden[fold], self.output[fold]
            active = np.maximum(hidden[:, :1] + inputs @ hidden[:, 1:], 0)
            logit = (output[:, :1] + np.einsum("knh,kh->kn", active, output[:, 1:])).mean(0)
            result[rows] = np.clip(logit, self.least, MAX_LOG_RATIO)
        return result


def fold_of(times: np.ndarray) -> np.ndarray:
    return (times // BLOCK_S).astype(int) % FOLDS


def may_train(times: np.ndarray, fold: int, gap_s: float) -> np.ndarray:
    """Return which triggers lie at least `gap_s` from every block of a fold."""
    return (fold_of(times - gap_s) != fold) & (fold_of(times) != fold) & (fold_of(times + gap_s) != fold)


def features(
    statistics: TriggerTests,
    bank: np.ndarray,
    glitch_hypothesis: bool,
    glitch_shapes: bool = False,
    _precessing: bool = False,
) -> np.ndarray:
    """Return the networks' inputs, (n, n_feature).

    None depends on the time, or on a signal having been added.
    """
    rho2 = statistics["fit_rho2"].astype(float)
    scale = np.minimum(1, RHO2_CAP / rho2)

    def excess(values: np.ndarray, typical: float | np.ndarray, width: float) -> np.ndarray:
        return np.arcsinh((values - typical) * scale / width)

    columns = [
        np.log(rho2 * scale),
        np.log(statistics["fit_duration"]),
        bank,
        excess(statistics["chi2_6"], 9, 8),
        excess(statistics["chi2_18"], 33, 12),
        excess(statistics["split"], 4, 6),
        excess(statistics["mode_misfit"], 5, 6),
        np.arcsinh(statistics["residual"] * np.sqrt(scale)),
        statistics["share_22"],
        np.minimum(statistics["secondary_rho2"] / rho2, 2),
        np.log(statistics["fast_drift"]),
        np.log1p(statistics["transients"]),
        np.log1p(statistics["hole_distance"]),
    ]
    if glitch_hypothesis:
        columns += [excess(statistics["blip_rho2"], rho2, 8), np.minimum(statistics["blip_rho2"] / rho2, 2)]
    if glitch_shapes:
        physical = rho2 - statistics["mode_misfit"]
        columns += [
            excess(statistics["burst_rho2"], rho2, 8),
            np.minimum(statistics["burst_rho2"] / rho2, 2),
            np.maximum(
                excess(statistics["blip_rho2"], physical, 15), excess(statistics["burst_rho2"], physical, 15)
            ),
            excess(statistics["burst_residual"], 0, 6),
            *(np.log(statistics[name]) for name in ("burst_hz", "burst_width", "blip_hz", "blip_bandwidth")),
            statistics["blip_cosine"],
            statistics["blip_sine"],
        ]
    if _precessing:
        precessing = rho2 + statistics["precession"]
        columns += [
            excess(statistics["precession"], 0, 4),
            excess(np.maximum(statistics["blip_rho2"], statistics["burst_rho2"]), precessing, 10),
        ]
    return np.column_stack(columns)


def _matching_weights(cells: np.ndarray, is_glitch: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return weights of mean 1 under which both classes weigh the same in each cell.

    A cell weighs as the root of its rarer class: loud glitches are few, but decide the false-alarm rate.
    """
    index = 2 * cells + is_glitch
    totals = np.bincount(index, weights, 2 * cells.max() + 2)
    matched = weights / totals[index] * np.sqrt(totals.reshape(-1, 2).min(1))[cells]
    return matched / matched.mean()


def _distinct_glitches(times: np.ndarray, chance: np.ndarray) -> float:
    """Add up the chance of being a glitch, once for each time. It errs high, by Gaussian triggers."""
    which = np.unique(times // SAME_TRIGGER_S, return_inverse=True)[1]
    best = np.zeros(len(times))
    np.maximum.at(best, which, chance)
    return float(best.sum())


def train(
    glitches: Glitches,
    signals: Training,
    gap_s: float,
    glitch_hypothesis: bool,
    seed: int,
    _precessing: bool = False,
) -> SoftVetoes:
    """Fit the networks. None learns from a trigger within `gap_s` of the time that it will judge."""
    classes = glitches, signals
    is_glitch = np.arange(len(glitches["time"]) + len(signals["time"])) < len(glitches["time"])
    weights = np.concatenate([special.expit(glitches["log_odds"]), np.ones(len(signals["time"]))])
    times = np.concatenate([each["time"] for each in classes])
    allowed = [may_train(times, fold, gap_s) for fold in range(FOLDS)]
    seen = min(_distinct_glitches(times[rows & is_glitch], weights[rows & is_glitch]) for rows in allowed)
    added = min(int((rows & ~is_glitch).sum()) for rows in allowed)
    sure = _distinct_glitches(glitches["time"], weights[is_glitch] > SURE_CHANCE)
    if added >= MIN_SIGNALS and sure < CLEAN_GLITCHES:
        return SoftVetoes.neutral(seen, added, features(signals, signals["bank"], False).shape[1])
    if seen < MIN_GLITCHES or added < MIN_SIGNALS:
        return SoftVetoes.untrained(seen, added)

    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPClassifier

    shapes = glitch_hypothesis and all(map(_migrations.has_glitch_shapes, classes))
    precessing = _precessing and shapes and all(map(_migrations.has_precessing_fits, classes))
    inputs = np.vstack(
        [features(each, each["bank"], glitch_hypothesis, shapes, precessing) for each in classes]
    )
    rho2, duration = (
        np.concatenate([each[name] for each in classes]) for name in ("fit_rho2", "fit_duration")
    )
    cells = np.digitize(rho2, RHO2_CELLS) * (len(DURATION_CELLS) + 1) + np.digitize(duration, DURATION_CELLS)
    mean, scale = inputs.mean(0), inputs.std(0) + 1e-3
    inputs = (inputs - mean) / scale
    hidden, output = (
        np.empty((FOLDS, NETWORKS, 1 + len(mean), HIDDEN)),
        np.empty((FOLDS, NETWORKS, 1 + HIDDEN)),
    )
    decay = WEIGHT_DECAY * max(1, AMPLE_GLITCHES / seen) ** 0.75
    for fold, rows in enumerate(allowed):
        matched = _matching_weights(cells[rows], is_glitch[rows], weights[rows])
        for number in range(NETWORKS):
            network = MLPClassifier(
                (HIDDEN,),
                solver="lbfgs",
                alpha=decay * np.sqrt(rows.sum() / 100),
                max_iter=150,
                random_state=(seed + number) % 2**32,
            )
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                network.fit(inputs[rows], is_glitch[rows], sample_weight=matched)
            hidden[fold, number] = np.vstack([network.intercepts_[0], network.coefs_[0]])
            output[fold, number] = np.append(network.intercepts_[1], network.coefs_[1])
    least = np.log(UNSEEN_GLITCHES / seen)
    networks = mean, scale, hidden, output
    return SoftVetoes(glitch_hypothesis, *networks, least, seen, added, shapes, _precessing=precessing)
