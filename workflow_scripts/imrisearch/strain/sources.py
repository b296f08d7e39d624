"""The sources of real strain. Each yields a chunk in blocks, so memory does not grow with its length."""

import hashlib
import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from imrisearch import __version__
from imrisearch.config._network import Network
from imrisearch.config.data import GPS_MAX, DownloadConfig
from imrisearch.errors import UserError
from imrisearch.strain import segments
from imrisearch.strain._observing import time_of
from imrisearch.strain.assembly import assemble
from imrisearch.strain.chunks import Chunk
from imrisearch.strain.folder import StrainFolder, describe
from imrisearch.strain.lists import ALL_TIME
from imrisearch.strain.series import REACH_S, Flag, Status, Strain
from imrisearch.strain.store import StrainReader, write_strain

# 67 MB of raw strain at 16 kHz.
BLOCK_S = 512
# Faults of the input, as opposed to time in which a detector was not observing.
FAULTS = {
    Status.NOT_FINITE: "is not finite",
    Status.ALL_ZERO: "is zero",
    Status.MISSING_FILE: "should exist, but has no file",
}
MAX_WARNINGS = 20

log = logging.getLogger(__name__)


def digest(*parts: object) -> str:
    """Return a short text that changes whenever one of some arrays or plain values does."""
    encoded = (part.tobytes() if isinstance(part, np.ndarray) else ascii(part).encode() for part in parts)
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in encoded)).hexdigest()[:16]


