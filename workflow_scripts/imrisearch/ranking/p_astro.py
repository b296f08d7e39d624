"""The probability that a candidate is astrophysical, from a mixture of the background and a signal law."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from imrisearch.ranking.significance import Tail

# The mixture is fitted above the score at which this many false alarms are expected.
EXPECTED_FALSE_ALARMS = 30.0
# Without a measured law, the score is taken as rho^2 less this, and sources as uniform in volume.
RHO2_AT_ZERO = 70.0
# The background's density is taken between ranks this many times apart, starting from the first.
FIRST_RANK, RANK_RATIO = 3, 2.5
# The signals' density is averaged over this much score to each side.
_SMOOTHING = 1.5
# No law is trusted to put less than this share of the signals in a unit of score, or above the background.
_LEAST_SHARE = 1e-4


def background_density(tail: Tail, scores: np.ndarray) -> np.ndarray:
    """Return background events per unit of score, from a log-linear survival function through a few ranks."""
    ranks = np.unique(np.minimum(FIRST_RANK * RANK_RATIO ** np.arange(25), tail.size))[::-1]
    knots = np.interp(ranks, tail.ranks, tail.scores) + 1e-6 * np.arange(len(ranks))
    slopes = -np.diff(np.log(ranks)) / np.diff(knots)
    # Beyond the loudest it thins as it last did, but no faster than Gaussian noise.
    slopes = np.append(slopes, min(0.5, slopes[-1]) if len(slopes) else 0.5)
    piece = np.maximum(np.searchsorted(knots, scores, side="right") - 1, 0)
    return slopes[piece] * ranks[piece] * np.exp(-slopes[piece] * np.maximum(scores - knots[piece], -50))


def _share_above(
    levels: np.ndarray, lowest: float, sample: np.ndarray | None, rho2_at_zero: float
) -> np.ndarray:
    """Return the signals above each level, as a share of those above the lowest."""
    if sample is None or not np.any(sample >= lowest):
        return (1 + (levels - lowest) / max(rho2_at_zero + lowest, 10.0)) ** -1.5
    return (len(sample) - np.searchsorted(np.sort(sample), levels)) / np.sum(sample >= lowest)


@dataclass(frozen=True)
class _Evidence:
    """What one run's candidates say of its signals above the lowest fitted score."""

    log_ratio: np.ndarray  # (n,) ln of the density of one such signal over that of the noise
    informs: np.ndarray  # (n,) whether a candidate enters the fit of their number
    share: float  # of the signals that make a pair, those above that score
    slides: float


def _evidence(
    scores: np.ndarray,
    counted: np.ndarray,
    tail: Tail,
    slides: float,
    signal_scores: np.ndarray | None,
    rho2_at_zero: float = RHO2_AT_ZERO,
) -> _Evidence:
    lowest = np.interp(min(EXPECTED_FALSE_ALARMS * slides, (tail.size + 1) / 2), tail.ranks, tail.scores)
    grid = np.linspace(lowest, tail.scores[0], 200)
    below, at, above = _share_above(
        grid + np.array([[-_SMOOTHING], [0], [_SMOOTHING]]), lowest, signal_scores, rho2_at_zero
    )
    signal = np.maximum((below - above) / (2 * _SMOOTHING), _LEAST_SHARE)
    noise = background_density(tail, grid) / slides + 1e-300
    # The measured density is rough, but a higher score is never less like a signal.
    on_grid = np.log(optimize.isotonic_regression(signal / noise, weights=noise).x)
    # Outside the fitted range the odds go on as a likelihood ratio says. But the slides cannot show that
    # noise passes their loudest event less often than once in all of them.
    log_ratio = np.interp(scores, grid, on_grid) + (scores - np.clip(scores, grid[0], grid[-1])) / 2
    log_ratio = np.minimum(log_ratio, max(on_grid[-1], np.log(max(at[-1], _LEAST_SHARE) * slides)))
    share = 1.0 if signal_scores is None else max(float(np.mean(signal_scores >= lowest)), _LEAST_SHARE)
    return _Evidence(log_ratio, counted & (scores >= lowest), share, slides)


def _with_one_rate(runs: Sequence[_Evidence], volume_times: Sequence[float]) -> list[np.ndarray]:
    """Return each run's probabilities, when signals fall in proportion to `volume_times`."""
    expected = np.multiply([run.share for run in runs], volume_times)
    ratios = [run.log_ratio + np.log(part) for run, part in zip(runs, expected / expected.sum(), strict=True)]
    fitted = np.concatenate([ratio[run.informs] for run, ratio in zip(runs, ratios, strict=True)])
    # Even steps in the square root of the number make the Jeffreys prior flat.
    number = ((np.arange(400) + 0.5) / 400 * (np.sqrt(len(fitted) + 1) + 4)) ** 2
    posterior = special.softmax(-number + np.logaddexp(0, np.log(number)[:, None] + fitted).sum(1))
    results = []
    for run, ratio in zip(runs, ratios, strict=True):
        result = np.zeros(len(ratio))
        for weight, each in zip(posterior, number, strict=True):
            result += weight * special.expit(np.log(each) + ratio)
        results.append(np.minimum(result, run.slides / (run.slides + 1)))
    return results


def p_astro(
    scores: np.ndarray,
    counted: np.ndarray,
    tail: Tail,
    slides: float,
    rho2_at_zero: float = RHO2_AT_ZERO,
    signal_scores: np.ndarray | None = None,
) -> np.ndarray:
    """Return each zero-lag candidate's probability, averaged over the posterior of the number of signals.

    counted : which candidates inform that number. slides : background time over live time.
    signal_scores : a sample of the scores that signals get.
    With no background at all the probability is undefined (NaN).
    """
    if not tail.size or not len(scores):
        return np.full(len(scores), np.nan)
    return _with_one_rate([_evidence(scores, counted, tail, slides, signal_scores, rho2_at_zero)], [1.0])[0]
