"""Text for the terminal: the few lines with which a run ends, and times and sizes."""

import csv
import itertools
import json
from collections.abc import Collection
from pathlib import Path
from typing import Any, cast

import numpy as np

from imrisearch.follow_up._verdicts import Verdicts
from imrisearch.ranking._coverage import band_notes, unsearched_warning
from imrisearch.ranking._detection import DetectionRule, SingleTime, percent
from imrisearch.tables._ranked import CandidateRow, Candidates
from imrisearch.tables._typed import of_detector, read_as
from imrisearch.workflow.layout import Layout

TOP, TOP_VETOED = 8, 3


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} s"


def size(count: float) -> str:
    """Return a number of bytes in decimal units."""
    unit, length = next((each for each in (("TB", 1e12), ("GB", 1e9)) if count >= each[1]), ("MB", 1e6))
    return f"{count / length:.1f} {unit}"


def _first_rows(path: Path, count: int) -> list[CandidateRow]:
    """Return rows of a CSV file of candidates, with every value as text."""
    with open(path, newline="", encoding="utf-8") as file:
        return [cast(CandidateRow, row) for row in itertools.islice(csv.DictReader(file), count)]


def _rho2(row: CandidateRow, detector: str, decimals: int) -> str:
    value = float(of_detector(row, "rho2", detector))
    return "-" if np.isnan(value) else f"{value:.{decimals}f}"


def _candidate_line(row: CandidateRow, detectors: tuple[str, ...]) -> str:
    ifar = ">" * (row["ifar_is_bound"] == "True") + "~" * (row["ifar_is_extrapolated"] == "True")
    ifar += f"{float(row['ifar_yr']):.3g}"
    rho2 = "".join(f"{_rho2(row, detector, 1):>9}" for detector in detectors)
    chance = "<" * (row["ifar_is_bound"] == "True") + percent(float(row["false_alarm_probability"]))
    p_astro = ">0.99" if float(row["p_astro"]) > 0.99 else f"{float(row['p_astro']):.2f}".replace("nan", "-")
    event = "".join(filter(str.isprintable, row["known_event"]))
    return (
        f"{row['name']:<15}{float(row['gps']):15.3f}{float(row['m1']):7.1f}{float(row['m2']):6.1f}{rho2}"
        f"{float(row['score']):9.1f}{ifar:>11}{chance:>10}{p_astro:>9}  {event}"
    ).rstrip()


def _vetoed_line(row: CandidateRow) -> str:
    rho2 = " + ".join(_rho2(row, detector, 0) for detector in row["detectors"].split())
    return f"{row['name']:<15}{float(row['gps']):15.3f}  rho2 {rho2}: {row['reason']} in {row['vetoed_in']}"


def _verdict(out: Path, summary: dict[str, Any], floor_yr: float) -> str:
    found = read_as(Candidates, out / "candidates.parquet", "candidates")
    rule = DetectionRule.of(
        found, summary["live_time_s"], summary["background_time_s"], floor_yr, SingleTime.of(summary)
    )
    verdicts = Verdicts.of(out, found, rule)
    lines = rule.statement(found["ifar_yr"][found["known_event"] == ""]), verdicts.caution, verdicts.remark
    return "\n".join(filter(None, lines))


def describe_results(layout: Layout, rules: Collection[str]) -> str:
    """Return the top candidates, and the paths of what the given rules made."""
    config, out = layout.config, Path(str(layout.config.out))
    summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
    rows = _first_rows(out / "candidates.csv", TOP)
    kind = "simulated" if config.data.source == "simulation" else "detector"
    lines = [
        f"\nSearched {summary['live_time_s']:.0f} s of {kind} data with {summary['templates']} templates, "
        + (f"against {summary['background_time_s']:.3g} s of" if summary["background_time_s"] else "with no")
        + " time slides."
    ]
    if not config._network.is_one_pair:
        by_set = summary["live_time_by_detectors_s"].items()
        lines += [f"Of that, {', '.join(f'{seconds:.0f} s with {on}' for on, seconds in by_set)}."] * bool(
            by_set
        )
    if rows:
        rho2 = "".join(f"{'rho2_' + detector:>9}" for detector in config.detectors)
        header = f"{'name':<15}{'gps':>15}{'m1':>7}{'m2':>6}{rho2}{'score':>9}{'ifar_yr':>11}"
        header += f"{'fap':>10}{'p_astro':>9}"
        lines += ["", header + "  known_event"]
        lines += [_candidate_line(row, config.detectors) for row in rows]
        if any(row["ifar_is_bound"] == "True" for row in rows):
            lines.append("> marks a candidate above all the background: its IFAR is only a lower bound.")
        if any(row["ifar_is_extrapolated"] == "True" for row in rows):
            lines.append("~ marks a single whose IFAR is extrapolated from the run's weaker ones.")
        lines += ["", _verdict(out, summary, config.rates.significant_ifar_yr)]
    else:
        lines.append("There are no candidates.")
    vetoed = [_vetoed_line(row) for row in _first_rows(out / "vetoed.csv", TOP_VETOED)]
    lines += ["", "The loudest vetoed, from vetoed.csv:", *vetoed] if vetoed else []
    made = {"collect": "candidates.csv", "rates": "rates.csv", "report": "report/index.html"}
    lines += ["", "Results:", *(f"  {out / name}" for rule, name in made.items() if rule in rules)]
    if older := [name for rule, name in made.items() if rule not in rules and (out / name).exists()]:
        lines.append(f"From an earlier run, and perhaps of other settings: {', '.join(older)}")
    cautions = [f"Note: {note}" for run in summary.get("runs", {}).values() for note in band_notes(run)]
    cautions += [f"WARNING: {warning}"] if (warning := unsearched_warning(summary)) else []
    return "\n".join([*lines, *[""] * bool(cautions), *cautions])
