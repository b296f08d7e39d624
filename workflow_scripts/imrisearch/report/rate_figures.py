"""The rate limits, and the injections and volumes behind them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from imrisearch.config.sensitivity import Projection
from imrisearch.report import style
from imrisearch.report.blocks import Plot
from imrisearch.report.wording import DAY_S, RATE_UNIT, duration
from imrisearch.sensitivity._forecast import is_forecast
from imrisearch.sensitivity.store import OK
from imrisearch.sensitivity.volume import is_found
from imrisearch.tables import Table, take
from imrisearch.tables._injections import Injections, Rates
from imrisearch.tables._typed import has, loose

MASS_LABEL = "Source-frame primary mass (M☉)"
# Rough points can be absurd, so they may widen an axis by no more than this beyond the typical point.
ROUGH_REACH = 300.0
# More missed injections than this would only hide the found ones.
MISSED_SHOWN = 5000
HATCHES = ("", "////", "..", "xx")
ROUGH_NOTE = " Open markers rest on too few injections, and may lie off the axis."


def _by_ratio(rates: Rates) -> Iterator[tuple[int, str, np.ndarray]]:
    """Yield each mass ratio's number, its label, and its rows in order of mass."""
    for index, inverse_q in enumerate(np.unique(rates["inverse_q"])):
        rows = np.flatnonzero(rates["inverse_q"] == inverse_q)
        yield index, f"q = 1/{inverse_q:g}", rows[np.argsort(rates["m1_source"][rows])]


def _drawable(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values) & (values > 0), values, np.nan)


def _limits(values: np.ndarray, rough: np.ndarray) -> tuple[float, float]:
    """Return the ends of a log axis that holds every sound value, and the rough ones within reason."""
    values = _drawable(values)
    if np.isnan(values).all():
        return 0.1, 10.0
    shown = values[
        np.isfinite(values) & (~rough | (np.abs(np.log(values / np.nanmedian(values))) < np.log(ROUGH_REACH)))
    ]
    shown = shown if len(shown) else values[np.isfinite(values)]
    return shown.min() / 2, shown.max() * 2


def _draw_grid(axes: Axes, rates: Rates, column: np.ndarray, band: Sequence[np.ndarray] = ()) -> None:
    """Draw a column against mass, one line for each mass ratio, with the band between two other columns."""
    for index, name, rows in _by_ratio(rates):
        look, mass, rough = style.series(index), rates["m1_source"][rows], rates["flagged"][rows]
        values = _drawable(column[rows])
        axes.plot(mass, values, color=look["color"], lw=1.1, ls=":")
        axes.plot(mass, np.where(rough, np.nan, values), label=name, **look)
        axes.plot(mass[rough], values[rough], ls="", mfc="white", ms=5.5, **look)
        if band:
            low, high = (
                np.where(np.isfinite(values), np.clip(each[rows], 1e-30, 1e30), np.nan) for each in band
            )
            axes.fill_between(mass, low, high, color=look["color"], alpha=0.15, lw=0)
            if np.isfinite(values).sum() == 1:
                axes.vlines(mass, low, high, color=look["color"], alpha=0.15, lw=8)
    axes.set_xlim(rates["m1_source"].min() / 1.12, rates["m1_source"].max() * 1.12)


def _draw_predictions(axes: Axes, predictions: Sequence[Mapping[str, Any]]) -> list[Any]:
    """Draw ranges as bands and single values as lines, and return one artist for each source."""
    bands: dict[str, Any] = {}
    lines: dict[str, Any] = {}
    left, right = axes.get_xlim()
    for each in predictions:
        name = ", ".join(part.split(" (")[0] for part in each["source"].split("), "))
        drawn = bands if 0 < each["low"] < each["high"] else lines
        index = [*drawn, name].index(name)
        span = [each["m1_min"] or left, each["m1_max"] or right]
        if drawn is bands:
            hatch = HATCHES[index % len(HATCHES)]
            look: dict[str, Any] = {
                "facecolor": "none" if hatch else "#e6e6e6",
                "edgecolor": "#b4b4b4",
                "hatch": hatch,
            }
            bands[name] = axes.fill_between(span, each["low"], each["high"], lw=0, label=name, **look)
        else:
            dash, text = style.DASHES[-1 - index % 4], name + " (upper limit)" * (each["low"] == 0)
            [lines[name]] = axes.plot(span, [each["high"]] * 2, color="#444444", lw=1, ls=dash, label=text)
    return [*bands.values(), *lines.values()]


