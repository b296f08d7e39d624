"""What a third detector's data says of a pair: twice ln of its likelihood ratio, given what the pair shows.

The pair's best mixture of the modes makes one series of each detector's. Fixed sources, spread over the sky
and in orientation, are weighed by how they fit the first two, and each predicts the third. In Gaussian noise
the ratio averages 1, so it adds no false alarms.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import lal
import numpy as np

from imrisearch.filtering.probe import HALF_SERIES, TYPICAL_RHO2, FamilyScores
from imrisearch.seeds import generator
from imrisearch.waveforms.projection import _isotropic_responses, _site

SOURCES = 2048
# A louder pair is scaled down to this, since it would measure more than those sources resolve.
RHO2_CAP = 100.0
# The third detector has no vetoes here. It holds a glitch about once in a thousand tries, which bounds what
# it can add, and it misses this share of the signals, which bounds what it can take.
MOST_ADDED, MISSED_SHARE = 10.0, 0.03
_BATCH = 32


@dataclass(frozen=True)
class Third:
    """A pair's third detector."""

    detectors: tuple[str, ...]  # the pair's, and then its own
    observes: Callable[[np.ndarray], np.ndarray]  # at GPS times


@cache
def _sources(detectors: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return complex responses, and delays in s from the first site, (3, SOURCES), as the pair sees them."""
    random = generator(0, "third detector")
    responses, directions = _isotropic_responses(detectors, 50 * SOURCES, random)
    norm = np.linalg.norm(responses[:2], axis=0)
    kept = np.searchsorted(np.cumsum(norm**3) / np.sum(norm**3), (np.arange(SOURCES) + 0.5) / SOURCES)
    baselines = np.array([_site(detectors[0]).location - _site(each).location for each in detectors])
    return (responses / norm)[:, kept].astype(np.complex64), (
        baselines @ directions[kept].T / lal.C_SI
    ).astype("f")


def one_series(scores: FamilyScores, peaks: np.ndarray, ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the scores of the pair's best mixture, (n, 3, n_time), and the sensitivities to it, (n, 3).

    scores : with the three detectors in place of the family. peaks : (n, 2) positions in the series.
    ratios : (n, n_mode) typical of the modes, which keep noise out of the weak ones.
    """
    at_peak = np.take_along_axis(scores.z[:, :2], peaks[..., None, None], axis=3)
    own = scores.sensitivity[:, :2]
    expected = (own * ratios[:, None]) ** 2 + 1e-12
    expected *= TYPICAL_RHO2 / 2 / expected.sum(2, keepdims=True)
    shrunk = np.swapaxes(scores.overlap[:, :2], 2, 3) + np.eye(own.shape[2]) / expected[..., None]
    amplitudes = np.linalg.solve(shrunk, at_peak)[..., 0] * own[..., :1] / np.maximum(own, 1e-6)
    weights = np.linalg.svd(amplitudes)[2][:, None, 0] * scores.sensitivity
    norms = np.sqrt(np.einsum("nkm,nkl,nkml->nk", weights, weights.conj(), scores.overlap).real.clip(1e-12))
    return np.einsum("nkm,nkmt->nkt", weights.conj() / norms[..., None], scores.z), norms


def two_ln_ratio(
    detectors: Sequence[str],
    series: np.ndarray,
    sensitivity: np.ndarray,
    centres_s: np.ndarray,
    peaks_s: np.ndarray,
    step_s: float,
) -> np.ndarray:
    """Return what the third detector adds to each pair's score.

    series, sensitivity : from `one_series`. centres_s : (n, 3) the time of each series' central sample, and
    peaks_s : (n, 2) of the pair's peaks, all on one axis without the slide.
    """
    responses, delays = _sources(tuple(detectors))
    rho2 = np.abs(series[:, :2]).max(2) ** 2 + 1e-6
    series = (series * np.sqrt(np.minimum(1, RHO2_CAP / rho2.sum(1)))[:, None, None]).astype(np.complex64)
    second = (rho2[:, 1:] / rho2.sum(1, keepdims=True)).astype("f")
    arrival_s = (1 - second) * peaks_s[:, :1] + second * peaks_s[:, 1:]
    offsets_s = (arrival_s - centres_s).astype("f")
    sensitivity = (sensitivity / np.linalg.norm(sensitivity[:, :2], axis=1, keepdims=True)).astype("f")
    result = np.empty(len(series))
    for first in range(0, len(series), _BATCH):
        rows = slice(first, first + _BATCH)
        shifts_s = offsets_s[rows, :, None] + delays - second[rows, :, None] * delays[1]
        position = np.rint(shifts_s / np.float32(step_s)).astype(np.intp) + HALF_SERIES
        inside = position.clip(0, 2 * HALF_SERIES)
        amplitude = sensitivity[rows, :, None] * responses
        # Past the end of its series, the third detector says nothing.
        amplitude[:, 2] *= position[:, 2] == inside[:, 2]
        products, powers = (
            amplitude.conj() * np.take_along_axis(series[rows], inside, 2),
            np.abs(amplitude) ** 2,
        )
        pair, pair_power = products[:, 0] + products[:, 1], powers[:, 0] + powers[:, 1]
        power = pair_power + powers[:, 2]
        without, whole = np.abs(pair) ** 2 / pair_power / 2, np.abs(pair + products[:, 2]) ** 2 / power / 2
        top, volume = without.max(1, keepdims=True), pair_power * np.sqrt(pair_power)
        with_third = np.sum(volume * pair_power / power * np.exp((whole - top).clip(-40, 40)), axis=1)
        result[rows] = with_third / np.sum(volume * np.exp((without - top).clip(-40)), axis=1)
    return np.minimum(2 * np.log(MISSED_SHARE + (1 - MISSED_SHARE) * result), MOST_ADDED)
