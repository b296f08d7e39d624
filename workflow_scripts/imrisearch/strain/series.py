"""One detector's strain at the analysis rate, with the state of every second."""

from dataclasses import dataclass
from enum import IntEnum, IntFlag

import numpy as np

# Templates end below 480 Hz, so this rate holds every mode.
SAMPLE_RATE = 1024
# Seconds of a source that are read on each side of a span: one for the filter, and one to judge that second.
REACH_S = 2


class Status(IntEnum):
    """Why a second has no usable strain. The lower-case name is the reason shown to the user."""

    GOOD = 0
    NO_DATA = 1
    CAT1 = 2
    NOT_FINITE = 3
    ALL_ZERO = 4
    OUTSIDE_SEGMENT_LIST = 5
    MISSING_FILE = 6
    NOT_COINCIDENT = 7  # not fetched, since the other detector has no data in the whole file
    NOT_OBSERVING = 8  # by the state vector


class Flag(IntFlag):
    """Marks on a second whose strain is still filtered."""

    CAT2 = 1
    CAT3 = 2
    VETO_LIST = 4
    HARDWARE_INJECTION = 8


@dataclass(frozen=True)
class Strain:
    """Whole GPS seconds of high-passed strain, zero wherever the status is not GOOD.

    The first and last second of a run of good ones carry the high-pass filter's transient.
    """

    detector: str
    start: int  # GPS s
    values: np.ndarray  # (n_second * SAMPLE_RATE,) float64, strain
    status: np.ndarray  # (n_second,) uint8 of Status
    flags: np.ndarray  # (n_second,) uint8 of Flag bits

    @property
    def end(self) -> int:
        return self.start + len(self.status)
