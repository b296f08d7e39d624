"""From scored candidates to events: one a time and slide, with the part of the score that needs no fit."""

from collections.abc import Sequence

import numpy as np

from imrisearch.bank.templates import Bank
from imrisearch.coincidence.pairs import best_of_groups
from imrisearch.coincidence.scoring import SURROUNDINGS
from imrisearch.conditioning.accounting import HOLE_GUARD_S
from imrisearch.config.search import RankingConfig
from imrisearch.filtering.consistency import GLITCH_SHAPES, STATISTICS
from imrisearch.filtering.cuts import failed_cuts
from imrisearch.strain.series import Flag
from imrisearch.tables import Table, take

# A noise variance this far below the PSD's means that the strain is not what the PSD describes.
LEAST_DRIFT = 0.25


def gaussian_score(candidates: Table, banks: Sequence[Bank], settings: RankingConfig) -> np.ndarray:
    """Return twice the log likelihood ratio against Gaussian noise, with the template's prior in its bank."""
    first = np.cumsum([0, *(bank.size for bank in banks)])
    log_prior = np.concatenate([bank.log_prior for bank in banks])
    if not settings.coherent_score:
        return candidates["rho2"].sum(1, dtype=float)
    score = candidates["coherent"] + 2 * log_prior[first[candidates["bank"]] + candidates["template"]]
    return score + candidates["template_sum"] * settings.sum_over_templates


def one_per_event(candidates: Table, banks: Sequence[Bank], settings: RankingConfig) -> Table:
    """Keep each event's best bank, in order of time, and add its `gaussian_score`.

    This comes before the vetoes, so that a glitch cannot survive through a bank that fits it worse.
    Statistics that candidates of format version 1 lack are NaN.
    """
    score = gaussian_score(candidates, banks, settings)
    prior = 2 * np.log([bank.weight for bank in banks])[candidates["bank"]] * settings.coherent_score
    best, _ = best_of_groups(candidates["event_time"] + 1j * candidates["slide"], score + prior)
    unmeasured = {
        name: np.full((len(best), 2), np.nan, np.float32) for name in GLITCH_SHAPES if name not in candidates
    }
    return {**take(candidates, best), **unmeasured, "gaussian_score": score[best]}


def detector_statistics(events: Table, detector: int) -> Table:
    """Return one detector's columns."""
    return {name: events[name][:, detector] for name in (*STATISTICS, *SURROUNDINGS) if name in events}


def _trigger_numbers(times: np.ndarray, bank: np.ndarray) -> np.ndarray:
    """Return one whole number for each distinct pair of a leader's time and its bank."""
    return np.unique(times, return_inverse=True)[1] * (int(bank.max(initial=0)) + 1) + bank


def vetoing_flags(settings: RankingConfig) -> Flag:
    flags = Flag.VETO_LIST
    for name in settings.quality_flags:
        flags |= Flag[name]
    return flags


def active_flags(flags: np.ndarray, settings: RankingConfig) -> np.ndarray:
    """Return the flags that veto. GWOSC's CAT3 bit includes all CAT2 time, which counts as CAT2 alone."""
    return (
        flags
        & ~np.where(flags & Flag.CAT2, Flag.CAT3, 0).astype(np.uint8)
        & np.uint8(vetoing_flags(settings))
    )


def detector_vetoes(statistics: Table, settings: RankingConfig, cuts: bool) -> dict[str, np.ndarray]:
    """Return by name, most basic first, which of one detector's triggers each veto rejects."""
    flags = active_flags(statistics["flags"], settings)
    vetoes = {str(flag.name).lower(): (flags & flag) > 0 for flag in vetoing_flags(settings)}
    vetoes["hole"] = statistics["hole_distance"] < HOLE_GUARD_S
    vetoes["drift"] = statistics["drift"] < LEAST_DRIFT
    return vetoes | (failed_cuts(statistics, settings.glitch_hypothesis) if cuts else {})


def event_vetoes(events: Table, settings: RankingConfig, cuts: bool) -> dict[str, np.ndarray]:
    """Return by name which events each veto rejects, (n, 2) by detector."""
    sides = [detector_vetoes(detector_statistics(events, k), settings, cuts) for k in range(2)]
    return {name: np.column_stack([side[name] for side in sides]) for name in sides[0]}


def any_veto(vetoes: dict[str, np.ndarray]) -> np.ndarray:
    failed = np.any(list(vetoes.values()), axis=0)
    return failed.any(1) if failed.ndim == 2 else failed


def veto_reasons(vetoes: dict[str, np.ndarray], detectors: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return each event's first failed veto and the detectors that fail it, as text.

    Both are empty if it passes.
    """
    count = len(next(iter(vetoes.values())))
    reason, where = np.full(count, "", object), np.full(count, "", object)
    labels = np.array(["", *detectors, " ".join(detectors)], object)
    for name, failed in reversed(vetoes.items()):
        rows = failed.any(1)
        reason[rows], where[rows] = name, labels[failed[rows] @ [1, 2]]
    return reason, where
