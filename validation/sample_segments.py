"""Write segment lists, and a config for them, that join blocks of time taken evenly from real runs.

A few days of simulated noise then have the runs' own share of each set of observing detectors.
"""

import argparse
from pathlib import Path

import numpy as np
import yaml

from imrisearch.strain import segments

START, BLOCK_S = 1241513984, 8192

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("lists", type=Path, help="a folder of files like o3a_H1.txt")
parser.add_argument("out", type=Path, help="the folder to write")
parser.add_argument("--runs", nargs="+", default=["o3a", "o3b"])
parser.add_argument("--detectors", nargs="+", default=["H1", "L1", "V1"])
parser.add_argument("--blocks", type=int, default=44, help=f"of {BLOCK_S} s each")
arguments = parser.parse_args()

real = {
    detector: [np.loadtxt(arguments.lists / f"{run}_{detector}.txt")[:, :2] for run in arguments.runs]
    for detector in arguments.detectors
}
spans = [(min(each[0, 0] for each in run), max(each[-1, 1] for each in run)) for run in zip(*real.values())]
starts = np.round(segments._spread(spans, arguments.blocks)) - BLOCK_S // 2
arguments.out.mkdir(parents=True, exist_ok=True)
for detector, runs in real.items():
    blocks = (
        segments.intersect(segments.union(*runs), [start, start + BLOCK_S]) - start + START + number * BLOCK_S
        for number, start in enumerate(starts)
    )
    np.savetxt(arguments.out / f"{detector}.txt", listed := segments.union(*blocks), "%d")
    print(f"{detector} observes for {segments.total(listed) / arguments.blocks / BLOCK_S:.1%} of the time.")
data = {
    "start": START,
    "end": START + arguments.blocks * BLOCK_S,
    "segment_lists": {detector: str((arguments.out / f"{detector}.txt").absolute()) for detector in real},
}
(arguments.out / "segments.yaml").write_text(yaml.safe_dump({"data": data}), encoding="utf-8")
