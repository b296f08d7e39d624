"""The sensitive volume of one finished campaign over another's, on the same noise and injections.

Both are ranked again by this version, so the ratio is that of all the stages before the ranking.
"""

import argparse
from pathlib import Path

from imrisearch.config.load import load_config
from imrisearch.sensitivity.plan import grid_points
from imrisearch.sensitivity.populations import log_normal
from imrisearch.sensitivity.volume import vt_ratio
from testbed.rerank import ranked_search, run_data

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("config", type=Path, help="with which both were run")
parser.add_argument("outs", type=Path, nargs=2, metavar="OUT", help="the new folder, then the old")
parser.add_argument("--ifar-yr", type=float, nargs="+", default=[0.001, 0.01, 0.1])
arguments = parser.parse_args()
config = load_config([arguments.config])
region = config.bank.region
grid = grid_points(config.rates.m1_source, config.rates.inverse_q, region)
new, old = (ranked_search(out, *run_data(out, config), config.detectors) for out in arguments.outs)
for ifar_yr in arguments.ifar_yr:
    ratio = vt_ratio(new, old, [log_normal(region, *point) for point in grid], ifar_yr, bootstrap=500)
    print(f"IFAR {ifar_yr:g} yr: {ratio.mean:.3f} (90%: {ratio.mean_low:.3f}-{ratio.mean_high:.3f})")
