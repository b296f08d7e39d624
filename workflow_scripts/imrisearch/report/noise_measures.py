"""Measures of the noise that stay cheap however long the search: they read a sample of its files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import lal
import lalsimulation
import numpy as np
import pyarrow.parquet as pq

from imrisearch.results.folder import WhitenedData
from imrisearch.strain import segments

# Where the conditioned strain's PSD holds.
BAND_HZ = (18.0, 480.0)
SAMPLED_PSDS, SAMPLED_CHUNKS = 150, 12
RANGE_MASSES, RANGE_SNR = (100.0, 5.0), 8.0
# The horizon over the radius of a sphere with the same volume as is seen, for the 22 mode.
HORIZON_OVER_RANGE = 2.2648
# The finest resolution of any PSD of the search.
STEP_HZ = 0.125
FREQUENCIES = np.arange(*BAND_HZ, STEP_HZ)


@dataclass(frozen=True)
class NoiseSample:
    """The PSDs of pieces that are spread evenly over one detector's searched time."""

    spans: np.ndarray  # (n, 2) GPS
    psds: np.ndarray  # (n, len(FREQUENCIES)) strain^2 / Hz
    weights: np.ndarray  # (n,) share of the searched time that each stands for


def sample_noise(whitened: WhitenedData, detector: str) -> NoiseSample:
    psds: dict[tuple[float, ...], np.ndarray] = {}
    counts: dict[tuple[float, ...], int] = {}
    for gps in whitened.spread(detector, SAMPLED_PSDS):
        reader = whitened.reader(detector, gps)
        span = tuple(reader.spans(detector)[reader.locate(detector, gps)])
        if span not in psds:
            psds[span] = np.interp(FREQUENCIES, *reader.psd_at(detector, gps))
        counts[span] = counts.get(span, 0) + 1
    return NoiseSample(
        np.reshape(list(psds), (-1, 2)),
        np.reshape(list(psds.values()), (-1, len(FREQUENCIES))),
        np.array(list(counts.values())) / SAMPLED_PSDS,
    )


def sensitive_range(psds: np.ndarray, masses: Sequence[float] = RANGE_MASSES) -> np.ndarray:
    """Return the range in Mpc of a binary without spin, for PSDs on FREQUENCIES, from its 22 mode.

    The masses are in the detector frame and space is taken as flat and static, as is usual for a range.
    """
    plus, _ = lalsimulation.SimInspiralChooseFDWaveform(
        *(mass * lal.MSUN_SI for mass in masses), *[0.0] * 6, 1e6 * lal.PC_SI, *[0.0] * 5,
        STEP_HZ, BAND_HZ[0] - 2, 512.0, BAND_HZ[0], None, lalsimulation.IMRPhenomXAS,
    )  # fmt: skip
    power = np.abs(plus.data.data[np.round(FREQUENCIES / STEP_HZ).astype(int)]) ** 2
    return np.sqrt(4 * STEP_HZ * np.sum(power / psds, axis=-1)) / RANGE_SNR / HORIZON_OVER_RANGE


def count_triggers(path: Path, counts: np.ndarray) -> None:
    """Add a file's triggers to (n_detector, n_bank) counts. The footer usually tells them."""
    with pq.ParquetFile(path) as file:
        columns = [file.schema.names.index(name) for name in ("detector", "bank")]
        for number in range(file.num_row_groups):
            group = file.metadata.row_group(number)
            bounds = [group.column(index).statistics for index in columns]
            if all(each.min == each.max for each in bounds):
                counts[bounds[0].min, bounds[1].min] += group.num_rows
            else:
                rows = file.read_row_group(number, ["detector", "bank"], use_threads=False)
                np.add.at(counts, tuple(column.to_numpy() for column in rows.columns), 1)


def trigger_rates(
    triggers: Mapping[str, Sequence[Path]], whitened: WhitenedData, detectors: Sequence[str], banks: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return triggers a second, (n_detector, n_bank), in a sample of chunks, and the seconds in it."""
    seconds = [
        {path.stem: segments.total(spans) for path, spans in whitened.searched(detector).items()}
        for detector in detectors
    ]
    chunks = [chunk for chunk in triggers if any(chunk in each for each in seconds)]
    chunks = chunks[:: -(-len(chunks) // SAMPLED_CHUNKS) or 1]
    counts = np.zeros((len(detectors), banks))
    for path in (path for chunk in chunks for path in triggers[chunk]):
        count_triggers(path, counts)
    totals = np.array([sum(each.get(chunk, 0.0) for chunk in chunks) for each in seconds])
    return counts / np.where(totals > 0, totals, np.nan)[:, None], totals
