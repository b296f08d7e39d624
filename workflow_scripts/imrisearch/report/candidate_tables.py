"""Lists of candidates, for the pages and for LaTeX."""

from collections.abc import Collection, Sequence
from typing import cast

import numpy as np

from imrisearch.report import wording
from imrisearch.report.blocks import Cell, Grid, Link
from imrisearch.report.candidate_page import (
    Row,
    _false_alarms,
    _ifar,
    _p_astro,
    bank_ifar,
    bank_ifar_is_bound,
    page_name,
)
from imrisearch.report.wording import fixed, latex
from imrisearch.tables import row_count
from imrisearch.tables._ranked import Candidates
from imrisearch.tables._typed import has, loose, of_detector


def first_rows(table: Candidates, count: int) -> list[Row]:
    return [row_at(table, index) for index in range(min(count, row_count(table)))]


def row_at(table: Candidates, index: int | np.integer) -> Row:
    return cast(Row, {name: values[index] for name, values in loose(table).items()})


def name_cell(row: Row, pages: Collection[str]) -> Cell:
    """Return a candidate's name, as a link if it has a page."""
    return Cell(row["name"], link=f"{page_name(row)}.html" if page_name(row) in pages else "")


def candidate_grid(
    rows: Sequence[Row],
    detectors: Sequence[str],
    pages: Collection[str],
    caption: str,
    links: Sequence[Link] = (),
) -> Grid:
    """Return the table of one or more rows of `candidates`, or of `vetoed`."""
    vetoed, known = has(rows[0], "reason"), any(row["known_event"] for row in rows)
    in_network = has(rows[0], "observing")
    words = ["Name", *["Known as"] * known, *["Triggered", "Observing"] * in_network, *["Veto"] * vetoed]
    headings = [
        *words,
        "GPS (s)",
        "Sub-bank",
        "m₁ (M☉)",
        "1/q",
        "Spin 1",
        "Spin 2",
        *(f"ρ² {each}" for each in detectors),
        "Score",
    ]
    significance = ["Sub-bank IFAR (yr)", "IFAR (yr)", "False-alarm probability", "p_astro"]
    headings += ["IFAR without the veto (yr)"] if vetoed else significance
    cells = []
    for row in rows:
        line: list[Cell | str] = [name_cell(row, pages), *[row["known_event"]] * known]
        line += [row["detectors"], row["observing"]] if in_network else []
        line += [f"{row['reason']} ({row['vetoed_in']})"] if vetoed else []
        line += [
            fixed(row["gps"], 2),
            wording.whole(row["bank"]),
            fixed(row["m1"]),
            fixed(row["m1"] / row["m2"]),
        ]
        line += [
            fixed(row["s1z"], 2),
            fixed(row["s2z"], 2),
            *(fixed(of_detector(row, "rho2", each)) for each in detectors),
        ]
        overall = _ifar(row)
        in_bank = bank_ifar(row)
        line += [
            fixed(row["score"]),
            *([overall] if vetoed else [in_bank, overall, _false_alarms(row), _p_astro(row)]),
        ]
        cells.append(line)
    return Grid(headings, cells, caption, range(len(words)), sortable=True, links=links)


def _latex_rho2(value: float) -> str:
    return "--" if np.isnan(value) else f"{value:.1f}"


def _latex_ifar(years: float, is_bound: bool, is_extrapolated: bool = False) -> str:
    if np.isnan(years):
        return "--"
    mantissa, exponent = f"{years:.1e}".split("e")
    small = 0 < years < 1e-3
    value = (
        rf"{mantissa}\times10^{{{int(exponent)}}}"
        if small
        else wording.ifar(years, False).text.replace(",", "")
    )
    marks = ">" * bool(is_bound) + r"{\sim}" * bool(is_extrapolated)
    return f"${marks}{value}$"


def latex_table(by_run: dict[str, list[Row]], detectors: Sequence[str], caption: str) -> str:
    """Return a `table*` that needs no package. `caption` is plain text."""
    headings = [
        "Name",
        r"$t_\mathrm{GPS}$ [s]",
        "Sub-bank",
        r"$m_1$ [$M_\odot$]",
        "$1/q$",
        "$s_{1z}$",
        "$s_{2z}$",
    ]
    headings += [
        r"IFAR$_\mathrm{bank}$ [yr]",
        "IFAR [yr]",
        "FAP",
        *(rf"$\rho^2_\mathrm{{{each}}}$" for each in detectors),
    ]
    lines = [r"\begin{table*}", r"\centering", rf"\begin{{tabular}}{{l{'r' * (len(headings) - 1)}}}"]
    lines += [r"\hline\hline", " & ".join(headings) + r" \\"]
    for run, rows in by_run.items():
        lines += [r"\hline", rf"\multicolumn{{{len(headings)}}}{{c}}{{{latex(run)}}} \\"]
        for row in rows:
            cells = [latex(row["known_event"] or row["name"]), f"{row['gps']:.2f}", str(row["bank"])]
            cells += [
                f"{row['m1']:.1f}",
                f"{row['m1'] / row['m2']:.1f}",
                f"${row['s1z']:.2f}$",
                f"${row['s2z']:.2f}$",
            ]
            cells += [_latex_ifar(row["ifar_bank_yr"], bank_ifar_is_bound(row))]
            cells += [
                _latex_ifar(row["ifar_yr"], row["ifar_is_bound"], row.get("ifar_is_extrapolated", False))
            ]
            cells += [
                f"${_false_alarms(row).text.replace(' ', '')}$".replace("%", r"\%").replace(
                    wording.MISSING, ""
                )
            ]
            lines.append(
                " & ".join([*cells, *(_latex_rho2(of_detector(row, "rho2", each)) for each in detectors)])
                + r" \\"
            )
    lines += [r"\hline\hline", r"\end{tabular}", rf"\caption{{{latex(caption)}}}", r"\end{table*}", ""]
    return "\n".join(lines)
