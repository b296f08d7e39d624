"""The page on the template bank."""

from collections.abc import Callable
from typing import Any

import numpy as np

from imrisearch.bank.store import describe
from imrisearch.report import bank_figures, study_figures
from imrisearch.report.blocks import Block, Cell, Grid, Page, Plot, Section, Text, absent
from imrisearch.report.sources import Sources
from imrisearch.report.wording import fixed, rounded, whole
from imrisearch.tables import row_count, take
from imrisearch.tables._studies import Effectualness

NOT_STUDIED = (
    "These figures need the bank studies, which have not been run in this folder. Repeat the command with "
    "the words “studies all” at its end."
)


def _banks_grid(sources: Sources) -> Grid:
    rows = []
    for bank in sources.results.banks:
        mass = bank.parameters[: bank.size, :2].sum(1)
        rows.append(
            [
                whole(bank.index),
                whole(bank.size),
                Cell(f"{mass.min():.0f} – {mass.max():.0f}"),
                Cell(f"{bank.f_low.min():.0f} – {bank.f_high:.0f}"),
                fixed(np.ptp(bank.support, axis=1).max()),
                rounded(bank.weight, 2),
            ]
        )
    return Grid(
        ["Sub-bank", "Templates", "Total mass (M☉)", "Band (Hz)", "Longest (s)", "Weight"], rows, words=()
    )


def _overall_grid(effectualness: Effectualness[np.ndarray]) -> Grid:
    table = take(effectualness, (effectualness["bank"] < 0) & (effectualness["signal_modes"] == "all"))
    columns = table["match_p01"], table["match_p10"], table["match_median"], table["mean_match_cubed"]
    rows: list[list[Cell | str]] = [
        [
            table["model"][row],
            table["template_modes"][row].replace(" ", ", ") + ", refined" * bool(table["refined"][row]),
            *(fixed(values[row], 3) for values in columns),
        ]
        for row in range(row_count(table))
    ]
    headings = ["Signals", "Template modes", "1% below", "10% below", "Median", "Mean match³"]
    return Grid(headings, rows, "Matches of whole signals over all sub-banks.", (0, 1))


def _study_sections(sources: Sources) -> list[Section]:
    studies = sources.studies
    if not studies:
        return [Section("Effectualness, mode content and waveform systematics", absent(NOT_STUDIED))]
    built_with = describe(sources.results.folder / "bank.npz")["modes"]
    # The studies hold the first 1, 2, ... of the bank's modes. Show the fewest that include the search's.
    modes = built_with[: 1 + max(built_with.index(mode) for mode in sources.config.modes)]

    def shown(name: str, draw: Callable[[Any], Plot | Grid]) -> list[Block]:
        if name not in studies:
            return absent(NOT_STUDIED)
        return [draw(studies[name])] if row_count(studies[name]) else absent("studies.other_models is empty.")

    banks = len(sources.results.banks)
    effectualness = shown("matches", lambda table: study_figures.match_distribution_plot(table, modes, banks))
    if "effectualness" in studies:
        table = studies["effectualness"]
        effectualness += [study_figures.effectualness_plot(table, modes), _overall_grid(table)]
    return [
        Section("Effectualness", effectualness),
        Section("Amplitude matches", shown("amplitude_matches", study_figures.amplitude_matches_plot)),
        Section("Mode content", shown("mode_content", study_figures.mode_content_plot)),
        Section("Waveform systematics", shown("model_matches", study_figures.systematics_plot)),
    ]


def bank_page(sources: Sources) -> Page:
    banks = sources.results.banks
    opening = Text(
        f"{sum(bank.size for bank in banks):,} templates in {len(banks)} sub-banks, filtered with the "
        f"mode{'s' * (len(banks[0].modes) > 1)} {', '.join(map(str, banks[0].modes))}. This page describes "
        "the templates and simulated test signals, and does not depend on the strain."
    )
    return Page(
        "bank",
        "Template bank",
        [
            Section("", [opening, _banks_grid(sources)]),
            Section(
                "Amplitudes and coverage",
                [bank_figures.amplitudes_plot(banks), bank_figures.coverage_plot(banks)],
            ),
            Section("Weights", [bank_figures.weights_plot(banks, sources.studies.get("banks"))]),
            *_study_sections(sources),
        ],
    )