def _blocks(start: int, end: int, block_s: int = BLOCK_S) -> Iterator[tuple[int, int]]:
    for first in range(start // block_s * block_s, end, block_s):
        yield max(first, start), min(first + block_s, end)


def _explain(strain: Strain, spans: np.ndarray, reason: Status) -> Strain:
    """Give a better reason for the seconds without data that lie in some segments."""
    within = (strain.status == Status.NO_DATA) & segments.seconds_inside(spans, strain.start, strain.end)
    return replace(strain, status=np.where(within, reason, strain.status).astype(np.uint8))


def from_folder(
    path: str | Path | Sequence[str],
    detector: str,
    chunk: Chunk,
    listed: np.ndarray,
    channels: Iterable[str] = (),
    _files: Sequence[Path] | None = None,
) -> Iterator[Strain]:
    """Yield the strain of local files.

    Time that a segment list or another channel has, but no recording spans, is MISSING_FILE.
    """
    folder = StrainFolder(path, channels, _listed=_files)
    # Otherwise a mirror that is not mounted on this node would pass for a detector that was off.
    if not folder.files(detector, 0, GPS_MAX):
        raise UserError(
            f"{folder._name} holds no {detector} strain at all. Check data.path, and that it is mounted."
        )
    promised = segments.union() if np.array_equal(listed, ALL_TIME) else listed
    for start, end in _blocks(chunk.start, chunk.end):
        recordings = folder.recordings(detector, start - REACH_S, end + REACH_S)
        spanned = segments.union([(each.start, each.end) for each in recordings])
        strain = assemble(recordings, detector, start, end, listed)
        expected = segments.union(promised, folder._in_other_channels(detector, start, end))
        yield _explain(strain, segments.subtract(expected, spanned), Status.MISSING_FILE)


def _check_download(path: Path, detector: str, start: int, end: int) -> None:
    recordings = describe(path)
    if [(each.detector, each.start, each.end) for each in recordings] != [(detector, start, end)]:
        raise UserError(f"{path} does not hold {detector} strain from GPS {start} to {end}.")
    # Reading it tests the checksums that the file carries.
    recordings[0].quality()
    for low, high in _blocks(0, recordings[0].size, BLOCK_S * recordings[0].rate):
        recordings[0].samples(low, high)


def from_gwosc(
    config: DownloadConfig,
    detector: str,
    detectors: Sequence[str],
    chunk: Chunk,
    listed: np.ndarray,
    scratch: Path,
    _from_osdf: bool = False,
    _singles: bool = False,
) -> Iterator[Strain]:
    """Yield the strain of those GWOSC files that overlap time in which the detector is searched.

    `scratch` holds at most three raw files, and the reduced strain from which a stopped job goes on.
    _from_osdf : ask the web server only for the lists, and for a file that OSDF lacks.
    """
    from imrisearch.strain.gwosc.download import download
    from imrisearch.strain.gwosc.open_data import FILE_S, OpenData, RemoteFile

    server = OpenData(config)
    offered = server.files(detector, chunk.start - REACH_S, chunk.end + REACH_S)
    # Each file is judged on its whole span, so that the choice does not depend on the chunk.
    low = min([chunk.start, *(file.start for file in offered)])
    high = max([chunk.end, *(file.end for file in offered)])
    observing = {each: server.observing(each, low, high) for each in detectors}
    kinds = [kind for kind in Network(tuple(detectors), _singles).kinds if detector in kind]
    shared = segments.intersect(listed, time_of(kinds, observing))
    wanted = [file for file in offered if len(segments.intersect(shared, [file.start, file.end]))]
    skipped = segments.union([(file.start, file.end) for file in offered if file not in wanted])
    urls = {file: [file.url] for file in wanted}
    if _from_osdf:
        from imrisearch.strain.gwosc._osdf import locate

        urls |= {file: [copy, file.url] for file, copy in locate(config, wanted).items()}
    raw: dict[RemoteFile, Path | None] = {}

    def path_of(file: RemoteFile, url: str) -> Path:
        return scratch / f"raw-{file.start}{'.gwf' if url.endswith('.gwf') else '.hdf5'}"

    def fetch(file: RemoteFile) -> Path | None:
        check = partial(_check_download, detector=detector, start=file.start, end=file.end)
        for url in urls[file]:
            if download(url, path_of(file, url), check, config):
                return path_of(file, url)
            log.warning(f"The server lists {url}, but does not have it.")
        return None

    def reduced(start: int, end: int) -> Iterator[Strain]:
        near = [file for file in wanted if file.start < end + REACH_S and file.end > start - REACH_S]
        raw.update({file: fetch(file) for file in near if file not in raw})
        recordings = [each for file in near if (path := raw[file]) for each in describe(path)]
        lacking = segments.subtract(observing[detector], [(each.start, each.end) for each in recordings])
        for block in _blocks(start, end):
            strain = assemble(recordings, detector, *block, listed)
            strain = _explain(strain, segments.intersect(lacking, skipped), Status.NOT_COINCIDENT)
            yield _explain(strain, lacking, Status.MISSING_FILE)

    for start, end in _blocks(chunk.start, chunk.end, FILE_S):
        saved = scratch / f"reduced-{start}-{digest(end, listed, wanted, __version__)}.h5"
        if not saved.exists():
            # Any rounding here would change how the strain is rounded when it is packed.
            write_strain(saved, detector, start, end, reduced(start, end), _dtype=np.float64)
        for file in wanted:
            for url in urls[file] if file.end <= end - REACH_S else ():
                path_of(file, url).unlink(missing_ok=True)
        reader = StrainReader([saved])
        yield from (reader.read(*block) for block in _blocks(start, end))


def with_vetoes(pieces: Iterable[Strain], vetoed: np.ndarray) -> Iterator[Strain]:
    """Flag every good second that a veto list touches."""
    for piece in pieces:
        touched = segments.seconds_touched(vetoed, piece.start, piece.end) & (piece.status == Status.GOOD)
        yield replace(piece, flags=piece.flags | touched * np.uint8(Flag.VETO_LIST))


def warn_of_faults(detector: str, start: int, status: np.ndarray) -> None:
    """Name the stretches that should have had strain and are left out."""
    for reason, words in FAULTS.items():
        spans = segments.runs(status == reason, start)
        for low, high in spans[:MAX_WARNINGS]:
            log.warning(f"{detector} strain from GPS {low:.0f} to {high:.0f} {words}. It is left out.")
        if len(more := spans[MAX_WARNINGS:]):
            log.warning(f"So are {len(more)} more such stretches, of {segments.total(more):.0f} s in all.")
