"""The sensitive volume of a finished network search, over that of its first pair searched alone."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from imrisearch import tables
from imrisearch.config._network import label
from imrisearch.ranking._single_tail import SingleTail
from imrisearch.sensitivity.outcomes import rank_injections
from imrisearch.sensitivity.volume import Search, is_found, vt_ratio, weights
from imrisearch.strain import segments
from imrisearch.strain._observing import time_of
from testbed.network import Finished
from testbed.ratio_rows import print_means
from testbed.rerank import grid_and_populations


class CountedTail(SingleTail):
    def expected(self, scores):
        return self.counted.louder(scores) + 1.0, np.zeros(len(scores), bool)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("out", type=Path)
parser.add_argument("--ifar-yr", type=float, nargs="+", default=[0.001, 0.01, 0.1])
arguments = parser.parse_args()
search = Finished.of(arguments.out)
config, model, pair = search.config, search.stored_model(), search.network.pairs[0]
_, populations = grid_and_populations(arguments.out)
background, live = search.table("background.parquet"), search.table("work/main/ranked/*/live.parquet")
drawn = search.table("work/injections/*/*.parquet")
plain, ranked = search.as_one_pair(), search.injections(model)
coincident = segments.contains(segments.pad(time_of([pair], model.live), 1), ranked["gps"])
counted = replace(model, tails={key: CountedTail(**vars(tail)) for key, tail in model.tails.items()})


def only(rows):
    return ranked | {"ifar_yr": np.where(rows, ranked["ifar_yr"], 0)}


def show(name, first, second):
    print_means(name, (vt_ratio(first, second, populations, each) for each in arguments.ifar_yr))


searches = {
    "All time": ranked,
    "All time, singles only counted": search.injections(counted),
    f"{label(pair)} time": only(coincident),
    f"{label(pair)} time, as that pair": only(ranked["detectors"] == label(pair)),
}
days = [segments.total(each) / 86400 for each in (model.searched, time_of([pair], model.live))]
print(
    f"{days[0]:.2f} days searched, {days[1]:.2f} by {label(pair)}. "
    f"{np.sum(drawn['status'] == 'ok')} injections."
)
print("| |", *(f"IFAR {each:g} yr |" for each in arguments.ifar_yr))
for name, injections in searches.items():
    show(name, Search(injections, background, live), plain)
if len(three := search.network.with_third(pair)) > 2:
    triple = segments.contains(time_of([three], model.live), drawn["gps"])
    own = rank_injections(
        drawn, search.recovered(pair), model.pairs[pair], search.banks, config.ranking, pair
    )
    slid = tables.take(background, background["detectors"] == label(pair))
    both = [
        Search(tables.take(injections, triple), *rest)
        for injections, *rest in ((own, slid, live), (plain.injections, plain.background, live))
    ]
    show(f"{three[2]}'s data in that pair's score, in triple time", *both)
weight = np.array([weights(ranked, each) for each in populations])
for ifar_yr in arguments.ifar_yr:
    found = is_found(ranked, ifar_yr)
    rows = {label(kind): ranked["detectors"] == label(kind) for kind in search.network.kinds}
    rows["extrapolated"] = ranked["ifar_is_extrapolated"]
    shares = (
        f"{name} {np.mean(weight @ (found & own) / (weight @ found)):.1%}" for name, own in rows.items()
    )
    print(f"Shares of VT at {ifar_yr:g} yr:", ", ".join(shares))
