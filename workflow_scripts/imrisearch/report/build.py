"""The whole report: which pages it has, and the two that list candidates."""

from collections.abc import Collection
from pathlib import Path

import matplotlib
import matplotlib.style
import numpy as np

from imrisearch.follow_up._targets import trigger_key
from imrisearch.report import comparisons, headlines, significance_figures, style
from imrisearch.report.bank_page import bank_page
from imrisearch.report.blocks import Block, Link, Page, Plot, Section, Text, absent
from imrisearch.report.candidate_page import Row, candidate_page, page_name
from imrisearch.report.candidate_tables import candidate_grid, first_rows, latex_table, row_at
from imrisearch.report.provenance_page import provenance_page
from imrisearch.report.quality_page import quality_page
from imrisearch.report.rate_page import limits_plot, rate_page
from imrisearch.report.site import Site
from imrisearch.report.sources import Sources
from imrisearch.report.wording import typeset
from imrisearch.tables import concatenate, row_count, take
from imrisearch.tables._ranked import Candidates

MENU = (
    Link("Summary", "index.html"),
    Link("Candidates", "candidates.html"),
    Link("Sensitivity", "sensitivity.html"),
    Link("Bank", "bank.html"),
    Link("Data quality", "quality.html"),
    Link("Settings", "provenance.html"),
)
SUMMARY_ROWS = 5
NO_NEW = "There is no new candidate: nothing else passed the thresholds and the vetoes."
COLUMNS_NOTE = (
    "Masses (detector frame) and spins are those of a waveform near the best template. IFAR is the inverse "
    "false-alarm rate, and > marks a lower bound. The false-alarm probability (FAP) is over the whole search."
)


def _columns_note(sources: Sources) -> str:
    return COLUMNS_NOTE + " A tilde marks a single's extrapolated IFAR." * bool(
        sources.config._network.singles
    )


def _listed(
    sources: Sources, site: Site, table: Candidates, stem: str, what: str, pages: Collection[str]
) -> list[Block]:
    """Return a table for each run, and write them together as CSV and LaTeX."""
    config, blocks = sources.config, list[Block]()
    in_run = {run: take(table, table["run"] == run) for run in sources.results.summary["runs"]}
    by_run = {
        run: first_rows(part, config.report.table_rows) for run, part in in_run.items() if row_count(part)
    }
    links = [Link("CSV", f"{stem}.csv"), Link("LaTeX", f"{stem}.tex")]
    for run, rows in by_run.items():
        caption = f"{run}: {len(rows):,} of {row_count(in_run[run]):,}. {_columns_note(sources)}"
        blocks.append(candidate_grid(rows, config.detectors, pages, caption, links))
    caption = f"{'Simulated data. ' * sources.simulated}{what} of {config.name}. {_columns_note(sources)}"
    site.write_text(f"{stem}.tex", latex_table(by_run, config.detectors, caption))
    shown = (take(part, slice(config.report.table_rows)) for part in in_run.values())
    site.write_csv(f"{stem}.csv", concatenate(shown))
    return blocks


def _candidates_page(sources: Sources, site: Site, pages: Collection[str], ifar: list[Block]) -> Page:
    config, vetoed = sources.config, sources.results.vetoed
    new = _listed(sources, site, sources.new, "new-candidates", "New candidates", pages)
    known = _listed(sources, site, sources.known, "known-events", "Known events", pages)
    no_known = "No candidate is a known event or a hardware injection."
    no_known += " No list of events was given: set known_events for one." * (config.known_events is None)
    rejected = absent("No candidate was vetoed.")
    if rows := first_rows(vetoed, config.report.table_rows):
        caption = f"The loudest {len(rows):,} of {row_count(vetoed):,}, with the first veto that each fails."
        rejected = [candidate_grid(rows, config.detectors, pages, caption)]
    return Page(
        "candidates",
        "Candidates",
        [
            Section("New candidates", new or absent(NO_NEW)),
            Section("Known events and hardware injections", known or absent(no_known)),
            Section("Against the background", [*ifar, *significance_figures.score_plot(sources)]),
            Section("Vetoed", rejected),
        ],
    )


def _summary_page(
    sources: Sources, site: Site, pages: Collection[str], ifar: list[Block], limits: Plot | None
) -> Page:
    summary, rates = sources.results.summary, sources.results.rates_summary

    def loudest(table: Candidates, note: str) -> list[Block]:
        rows = first_rows(table, SUMMARY_ROWS)
        caption, links = (
            f"{len(rows)} of {row_count(table):,}. {note}",
            [Link("All candidates", "candidates.html")],
        )
        return [candidate_grid(rows, sources.config.detectors, pages, caption, links)] if rows else []

    sections = []
    if known := loudest(sources.known, "They are kept out of the background and the rate limits."):
        sections.append(Section("Known events", known))
    sections.append(
        Section("Loudest new candidates", loudest(sources.new, _columns_note(sources)) or absent(NO_NEW))
    )
    if sources.simulated:
        sections.append(Section("Signals in the simulation", comparisons.simulated_signals(sources, pages)))
    if notes := [
        Text(f"{name}: {typeset(note)}", "warning")
        for name, run in summary["runs"].items()
        for note in run["notes"]
    ]:
        sections.append(Section("Caveats", notes))
    if rates:
        statements = [Text(rates["statement"]), *(Text(each, "warning") for each in rates["warnings"])]
        sections.append(Section("Rate limits", [*statements, *([limits] if limits else [])]))
    sections.append(Section("Against the background", ifar))
    blocks, numbers = comparisons.against_the_paper(sources, pages)
    if numbers:
        site.write_csv(comparisons.PUBLISHED_CSV, numbers)
    sections.append(Section("Against the paper", blocks))
    cards = [headlines.searched(sources), headlines.found(sources), headlines.limit(sources)]
    return Page("index", "Search for intermediate-mass-ratio inspirals", sections, cards)


def _followed_rows(sources: Sources) -> list[Row]:
    times = [each[0].summary["gps"] for each in sources._follow_ups.values()]
    rows = (
        row_at(table, index)
        for table in (sources.results.candidates, sources.results.vetoed)
        for index in np.flatnonzero(np.isin(table["gps"], times))
    )
    return [row for row in rows if trigger_key(row) in sources._follow_ups]


def build_report(sources: Sources, folder: Path, cpu_s: dict[str, float], _processes: int = 1) -> None:
    """Write the report into a folder. index.html comes last, so a report that has it is whole."""
    settings = sources.config.report
    site = Site(folder, sources.config.name, sources.simulated, MENU, _processes)
    chosen = [
        *first_rows(sources.new, settings.candidate_pages),
        *first_rows(sources.known, settings.known_event_pages),
        *first_rows(sources.results.vetoed, settings.vetoed_pages),
    ]
    chosen = list({page_name(row): row for row in [*chosen, *_followed_rows(sources)]}.values())
    pages = {page_name(row) for row in chosen}
    # A user's matplotlibrc does not apply: its usetex would hand names to LaTeX.
    with matplotlib.style.context(["default", style.SETTINGS]):
        for row in chosen:
            site.write_page(candidate_page(row, sources))
        ifar, limits = significance_figures.ifar_plot(sources), limits_plot(sources)
        site.write_page(_candidates_page(sources, site, pages, ifar))
        site.write_page(rate_page(sources, limits))
        site.write_page(bank_page(sources))
        site.write_page(quality_page(sources))
        site.write_page(provenance_page(sources, cpu_s))
        site.write_page(_summary_page(sources, site, pages, ifar, limits), _last=True)
