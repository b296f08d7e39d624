"""This search and PyCBC's bare filter side by side, on the shipped bank. Only ratios within one run count."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
import numpy as np

from imrisearch.conditioning.drift import Drift, measure_drift
from imrisearch.config.load import load_config
from imrisearch.filtering.matched import filter_piece
from imrisearch.filtering.thresholds import Thresholds
from imrisearch.strain.chunks import RUNS
from imrisearch.workflow._expected import DUTY_CYCLES, PER_DETECTOR
from imrisearch.workflow.job import cpu_seconds_by_stage
from imrisearch.workflow.layout import COMPARISON
from imrisearch.workflow.wiring import COSTS
from testbed import searching

# The seconds of O3 in which a detector observes, on average, and in which both do.
O3_OWN_S, O3_LIVE_S = sum(np.ptp(RUNS[run]) * np.array(DUTY_CYCLES[run]) for run in ("O3a", "O3b"))
SEARCH_STAGES = ("strain", "condition", "filter", "pair", "score", "train", "rank", "collect")

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--peer-python", required=True)
parser.add_argument("--hours", type=float, default=8, help="of glitchy simulated data for the whole search")
parser.add_argument(
    "--search", type=Path, help="take the whole search's costs from this output folder instead"
)
arguments = parser.parse_args()
banks = searching.shipped(load_config().modes)
templates, modes = sum(bank.size for bank in banks), len(banks[0].modes)


def peer_rate(folder: Path) -> float:
    """Return the peer's template-seconds a CPU second, with the better of its segment lengths."""
    spectra = {
        str(seconds): np.concatenate(
            [bank.spectra([bank.size // 2], np.arange(seconds * 512 + 1) / seconds)[0] for bank in banks]
        )
        for seconds in (128, 256)
    }
    np.savez(folder / "templates.npz", **spectra)
    overlap_s = round(np.mean(np.concatenate([np.ptp(bank.support, axis=1) for bank in banks])))
    command = [
        arguments.peer_python,
        Path(__file__).with_name("peer.py"),
        folder / "templates.npz",
        str(overlap_s),
    ]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return max(json.loads(printed.splitlines()[-1]).values()) / modes


def own_rate() -> float:
    """Return template-seconds a CPU second, from whitened strain to clustered triggers."""
    piece = searching.gaussian_piece(2050)
    filter_piece(banks[-1], searching.gaussian_piece(32), Drift.none(piece), Thresholds(20.0, 15.0))
    start = time.process_time()
    for bank in banks:
        filter_piece(bank, piece, measure_drift(piece, bank), Thresholds.for_bank(bank.size, modes))
    return templates * np.diff(piece.searched)[0] / (time.process_time() - start)


def whole_search(folder: Path) -> Path:
    settings = [f"data.end={searching.START + round(3600 * arguments.hours)}", "data.simulation.signals=[]"]
    command = [Path(sys.executable).with_name("imri-search"), "run", "--out", folder / "search", "candidates"]
    subprocess.run([*command, *(word for each in settings for word in ("--set", each))], check=True)
    return folder / "search"


with tempfile.TemporaryDirectory() as scratch:
    before, ours = peer_rate(Path(scratch)), own_rate()
    out = arguments.search or whole_search(Path(scratch))
    peer = max(before, peer_rate(Path(scratch)))
    summary = json.loads((out / "summary.json").read_text())
    # The summary's own figures include those of the 22-only comparison.
    costs = cpu_seconds_by_stage(out / COSTS, _without_search=COMPARISON)
    stored = sum(path.stat().st_size for path in (out / "work" / "main").rglob("*.parquet"))

print(f"\n{templates} templates of {modes} modes, in template-seconds a CPU second:")
print(f"  PyCBC {peer:,.0f}, imri-search {ours:,.0f}, ratio {ours / peer:.1f}")
live_s = summary["live_time_s"]
print(f"\nThe whole search on {live_s / 3600:.1f} live hours of two detectors:\n")
print("| Stage | CPU ms a live second | Core-hours for O3 |\n|---|---|---|")
rows = {stage: costs.get(stage, 0) / live_s for stage in SEARCH_STAGES}
o3_s = {stage: cost * (O3_OWN_S if stage in PER_DETECTOR else O3_LIVE_S) for stage, cost in rows.items()}
rows |= {"whole search": sum(rows.values()), "PyCBC's bare filter": 2 * templates / peer}
o3_s |= {"whole search": sum(o3_s.values()), "PyCBC's bare filter": 2 * templates / peer * O3_OWN_S}
for name, cost in rows.items():
    print(f"| {name} | {1e3 * cost:.2f} | {o3_s[name] / 3600:.0f} |")
print(f"\nThe whole search costs {rows['whole search'] * peer / 2 / templates:.2f} of the peer's filter.")
print(f"Tables: {stored / live_s:.0f} bytes a live second.")
