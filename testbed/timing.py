"""Running the command line for the benchmarks, and reading what it cost."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from imrisearch.workflow.wiring import COSTS


@dataclass(frozen=True)
class Spent:
    wall_s: float
    cpu_s: float  # of every process


def run_search(out, *words, settings=(), environment=None):
    """Run `imri-search run` with some KEY=VALUE settings, and return what it took."""
    command = [Path(sys.executable).with_name("imri-search"), "run", "--out", out, *words]
    command += [word for each in settings for word in ("--set", each)]
    before, start = os.times(), time.monotonic()
    done = subprocess.run(command, env=os.environ | (environment or {}), capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return Spent(time.monotonic() - start, sum(os.times()[2:4]) - sum(before[2:4]))


def job_records(out):
    return [json.loads(path.read_text()) for path in (out / COSTS).rglob("[!.]*.json")]


def bytes_in(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