def forecast_note(summary: Mapping[str, Any]) -> str:
    """Return a warning if VT was scaled to another time than was searched."""
    if not is_forecast(summary["observing_days"], summary["live_days"]):
        return ""
    searched = duration(summary["live_days"] * DAY_S)
    median = ", the median for noise alone," * ("forecast" in summary)
    return f" This is a forecast from {searched} of data{median} and not a measured limit."


def _numbers(rates: Rates, names: Sequence[str]) -> Table:
    grid = {"m1_source": rates["m1_source"], "inverse_q": rates["inverse_q"]}
    return grid | {name: loose(rates)[name] for name in names} | {"flagged": rates["flagged"]}


def limits_plot(rates: Rates, summary: Mapping[str, Any], projections: Sequence[Projection]) -> Plot:
    figure, [axes] = style.new_figure(height=4.8, width=style.FULL_WIDTH)
    interval, spread = [], []
    if has(rates, "rate_low_per_gpc3_yr"):
        interval = [rates["rate_low_per_gpc3_yr"], rates["rate_high_per_gpc3_yr"]]
    if has(rates, "r90_low_per_gpc3_yr"):
        spread = [rates["r90_low_per_gpc3_yr"], rates["r90_high_per_gpc3_yr"]]
    _draw_grid(axes, rates, rates["r90_per_gpc3_yr"], interval or spread)
    heading = "Forecast 90% upper limits:" if forecast_note(summary) else "90% upper limits:"
    handles: list[Any] = [
        Line2D([], [], ls="", label=heading),
        *axes.get_legend_handles_labels()[0],
    ]
    low, high = _limits(rates["r90_per_gpc3_yr"], rates["flagged"])
    _, first_ratio, rows = next(_by_ratio(rates))
    first = take(rates, rows)
    for index, run in enumerate(projections):
        if (column := f"r90_{run.name.lower()}_per_gpc3_yr") in rates:
            text = f"{first_ratio}, projected to {run.name} ({run.years:g} yr)"
            look: dict[str, Any] = {
                "color": style.colour(0),
                "ls": style.DASHES[1 + index % 3],
                "label": text,
            }
            handles += axes.plot(first["m1_source"], _drawable(loose(first)[column]), **look)
            low = min(low, _limits(loose(first)[column], first["flagged"])[0])
    handles.append(Line2D([], [], ls="", label="Predictions:"))
    handles += _draw_predictions(axes, summary["predictions"])
    style.label(axes, MASS_LABEL, f"Merger rate density ({RATE_UNIT})", "xy")
    predicted = [each["high"] for each in summary["predictions"]]
    axes.set_ylim(
        min([low, *(each / 2 for each in predicted)]), max([high, *(each * 2 for each in predicted)])
    )
    axes.legend(handles=handles, loc="upper left", bbox_to_anchor=(1.01, 1))
    caption = (
        "90% upper limits on the local merger rate density, for "
        f"{duration(summary['observing_days'] * DAY_S)} of observing, with predictions from the literature. "
        "Projections are the median limit that noise would set in their time, scaled as SNR⁻³. They ignore "
        "any change in the glitches."
        + forecast_note(summary)
        + " Coloured bands are the rate if every significant candidate came from that population."
        * bool(interval)
        + " Coloured bands hold nine in ten such searches." * bool(spread and not interval)
        + ROUGH_NOTE * bool(rates["flagged"].any())
    )
    names = [name for name in rates if name.endswith("per_gpc3_yr")]
    return Plot(
        "rate-limits",
        caption,
        figure,
        _numbers(rates, names),
    )


