"""Store the known events as a table, which is empty if the config names none."""

import numpy as np
import pyarrow as pa

from imrisearch.cli.job import Job
from imrisearch.config.data import DownloadConfig
from imrisearch.strain.events import GWOSC, read_events
from imrisearch.tables import write_table

SCHEMA = pa.schema([("name", pa.string()), ("gps", pa.float64())])


def run(job: Job) -> None:
    source = job.config.known_events
    if source == GWOSC:
        from imrisearch.strain.open_data import OpenData

        events = OpenData(DownloadConfig(**job.args.get("download", {}))).confident_events()
    else:
        events = read_events(source) if source else []
    table = {
        "name": np.array([name for name, _ in events], object),
        "gps": np.array([gps for _, gps in events]),
    }
    write_table(job.output["known_events"], table, SCHEMA, "known_events", job.settings)
