"""The figures that the bank file alone gives."""

from collections.abc import Iterable, Sequence
from typing import cast

import matplotlib.cm
import matplotlib.colors
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from imrisearch.bank.templates import Bank
from imrisearch.report import style
from imrisearch.report.blocks import Plot
from imrisearch.tables import Table
from imrisearch.tables._ranked import Candidates
from imrisearch.tables._studies import BankTests
from imrisearch.tables._typed import loose

MASS_LABEL = "Total mass, detector frame (M☉)"


def template_table(banks: Sequence[Bank]) -> Table:
    """Return a row for each filtered template, with the physical waveform that lies close to it."""
    return style.long_form(
        {
            "bank": bank.index,
            "template": np.arange(bank.size),
            **dict(zip(("m1", "m2", "s1z", "s2z"), bank.parameters[: bank.size].T, strict=True)),
        }
        for bank in banks
    )


def colour_by_bank(figure: Figure, panels: Iterable[Axes], count: int) -> np.ndarray:
    """Add a colour bar of bank numbers beside some panels, and return the colours."""
    colours = style.ordered_colours(count)
    scale = matplotlib.cm.ScalarMappable(
        matplotlib.colors.Normalize(-0.5, count - 0.5), matplotlib.colors.ListedColormap(colours)
    )
    figure.colorbar(
        scale, ax=list(panels), label="Sub-bank", ticks=range(0, count, 1 + count // 16), pad=0.015
    )
    return colours


def amplitudes_plot(banks: Sequence[Bank]) -> Plot:
    figure, [axes] = style.new_figure()
    frequencies = np.geomspace(20, 300, 80)
    curves = []
    for bank, colour in zip(banks, colour_by_bank(figure, [axes], len(banks)), strict=True):
        # Over the inspiral's f^(-7/6), so that the merger and ringdown stand out.
        amplitude = bank.basis(frequencies, tapered=False).amplitude[0, 0] * frequencies ** (7 / 6)
        amplitude = amplitude / amplitude.max()
        axes.plot(frequencies, amplitude, color=colour)
        curves.append({"bank": bank.index, "frequency_hz": frequencies, "scaled_amplitude": amplitude})
    style.label(axes, "Frequency (Hz)", log="x")
    axes.set_ylabel("$f^{7/6}\\,|h_{22}|$, relative to its peak", parse_math=True)
    axes.set(xlim=frequencies[[0, -1]], ylim=(0, 1.05))
    caption = "The mean amplitude of the 22 mode in each sub-bank. This shape decides where a waveform goes."
    return Plot("bank-amplitudes", caption, figure, style.long_form(curves))


def coverage_plot(banks: Sequence[Bank]) -> Plot:
    table = cast(Candidates, template_table(banks))  # its columns are theirs
    mass = table["m1"] + table["m2"]
    chi_eff = (table["m1"] * table["s1z"] + table["m2"] * table["s2z"]) / mass
    figure, panels = style.new_figure(2)
    colours = colour_by_bank(figure, panels, len(banks))[table["bank"]]
    for axes, values in zip(panels, (table["m1"] / table["m2"], chi_eff), strict=True):
        axes.scatter(mass, values, 6, colours, lw=0, rasterized=True)
    style.label(panels[0], MASS_LABEL, "1/q", "xy")
    style.label(panels[1], MASS_LABEL, "Effective spin", "x")
    caption = (
        "The region that each sub-bank covers. A point is a physical waveform close to one template. Heavy "
        "binaries have few cycles in band, so a few templates cover them."
    )
    return Plot("bank-coverage", caption, figure, loose(table) | {"chi_eff": chi_eff})


def weights_plot(banks: Sequence[Bank], study: BankTests[np.ndarray] | None) -> Plot:
    numbers = {"bank": np.arange(len(banks)), "weight": np.array([bank.weight for bank in banks])}
    figure, [axes] = style.new_figure(height=3.0)
    axes.plot(*numbers.values(), label="stored with the bank", **style.series(0))
    if study is not None:
        numbers["fresh_weight"] = np.full(len(banks), np.nan)
        numbers["fresh_weight"][study["bank"]] = study["fresh_weight"]
        axes.plot(
            study["bank"],
            study["fresh_weight"],
            ls="",
            mfc="none",
            ms=7,
            label="from fresh signals",
            **style.series(1),
        )
        axes.legend()
    style.bank_axis(axes, numbers["bank"], "Share of detections", "y")
    caption = "The share of detections that the prior expects in each sub-bank: its weight in the ranking."
    return Plot("bank-weights", caption, figure, numbers)
