"""A followed-up candidate's corner plot and sky map."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import ndimage

from imrisearch.follow_up._prior import DIVIDING_RATIO
from imrisearch.follow_up._store import FollowUp
from imrisearch.report import style
from imrisearch.report.blocks import Plot

BINS, LEVELS = 30, (0.5, 0.9)
RATIO_LABEL = "m₁/m₂"
SHADES = ("#9ecae1", style.colour(0))
# Rows of the posterior in the figure's CSV file.
LISTED_SAMPLES = 2000
# The close view spans this many times the width of a round region of the 90% area, within these degrees.
CLOSE_WIDTHS, CLOSE_HALF_DEG = 4, (1, 45)


def _contours(axes: Axes, x: np.ndarray, y: np.ndarray, edges: list[np.ndarray]) -> None:
    counts = ndimage.gaussian_filter(np.histogram2d(x, y, edges)[0], 0.8)
    falling = np.sort(counts.ravel())[::-1]
    half, most = np.interp(LEVELS, np.cumsum(falling) / len(x), falling)
    centres = [np.r_[each[0], (each[1:] + each[:-1]) / 2, each[-1]] for each in edges]
    axes.contourf(*centres, np.pad(counts, 1, "edge").T, [most, half + 1e-6, np.inf], colors=SHADES)


def corner_plot(name: str, result: FollowUp) -> Plot:
    samples = result.samples
    shown = {
        "m₁ (M☉)": samples["mass_1"],
        RATIO_LABEL: 1 / samples["mass_ratio"],
        "χ_eff": samples["chi_eff"],
        "Distance (Mpc)": samples["luminosity_distance"],
        "Inclination (°)": np.degrees(samples["iota"]),
    }
    labels, values = list(shown), list(shown.values())
    edges = [np.histogram_bin_edges(each, BINS, tuple(np.quantile(each, [0.002, 0.998]))) for each in values]
    figure = Figure((7.5, 7), style.DOTS_PER_INCH, layout="constrained")
    grid = figure.add_gridspec(len(shown), len(shown))
    for row, column in np.transpose(np.tril_indices(len(shown))).tolist():
        axes = figure.add_subplot(grid[row, column], xlim=edges[column][[0, -1]])
        axes.xaxis.set_major_locator(ticker.MaxNLocator(3))
        if row == column:
            axes.stairs(np.histogram(values[row], edges[row])[0], edges[row], color=style.colour(0))
            axes.set_yticks([])
        else:
            _contours(axes, values[column], values[row], [edges[column], edges[row]])
            axes.set(ylim=edges[row][[0, -1]], ylabel=labels[row] if column == 0 else "")
            axes.yaxis.set_major_locator(ticker.MaxNLocator(3))
        is_bottom = row == len(shown) - 1
        axes.set_xlabel(labels[column] if is_bottom else "")
        axes.tick_params(labelbottom=is_bottom, labelleft=column == 0)
        if labels[column] == RATIO_LABEL:
            axes.axvline(DIVIDING_RATIO, color=style.colour(1), ls="--", lw=1)
    caption = (
        "The posterior, with its 50% and 90% regions. Masses are in the detector frame. A dashed line "
        f"marks m₁/m₂ = {DIVIDING_RATIO:g}, where the prior steps up, if that is in view."
    )
    return Plot(
        f"{name}-posterior", caption, figure, {key: each[:LISTED_SAMPLES] for key, each in samples.items()}
    )


def sky_plot(name: str, result: FollowUp) -> Plot:
    sky, area = result._sky_map, result.summary["area_90_deg2"]
    figure = Figure((style.FULL_WIDTH, 3.3), style.DOTS_PER_INCH, layout="constrained")
    grid = figure.add_gridspec(1, 2, width_ratios=(2, 1))
    whole, close = figure.add_subplot(grid[0], projection="mollweide"), figure.add_subplot(grid[1])
    levels, shades = [0, *LEVELS], SHADES[::-1]

    # East is to the left, with 12 h in the middle.
    x, y = np.meshgrid(np.linspace(-np.pi, np.pi, 361), np.linspace(-np.pi / 2, np.pi / 2, 181))
    whole.contourf(x, y, sky.credible_level(np.pi - x, y), levels, colors=shades)
    hours = np.arange(4, 24, 4)
    whole.set_xticks(np.pi - hours * np.pi / 12, [f"{each} h" for each in hours])
    whole.set_yticks(np.radians([-60, -30, 0, 30, 60]))
    whole.grid(color=style.GREY, lw=0.3)

    ra, dec = sky.densest
    whole.plot(np.pi - ra, dec, "+", color=style.colour(1))
    half = np.radians(np.clip(CLOSE_WIDTHS * np.sqrt(area / np.pi), *CLOSE_HALF_DEG))
    across = min(half / max(np.cos(dec), 1e-3), np.pi)
    low, high = max(dec - half, -np.pi / 2), min(dec + half, np.pi / 2)
    x, y = np.meshgrid(ra + np.linspace(-across, across, 150), np.linspace(low, high, 150))
    close.contourf(np.degrees(x), np.degrees(y), sky.credible_level(x, y), levels, colors=shades)
    close.plot(*np.degrees([ra, dec]), "+", color=style.colour(1))
    style.label(close, "Right ascension (°)", "Declination (°)")
    close.xaxis.set_major_formatter(lambda value, _: f"{value % 360:g}")
    close.invert_xaxis()
    caption = (
        f"The sky's 50% and 90% regions, of which the larger covers {area:,.0f} square degrees. On the right "
        "is a close view of the densest point (+)."
    )
    return Plot(f"{name}-sky", caption, figure, vars(sky))
