"""The public observing runs: when they were, what their noise was like, and what to cite."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

Span = tuple[int, int]


@dataclass(frozen=True)
class Run:
    span: Span  # GPS [start, end)
    noise_curves: tuple[str, str]  # built-in curves of Hanford and Livingston
    data_paper: str
    catalogue: str
    has_virgo: bool = True


_O3_CURVES, _O4_CURVES = ("O3-H1", "O3-L1"), ("O4-H1", "O4-L1")
_FIRST_PAPERS = "SoftwareX 13, 100658 (2021)", "GWTC-1, arXiv:1811.12907"
_O3_PAPER = "ApJS 267, 29 (2023)"
PUBLIC_RUNS = {
    "O1": Run((1126051217, 1137254417), ("O1", "O1"), *_FIRST_PAPERS, has_virgo=False),
    "O2": Run((1164556817, 1187733618), ("O2", "O2"), *_FIRST_PAPERS),
    "O3a": Run((1238166018, 1253977218), _O3_CURVES, _O3_PAPER, "GWTC-2.1, arXiv:2108.01045"),
    "O3b": Run((1256655618, 1269363618), _O3_CURVES, _O3_PAPER, "GWTC-3, arXiv:2111.03606"),
    "O4a": Run((1368975618, 1389456018), _O4_CURVES, "arXiv:2508.18079", "GWTC-4", has_virgo=False),
    "O4b": Run((1396796418, 1422118818), _O4_CURVES, "arXiv:2605.27090", "GWTC-5"),
}
# The runs of time that lies in no other, and of simulated data.
OTHER_RUN, SIMULATION_RUN = "other", "simulation"


def spans_with(added: Mapping[str, Span]) -> dict[str, Span]:
    """Return the span of every run in order of time. An added one replaces a public one of its name."""
    spans = {name: run.span for name, run in PUBLIC_RUNS.items()} | dict(added)
    return dict(sorted(spans.items(), key=lambda each: each[1]))


def check_names(asked: Sequence[str], added: Mapping[str, Span]) -> None:
    """Raise ValueError for a run that has no span, or for added spans that do not make separate runs."""
    spans = spans_with(added)
    # Runs name folders and columns, and some file systems ignore case.
    taken = [name.lower() for name in (*spans, OTHER_RUN, SIMULATION_RUN)]
    for name, (start, end) in added.items():
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]{0,19}", name):
            raise ValueError(
                f"run_spans: {name[:40]!r} is no name like O4c. Use up to 20 letters and digits."
            )
        if taken.count(name.lower()) > 1:
            raise ValueError(f"run_spans: the name {name} is taken. Choose another.")
        if start >= end:
            raise ValueError(f"run_spans: {name} must end after it starts.")
    for earlier, later in zip(spans, list(spans)[1:], strict=False):
        if spans[earlier][1] > spans[later][0]:
            raise ValueError(
                f"run_spans: {later} starts before {earlier} ends, at GPS {spans[earlier][1]}. Shorten one."
            )
    if unknown := [name for name in asked if name not in spans]:
        raise ValueError(
            f"runs names {unknown[0]!r}, which is none of {', '.join(spans)}. For a later run, give its "
            "span too, as in run_spans: {O4c: [2025-01-28T17:00:00, 2025-11-18T16:00:00]}."
        )


def usual_curves(run: str, spans: Mapping[str, Span], detectors: Sequence[str]) -> list[str]:
    """Return each detector's built-in curve in a run. An added run takes those of the last before it."""
    earlier = [each for each in PUBLIC_RUNS.values() if each.span[0] <= spans[run][0]]
    curves = (PUBLIC_RUNS.get(run) or (earlier or [PUBLIC_RUNS["O1"]])[-1]).noise_curves
    by_detector = dict(zip(("H1", "L1"), curves, strict=True))
    return [by_detector.get(detector, f"O3-{detector}") for detector in detectors]
