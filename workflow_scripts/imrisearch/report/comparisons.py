"""What the search made of the paper's candidates, and of simulated signals."""

import csv
from collections.abc import Collection
from pathlib import Path
from typing import cast

import numpy as np

from imrisearch.report import wording
from imrisearch.report.blocks import Block, Cell, Grid, Link, Text, absent
from imrisearch.report.candidate_page import Row, _ifar
from imrisearch.report.candidate_tables import name_cell, row_at
from imrisearch.report.sources import Sources
from imrisearch.report.wording import fixed
from imrisearch.strain import segments
from imrisearch.tables import Table, take
from imrisearch.tables._ranked import Candidates
from imrisearch.tables._typed import has, loose, of_detector

# The two candidate tables of Cheung et al., arXiv:2507.01083.
PUBLISHED = Path(__file__).with_name("published.csv")
PUBLISHED_CSV = "against-the-paper.csv"
# The paper's times are those of its triggers, which precede the merger by up to a few tenths of a second.
SAME_EVENT_S = 0.5


def published_candidates() -> Table:
    with open(PUBLISHED, newline="", encoding="utf-8") as file:
        names, *rows = csv.reader(file)
    return {
        name: np.array(values, object if name in ("name", "run") else float)
        for name, values in zip(names, zip(*rows, strict=True), strict=True)
    }


def outcome_at(gps: float, sources: Sources) -> tuple[str, Row | None]:
    """Return what the search has at a time, in words, and its row if it has one."""
    for table in (sources.results.candidates, sources.results.vetoed):
        if len(near := np.flatnonzero(np.abs(table["gps"] - gps) < SAME_EVENT_S)):
            row = row_at(table, near[0])
            return f"vetoed: {row['reason']}" if has(row, "reason") else "candidate", row
    return "no candidate" if segments.contains(sources.live, gps) else "not live", None


def _our_cells(outcome: str, row: Row | None, sources: Sources, pages: Collection[str]) -> list[Cell | str]:
    detectors = sources.config.detectors
    if row is None:
        return [outcome, *[wording.MISSING] * (len(detectors) + 1)]
    return [
        Cell(outcome, link=name_cell(row, pages).link),
        *(fixed(of_detector(row, "rho2", each)) for each in detectors),
        _ifar(row) if outcome == "candidate" else wording.MISSING,
    ]


def _our_headings(sources: Sources) -> list[str]:
    return ["Here", *(f"ρ² {each} here" for each in sources.config.detectors), "IFAR here (yr)"]


def against_the_paper(sources: Sources, pages: Collection[str]) -> tuple[list[Block], Table | None]:
    """Return the section that sets the paper's candidates beside ours, and its numbers."""
    if sources.simulated:
        return absent("The data is simulated, so it holds none of the paper's candidates."), None
    published = cast(Candidates, published_candidates())
    covered = take(published, segments.contains(sources.span, published["gps"]))
    if not len(covered["gps"]):
        return absent(
            f"None of the paper's {len(published['gps'])} candidates, all in O3, lies in this span."
        ), None
    found = [outcome_at(gps, sources) for gps in covered["gps"]]
    theirs = [name for name in covered if name.startswith("rho2_")]
    rows: list[list[Cell | str]] = [
        [
            covered["name"][index],
            *(fixed(loose(covered)[name][index]) for name in theirs),
            fixed(covered["ifar_yr"][index], 2),
            *_our_cells(*ours, sources, pages),
        ]
        for index, ours in enumerate(found)
    ]
    headings = [
        "Name",
        *(f"ρ² {name[5:]} paper" for name in theirs),
        "IFAR paper (yr)",
        *_our_headings(sources),
    ]
    numbers = {"name": covered["name"], "gps": covered["gps"]}
    numbers |= {f"paper_{name}": loose(covered)[name] for name in (*theirs, "ifar_yr")}
    numbers["outcome"] = np.array([outcome for outcome, _ in found], object)
    for name in (*(f"rho2_{each}" for each in sources.config.detectors), "ifar_yr", "ifar_is_bound"):
        numbers[name] = np.array([loose(row)[name] if row else "" for _, row in found], object)
    lead = (
        f"The span holds {len(rows)} of the paper's {len(published['gps'])} candidates, "
        f"and this search has a candidate at {np.sum(numbers['outcome'] == 'candidate')} of those."
    )
    caption = (
        "Cheung et al., arXiv:2507.01083. Names with GW are catalogue events. The rest are the paper's "
        "loudest new candidates, which it finds consistent with noise, so another search need not repeat "
        "them. IFARs compare only when all of O3 is searched: a short span has little background, and few "
        "of the glitches."
    )
    grid = Grid(headings, rows, caption, (0, len(theirs) + 2), True, [Link("CSV", PUBLISHED_CSV)])
    return [Text(lead), grid], numbers


def simulated_signals(sources: Sources, pages: Collection[str]) -> list[Block]:
    """Return the table of the signals that were put into simulated strain, with what became of each."""
    rows: list[list[Cell | str]] = [
        [
            fixed(signal.gps, 2),
            *(fixed(value) for value in (signal.m1, signal.m2, signal.snr**2)),
            *_our_cells(*outcome_at(signal.gps, sources), sources, pages),
        ]
        for signal in sources.config.data.simulation.signals
        if segments.contains(sources.span, signal.gps)
    ]
    if not rows:
        return absent("The simulated strain holds no signal: every candidate is noise.")
    headings = ["GPS (s)", "m₁ (M☉)", "m₂ (M☉)", "Network ρ² put in", *_our_headings(sources)]
    caption = "These are part of the strain, and the search is not told of them. They are not the injections."
    return [Grid(headings, rows, caption, (4,), True)]
