"""The sensitive volume as each part of the ranking is added, over that of this search with hard cuts.

That baseline differs from the default only in its ranking, so both come from one finished campaign.
"""

import argparse
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from imrisearch.config.data import RECORDED
from imrisearch.config.load import load_config
from imrisearch.sensitivity.volume import vt_ratio
from imrisearch.simulation._realistic_shapes import SHAPES
from imrisearch.simulation.glitch_shapes import KINDS
from imrisearch.simulation.glitches import _HELD_OUT, list_glitches
from imrisearch.simulation.recorded_glitches import RECORD_S
from imrisearch.strain import segments
from imrisearch.vetoes.consistency import GLITCH_SHAPES
from testbed.ratio_rows import mean_cell, print_means, print_points
from testbed.rerank import grid_and_populations, ranked_search, run_config, run_data, within

PARTS = ("steps", "masses", "glitches")

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("config", type=Path, help="gives the default ranking; the rest is as the run was made")
parser.add_argument("out", type=Path)
parser.add_argument("--ifar-yr", type=float, default=0.1)
parser.add_argument("--parts", nargs="*", choices=PARTS, default=PARTS, help="the tables to print")
parser.add_argument(
    "--other", type=Path, help="a run with other settings on the first part of the same noise and injections"
)
arguments = parser.parse_args()
config = load_config([arguments.config])
paper = load_config([arguments.config, Path(__file__).parents[1] / "config" / "o3-paper.yaml"])
made = run_config(arguments.out)
data, edges = run_data(arguments.out, made.model_copy(update={"ranking": config.ranking}))
grid, populations = grid_and_populations(arguments.out)


@cache
def search(base, shapes=True, **changes):
    signals = {name: values for name, values in data.signals.items() if shapes or name not in GLITCH_SHAPES}
    changed = replace(data, settings=base.model_copy(update=changes), signals=signals)
    return ranked_search(arguments.out, changed, edges, config.detectors)


def compare(first, second):
    return vt_ratio(first, second, populations, arguments.ifar_yr, bootstrap=500)


def print_steps():
    aligned = partial(search, config.ranking, precession=False, loudness=False)
    steps = {
        "SNR alone": lambda: search(paper.ranking, coherent_score=False, non_gaussian_correction=False),
        "+ coherent score": lambda: search(paper.ranking, non_gaussian_correction=False),
        "+ non-Gaussian correction (the baseline)": lambda: search(paper.ranking),
        "+ soft vetoes": lambda: aligned(glitch_hypothesis=False),
        "+ glitch hypothesis: the blip's fit": lambda: aligned(shapes=False),
        "+ its shape, and the sine-Gaussian": aligned,
        "+ precession and loudness (the default)": lambda: search(config.ranking),
        "+ sum over templates": lambda: search(config.ranking, sum_over_templates=True),
    }
    print("\n| Search | VT over the baseline's (90%) | Over the row above (90%) |\n|---|---|---|")
    above = None
    for name, make in steps.items():
        ratio = compare(make(), search(paper.ranking))
        step = mean_cell(compare(make(), above())) if above else ""
        print(f"| {name} | {mean_cell(ratio)} | {step} |", flush=True)
        above = make if ratio.mean > 0.01 else None  # a ratio to no volume says nothing


def print_masses():
    aligned = search(config.ranking, precession=False, loudness=False)
    ratios = [compare(search(config.ranking), other) for other in (search(paper.ranking), aligned)]
    print("\n| m1, m1/m2 | Default over baseline (90%) | Over no precession or loudness |\n|---|---|---|")
    print_points(grid, ratios)
    print_means("Mean", ratios)


def print_glitches():
    """Compare the rankings with only some kinds left in the background, whether learnt from or never seen."""
    glitches = [
        glitch
        for detector in made.detectors
        for glitch in list_glitches(made.data.simulation, detector, edges[0], edges[-1], made.seed)
    ]
    kinds = {glitch.kind for glitch in glitches}
    windows_s = {kind: each.window_s for kind, each in (SHAPES | KINDS).items()} | {RECORDED: RECORD_S}

    def spans(chosen):
        own = (glitch for glitch in glitches if glitch.kind in chosen)
        return segments.union([glitch.gps + np.array([-0.5, 0.5]) * windows_s[glitch.kind] for glitch in own])

    held_out, real = kinds & set(_HELD_OUT), kinds & {RECORDED}
    # Each recording is replayed in every fold, so networks that learn from them could know them by heart.
    rows = [
        ("All", kinds, real, "All but any real ones"),
        ("All", kinds, held_out | real, "The kinds tuned on"),
        ("Held-out kinds", held_out, None, "Those"),
        ("Held-out kinds", held_out, held_out | real, "The kinds tuned on"),
        ("Real", real, real, "All but the real ones"),
    ]
    print("\n| Glitches in the noise | Number | The soft vetoes learn from | Gain (90%) |\n|---|---|---|---|")
    for name, kept, unseen, lessons in rows:
        if not kept:
            continue
        ranked = partial(
            ranked_search, arguments.out, edges=edges, detectors=made.detectors, removed=spans(kinds - kept)
        )
        default = ranked(data, unseen=None if unseen is None else spans(unseen))
        gain = mean_cell(compare(default, ranked(replace(data, settings=paper.ranking))))
        print(f"| {name} | {sum(each.kind in kept for each in glitches)} | {lessons} | {gain} |", flush=True)


def print_other():
    theirs, own_edges = run_data(arguments.other, run_config(arguments.other))
    other = ranked_search(arguments.other, theirs, own_edges, config.detectors)
    default = ranked_search(arguments.out, within(data, own_edges[[0, -1]]), own_edges, config.detectors)
    print(
        f"\nVT of {arguments.other} over the default's on the same time: {mean_cell(compare(other, default))}"
    )


for part, show in zip(PARTS, (print_steps, print_masses, print_glitches), strict=True):
    if part in arguments.parts:
        show()
if arguments.other:
    print_other()
