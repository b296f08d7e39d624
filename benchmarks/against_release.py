"""A first result, the demo and an injection, beside an earlier commit, with warm caches."""

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy import signal

from imrisearch import tables
from imrisearch.config.data import SimulationConfig
from imrisearch.simulation.strain import simulate_strain
from testbed.strain_files import DETECTORS, T0, write_gwosc
from testbed.timing import job_records, run_search

REPOSITORY = Path(__file__).parents[1]
SHORT_S, REPEATS = 47, 3

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--commit", default="4b9b098")
parser.add_argument("--strain", type=Path, help=f"a short stretch; by default {SHORT_S} s are simulated")
parser.add_argument("--injections", type=int, default=300, help="of SEOBNRv5PHM, in one job; 0 skips them")
arguments = parser.parse_args()


def short_files(folder):
    for detector in DETECTORS:
        noise = simulate_strain(SimulationConfig(signals=[]), detector, T0, T0 + SHORT_S, 0).values
        write_gwosc(folder, detector, T0, signal.resample_poly(noise, 4, 1))
    return folder


def short_s(out, source, environment):
    return run_search(out, "--strain", strain, "--cores=2", environment=environment).wall_s


def demo_s(out, source, environment):
    return run_search(
        out, "--config", source / "config/demo.yaml", "--cores=2", environment=environment
    ).wall_s


def injection_s(out, source, environment):
    """Return the CPU seconds to make one injection, and to search it."""
    settings = [f"injections.count={arguments.injections}", "injections.compare_22=false"]
    settings += ["data.simulation.signals=[]", "injections.model=SEOBNRv5PHM", "injections.sets_per_chunk=1"]
    run_search(out, "--cores=1", "injections", settings=settings, environment=environment)
    count = np.sum(tables.read_table(out / "injections.parquet")["status"] == "ok")
    records = job_records(out)
    return [
        sum(each["cpu_s"] for each in records if each["stage"] == name) / count for name in ("draw", "inject")
    ]


def warm_waveforms_s(out, source, environment):
    """Make enough injections to fill the model's caches, for remnants of either spin."""
    settings = ["injections.count=16", "injections.model=SEOBNRv5PHM"]
    words = "--strain", strain, "--cores=2", "--until", "draw"
    return run_search(out, *words, settings=settings, environment=environment).wall_s


def in_turn(measure, repeats=1):
    """Return the median of some runs of the old code and of the new, which take turns."""
    results = [
        [
            measure(
                Path(tempfile.mkdtemp(dir=folder)), source, {"PYTHONPATH": str(source / "workflow_scripts")}
            )
            for source in (folder / "release", REPOSITORY)
        ]
        for _ in range(repeats)
    ]
    return np.median(results, axis=0)


def show(name, old, new):
    print(f"| {name} | {old:.3g} | {new:.3g} | {new / old:.2f} |", flush=True)


with tempfile.TemporaryDirectory() as scratch:
    folder = Path(scratch)
    (folder / "release").mkdir()
    archive = subprocess.run(
        ["git", "archive", arguments.commit], cwd=REPOSITORY, check=True, capture_output=True
    )
    subprocess.run(["tar", "-x"], cwd=folder / "release", input=archive.stdout, check=True)
    strain = arguments.strain or short_files(folder / "strain")
    in_turn(demo_s)  # compiles the kernels, those of the follow-up too
    in_turn(short_s)
    print(f"\n| | {arguments.commit} | Now | Ratio |\n|---|---|---|---|")
    show("A short stretch, from files to report, s on two cores", *in_turn(short_s, REPEATS))
    show("The demo, s on two cores", *in_turn(demo_s))
    if arguments.injections:
        in_turn(warm_waveforms_s)
        parts = in_turn(injection_s)
        show("Making an injection, CPU s", *parts[:, 0])
        show("Searching it", *parts[:, 1])
        show("Both", *parts.sum(1))
