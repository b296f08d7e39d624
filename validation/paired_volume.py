"""The sensitive volume of one finished campaign over another's, on the same noise and injections.

First both are taken as they were ranked. Then this version ranks them again, so that the ratio is that of the
stages before the ranking. Fitting the soft vetoes twice scatters it by about 2%, so it is also given with one
run's statistic used for both.
"""

import argparse
from pathlib import Path

from imrisearch.config.load import load_config
from imrisearch.ranking.fitting import fit_statistic
from imrisearch.sensitivity.volume import vt_ratio
from testbed.ratio_rows import print_means, print_points
from testbed.rerank import NOTHING, grid_and_populations, ranked_search, run_config, run_data, stored_search

INJECTIONS = {"As ranked": "injections.parquet", "With the second model": "work/second/injections.parquet"}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("outs", type=Path, nargs=2, metavar="OUT", help="the new folder, then the old")
parser.add_argument("--ifar-yr", type=float, nargs="+", default=[0.001, 0.01, 0.1])
parser.add_argument("--set", action="append", default=[], metavar="ranking.KEY=VALUE", help="to rank again")
arguments = parser.parse_args()
config = run_config(arguments.outs[0]).model_copy(update={"ranking": load_config([], arguments.set).ranking})
grid, populations = grid_and_populations(arguments.outs[0])


def show(name, searches):
    """Print the mean over the grid at each IFAR, and return the ratios."""
    ratios = [vt_ratio(*searches, populations, each, bootstrap=500) for each in arguments.ifar_yr]
    print_means(name, ratios)
    return ratios


print("| |", *(f"IFAR {each:g} yr |" for each in arguments.ifar_yr))
for name, file in INJECTIONS.items():
    if all((out / file).exists() for out in arguments.outs):
        print_points(grid, show(name, [stored_search(out, file) for out in arguments.outs]))
runs = [(out, *run_data(out, config)) for out in arguments.outs]
new, old = (fit_statistic(data, NOTHING) for _, data, _ in runs)
choices = {"Each by its own statistic": (new, old), "By the old": (old, old)}
if new.soft._precessing == old.soft._precessing:
    choices["By the new"] = new, new
for name, statistics in choices.items():
    pairs = zip(runs, statistics, strict=True)
    show(name, [ranked_search(*run, config.detectors, statistic=statistic) for run, statistic in pairs])
