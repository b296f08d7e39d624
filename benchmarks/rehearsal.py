"""Run config/o3.yaml from `rank` to the report, at full size, on a mock's tables spread over O3's segments.

It fails if a job passes the memory that it would first request on a cluster. The tables take about
20 GB. Their results say nothing about O3.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from mock_days import Spreader

from imrisearch.config.load import load_config
from imrisearch.strain import segments
from imrisearch.strain.lists import read_segment_lists
from imrisearch.workflow.prepare import lay_out, locate_files
from imrisearch.workflow.wiring import Wiring, cost_file
from testbed.rerank import run_config

CONFIG = Path(__file__).parents[1] / "config/o3.yaml"
STAGES = ("rank", "collect", "rank_injections", "export", "measure_noise", "rates", "report")
RULES = (*STAGES, "publish_injections", "known_events", "bank_copy", "candidates", "all")
DAY_S, SHORT_DAYS = 86400, 20
MOST_CPU_MINUTES, MOST_MB = 30, 4000


def layout_of(out, changes):
    return lay_out(locate_files(load_config([CONFIG], changes), out), out / "event.json")


def run_with_costs(layout, target):
    """Run the workflow, and return each job's stage, wildcards, cost record and cap in MB."""
    out, wire = Path(layout.config.out), Wiring(layout)
    jobs = {
        cost_file(stage, job): (stage, job, wire.resources(stage)["mem_mb"](job, 1))
        for stage in STAGES
        for job in layout.jobs.get(stage, [])
    }
    (config := out.with_name("rehearsal.json")).write_text(layout.config.model_dump_json())
    command = [Path(sys.executable).with_name("imri-search"), "run", "--config", config, target]
    if subprocess.run([*command, "--allowed-rules", *RULES], stdout=subprocess.DEVNULL).returncode:
        sys.exit("The workflow failed.")
    return [
        (stage, job, json.loads((out / name).read_text()), cap)
        for name, (stage, job, cap) in jobs.items()
        if (out / name).exists()
    ]


def print_jobs(jobs, out):
    runs = json.loads((out / "summary.json").read_text())["runs"]
    for stage, job, cost, cap in jobs:
        days = runs[job["run"]]["live_time_s"] / DAY_S if "run" in job else None
        per_day = f"{days:.0f} | {cost['cpu_s'] / days:.1f}" if days else " | "
        name = " ".join([stage, *job.values()])
        print(f"| {name} | {cost['cpu_s']:.0f} | {per_day} | {cost['peak_mb']} | {cap} |", flush=True)


def rehearse(mock, lists, out, changes):
    made = run_config(mock)
    changes = [
        "name=Rehearsal on copies of simulated data",
        "known_events=null",
        # A mirror would have to exist. Nothing is fetched, since no rule that reads strain is allowed.
        "data.source=osdf",
        "data.path=null",
        "follow_up.significant=false",
        f"conditioning.cell_s={made.conditioning.cell_s}",
        *changes,
    ]
    layout = layout_of(out, changes)
    observing = {
        detector: read_segment_lists(
            [lists / f"{run.lower()}_{detector}.txt" for run in layout.by_run], detector
        )
        for detector in made.detectors
    }
    if not (out / "work").exists():
        Spreader(mock, layout, observing).write()

    shared, first = segments.intersect(*observing.values()), layout.chunks[0].start
    ends = (chunk.end for chunk in layout.chunks)
    end = next(
        (
            each
            for each in ends
            if segments.total(segments.intersect(shared, [first, each])) > SHORT_DAYS * DAY_S
        ),
        None,
    )
    print("| Job | CPU s | Live days | CPU s a day | Peak MB | Cap MB |\n|---|---|---|---|---|---|")
    if end:
        short = layout_of(out, [*changes, f"data.end={end}", "injections.count=0"])
        print_jobs([job for job in run_with_costs(short, "candidates") if job[0] == "rank"], out)
    jobs = run_with_costs(layout, "all")
    print_jobs(jobs, out)
    minutes, peak = sum(job[2]["cpu_s"] for job in jobs) / 60, max(job[2]["peak_mb"] for job in jobs)
    rates = json.loads((out / "rates.json").read_text())
    print(f"\n{rates['live_days']:.0f} live days, {rates['injections']:,} injections. {rates['statement']}")
    print(f"The whole run takes {minutes:.1f} CPU minutes, and its largest job {peak} MB.")
    if minutes > MOST_CPU_MINUTES or peak > MOST_MB or any(cost["peak_mb"] > cap for _, _, cost, cap in jobs):
        sys.exit(f"That is over {MOST_CPU_MINUTES} minutes, {MOST_MB} MB or a job's cap.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "mock", type=Path, help="a finished run of hours of H1 and L1, with injections.compare_22"
    )
    parser.add_argument(
        "segments", type=Path, help="a folder of GWOSC's DATA segments, named like o3a_H1.txt"
    )
    parser.add_argument("--keep", type=Path, help="work in this folder, and reuse the tables that it has")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="change the config")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.keep or Path(scratch)).resolve() / "rehearsal"
        rehearse(arguments.mock.resolve(), arguments.segments, folder, arguments.set)
