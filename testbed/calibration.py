"""A test of the false-alarm rates of candidates in noise."""

import numpy as np

# The test looks at candidates down to this many expected false alarms.
DEPTH = 100.0


def poisson_p_value(expected, depth=DEPTH, trials=4000):
    """Return the p-value that the candidates' T / IFAR are a Poisson process of unit rate.

    The statistic is the largest deviation of the count from its mean, in standard deviations, over many
    depths.
    """
    levels = np.geomspace(1, depth, 12)

    def deviation(counts):
        return np.abs(2 * (np.sqrt(counts + 3 / 8) - np.sqrt(levels + 1 / 8))).max(-1)

    simulated = np.cumsum(
        np.random.default_rng(0).poisson(np.diff(levels, prepend=0), (trials, len(levels))), axis=1
    )
    return float(
        np.mean(deviation(simulated) >= deviation(np.searchsorted(np.sort(expected), levels, side="right")))
    )
