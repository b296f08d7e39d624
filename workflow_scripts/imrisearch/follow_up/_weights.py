"""Arithmetic on the logarithms of importance weights."""

import numpy as np

# Stands for ln of zero, so that it can be tempered.
NOTHING = -1e30


def normalised(ln_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(ln_weights - ln_weights.max())
    return weights / weights.sum()


def effective_count(ln_weights: np.ndarray) -> float:
    return float(1 / np.sum(normalised(ln_weights) ** 2))


def tempered(ln_likelihood: np.ndarray, ln_rest: np.ndarray, count: float) -> tuple[np.ndarray, float]:
    """Return weights with an effective count of `count` or so, and the likelihood's power in them."""
    if effective_count(np.where(ln_likelihood > NOTHING / 1e6, ln_rest, NOTHING)) < 2 * count:
        # The proposal's own weights are too uneven, so they are tempered too.
        ln_likelihood, ln_rest = ln_likelihood + ln_rest, 0 * ln_rest
    for power in 0.8 ** np.arange(40):
        if effective_count(ln_weights := power * ln_likelihood + ln_rest) >= count:
            break
    return normalised(ln_weights), float(power)


def resample(weights: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Return rising indices, each repeated in proportion to its weight to within one."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative, (np.arange(count) + random.random()) / count * cumulative[-1])
