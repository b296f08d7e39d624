"""How the candidates stand against the background."""

import numpy as np
from scipy import special

from imrisearch.ranking.significance import YEAR_S
from imrisearch.report import style
from imrisearch.report.blocks import Block, Plot, absent
from imrisearch.report.sources import Sources

# Steps of a curve beyond these are thinned to even steps in the logarithm of the count.
CURVE_POINTS = 300
# The axis ends this far past the loudest background event, so that one loud signal does not squash the rest.
SCORE_REACH = 40.0


def poisson_quantile(level: float, mean: np.ndarray) -> np.ndarray:
    """Return the least count at which a Poisson law's distribution function reaches `level`."""
    count = np.ceil(special.pdtrik(level, mean))
    fewer = np.maximum(count - 1, 0)
    return np.where(special.pdtr(fewer, mean) >= level, fewer, count)


def cumulative(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return distinct values, falling, and how many are at or above each."""
    distinct, counts = np.unique(-values, return_counts=True)
    kept = (
        np.unique(np.geomspace(1, max(1, len(distinct)), CURVE_POINTS).round().astype(int))[: len(distinct)]
        - 1
    )
    return -distinct[kept], np.cumsum(counts)[kept]


def _runs_with_background(sources: Sources) -> list[str]:
    runs = sources.results.summary["runs"]
    return [run for run, model in sources.models.items() if model.tail.size and runs[run]["live_time_s"]]


def ifar_plot(sources: Sources) -> list[Block]:
    if not (runs := _runs_with_background(sources)):
        return absent(
            "The time slides gave no background event, so there is no distribution to compare with."
        )
    figure, panels = style.new_figure(len(runs), height=3.8)
    curves = []
    for axes, run in zip(panels, runs, strict=True):
        model, live_yr = sources.models[run], sources.results.summary["runs"][run]["live_time_s"] / YEAR_S
        longest = model.background_time_s / YEAR_S
        ifar, counts = cumulative(sources.new["ifar_yr"][sources.new["run"] == run])
        grid = np.geomspace(longest / (model.tail.size + 1), 2 * ifar.max(initial=longest), CURVE_POINTS)
        curves.append({"run": run, "curve": "observed", "ifar_yr": ifar, "count": counts})
        curves.append({"run": run, "curve": "expected", "ifar_yr": grid, "count": live_yr / grid})
        for sigmas, shade in ((2, "#e4e4e4"), (1, "#c4c4c4")):
            low, high = (poisson_quantile(special.ndtr(side * sigmas), live_yr / grid) for side in (-1, 1))
            axes.fill_between(grid, low, high, color=shade, lw=0, label=f"{sigmas}σ")
            curves.append({"run": run, "curve": f"low_{sigmas}_sigma", "ifar_yr": grid, "count": low})
            curves.append({"run": run, "curve": f"high_{sigmas}_sigma", "ifar_yr": grid, "count": high})
        axes.plot(grid, live_yr / grid, "k--", lw=1, label="expected of noise")
        # The count stays at its last value down to the left edge.
        steps = np.append(ifar, grid[0] / 2), np.append(counts, counts.max(initial=0))
        axes.step(*steps, where="post", marker="o", ms=3, color=style.colour(0), label="new candidates")
        style.label(axes, "IFAR (yr)", "Number at or above", "xy", run)
        top = 3 * max(3, counts.max(initial=0), live_yr / grid[0])
        axes.set(xlim=(grid[0] / 1.2, grid[-1]), ylim=(min(0.1, live_yr / grid[0] / 3), top))
    style.legend_above(figure, panels[0])
    caption = (
        "Cumulative number of new candidates against IFAR. Noise alone gives the live time over the IFAR, "
        "within the Poisson bands; signals stand out to the right. Known events are left out. The "
        "background leaves out known events and loud new ones."
    )
    return [Plot("ifar", caption, figure, style.long_form(curves))]


def score_plot(sources: Sources) -> list[Block]:
    if not (runs := _runs_with_background(sources)):
        return []
    figure, panels = style.new_figure(len(runs), height=3.6)
    curves = []
    for axes, run in zip(panels, runs, strict=True):
        model = sources.models[run]
        kept = np.unique(np.geomspace(1, len(model.tail.ranks), CURVE_POINTS).round().astype(int)) - 1
        share, leaders = sources.results.summary["runs"][run]["live_time_s"] / model.background_time_s, ""
        if not sources.config._network.is_one_pair:
            share, leaders = 1 / model.slides, " ".join(sources._leaders(run))
        edge = model.tail.scores[0] + SCORE_REACH
        lines = {"time slides": (model.tail.scores[kept], model.tail.ranks[kept] * share)}
        axes.step(*lines["time slides"], where="post", color="black", lw=1, label="time slides")
        for index, (name, table) in enumerate(
            (("new candidates", sources.new), ("known events", sources.known))
        ):
            rows = (table["run"] == run) & (table["detectors"] == leaders if leaders else True)
            lines[name] = cumulative(table["score"][rows])
            scores, counts = lines[name]
            axes.plot(
                scores[scores <= edge],
                counts[scores <= edge],
                ls="",
                ms=3.5,
                label=name,
                **style.series(index),
            )
            axes.plot(
                np.full(np.sum(scores > edge), edge),
                counts[scores > edge],
                ">",
                color=style.colour(index),
                mfc="none",
                ms=5 + 4 * index,
            )
        curves += [{"run": run, "curve": name, "score": x, "count": y} for name, (x, y) in lines.items()]
        style.label(axes, "Score", "Number at or above", "y", f"{run} {leaders}".strip())
    style.legend_above(figure, panels[0])
    caption = (
        "Cumulative number of candidates against score. The time slides are scaled to the live time. "
        "A triangle marks a score beyond the axis."
    )
    return [Plot("scores", caption, figure, style.long_form(curves))]
