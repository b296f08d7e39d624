"""Store one detector's strain for one chunk, at the analysis rate and with the state of every second."""

import shutil

from imrisearch.cli.job import Job
from imrisearch.config.data import DownloadConfig
from imrisearch.strain import sources
from imrisearch.strain.inputs import listed_time, vetoed_time
from imrisearch.strain.store import StrainReader, write_strain


def run(job: Job) -> None:
    data, detector, chunk, output = job.config.data, job.args["detector"], job.chunk, job.output["strain"]
    listed = listed_time(data, detector)
    scratch = output.with_name(f".download-{output.stem}")
    if data.source == "simulation":
        pieces = sources.from_simulation(data.simulation, detector, chunk, job.config.seed, listed)
    elif data.source == "files":
        pieces = sources.from_folder(str(data.path), detector, chunk, listed)
    else:
        download = DownloadConfig(**job.args.get("download", {}))
        pieces = sources.from_gwosc(download, detector, job.config.detectors, chunk, listed, scratch)
    flagged = sources.with_vetoes(pieces, vetoed_time(data, detector))
    write_strain(output, detector, chunk.start, chunk.end, flagged, job.settings)
    shutil.rmtree(scratch, ignore_errors=True)
    sources.warn_of_faults(detector, chunk.start, StrainReader([output]).states(chunk.start, chunk.end)[0])
