"""Strain in GWF frame files, read through lalframe. Channel and rate come from the file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from itertools import compress
from pathlib import Path
from typing import Any

import lal
import lalframe
import numpy as np

from imrisearch.strain.formats._channels import (
    fast_enough,
    is_named_strain,
    is_vector,
    is_wanted,
    may_be_strain,
    vector_quality,
)
from imrisearch.strain.formats.recordings import (
    TIME_TOLERANCE_S,
    Quality,
    Recording,
    checked_rate,
    damaged,
    find_detector,
)

_TYPE_NAMES = {
    lal.D_TYPE_CODE: "REAL8",
    lal.S_TYPE_CODE: "REAL4",
    lal.I2_TYPE_CODE: "INT2",
    lal.I4_TYPE_CODE: "INT4",
    lal.I8_TYPE_CODE: "INT8",
    lal.U2_TYPE_CODE: "UINT2",
    lal.U4_TYPE_CODE: "UINT4",
    lal.U8_TYPE_CODE: "UINT8",
}


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    level = lal.GetDebugLevel()
    # LAL would print its own lines above the one message that the user needs.
    lal.ClobberDebugLevel(0)
    try:
        yield lalframe.FrFileOpenURL(str(path.absolute()))
    except (RuntimeError, KeyError) as error:
        raise damaged(path, f"not a whole frame file: {error}") from error
    finally:
        lal.ClobberDebugLevel(level)


def _series(file: Any, channel: str, frame: int, only: str = "") -> Any:
    type_name = _TYPE_NAMES[lalframe.FrFileQueryChanType(file, channel, frame)]
    return getattr(lalframe, f"FrFileRead{type_name}TimeSeries{only}")(file, channel, frame)


def _read(path: Path, channel: str, frames: range) -> np.ndarray:
    with _opened(path) as file:
        parts = [_series(file, channel, frame).data.data for frame in frames]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


@dataclass(frozen=True)
class FrameRecording(Recording):
    """One channel over consecutive frames."""

    frames: range
    masks: tuple[str, ...]
    changed_ns: int  # keeps a replaced file from being taken for the one in memory

    def samples(self, low: int, high: int) -> np.ndarray:
        return _whole(self)[low:high]

    def quality(self) -> list[Quality]:
        return _quality(self)


# A frame is compressed as one piece, so it is read once. A block of strain meets two files at most.
@lru_cache(maxsize=2)
def _whole(recording: FrameRecording) -> np.ndarray:
    return _read(recording.path, recording.channel, recording.frames)


@lru_cache(maxsize=2)
def _quality(recording: FrameRecording) -> list[Quality]:
    masks = []
    with _opened(recording.path) as file:
        for channel in recording.masks:
            parts = [_series(file, channel, frame) for frame in recording.frames]
            values = np.concatenate([part.data.data for part in parts])
            masks.append(vector_quality(channel, values, float(parts[0].epoch), parts[0].deltaT))
    return masks


def _channels(path: Path) -> list[str]:
    file = lalframe.FrameUFrFileOpen(str(path), "r")
    contents = lalframe.FrameUFrTOCRead(file)
    return [
        getattr(lalframe, f"FrameUFrTOCQuery{kind}Name")(contents, index)
        for kind in ("Proc", "Adc", "Sim")
        for index in range(getattr(lalframe, f"FrameUFrTOCQuery{kind}N")(contents))
    ]


def _channel_recordings(path: Path, file: Any, channel: str, channels: list[str]) -> Iterator[Recording]:
    detector = find_detector(path, channel)
    masks = tuple(name for name in channels if name.startswith(detector) and is_vector(name))
    frames = range(lalframe.FrFileQueryNFrame(file))
    headers = [_series(file, channel, frame, "Metadata") for frame in frames]
    starts = [float(header.epoch) for header in headers]
    sizes = [lalframe.FrFileQueryChanVectorLength(file, channel, frame) for frame in frames]
    rate = checked_rate(path, channel, headers[0].deltaT)
    breaks = [
        i for i in frames[1:] if abs(starts[i - 1] + sizes[i - 1] / rate - starts[i]) > TIME_TOLERANCE_S
    ]
    for low, high in zip([0, *breaks], [*breaks, len(frames)], strict=True):
        size = sum(sizes[low:high])
        yield FrameRecording(
            path, channel, detector, starts[low], rate, size, frames[low:high], masks, path.stat().st_ctime_ns
        )


def _strain_channels(path: Path, file: Any, channels: list[str], guess: bool) -> list[str]:
    def step_s(name: str) -> float:
        return float(_series(file, name, 0, "Metadata").deltaT)

    if named := list(filter(is_named_strain, channels)):
        return list(compress(named, fast_enough(list(map(step_s, named)), guess)))
    others = [name for name in channels if not is_vector(name)]
    if len(others) != 1:
        return []
    return others * may_be_strain(
        others[0], step_s(others[0]), lambda: _read(path, others[0], range(1)), guess
    )


def _channel_names(path: Path) -> list[str]:
    with _opened(path):
        return _channels(path)


def describe_frames(path: Path, wanted: Sequence[str] = (), _guess: bool = True) -> list[Recording]:
    """Return a file's `wanted` channels. For another detector, those named strain, or else the only one."""
    with _opened(path) as file:
        channels = _channels(path)
        free = [name for name in channels if name[:3].upper() not in {each[:3].upper() for each in wanted}]
        chosen = [name for name in channels if is_wanted(name, wanted)]
        chosen += _strain_channels(path, file, free, _guess)
        return [each for name in chosen for each in _channel_recordings(path, file, name, channels)]
