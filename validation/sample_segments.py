"""Write segment lists, and a config for them, that join blocks of time taken evenly from real runs.

A few days of simulated noise then have the runs' own share of each set of observing detectors.
"""

import argparse
import itertools
from pathlib import Path

import numpy as np
import yaml

from imrisearch.strain import segments
from imrisearch.strain._observing import time_of_only

START, BLOCK_S = 1241513984, 8192
# The even grid of blocks is tried at so many offsets, and the one most like the whole is taken.
OFFSETS = 200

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
runs = zip(*real.values(), strict=True)
spans = [(min(each[0, 0] for each in run), max(each[-1, 1] for each in run)) for run in runs]
observing = {detector: segments.union(*lists) for detector, lists in real.items()}
sets = [each for size in range(len(real), 0, -1) for each in itertools.combinations(real, size)]
by_set = [time_of_only(on, observing) for on in sets]


def shares(times):
    return np.array([segments.total(segments.intersect(each, times)) for each in by_set]) / segments.total(
        times
    )


grids = np.round(segments._spread(spans, arguments.blocks * OFFSETS)).reshape(-1, OFFSETS).T
blocks = min(
    (each[:, None] + [0, BLOCK_S] for each in grids), key=lambda b: np.abs(shares(b) - shares(spans)).sum()
)
for on, ours, theirs in zip(sets, shares(blocks), shares(spans), strict=True):
    print(f"{' '.join(on)}: {ours:.1%} of the time here, {theirs:.1%} in the runs")
arguments.out.mkdir(parents=True, exist_ok=True)
for detector, listed in observing.items():
    moved = (
        segments.intersect(listed, block) - block[0] + START + number * BLOCK_S
        for number, block in enumerate(blocks)
    )
    np.savetxt(arguments.out / f"{detector}.txt", segments.union(*moved), "%d")
data = {
    "start": START,
    "end": START + arguments.blocks * BLOCK_S,
    "segment_lists": {detector: str((arguments.out / f"{detector}.txt").absolute()) for detector in real},
}
(arguments.out / "segments.yaml").write_text(yaml.safe_dump({"data": data}), encoding="utf-8")
