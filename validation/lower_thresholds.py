"""What a filter that missed nothing could gain, as one with precession harmonics might.

A finished campaign's injections are searched again with lower thresholds, so that nearly all of them get the
precessing score. The background stays as it was, which overstates the gain.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from imrisearch import tables
from imrisearch.bank.store import load_banks, read_record
from imrisearch.config.search import FULL_SPAN_S
from imrisearch.ranking.model import RankingModel
from imrisearch.sensitivity.outcomes import rank_injections
from imrisearch.sensitivity.volume import Search, vt_ratio
from imrisearch.workflow.job import Job
from imrisearch.workflow.stages import inject
from testbed.ratio_rows import mean_cell
from testbed.rerank import grid_and_populations, run_config

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("out", type=Path)
parser.add_argument("--triggers", type=float, default=-6, help="filtering.threshold_offset")
parser.add_argument("--pairs", type=float, default=-20, help="coincidence.threshold_offset")
parser.add_argument("--ifar-yr", type=float, nargs="+", default=[0.01, 0.1])
arguments = parser.parse_args()
out, config = arguments.out, run_config(arguments.out)
settings = config.model_dump(mode="json")
settings["filtering"]["threshold_offset"] = arguments.triggers
settings["coincidence"]["threshold_offset"] = arguments.pairs


def searched_again(drawn):
    inputs = {"drawn": [drawn], "signals": [drawn.with_suffix(".h5")], "bank": [out / "bank.npz"]}
    for kind in ("strain", "conditioned"):
        inputs[kind] = [path for each in config.detectors for path in out.glob(f"work/{kind}/{each}/*.h5")]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "recovered.parquet")
        inject.run(Job(inputs, {"recovered": path}, settings, {"span_s": FULL_SPAN_S}))
        return tables.read_table(path)


files = sorted(out.glob("work/injections/*/*.parquet"))
lowered = rank_injections(
    tables.concatenate(map(tables.read_table, files)),
    tables.concatenate(map(searched_again, files)),
    read_record(next(out.glob("work/main/ranked/*/model.npz")), RankingModel),
    load_banks(out / "bank.npz", config.modes),
    config.ranking,
    config.detectors,
)
searches = Search(lowered), Search(tables.read_table(out / "injections.parquet"))
_, populations = grid_and_populations(out)
unpaired = (np.sum(each.injections["outcome"] == "below_threshold") for each in searches)
print("{} injections make no pair, and {} with the usual thresholds.".format(*unpaired))
for ifar_yr in arguments.ifar_yr:
    ratio = vt_ratio(*searches, populations, ifar_yr, bootstrap=500)
    print(f"IFAR {ifar_yr:g} yr: {mean_cell(ratio)} of the VT.")
