"""The figures of the bank studies."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.patches import Rectangle

from imrisearch.report import style
from imrisearch.report.bank_figures import MASS_LABEL, colour_by_bank
from imrisearch.report.blocks import Plot
from imrisearch.tables import take
from imrisearch.tables._studies import AmplitudeMatches, Effectualness, Matches, Tiles

TENTH_PERCENTILE = "Match that 90% exceed"


def _tiles_plot(name: str, caption: str, table: Tiles[np.ndarray], titles: Mapping[str, np.ndarray]) -> Plot:
    """Draw `volume_retained` on tiles of mass and mass ratio: one panel for each title, from its rows."""
    columns = 2 if len(titles) == 4 else min(len(titles), 3)
    rows = -(-len(titles) // columns)
    figure, panels = style.new_figure(columns, rows, 0.6 + 2.5 * rows, sharex=True, sharey=True)
    scale = matplotlib.cm.ScalarMappable(matplotlib.colors.Normalize(0, 1), "viridis")
    for axes, (title, chosen) in zip(panels, titles.items(), strict=False):
        part = take(table, chosen)
        edges = part["total_mass_min"], part["total_mass_max"], 1 / part["q_max"], 1 / part["q_min"]
        for left, right, bottom, top, value in zip(*edges, part["volume_retained"], strict=True):
            axes.add_patch(
                Rectangle((left, bottom), right - left, top - bottom, color=scale.to_rgba(value), lw=0)
            )
            ink = "black" if value > 0.6 else "white"
            centre = np.sqrt(left * right), np.sqrt(bottom * top)
            axes.text(
                *centre,
                f"{value:.2f}",
                ha="center",
                va="center",
                size=9.5 - 0.8 * columns,
                color=ink,
                in_layout=False,
            )
        style.label(axes, MASS_LABEL, "1/q", "xy", title)
        axes.label_outer()
    panels[0].set_xlim(table["total_mass_min"].min(), table["total_mass_max"].max())
    panels[0].set_ylim(1 / table["q_max"].max(), 1 / table["q_min"].min())
    for axes in panels[len(titles) :]:
        axes.set_axis_off()
    figure.colorbar(scale, ax=list(panels), label="Volume retained", pad=0.015, aspect=20 * rows)
    return Plot(name, caption, figure, table)


def mode_content_plot(table: Tiles[np.ndarray]) -> Plot:
    titles = {
        f"Modes {each.replace(' ', ', ')}": table["modes"] == each for each in dict.fromkeys(table["modes"])
    }
    caption = (
        "The volume that templates with fewer modes keep: the mean cube of their match with the whole "
        "signal, at the signal's own parameters. Blank tiles hold no test signal."
    )
    return _tiles_plot("mode-content", caption, table, titles)


def systematics_plot(table: Tiles[np.ndarray]) -> Plot:
    pairs = dict.fromkeys(zip(table["model"], table["reference"], strict=True))
    titles = {f"{model} against {reference}": table["model"] == model for model, reference in pairs}
    caption = (
        "The volume kept if nature follows another model: the mean cube of the match between two models at "
        "the same parameters. The bank does better, since any template may match. Blank tiles hold no test "
        "signal."
    )
    return _tiles_plot("systematics", caption, table, titles)


def amplitude_matches_plot(table: AmplitudeMatches[np.ndarray]) -> Plot:
    figure, panels = style.new_figure(2, sharey=True)
    kinds = {
        "With the bank's mean amplitude": table["bank_mean_p10"],
        "With the best template's amplitude": table["template_p10"],
    }
    for axes, (title, matches) in zip(panels, kinds.items(), strict=True):
        for index, mode in enumerate(dict.fromkeys(table["mode"])):
            rows = table["mode"] == mode
            axes.plot(table["bank"][rows], matches[rows], label=f"mode {mode}", **style.series(index))
        style.bank_axis(axes, np.unique(table["bank"]), TENTH_PERCENTILE * (axes is panels[0]), title=title)
    style.legend_above(figure, panels[0])
    caption = (
        "The match between the amplitude of each mode of fresh signals and that of the bank. Whatever "
        "lies outside the bank's band counts as lost."
    )
    return Plot("amplitude-matches", caption, figure, table)


def effectualness_plot(table: Effectualness[np.ndarray], modes: Sequence[int]) -> Plot:
    """modes : those of the templates in the left panel; the study has the first 1, 2, ... of the bank's."""
    plain = take(table, (table["bank"] >= 0) & ~table["refined"])
    whole, names = plain["signal_modes"] == "all", " ".join(map(str, modes))
    kinds = {
        f"Whole signal, templates {names.replace(' ', ', ')}": whole & (plain["template_modes"] == names),
        f"Whole signal, templates {modes[0]} alone": whole & (plain["template_modes"] == str(modes[0])),
        f"Signal and templates {modes[0]} alone": ~whole,
    }
    figure, panels = style.new_figure(3)
    for axes, (title, chosen) in zip(panels, kinds.items(), strict=True):
        for index, model in enumerate(dict.fromkeys(plain["model"])):
            part = take(plain, chosen & (plain["model"] == model))
            axes.plot(part["bank"], part["match_p10"], label=model, **style.series(index))
        style.bank_axis(
            axes, np.unique(plain["bank"])[::2], TENTH_PERCENTILE * (axes is panels[0]), title=title
        )
        axes.set_ylim(top=1)
    style.legend_above(figure, panels[0])
    caption = (
        "Effectualness by sub-bank and by the model of the test signals. The panels have different scales."
    )
    return Plot("effectualness", caption, figure, take(plain, np.any(list(kinds.values()), axis=0)))


def match_distribution_plot(matches: Matches, modes: Sequence[int], banks: int) -> Plot:
    figure, panels = style.new_figure(2, sharey=True)
    colours, curves = colour_by_bank(figure, panels, banks), []
    for axes, count in zip(panels, (len(modes), 1), strict=True):
        names = ", ".join(map(str, modes[:count]))
        for bank in np.unique(matches["bank"]):
            part = take(matches, matches["bank"] == bank)
            order = np.argsort(part["match"][:, count - 1])
            curve: dict[str, Any] = {
                "template_modes": names,
                "bank": bank,
                "match": part["match"][order, count - 1],
            }
            curve["share_below"] = np.cumsum(part["weight"][order]) / part["weight"].sum()
            axes.step(curve["match"], curve["share_below"], where="post", color=colours[bank], lw=1.1)
            curves.append(curve)
        share = "Share of signals below" * (axes is panels[0])
        style.label(axes, "Match with the best template", share, "y", f"Templates {names}")
        axes.set(xlim=(None, 1), ylim=(0.01, 1))
        axes.locator_params("x", nbins=5)
    caption = f"The distribution of the best match of whole {matches['model'][0]} signals, by sub-bank."
    return Plot("match-distribution", caption, figure, style.long_form(curves))
