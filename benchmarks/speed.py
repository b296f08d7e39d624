"""This search and PyCBC's bare filter side by side, on the shipped bank. Only ratios within one run count."""

import argparse
import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
import numpy as np
from llvmlite import binding

from imrisearch.conditioning.drift import Drift, measure_drift
from imrisearch.config.load import load_config
from imrisearch.filtering.matched import filter_piece
from imrisearch.filtering.thresholds import Thresholds
from imrisearch.strain.chunks import RUNS
from imrisearch.workflow._expected import DUTY_CYCLES, PER_DETECTOR, has_avx512
from imrisearch.workflow.job import cpu_seconds_by_stage
from imrisearch.workflow.layout import COMPARISON
from imrisearch.workflow.wiring import COSTS
from testbed import searching
from testbed.timing import bytes_in, job_records, run_search

# The seconds of O3 in which a detector observes, on average, and in which both do.
O3_OWN_S, O3_LIVE_S = sum(np.ptp(RUNS[run]) * np.array(DUTY_CYCLES[run]) for run in ("O3a", "O3b"))
SEARCH_STAGES = ("strain", "condition", "filter", "pair", "score", "train", "rank", "collect")
START_UP = "Snakemake and start-up"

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


def whole_search(out: Path, hours: float, environment: dict, between) -> dict[str, float]:
    """Return each stage's CPU seconds, on one core as the peer has. `between` is called after each step."""
    settings = [f"data.end={searching.START + round(3600 * hours)}", "data.simulation.signals=[]"]
    steps, spent_s = ("conditioned", "triggers", "candidates"), 0.0
    for target in steps:
        spent_s += run_search(out, "--cores=1", target, settings=settings, environment=environment).cpu_s
        between()
    costs = cpu_seconds_by_stage(out / COSTS)
    return costs | {START_UP: (spent_s - sum(costs.values())) / len(steps)}


def without_avx512() -> dict[str, str]:
    """Return the environment in which numba, NumPy and BLAS use AVX2 at most."""
    features = binding.get_host_cpu_features()
    kept = (f"{'+' if has and 'avx512' not in name else '-'}{name}" for name, has in features.items())
    return {
        "NUMBA_CPU_NAME": "haswell",
        "NUMBA_CPU_FEATURES": ",".join(kept),
        "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
        "OPENBLAS_CORETYPE": "Haswell",
    }


def print_costs(title: str, out: Path, costs: dict[str, float], peers: list[float]) -> None:
    live_s = json.loads((out / "summary.json").read_text())["live_time_s"]
    print(f"\n{title}, on {live_s / 3600:.1f} live hours of two detectors:\n")
    print("| Stage | CPU ms a live second | Core-hours for O3 |\n|---|---|---|")
    rows = {stage: costs[stage] / live_s for stage in (*SEARCH_STAGES, START_UP) if stage in costs}
    o3_s = {stage: cost * (O3_OWN_S if stage in PER_DETECTOR else O3_LIVE_S) for stage, cost in rows.items()}
    peer_s, whole_s = 2 * templates / np.array(peers), sum(rows.values())
    rows |= {"whole search": whole_s, "PyCBC's bare filter": peer_s.mean()}
    o3_s |= {"whole search": sum(o3_s.values()), "PyCBC's bare filter": peer_s.mean() * O3_OWN_S}
    for name, cost in rows.items():
        print(f"| {name} | {1e3 * cost:.2f} | {o3_s[name] / 3600:.0f} |")
    low, mean, high = (each(peer_s) / whole_s for each in (np.min, np.mean, np.max))
    print(
        f"\nThe whole search runs at {mean:.1f} times the peer's filter ({low:.1f}-{high:.1f} by its runs)."
    )
    print(f"Disk: {bytes_in(out) / live_s:.0f} bytes a live second.", flush=True)


def measure(folder: Path, title: str, environment: dict) -> None:
    """Time the whole search with the peer before, between and after its steps, and then a tenth of it."""
    whole_search(folder / "warm", 0.02, environment, lambda: None)
    peers = [peer_rate(folder)]
    costs = whole_search(
        folder / "whole", arguments.hours, environment, lambda: peers.append(peer_rate(folder))
    )
    print_costs(title, folder / "whole", costs, peers)
    tenth = whole_search(folder / "tenth", arguments.hours / 10, environment, lambda: None)
    peaks = [max(each["peak_mb"] for each in job_records(folder / name)) for name in ("whole", "tenth")]
    print(f"It takes {sum(costs.values()) / sum(tenth.values()):.1f} times as long as a tenth of the data.")
    print("The largest job takes {} MB, and {} MB for the tenth.".format(*peaks), flush=True)


with tempfile.TemporaryDirectory() as scratch:
    first, ours, second = peer_rate(Path(scratch)), own_rate(), peer_rate(Path(scratch))
    peer = 2 / (1 / first + 1 / second)
    print(f"\n{templates} templates of {modes} modes, in template-seconds a CPU second:")
    print(f"  PyCBC {peer:,.0f}, imri-search {ours:,.0f}, ratio {ours / peer:.1f}", flush=True)
    if arguments.search:
        # The summary's own figures include those of the 22-only comparison.
        recorded = cpu_seconds_by_stage(arguments.search / COSTS, _without_search=COMPARISON)
        print_costs("The search, timed apart from the peer", arguments.search, recorded, [first, second])
    else:
        measure(Path(scratch, "native"), f"With {'AVX-512' if has_avx512() else 'no AVX-512'}", {})
        if has_avx512():
            measure(Path(scratch, "avx2"), "Compiled for AVX2", without_avx512())
