"""The sensitive volume of one finished campaign over another's, on the same noise and injections.

Both are ranked again by this version, so the ratio is that of all the stages before the ranking. Fitting the
soft vetoes twice scatters it by about 2%, so it is also given with each run's statistic used for both.
"""

import argparse
from pathlib import Path

from imrisearch.config.load import load_config
from imrisearch.ranking.fitting import fit_statistic
from imrisearch.sensitivity.plan import grid_points
from imrisearch.sensitivity.populations import log_normal
from imrisearch.sensitivity.volume import vt_ratio
from testbed.rerank import NOTHING, ranked_search, run_data

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("config", type=Path, help="with which both were run")
parser.add_argument("outs", type=Path, nargs=2, metavar="OUT", help="the new folder, then the old")
parser.add_argument("--ifar-yr", type=float, nargs="+", default=[0.001, 0.01, 0.1])
arguments = parser.parse_args()
config = load_config([arguments.config])
region = config.bank.region
grid = grid_points(config.rates.m1_source, config.rates.inverse_q, region)
populations = [log_normal(region, *point) for point in grid]
runs = [(out, *run_data(out, config)) for out in arguments.outs]
new, old = (fit_statistic(data, NOTHING) for _, data, _ in runs)
print("| Ranked by |", *(f"IFAR {each:g} yr |" for each in arguments.ifar_yr))
for name, statistics in {"Each its own": (new, old), "The new": (new, new), "The old": (old, old)}.items():
    searches = [
        ranked_search(*run, config.detectors, statistic=statistic)
        for run, statistic in zip(runs, statistics, strict=True)
    ]
    ratios = (vt_ratio(*searches, populations, each, bootstrap=500) for each in arguments.ifar_yr)
    print(
        f"| {name} |", *(f"{r.mean:.3f} ({r.mean_low:.3f}-{r.mean_high:.3f}) |" for r in ratios), flush=True
    )
