"""On PYTHONPATH, this swaps every stage for one that writes its outputs at once, to test the wiring alone.

Each output holds a digest of all that its job was given, so a stale file differs from a fresh one.
STAND_IN_FAULT=STAGE:KIND makes a stage `hang`, `fail` or `warn`.
"""

import hashlib
import importlib.machinery
import json
import logging
import os
import sys
import time
from pathlib import Path

PREFIX = "imrisearch.workflow.stages."
READ_AT_THE_END = {
    "summary.json": {"live_time_s": 1, "background_time_s": 1, "templates": 1},
    "candidates.csv": "name",
}


def run(stage, job):
    if stage == "warm":  # it leaves no mark, since it fills no cache
        return
    fault = os.environ.get("STAND_IN_FAULT", "").removeprefix(f"{stage}:")
    if fault == "hang":
        Path(f"work/.partial-{os.getpid()}-stub").write_text("half")
        Path("hanging.pid").write_text(str(os.getpid()))
        time.sleep(120)
    if fault == "fail":
        print(*(f"line {number}" for number in range(100)), sep="\n", flush=True)
        sys.exit("Error: the stand-in was told to fail.")
    if fault == "warn":
        logging.warning("the stand-in was told to warn.")
    read = [path.read_text() for paths in job.input.values() for path in paths]
    digest = hashlib.sha256(json.dumps([job.settings, job.args, read]).encode()).hexdigest()
    for path in job.output.values():
        path.write_text(json.dumps(READ_AT_THE_END.get(str(path), digest)))


class StandIns:
    def find_spec(self, name, path, target=None):
        return importlib.machinery.ModuleSpec(name, self) if name.startswith(PREFIX) else None

    def create_module(self, spec):
        return None

    def exec_module(self, module):
        module.run = lambda job: run(module.__name__.removeprefix(PREFIX), job)


sys.meta_path.insert(0, StandIns())
