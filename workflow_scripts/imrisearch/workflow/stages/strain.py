"""Store one detector's strain for one chunk, at the analysis rate and with the state of every second."""

import shutil
from dataclasses import dataclass

import numpy as np

from imrisearch.config.data import DownloadConfig
from imrisearch.simulation.strain import from_simulation
from imrisearch.strain import sources
from imrisearch.strain.store import StrainReader, write_strain
from imrisearch.workflow._listing import Listing
from imrisearch.workflow.inputs import listed_time, vetoed_time
from imrisearch.workflow.job import Job


@dataclass(frozen=True)
class _Arguments:
    detector: str
    download: DownloadConfig = DownloadConfig()
    listing: str | None = None  # without one, the job lists `data.path` itself


def run(job: Job) -> None:
    args = job.arguments(_Arguments)
    data, detector, chunk, output = job.config.data, args.detector, job.chunk, job.output["strain"]
    listed = listed_time(data, detector)
    scratch = output.with_name(f".download-{output.stem}")
    if data.source == "simulation":
        pieces = from_simulation(data.simulation, detector, chunk, job.config.seed, listed)
    elif data.source == "files":
        channels = job.settings["data"].get("channels", {}).values()
        listing = Listing.read(args.listing) if args.listing else None
        files = listing.files_of(detector, chunk) if listing else None
        is_absent = listing and not listing.covered[detector]
        pieces = (
            iter(())
            if is_absent
            else sources.from_folder(data._paths, detector, chunk, listed, channels, files)
        )
    else:
        network, how = job.config._network, (scratch, data.source == "osdf")
        pieces = sources.from_gwosc(
            args.download, detector, network.detectors, chunk, listed, *how, network.has_singles
        )
    flagged = sources.with_vetoes(pieces, vetoed_time(data, detector))
    write_strain(output, detector, chunk.start, chunk.end, flagged, job.settings, _dtype=np.uint32)
    shutil.rmtree(scratch, ignore_errors=True)
    sources.warn_of_faults(detector, chunk.start, StrainReader([output]).states(chunk.start, chunk.end)[0])
