"""The sensitive volume as each part of the ranking is added, over that of the paper's method.

Both folders are campaigns on the same noise and injections: one with the baseline's config, one with the
default's.
"""

import argparse
from dataclasses import replace
from pathlib import Path

from rerank import ranked_search, run_data

from imrisearch.config.load import load_config
from imrisearch.sensitivity.populations import log_normal
from imrisearch.sensitivity.volume import vt_ratio

GRID = [(m1, q) for m1 in (60, 100, 150, 200, 300) for q in (18, 30, 50, 90) if m1 / q > 3]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--baseline", nargs=2, type=Path, required=True, metavar=("CONFIG", "OUT"))
parser.add_argument("--default", nargs=2, type=Path, required=True, metavar=("CONFIG", "OUT"))
parser.add_argument("--ifar-yr", type=float, default=0.1)
arguments = parser.parse_args()
runs = {}
for name in ("baseline", "default"):
    path, out = getattr(arguments, name)
    config = load_config([path])
    runs[name] = out, config, *run_data(out, config)


def search(name, **changes):
    out, config, data, edges = runs[name]
    return ranked_search(
        out, replace(data, settings=data.settings.model_copy(update=changes)), edges, config.detectors
    )


baseline = search("baseline")
populations = [log_normal(config.bank.region, *point) for point in GRID]
steps = {
    "SNR alone": lambda: search("baseline", coherent_score=False, non_gaussian_correction=False),
    "+ coherent score": lambda: search("baseline", non_gaussian_correction=False),
    "+ non-Gaussian correction (the baseline)": lambda: baseline,
    "+ sum over templates": lambda: search("baseline", sum_over_templates=True),
    "+ the default's modes and thresholds": lambda: search("default", vetoes="hard", glitch_hypothesis=False),
    "+ glitch hypothesis, as a cut": lambda: search("default", vetoes="hard"),
    "soft vetoes without the glitch hypothesis": lambda: search("default", glitch_hypothesis=False),
    "+ soft vetoes (the default)": lambda: search("default"),
}
print("| Search | VT over the baseline's | 90% interval |\n|---|---|---|")
for name, make in steps.items():
    ratio = vt_ratio(make(), baseline, populations, arguments.ifar_yr, bootstrap=300)
    print(f"| {name} | {ratio.mean:.2f} | {ratio.mean_low:.2f}-{ratio.mean_high:.2f} |", flush=True)
print("\n| m1 | m1/m2 | Default over baseline | 90% interval |\n|---|---|---|---|")
for point, *values in zip(GRID, ratio.ratio, ratio.low, ratio.high, strict=True):
    print("| {} | {} | {:.2f} | {:.2f}-{:.2f} |".format(*point, *values))
