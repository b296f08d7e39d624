"""Time and memory of the ranking at the size of an observing run, on copies of a finished run's tables."""

import argparse
import json
import resource
import tempfile
import time
from pathlib import Path

from imrisearch import tables
from imrisearch.bank.store import SHIPPED_BANK
from imrisearch.cli.job import Job
from imrisearch.cli.stages import rank
from imrisearch.coincidence import scoring
from imrisearch.conditioning import accounting
from imrisearch.config.load import load_config
from imrisearch.config.model import select

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("out", type=Path, help="a run on simulated data with the default settings")
parser.add_argument("--days", type=float, default=107)
arguments = parser.parse_args()
work = arguments.out / "work"
[summary] = json.loads((arguments.out / "summary.json").read_text())["runs"].values()
scored = tables.concatenate(rank.read_scored(sorted(work.glob("main/scored/*/*.parquet"))))
scored = tables.take(scored, scored["event_time"].argsort())
states = rank.read_segments(sorted(work.glob("segments/*/*.parquet")))

with tempfile.TemporaryDirectory() as scratch:
    folder, copies = Path(scratch), round(arguments.days * 86400 / summary["live_time_s"])
    inputs = {"scored": [], "segments": [], "training": sorted(work.glob("main/training/*.parquet"))}
    for copy in range(copies):
        for kind, table, schema, times in (
            ("scored", scored, scoring.SCHEMA, ("event_time", "merger", "leader_time")),
            ("segments", states, accounting.SCHEMA, ("start", "end")),
        ):
            inputs[kind].append(folder / f"{kind}-{copy}.parquet")
            moved = {name: table[name] + copy * summary["span_s"] for name in times}
            tables.write_table(inputs[kind][-1], table | moved, schema, kind)
    inputs |= {"bank": [SHIPPED_BANK], "known_events": [work / "known_events.parquet"]}
    outputs = {
        name: folder / name for name in ("model", "candidates", "vetoed", "background", "live", "summary")
    }
    chunk = {"start": summary["start"], "end": summary["start"] + copies * summary["span_s"]}
    keys = "detectors", "modes", "filtering", "coincidence", "ranking", "seed"
    start = time.process_time()
    rank.run(Job(inputs, outputs, select(load_config(), keys), {"run": "copies", "chunks": [chunk]}))
    ranked = json.loads(outputs["summary"].read_text())
print(f"{ranked['live_time_s'] / 86400:.0f} live days, {ranked['background_events']:,} background events:")
peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
print(f"{time.process_time() - start:.0f} CPU s, peak {peak_gb:.2f} GB")
