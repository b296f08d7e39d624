"""Store the known events as a table, which is empty if the config names none."""

from dataclasses import dataclass

import numpy as np

from imrisearch.config.data import DownloadConfig
from imrisearch.strain.events import GWOSC, read_events
from imrisearch.tables import write_table
from imrisearch.tables._search import KnownEvents
from imrisearch.tables._typed import schema_of
from imrisearch.workflow.job import Job

SCHEMA = schema_of(KnownEvents)


@dataclass(frozen=True)
class _Arguments:
    download: DownloadConfig = DownloadConfig()


def run(job: Job) -> None:
    args = job.arguments(_Arguments)
    source = job.config.known_events
    if source == GWOSC:
        from imrisearch.strain.gwosc.open_data import OpenData

        events = OpenData(args.download).confident_events()
    else:
        events = read_events(source) if source else []
    table: KnownEvents = {
        "name": np.array([name for name, _ in events], object),
        "gps": np.array([gps for _, gps in events]),
    }
    write_table(job.output["known_events"], table, SCHEMA, "known_events", job.settings)
