"""Strain in GWF frame files, read through lalframe. Channel and rate come from the file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import lal
import lalframe
import numpy as np

from imrisearch.errors import UserError
from imrisearch.strain.formats.recordings import (
    TIME_TOLERANCE_S,
    Quality,
    Recording,
    checked_rate,
    damaged,
    find_detector,
    unpack_bits,
)

# Frames do not name their bits. These are GWOSC's, by the end of the channel's name.
_MASK_BITS = {
    "DQMASK": ("DATA", "CBC_CAT1", "CBC_CAT2", "CBC_CAT3"),
    "INJMASK": ("NO_CBC_HW_INJ", "NO_BURST_HW_INJ", "NO_DETCHAR_HW_INJ"),
}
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
    return [
        (int(recording.start), unpack_bits(_read(recording.path, channel, recording.frames), bits))
        for channel in recording.masks
        for ending, bits in _MASK_BITS.items()
        if channel.endswith(ending)
    ]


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
    masks = tuple(name for name in channels if name.startswith(detector) and name.endswith(tuple(_MASK_BITS)))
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


def describe_frames(path: Path) -> list[Recording]:
    """Return the channels of a file that are named strain, or else its only channel."""
    with _opened(path) as file:
        channels = _channels(path)
        strain = [
            name for name in channels if "STRAIN" in name.upper() and not name.endswith(tuple(_MASK_BITS))
        ]
        if not strain and len(channels) != 1:
            raise UserError(
                f"{path} has no channel named STRAIN. It holds {', '.join(channels[:10]) or 'none'}"
                f"{' and more' if len(channels) > 10 else ''}. Move it out of the folder."
            )
        return [
            each for name in strain or channels for each in _channel_recordings(path, file, name, channels)
        ]
