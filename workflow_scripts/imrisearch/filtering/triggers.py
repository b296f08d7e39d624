"""The table of single-detector triggers, and its thinning."""

import numpy as np
import pyarrow as pa
from scipy import ndimage

from imrisearch.filtering.modes import MIXTURES
from imrisearch.tables import Table, take

KIND = "triggers"
FIT_STEPS = 255
SCHEMA = pa.schema(
    [
        ("detector", pa.uint8()),  # position in the config's list
        ("bank", pa.uint8()),
        ("template", pa.uint16()),
        ("time", pa.float64()),  # GPS, linear-free
        ("rho2", pa.float32()),
        ("rho2_single", pa.float32()),
        ("fits", pa.list_(pa.uint8(), MIXTURES)),  # each mixture's rho^2, in steps of rho2 / FIT_STEPS
    ]
)

BUCKET_S = 0.01
# A trigger needs share * (the loudest rho^2 within the reach) - slack, as (reach in buckets, share, slack).
# Near misses stay, since the best template in one detector is often not the best for the pair. The wider
# rules drop the poor fits and side lobes of a far louder transient.
SHADOWS = ((0, 0.9, 5.0), (15, 0.7, 10.0), (400, 0.12, 0.0))


def unshadowed(times: np.ndarray, rho2: np.ndarray, shadows: tuple = SHADOWS) -> np.ndarray:
    """Return which of one detector's triggers have no much louder one beside them."""
    if not len(times):
        return np.zeros(0, bool)
    bucket = np.floor(times / BUCKET_S).astype(np.int64)
    bucket -= bucket.min()
    loudest = np.zeros(bucket.max() + 1, np.float32)
    np.maximum.at(loudest, bucket, rho2.astype(np.float32))
    keep = np.ones(len(times), bool)
    for reach, share, slack in shadows:
        keep &= rho2 > share * ndimage.maximum_filter1d(loudest, 2 * reach + 1)[bucket] - slack
    return keep


def cluster(triggers: Table) -> Table:
    """Return one detector's triggers of one bank without the shadowed ones, in order of time."""
    kept = take(triggers, unshadowed(triggers["time"], triggers["rho2"]))
    return take(kept, np.lexsort((kept["template"], kept["time"])))
