"""Every detector's conditioned strain around a candidate, also of those that the search did not use."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from imrisearch.coincidence.scoring import _UNTRUSTED
from imrisearch.conditioning import pipeline
from imrisearch.conditioning._stretches import conditioned_pieces
from imrisearch.conditioning.piece import Piece
from imrisearch.config.data import DownloadConfig
from imrisearch.config.model import KNOWN_DETECTORS, Config
from imrisearch.errors import UserError
from imrisearch.follow_up._strain import Stretch
from imrisearch.follow_up._targets import Target
from imrisearch.results.folder import Results
from imrisearch.strain import segments, sources
from imrisearch.strain._mirror_folders import elsewhere
from imrisearch.strain.chunks import Chunk, run_name
from imrisearch.strain.folder import StrainFolder
from imrisearch.strain.series import REACH_S, Strain
from imrisearch.strain.store import StrainReader, write_strain
from imrisearch.vetoes.loud import explainer
from imrisearch.workflow.inputs import _is_mounted, listed_time, vetoed_time

# A further detector is read this far to each side. The PSD of that much costs under 1% of the SNR^2.
HALF_SPAN_S = 256
# KAGRA's open data is too weak to be worth a download.
DOWNLOADED = ("H1", "L1", "V1")
UNREAD = "is left out, since it could not be read"


def _blocks(
    config: Config, download: DownloadConfig, detector: str, partner: str, chunk: Chunk, scratch: Path
) -> Iterator[Strain] | None:
    """Return a detector's strain from the search's source, or None if that has none."""
    data, listed = config.data, listed_time(config.data, detector)
    if data._is_downloaded and detector in DOWNLOADED:
        how = scratch, data.source == "osdf"
        return sources.from_gwosc(download, detector, (detector, partner), chunk, listed, *how)
    if data.source != "files":
        return None
    if not _is_mounted(data):
        raise UserError("data.path is not mounted")
    is_elsewhere = elsewhere(segments.union([chunk.start, chunk.end]), [detector]) if data.runs else None
    folder = StrainFolder(data._paths, data.channels.values(), is_elsewhere)
    if not folder.files(detector, chunk.start, chunk.end):
        return None
    files = folder._needed(detector, chunk.start - REACH_S, chunk.end + REACH_S)
    return sources.from_folder(data._paths, detector, chunk, listed, data.channels.values(), files)


def _unsearched_piece(
    results: Results, config: Config, download: DownloadConfig, detector: str, partner: str, gps: float
) -> Piece | None:
    second = int(gps)
    chunk = Chunk(run_name(gps), second - HALF_SPAN_S, second + HALF_SPAN_S)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=results.folder / "work") as scratch:
        if (blocks := _blocks(config, download, detector, partner, chunk, Path(scratch))) is None:
            return None
        path = Path(scratch, "strain.h5")
        write_strain(
            path,
            detector,
            chunk.start,
            chunk.end,
            sources.with_vetoes(blocks, vetoed_time(config.data, detector)),
        )
        reader, span = StrainReader([path]), (chunk.start, chunk.end)
        # One cell holds all of it.
        plans = pipeline.plan_pieces(reader.states(*span)[0], chunk.start, span, 2**40)
        plans = [each for each in plans if each.searched[0] <= gps < each.searched[1]]
        pieces = conditioned_pieces(
            reader.read, plans, results.banks, config.conditioning, explainer(results.banks), []
        )
        return next((each for each in pieces if each.searched[0] <= gps < each.searched[1]), None)


def _fault(piece: Piece, gps: float) -> str | None:
    if piece.flags.take(int(gps) - piece.start, mode="clip") & _UNTRUSTED:
        return "its data is flagged at the merger"
    return "it has a hole at the merger" if segments.contains(piece.missing, np.array(gps)) else None


def stretches_of(
    results: Results, config: Config, download: DownloadConfig, target: Target
) -> tuple[list[Stretch], list[str]]:
    """Return the data of the detectors that `follow_up.detectors` allows, and why any was left out."""
    searched, wanted = results.summary["detectors"], config.follow_up.detectors or KNOWN_DETECTORS
    pieces, notes = results._pieces_at(target.gps), []
    pieces |= {each: results.piece(each, target.gps) for each in target.rho2 if each not in pieces}
    for detector in (each for each in wanted if each not in searched):
        try:
            if piece := _unsearched_piece(
                results, config, download, detector, next(iter(pieces)), target.gps
            ):
                pieces[detector] = piece
        except UserError as error:
            notes.append(f"{detector} {UNREAD}: {str(error).rstrip('.')}.")
    absent = (each for each in config.follow_up.detectors or () if each not in pieces)
    notes += [
        f"{each} is left out, since it has no data at the merger."
        for each in absent
        if each not in "".join(notes)
    ]
    # The noise level hardly depends on the bank that sees it.
    bank = results.banks[len(results.banks) // 2 if target.bank is None else target.bank]
    stretches = []
    for detector in (each for each in KNOWN_DETECTORS if each in wanted and each in pieces):
        if (fault := _fault(pieces[detector], target.gps)) and detector not in target.rho2:
            notes.append(f"{detector} is left out, since {fault}.")
        else:
            stretches.append(Stretch.of(pieces[detector], target.gps, bank))
    if not stretches:
        raise UserError(
            " ".join([f"None of {', '.join(wanted)} has usable data at GPS {target.gps:.1f}.", *notes])
            + " Check follow_up.detectors."
        )
    return stretches, notes
