"""From scored candidates to events: one a time and slide, with the part of the score that needs no fit."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from imrisearch.bank.templates import Bank
from imrisearch.config.search import RankingConfig
from imrisearch.tables import _migrations, take
from imrisearch.tables._ranked import Events
from imrisearch.tables._search import Scored, TriggerTests
from imrisearch.tables._typed import group_rows, loose, names_of
from imrisearch.vetoes.verdicts import detector_vetoes


def gaussian_score(candidates: Scored, banks: Sequence[Bank], settings: RankingConfig) -> np.ndarray:
    """Return twice the log likelihood ratio against Gaussian noise, with the template's prior in its bank."""
    first = np.cumsum([0, *(bank.size for bank in banks)])
    log_prior = np.concatenate([bank.log_prior for bank in banks])
    if not settings.coherent_score:
        return candidates["rho2"].sum(1, dtype=float)
    score = candidates["coherent"] + 2 * log_prior[first[candidates["bank"]] + candidates["template"]]
    return score + candidates["template_sum"] * settings.sum_over_templates


def one_per_event(candidates: Scored, banks: Sequence[Bank], settings: RankingConfig) -> Events:
    """Keep each event's best bank, in order of time, and add its `gaussian_score`.

    This comes before the vetoes, so that a glitch cannot survive through a bank that fits it worse.
    """
    score = gaussian_score(candidates, banks, settings)
    prior = 2 * np.log([bank.weight for bank in banks])[candidates["bank"]] * settings.coherent_score
    best, _ = group_rows(candidates["event_time"], candidates["slide"], score=score + prior)
    return cast(
        Events, {**_migrations.with_every_column(take(candidates, best)), "gaussian_score": score[best]}
    )


def detector_statistics(events: Scored, detector: int) -> TriggerTests:
    """Return one detector's columns."""
    names = (name for name in names_of(TriggerTests) if name in events)
    return cast(TriggerTests, {name: loose(events)[name][:, detector] for name in names})


def event_vetoes(
    events: Scored, settings: RankingConfig, cuts: bool, _former: bool = False
) -> dict[str, np.ndarray]:
    """Return by name which events each veto rejects, (n, 2) by detector."""
    sides = [detector_vetoes(detector_statistics(events, k), settings, cuts, _former) for k in range(2)]
    vetoes = {name: np.column_stack([side[name] for side in sides]) for name in sides[0]}
    is_weaker = np.arange(2) == events["rho2"].argmin(1)[:, None]
    return vetoes | {"no_partner": np.isinf(events["pair_threshold"])[:, None] & is_weaker}


def any_veto(vetoes: dict[str, np.ndarray]) -> np.ndarray:
    failed = np.any(list(vetoes.values()), axis=0)
    return failed.any(1) if failed.ndim == 2 else failed


def veto_reasons(vetoes: dict[str, np.ndarray], detectors: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return each event's first failed veto and the detectors that fail it, as text.

    Both are empty if it passes.
    """
    count = len(next(iter(vetoes.values())))
    reason, where = np.full(count, "", object), np.full(count, "", object)
    chosen = [
        [each for k, each in enumerate(detectors) if code >> k & 1] for code in range(2 ** len(detectors))
    ]
    labels, bits = np.array(list(map(" ".join, chosen)), object), 2 ** np.arange(len(detectors))
    for name, failed in reversed(vetoes.items()):
        codes = failed.reshape(count, len(detectors)) @ bits
        reason[codes > 0], where[codes > 0] = name, labels[codes[codes > 0]]
    return reason, where
