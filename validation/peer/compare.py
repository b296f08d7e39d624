"""Our sensitive volume over PyCBC's, on the same frames, with paired intervals; and the CPU time of each."""

import argparse
import json
from pathlib import Path

import numpy as np

from imrisearch.ranking.significance import YEAR_S
from imrisearch.sensitivity.budget import loss_budget
from imrisearch.sensitivity.rates import LOUD_SNR
from imrisearch.sensitivity.volume import is_found, vt_ratio
from testbed.peer import Comparison
from testbed.ratio_rows import print_means, print_points
from testbed.rerank import grid_and_populations

# The stages that search the strain without signals.
OUR_STAGES = ("condition", "filter", "pair", "score", "train", "rank")
EXPECTED = np.array([1, 3, 10, 30, 100])

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("run", type=Path, help="our search without signals")
parser.add_argument("folder", type=Path, help="of strain_files.py and search.py")
parser.add_argument(
    "with_signals", type=Path, help="our search of those with signals, by the first's model_file"
)
parser.add_argument("--names", nargs="+", default=["pycbc"], help="of search.py's results")
parser.add_argument("--ifar-yr", type=float, nargs="+", default=[0.001, 0.01, 0.1], help="0.001 or more")
arguments = parser.parse_args()
run, folder = arguments.run, arguments.folder
grid, populations = grid_and_populations(run)
searches = Comparison.of(run, folder)
ours = searches.ours(arguments.with_signals)


def show(name, other, by_mass=False):
    ratios = [vt_ratio(ours, other, populations, each, bootstrap=500) for each in arguments.ifar_yr]
    print_means(name, ratios)
    print_points(grid if by_mass else [], ratios)


print("| Ours over |", *(f"IFAR {each:g} yr |" for each in arguments.ifar_yr))
show("our own campaign of windows", searches.our_campaign())
for name in arguments.names:
    show(name, searches.peer(name), by_mass=name == arguments.names[0])

peer, ifar_yr = searches.peer(arguments.names[0]), max(arguments.ifar_yr)
for name, own, other in (("We", ours, peer), ("PyCBC", peer, ours)):
    found = is_found(own.injections, ifar_yr)
    alone, snr = found & ~is_found(other.injections, ifar_yr), own.injections["optimal_snr"]
    ifars = other.injections["ifar_yr"][alone]
    share = loss_budget(own.injections, populations, ifar_yr).total
    print(
        f"{name}: {share:.2f} of the ideal volume at {ifar_yr:g} yr; {found.sum()} of {len(found)} found,",
        f"and {found[snr > LOUD_SNR].mean():.1%} above SNR {LOUD_SNR:g}.",
        f"Of {alone.sum()} that the other misses, it has {np.sum(ifars == 0)} nowhere,",
        f"and {np.sum(ifars > ifar_yr / 100)} within 100 times in IFAR.",
    )

summary = json.loads((run / "summary.json").read_text(encoding="utf-8"))
our_s = sum(summary["cpu_s"][each] for each in OUR_STAGES)
print(f"Ours: {our_s:.0f} CPU s for {summary['live_time_s']:.0f} live s")
with np.load(folder / f"{arguments.names[0]}.npz") as file:
    print(f"PyCBC: {file['cpu_s']:.0f} CPU s for {file['live_s']:.0f} live s")
    counts = np.sum(file["zero_lag_ifar_yr"][:, None] * YEAR_S >= file["live_s"] / EXPECTED, axis=0)
print(f"Without signals it has {counts} events where {EXPECTED} are expected")
