"""The glitches in folders of real strain: loud transients that no other detector or known event explains."""

import logging
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import get_args

import numpy as np

from imrisearch.config.data import GPS_MAX, DetectorName
from imrisearch.errors import UserError
from imrisearch.simulation import transients
from imrisearch.simulation.recorded_glitches import RECORD_S, RecordedGlitch
from imrisearch.strain import segments
from imrisearch.strain.assembly import assemble
from imrisearch.strain.folder import StrainFolder
from imrisearch.strain.formats.recordings import Recording
from imrisearch.strain.lists import ALL_TIME
from imrisearch.strain.resampling import MARGIN_S
from imrisearch.strain.series import REACH_S, SAMPLE_RATE, Flag, Status

# Below this a cut is much altered by the noise in it.
MIN_SNR = 12.0
# Each block has its own spectrum, from itself and this much on each side.
BLOCK_S, OVERLAP_S = 256, 32
# The travel time between sites, and the distance between the peaks of one chirp in unlike noise.
COINCIDENCE_S = 0.1
# Gaussian noise passes this tile energy within that time about once in 5000 tries.
COINCIDENT_ENERGY = 30.0
# No part of a recording comes within a second of a known event.
EVENT_CLEARANCE_S = RECORD_S / 2 + 1
# A line, or a change in the level of the noise, has about a sixth of a cut's energy at its ends.
MAX_END_SHARE = 0.03

log = logging.getLogger(__name__)


class _Stretch:
    """Unbroken whitened strain of one detector, from the GPS second `start`."""

    def __init__(self, detector: str, start: int, values: np.ndarray, flags: np.ndarray) -> None:
        self.detector, self.start = detector, start
        self.whitened = transients.whiten(values)
        self.energy = transients.tile_energy(self.whitened)
        self.trusted = segments.pad([start, start + len(flags)], -transients.EDGE_S - COINCIDENCE_S)
        self.injected = segments.runs(flags & Flag.HARDWARE_INJECTION, start)

    def loudest_near(self, gps: float) -> float:
        span = segments.grid_slice(gps - COINCIDENCE_S, gps + COINCIDENCE_S, 1 / SAMPLE_RATE, self.start)
        return float(self.energy[span].max())


def _stretches(recordings: Sequence[Recording], start: int, end: int) -> Iterator[_Stretch]:
    near = [each for each in recordings if each.start < end + REACH_S and each.end > start - REACH_S]
    for detector in sorted({each.detector for each in near}):
        strain = assemble(
            [each for each in near if each.detector == detector], detector, start, end, ALL_TIME
        )
        # The band-pass filter rings in the second next to a gap.
        for low, high in segments.pad(segments.runs(strain.status == Status.GOOD), -MARGIN_S).astype(int):
            if high - low >= transients.MIN_STRETCH_S:
                values = strain.values[low * SAMPLE_RATE : high * SAMPLE_RATE]
                yield _Stretch(detector, start + int(low), values, strain.flags[low:high])
            elif low < OVERLAP_S + BLOCK_S and high > OVERLAP_S:
                log.warning(
                    f"{detector} has too short a stretch to whiten at GPS {start + low}. It is left out."
                )


def _block_glitches(
    recordings: Sequence[Recording], start: int, event_times: Sequence[float], min_snr: float
) -> Iterator[RecordedGlitch]:
    stretches = list(_stretches(recordings, start - OVERLAP_S, start + BLOCK_S + OVERLAP_S))
    for stretch in stretches:
        for peak in transients.find_peaks(stretch.energy):
            middle, cut = transients.cut_out(stretch.whitened, peak)
            gps, detector = stretch.start + middle / SAMPLE_RATE, stretch.detector
            if cut.snr < min_snr or not start <= gps < start + BLOCK_S:
                continue
            others = [
                each for each in stretches if each is not stretch and segments.contains(each.trusted, gps)
            ]
            reasons = {
                "is near a known event": any(abs(gps - time) < EVENT_CLEARANCE_S for time in event_times),
                "is near a hardware injection": segments.contains(
                    segments.pad(stretch.injected, RECORD_S / 2), gps
                ),
                "is in another detector too": any(
                    each.loudest_near(gps) > COINCIDENT_ENERGY for each in others
                ),
                "outlasts a recording": cut.end_share > MAX_END_SHARE,
                "is cut short by the end of the data": not segments.contains(
                    segments.pad(stretch.trusted, -0.5), gps
                ),
            }
            if why := [reason for reason, holds in reasons.items() if holds]:
                log.info(f"Left out: {detector} at GPS {gps:.2f}, of SNR {cut.snr:.0f}, {' and '.join(why)}.")
                continue
            source = next(
                each for each in recordings if each.detector == detector and each.start <= gps < each.end
            )
            quiet_in = " ".join(each.detector for each in others)
            noise_share = cut.noise_energy / cut.energy
            yield RecordedGlitch(cut.values, source.path.name, detector, gps, cut.snr, noise_share, quiet_in)


def find_glitches(
    paths: Sequence[str | Path], event_times: Sequence[float] = (), min_snr: float = MIN_SNR
) -> list[RecordedGlitch]:
    """Return the glitches in some folders or files of strain, in order of time.

    event_times : GPS times of real signals. Where one detector alone has data, only these keep a signal out.
    """
    recordings: list[Recording] = []
    for path in paths:
        if not Path(path).exists():
            raise UserError(f"There is no folder or file {path}. Give the path of some strain.")
        folder = StrainFolder(path)
        if not (
            found := [each for name in get_args(DetectorName) for each in folder.recordings(name, 0, GPS_MAX)]
        ):
            raise UserError(f"{path} holds no strain files. Give HDF5, GWF or GWOSC's text files.")
        recordings += found
    recordings = list(dict.fromkeys(recordings))
    cells = {
        cell
        for each in recordings
        for cell in range(int(each.start // BLOCK_S), math.ceil(each.end / BLOCK_S))
    }
    glitches = [
        glitch
        for cell in sorted(cells)
        for glitch in _block_glitches(recordings, cell * BLOCK_S, event_times, min_snr)
    ]
    return sorted(glitches, key=lambda glitch: glitch.gps)
