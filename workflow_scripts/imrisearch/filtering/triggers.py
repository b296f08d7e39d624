"""The table of single-detector triggers, and its thinning."""

import numpy as np
from scipy import ndimage

from imrisearch.filtering.modes import MIXTURES
from imrisearch.tables import take
from imrisearch.tables._search import Triggers
from imrisearch.tables._typed import schema_of

KIND = "triggers"
FIT_STEPS = 255
SCHEMA = schema_of(Triggers, lists={"fits": MIXTURES})
# Triggers only choose pairs, which are then scored from the strain, so they are rounded to store tightly.
_RHO2_STEP = 2**-5
# Below this rho^2, which is nearly always, a fit is rounded to so many steps: by 0.2 or less, rms.
_COARSE_RHO2, _COARSE_STEPS = 40.0, 5

BUCKET_S = 0.01
# A trigger needs share * (the loudest rho^2 within the reach) - slack, as (reach in buckets, share, slack).
# Near misses stay, since the best template in one detector is often not the best for the pair. The wider
# rules drop the poor fits and side lobes of a far louder transient.
SHADOWS = ((0, 0.9, 5.0), (15, 0.7, 10.0), (400, 0.12, 0.0))


def _rounded_up(scores: np.ndarray) -> np.ndarray:
    return (np.ceil(scores / _RHO2_STEP) * _RHO2_STEP).astype(np.float32)


def _in_fit_steps(fits: np.ndarray, rho2: np.ndarray) -> np.ndarray:
    """Return the mixtures' rho^2, (n, MIXTURES), as shares of FIT_STEPS of their trigger's."""
    step = np.where(rho2 < _COARSE_RHO2, _COARSE_STEPS, 1)[:, None]
    return np.minimum(np.rint(fits / rho2[:, None] * FIT_STEPS / step) * step, FIT_STEPS).astype(np.uint8)


def unshadowed(times: np.ndarray, rho2: np.ndarray, shadows: tuple = SHADOWS) -> np.ndarray:
    """Return which of one detector's triggers have no much louder one beside them."""
    return _unshadowed_in_groups(np.zeros(len(times), int), times, rho2, shadows)


def _unshadowed_in_groups(
    group: np.ndarray, times: np.ndarray, rho2: np.ndarray, shadows: tuple
) -> np.ndarray:
    """Return `unshadowed` of each numbered group of triggers on its own."""
    if len(times) < 2:
        return np.ones(len(times), bool)
    bucket = np.floor(times / BUCKET_S).astype(np.int64)
    first, lengths = np.full(group.max() + 1, bucket.max()), np.zeros(group.max() + 1, np.int64)
    np.minimum.at(first, group, bucket)
    bucket -= first[group]
    # The groups lie end to end, each out of the others' reach.
    np.maximum.at(lengths, group, bucket + 1 + max((reach for reach, _, _ in shadows), default=0))
    bucket += (np.cumsum(lengths) - lengths)[group]
    loudest = np.zeros(bucket.max() + 1, np.float32)
    np.maximum.at(loudest, bucket, rho2.astype(np.float32))
    keep = np.ones(len(times), bool)
    for reach, share, slack in shadows:
        keep &= rho2 > share * ndimage.maximum_filter1d(loudest, 2 * reach + 1)[bucket] - slack
    return keep


def cluster(triggers: Triggers) -> Triggers:
    """Return one detector's triggers of one bank without the shadowed ones, in order of time."""
    kept = take(triggers, unshadowed(triggers["time"], triggers["rho2"]))
    return take(kept, np.lexsort((kept["template"], kept["time"])))