def volume_plot(rates: Rates) -> Plot:
    """Return the volumes at rates.volume_ifar_yr if it is set, and else at the limits' threshold."""
    fixed = {
        name.removeprefix("fixed_"): values for name, values in rates.items() if name.startswith("fixed_")
    }
    rates = cast(Rates, {**rates, **fixed})
    compared = has(rates, "vt_ratio")
    figure, panels = style.new_figure(1 + compared, height=3.8)
    _draw_grid(panels[0], rates, rates["vt_gpc3_yr"], (rates["vt_low_gpc3_yr"], rates["vt_high_gpc3_yr"]))
    style.label(panels[0], MASS_LABEL, "VT (Gpc³ yr)", "xy")
    panels[0].set_ylim(_limits(rates["vt_gpc3_yr"], rates["flagged"]))
    if compared:
        _draw_grid(panels[1], rates, rates["vt_ratio"], (rates["vt_ratio_low"], rates["vt_ratio_high"]))
        panels[1].axhline(1, color="black", lw=0.8)
        style.label(panels[1], MASS_LABEL, "VT with all modes / VT with 22 alone", "xy")
        low, high = _limits(rates["vt_ratio"], rates["flagged"])
        panels[1].set_ylim(min(low, 0.8), max(high, 2))
    style.legend_above(figure, panels[0], 4)
    caption = (
        f"Sensitive volume-time at an IFAR of {rates['ifar_yr'][0]:.3g} yr"
        + ", and its gain over the same search with the 22 mode alone" * compared
        + ". Bands are 90% bootstrap intervals."
        + ROUGH_NOTE * bool(rates["flagged"].any())
    )
    names = [name for name in rates if name.startswith("vt_")]
    return Plot(
        "volume",
        caption,
        figure,
        _numbers(rates, names),
    )


def injections_plot(injections: Injections, injections_22: Injections | None, ifar_yr: float) -> Plot:
    """Return the injections in live time, found or missed. Both tables list them in the same order."""
    live = injections["status"] == OK
    numbers = {
        name: injections[name][live] for name in ("injection", "m1_source", "m2_source", "optimal_snr")
    }
    numbers["found"] = is_found(injections, ifar_yr)[live]
    searches = {"found": numbers["found"]}
    if injections_22 is not None:
        searches["found with 22 alone"] = numbers["found_22"] = is_found(injections_22, ifar_yr)[live]
    mass, snr = injections["m1_source"][live], injections["optimal_snr"][live]
    inverse_q = mass / injections["m2_source"][live]
    figure, (plane, efficiency) = style.new_figure(2, height=3.9)
    size = float(np.clip(150 / np.sqrt(1 + len(mass)), 1.2, 5))
    missed = np.flatnonzero(~numbers["found"])
    missed = missed[:: 1 + len(missed) // MISSED_SHOWN]
    dots: dict[str, Any] = {"ls": "", "rasterized": True, "mew": 0.7}
    plane.plot(
        mass[missed], inverse_q[missed], marker="x", ms=0.7 * size, color="#b4b4b4", label="missed", **dots
    )
    edges = np.geomspace(4, 64, 17)
    snr = np.clip(snr, edges[0], edges[-1])
    total = np.histogram(snr, edges)[0]
    centres = np.sqrt(edges[1:] * edges[:-1])[total > 0]
    for index, (name, found) in enumerate(searches.items()):
        look = style.series(index)
        plane.plot(mass[found], inverse_q[found], ms=size * 0.5**index, label=name, **look, **dots)
        efficiency.plot(centres, np.histogram(snr[found], edges)[0][total > 0] / total[total > 0], **look)
    style.label(plane, MASS_LABEL, "1/q", "xy")
    style.label(efficiency, "Optimal network SNR", "Share found", "x")
    efficiency.set(xlim=edges[[0, -1]], ylim=(-0.03, 1.03))
    figure.legend(loc="outside upper center", ncols=3, markerscale=5 / size)
    caption = (
        f"The {len(mass):,} injections in live time, of which {numbers['found'].sum():,} were found at an "
        f"IFAR of {ifar_yr:.3g} yr or more"
        + (f", and {numbers['found_22'].sum():,} with the 22 mode alone" if injections_22 is not None else "")
        + ". The shares on the right are plain counts, not weighted to a population."
    )
    return Plot("injections", caption, figure, numbers)
