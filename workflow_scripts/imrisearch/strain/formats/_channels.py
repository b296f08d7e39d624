"""What the observatories' names for channels mean: which is strain, and what a state vector says."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from imrisearch.strain import segments
from imrisearch.strain.formats.recordings import _MIN_RATE, TIME_TOLERANCE_S, Quality, unpack_bits

# As in GDS-CALIB_STRAIN_CLEAN and Virgo's Hrec_hoft_16384Hz.
_STRAIN = re.compile(r"STRAIN|HOFT(?!NOISE)", re.IGNORECASE)
_STATE = re.compile(r"(CALIB|ANALYSIS)_STATE_VECTOR", re.IGNORECASE)
_DQ = re.compile(r"DMT-DQ_VECTOR", re.IGNORECASE)
# A site's own name for a channel, such as H1:PEM-CS_ACC.
_SUBSYSTEM = re.compile(r"[A-Z]\d:[A-Z]{3}[-_]")
# State vectors (LIGO-G1700234): h(t) is sound and observation is intended; no injection of a kind.
OBSERVING, NO_INJECTION = (
    0b11,
    {"NO_CBC_HW_INJ": 1 << 6, "NO_BURST_HW_INJ": 1 << 7, "NO_DETCHAR_HW_INJ": 1 << 8},
)
ANY_NO_INJECTION = 0b1111 << 5
# The DQ vector's bits for the photodiodes and the end mirror's drive, each set while it does not overflow.
NO_OVERFLOW = 0b110
# No overflow lasts longer.
LONGEST_OVERFLOW_S = 16
# These masks do not name their bits. They are GWOSC's, by the end of the channel's name.
_MASK_BITS = {
    "DQMASK": ("DATA", "CBC_CAT1", "CBC_CAT2", "CBC_CAT3"),
    "INJMASK": ("NO_CBC_HW_INJ", "NO_BURST_HW_INJ", "NO_DETCHAR_HW_INJ"),
}
# Monitors and trends run at 16 Hz or less. Anything faster that is named strain was meant to be searched.
MONITOR_RATE = 16
# Strain is below this, and the readings of other sensors are far above.
LARGEST_STRAIN = 1e-10


def is_vector(name: str) -> bool:
    """Say whether a channel holds bits on the state or quality of the data."""
    return bool(_STATE.search(name) or _DQ.search(name)) or name.endswith(tuple(_MASK_BITS))


def is_named_strain(name: str) -> bool:
    return bool(_STRAIN.search(name)) and not is_vector(name)


def fast_enough(steps_s: Sequence[float], guess: bool) -> list[bool]:
    """Say which channels named strain to take. Slow monitors are named after the strain too."""
    usable = [step <= 1 / _MIN_RATE for step in steps_s]
    return usable if any(usable) else [guess or step < 1 / MONITOR_RATE for step in steps_s]


def may_be_strain(name: str, step_s: float, read: Callable[[], np.ndarray], guess: bool) -> bool:
    """Say whether a channel of another name could hold strain.

    guess : also take a site's own channel that looks like strain, and any other that does not.
    """
    is_of_a_site = bool(_SUBSYSTEM.search(name))
    if ":" in name and step_s > 1 / _MIN_RATE:
        return False
    if guess and not is_of_a_site:
        return True
    if not guess and (is_of_a_site or step_s >= 1 / MONITOR_RATE):
        return False
    values = read()
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return values.dtype.kind == "f" and (not len(sizes) or bool(np.median(sizes) <= LARGEST_STRAIN))


def is_wanted(name: str, wanted: Sequence[str]) -> bool:
    """Say whether a channel is among some whole names, such as H1:GDS-CALIB_STRAIN."""
    return name.upper().split("/")[-1] in {each.upper() for each in wanted} or name.upper() in map(
        str.upper, wanted
    )


def _marks_bad_time(bits: np.ndarray, step_s: float) -> bool:
    """Say whether a DQ vector is zero in good time, as some sites write it."""
    zeros = np.count_nonzero(bits == 0)
    may_be_overflow = zeros * step_s <= LONGEST_OVERFLOW_S and np.any(bits & NO_OVERFLOW == NO_OVERFLOW)
    return bool(zeros > len(bits) / 2 and not may_be_overflow)


def vector_quality(name: str, values: np.ndarray, start: float, step_s: float) -> Quality:
    """Return, by the name of each test, the seconds in which all samples of a state or DQ vector pass."""
    bits = np.nan_to_num(values).astype(np.int64)
    if named := [names for ending, names in _MASK_BITS.items() if name.endswith(ending)]:
        passes = unpack_bits(bits, named[0])
    elif _STATE.search(name):
        passes = {"OBSERVING": bits & OBSERVING == OBSERVING}
        # A vector that sets none of these bits does not record injections.
        passes |= {
            key: (bits & bit > 0) | (bits & ANY_NO_INJECTION == 0) for key, bit in NO_INJECTION.items()
        }
    elif _marks_bad_time(bits, step_s):
        passes = {"CBC_CAT2": bits == 0}
    else:
        passes = {"CBC_CAT2": bits & NO_OVERFLOW == NO_OVERFLOW}
    span = int(start), int(np.ceil(start + len(bits) * step_s))
    failed = {
        key: segments.pad(segments.runs(~each, start, step_s), -TIME_TOLERANCE_S)
        for key, each in passes.items()
    }
    return span[0], {key: ~segments.seconds_touched(spans, *span) for key, spans in failed.items()}
