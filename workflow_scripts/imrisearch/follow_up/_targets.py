"""Which candidates to follow up, and finding one by a name that a user gives."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from imrisearch.config._follow_up import FollowUpConfig
from imrisearch.errors import UserError
from imrisearch.follow_up._prior import HALF_WINDOW_S
from imrisearch.ranking._detection import DetectionRule
from imrisearch.ranking.candidates import LABEL_S, event_names
from imrisearch.results.folder import Results
from imrisearch.strain.events import pick_event
from imrisearch.tables._ranked import Candidates
from imrisearch.tables._search import KnownEvents
from imrisearch.tables._typed import loose, read_as
from imrisearch.waveforms.binary import Binary

_SAFE_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.+-]{0,99}")


@dataclass(frozen=True)
class Target:
    """A candidate, or a known event that the search did not list, which has no template."""

    name: str
    gps: float
    known_event: str
    rho2: dict[str, float]  # of the detectors that triggered
    template: Binary | None = None
    bank: int | None = None
    notes: tuple[str, ...] = ()  # for the user

    @classmethod
    def at(cls, table: Candidates, index: int, taken: Sequence[str] | np.ndarray = ()) -> "Target":
        """taken : the names of another table, which come first."""
        row = {name: values[index] for name, values in loose(table).items()}
        # Two candidates may share a second.
        is_second = row["name"] in {*taken, *table["name"][:index]}
        return cls(
            row["name"] + _fraction(row["gps"]) * is_second,
            float(row["gps"]),
            row["known_event"],
            _triggered(row),
            Binary(*(float(row[name]) for name in ("m1", "m2", "s1z", "s2z"))),
            int(row["bank"]),
        )

    @property
    def key(self) -> str:
        """A text that another ranking leaves as it is, and other strain or another bank does not."""
        return _key(self.gps, self.rho2)


def _fraction(gps: float) -> str:
    return f"{gps % 1:.3f}"[1:]


def _triggered(row: Mapping[str, Any]) -> dict[str, float]:
    return {each: float(row[f"rho2_{each}"]) for each in row["detectors"].split()}


def _key(gps: float, rho2: dict[str, float]) -> str:
    return " ".join([f"{gps:.4f}", *(f"{detector} {value:.3f}" for detector, value in rho2.items())])


def trigger_key(row: Mapping[str, Any]) -> str:
    """Return a candidate's `Target.key`."""
    return _key(row["gps"], _triggered(row))


def significant_rows(candidates: Candidates, rule: DetectionRule) -> list[int]:
    return np.flatnonzero(rule.passes(candidates["ifar_yr"]) & (candidates["known_event"] == "")).tolist()


def chosen(results: Results, settings: FollowUpConfig, floor_yr: float) -> list[Target]:
    """Return the new candidates that the settings ask for, most significant first."""
    table = results.candidates
    rows = set(np.flatnonzero(table["known_event"] == "")[: settings.loudest].tolist())
    if settings.significant:
        rows |= set(significant_rows(table, results._rule(floor_yr)))
    return [Target.at(table, row) for row in sorted(rows)]


def _listed_time(results: Results, name: str) -> float | None:
    if not (path := results.folder / "work/known_events.parquet").exists():
        return None
    known = read_as(KnownEvents, path, "known_events")
    return pick_event(name, list(zip(known["name"], known["gps"].tolist(), strict=True)))


def _given_time(name: str) -> float | None:
    with suppress(ValueError):
        # Python would read 190412_053044 as a number too.
        return None if "_" in name else float(name)
    return None


def _matches(table: Candidates, name: str, gps: float | None, is_significant: np.ndarray) -> np.ndarray:
    if gps is not None:
        return np.abs(table["gps"] - gps) < LABEL_S
    own = name.upper().removeprefix("GW")
    if re.fullmatch(r"GW\d{6}", name.upper()):
        # A date alone does not tell an event from that day's noise.
        return np.array([each.startswith(own) for each in table["name"]], bool) & is_significant
    second, dot, fraction = own.partition(".")
    return (table["name"] == second) & np.array(
        [not dot or _fraction(each) == dot + fraction for each in table["gps"]], bool
    )


def find(results: Results, name: str, floor_yr: float) -> Target:
    """Return the candidate of a name, of a known event's name, or at a GPS time."""
    listed, found = _listed_time(results, name), []
    gps = _given_time(name) if listed is None else listed
    for table, taken in ((results.candidates, ()), (results.vetoed, results.candidates["name"])):
        is_significant = results._rule(floor_yr).passes(table["ifar_yr"]) & (table is results.candidates)
        found += [
            Target.at(table, int(row), taken)
            for row in np.flatnonzero(_matches(table, name, gps, is_significant))
        ]
    if found and gps is not None:
        # Of those in the prior's window, or else of all, the most significant.
        target = min(found, key=lambda each: abs(each.gps - gps) > HALF_WINDOW_S)
        offset_s = abs(target.gps - gps)
        note = f"The candidate lies {offset_s:.1f} s from the time of {name}, and may be something else."
        return replace(target, notes=(note,) * (offset_s > HALF_WINDOW_S))
    if found:
        return found[0]
    if listed is not None:
        note = "The search did not list this event, so a weak, light signal may have been missed."
        return Target(event_names(np.array([listed]))[0], listed, name, {}, notes=(note,))
    first = f", such as {results.candidates['name'][0]}" if len(results.candidates["name"]) else ""
    raise UserError(
        f"{results.folder} has no candidate or known event {name!r}. Give a name or a GPS time from "
        f"candidates.csv{first}, or the name of an event in known_events."
    )


def folder_name(target: Target, asked: str) -> str:
    """Return the name that the user gave, unless it is a time or unfit for a folder."""
    return asked if _SAFE_NAME.fullmatch(asked) and _given_time(asked) is None else target.name
