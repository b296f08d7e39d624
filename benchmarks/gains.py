"""The sensitive volume as each part of the ranking is added, over that of the paper's method.

The baseline differs from the default only in its ranking, so both come from one finished campaign.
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
parser.add_argument("config", type=Path)
parser.add_argument("out", type=Path)
parser.add_argument("--ifar-yr", type=float, default=0.1)
arguments = parser.parse_args()
config = load_config([arguments.config])
paper = load_config([arguments.config, Path(__file__).parents[1] / "config" / "o3-paper.yaml"])
data, edges = run_data(arguments.out, config)


def search(base, **changes):
    settings = base.ranking.model_copy(update=changes)
    return ranked_search(arguments.out, replace(data, settings=settings), edges, config.detectors)


baseline = search(paper)
populations = [log_normal(config.bank.region, *point) for point in GRID]
steps = {
    "SNR alone": lambda: search(paper, coherent_score=False, non_gaussian_correction=False),
    "+ coherent score": lambda: search(paper, non_gaussian_correction=False),
    "+ non-Gaussian correction (the baseline)": lambda: baseline,
    "+ sum over templates": lambda: search(paper, sum_over_templates=True),
    "+ glitch hypothesis, as a cut": lambda: search(config, vetoes="hard"),
    "soft vetoes without the glitch hypothesis": lambda: search(config, glitch_hypothesis=False),
    "+ soft vetoes (the default)": lambda: search(config),
}
print("| Search | VT over the baseline's | 90% interval |\n|---|---|---|")
for name, make in steps.items():
    ratio = vt_ratio(make(), baseline, populations, arguments.ifar_yr, bootstrap=300)
    print(f"| {name} | {ratio.mean:.2f} | {ratio.mean_low:.2f}-{ratio.mean_high:.2f} |", flush=True)
print("\n| m1 | m1/m2 | Default over baseline | 90% interval |\n|---|---|---|---|")
for point, *values in zip(GRID, ratio.ratio, ratio.low, ratio.high, strict=True):
    print("| {} | {} | {:.2f} | {:.2f}-{:.2f} |".format(*point, *values))
