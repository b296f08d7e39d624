"""The look that all figures share. Colours are Okabe and Ito's, or from maps of rising lightness."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from imrisearch.report.wording import power_of_ten
from imrisearch.tables import Table, concatenate

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^Dv<>"
DASHES = ("-", "--", "-.", ":")
GREY = "#8c8c8c"
# In inches: the text width of a two-column journal is 7, so figures shrink a little in print.
FULL_WIDTH, HALF_WIDTH = 9.0, 5.6
DOTS_PER_INCH = 150
SETTINGS: dict[Any, Any] = {
    # With this off, no name that a user gives can be read as a formula. Symbols are Unicode instead.
    "text.parse_math": False,
    "font.size": 9.5,
    "axes.titlesize": 9.5,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
    "axes.formatter.useoffset": False,
    "pdf.fonttype": 42,  # journals refuse Type 3
}


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def series(index: int) -> dict[str, Any]:
    """Return the colour and marker of one of several lines."""
    return {"color": colour(index), "marker": MARKERS[index % len(MARKERS)]}


def ordered_colours(count: int) -> np.ndarray:
    return matplotlib.colormaps["viridis"](np.linspace(0, 0.92, count))


def new_figure(
    columns: int = 1, rows: int = 1, height: float = 3.4, width: float | None = None, **shared: Any
) -> tuple[Figure, np.ndarray]:
    """Return a figure, `height` inches high, and its axes as a flat array."""
    size = width or (FULL_WIDTH if columns > 1 else HALF_WIDTH), height
    figure = Figure(size, DOTS_PER_INCH, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared).ravel()


class _LogTicks(ticker.Locator):
    """Decades, or 1, 2, 5 and finer steps where the axis is short."""

    def __call__(self) -> Any:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        exponents = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
        for steps in ([1], [1, 3], [1, 2, 5], [1, 2, 3, 5, 7], [1, 1.5, 2, 3, 4, 5, 7]):
            ticks = np.outer(10**exponents, steps).ravel()
            if len(ticks := ticks[(ticks >= low * 0.999) & (ticks <= high * 1.001)]) >= 4:
                return ticks[:: 1 + len(ticks) // 9]
        return ticker.MaxNLocator(4).tick_values(low, high)


class _LogLabels(ticker.Formatter):
    """Plain numbers if all of them are short, and otherwise powers of ten."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: list[float]) -> list[str]:
        if all(0.999e-3 < value < 1e4 for value in values):
            return [f"{value:g}" for value in values]
        parts = (f"{value:.2e}".split("e") for value in values)
        return [f"{float(lead):g}×{power_of_ten(int(power))}".removeprefix("1×") for lead, power in parts]


def label(axes: Axes, x: str = "", y: str = "", log: str = "", title: str = "") -> None:
    """Name the axes, and make those in `log`, such as "xy", logarithmic."""
    axes.set(xlabel=x, ylabel=y, title=title, **{f"{name}scale": "log" for name in log})
    for name in log:
        axis = getattr(axes, f"{name}axis")
        axis.set_major_locator(_LogTicks())
        axis.set_major_formatter(_LogLabels())
        # Minor ticks would be most of the cost of drawing.
        axis.set_minor_locator(ticker.NullLocator())


def bank_axis(axes: Axes, banks: Sequence[int] | np.ndarray, y: str, log: str = "", title: str = "") -> None:
    label(axes, "Sub-bank", y, log, title)
    axes.set_xticks(list(banks)[:: 1 + len(banks) // 16])


def legend_above(figure: Figure, axes: Axes, columns: int = 6) -> None:
    """Put the legend of one panel where it covers no data."""
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=columns)


def long_form(curves: Iterable[Mapping[str, Any]]) -> Table:
    """Stack curves into one table. Each maps the same names to arrays of its length, or to single values."""
    return concatenate(
        dict(zip(curve, np.broadcast_arrays(*map(np.atleast_1d, curve.values())), strict=True))
        for curve in curves
    )
