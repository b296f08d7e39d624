"""The probability that a candidate is astrophysical, from a mixture of the background and a signal law."""

import numpy as np
from scipy import optimize, special

from imrisearch.ranking.significance import Tail

# The mixture is fitted above the score at which this many false alarms are expected.
EXPECTED_FALSE_ALARMS = 30.0
# The network rho^2 of a signal at score 0. Sources uniform in volume have a density ~ (this + score)^-2.5.
RHO2_AT_ZERO = 70.0
# The background's density is taken between ranks this many times apart, starting from the first.
FIRST_RANK, RANK_RATIO = 3, 2.5


def background_density(tail: Tail, scores: np.ndarray) -> np.ndarray:
    """Return background events per unit of score, from a log-linear survival function through a few ranks."""
    ranks = np.unique(np.minimum(FIRST_RANK * RANK_RATIO ** np.arange(25), tail.size))[::-1]
    knots = np.interp(ranks, tail.ranks, tail.scores) + 1e-6 * np.arange(len(ranks))
    slopes = -np.diff(np.log(ranks)) / np.diff(knots)
    # Beyond the loudest it thins as it last did, but no faster than Gaussian noise.
    slopes = np.append(slopes, min(0.5, slopes[-1]) if len(slopes) else 0.5)
    piece = np.maximum(np.searchsorted(knots, scores, side="right") - 1, 0)
    return slopes[piece] * ranks[piece] * np.exp(-slopes[piece] * np.maximum(scores - knots[piece], -50))


def p_astro(
    scores: np.ndarray, counted: np.ndarray, tail: Tail, slides: float, rho2_at_zero: float = RHO2_AT_ZERO
) -> np.ndarray:
    """Return each zero-lag candidate's probability, averaged over the posterior of the number of signals.

    counted : which candidates inform that number. slides : background time over live time.
    With no background at all the probability is undefined (NaN).
    """
    if not tail.size or not len(scores):
        return np.full(len(scores), np.nan)
    lowest = np.interp(min(EXPECTED_FALSE_ALARMS * slides, (tail.size + 1) / 2), tail.ranks, tail.scores)
    floor = max(rho2_at_zero + lowest, 10.0)
    grid = lowest + np.append(0, np.geomspace(0.1, 1e4, 400))
    signal = 1.5 / floor * (1 + (grid - lowest) / floor) ** -2.5
    on_grid = np.log(signal * slides) - np.log(background_density(tail, grid) + 1e-300)
    # The measured density is rough, but a higher score is never less like a signal.
    log_ratio = np.interp(scores, grid, optimize.isotonic_regression(on_grid).x)
    # Below the fitted range, signals thin out against noise as a likelihood ratio says.
    log_ratio += np.minimum(scores - lowest, 0) / 2
    fitted = log_ratio[counted & (scores >= lowest)]
    # Even steps in the square root of the number make the Jeffreys prior flat.
    number = ((np.arange(400) + 0.5) / 400 * (np.sqrt(len(fitted) + 1) + 4)) ** 2
    log_posterior = -number + np.logaddexp(0, np.log(number)[:, None] + fitted).sum(1)
    result = np.zeros(len(scores))
    for weight, each in zip(special.softmax(log_posterior), number, strict=True):
        result += weight * special.expit(np.log(each) + log_ratio)
    return np.minimum(result, 1)
