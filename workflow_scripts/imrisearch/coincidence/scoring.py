"""From pairs to candidates: refinement, each detector's veto statistics, and the coherent score."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields
from typing import Any, TypedDict, cast

import numpy as np

from imrisearch.bank import _precession
from imrisearch.bank.templates import Bank
from imrisearch.coincidence import _third
from imrisearch.coincidence._scorer import Scorer
from imrisearch.config.search import ScoringConfig
from imrisearch.filtering.probe import HALF_SERIES, FamilyScores, Probe, _typical_ratios, series_step
from imrisearch.filtering.thresholds import pair_threshold, same_tail
from imrisearch.strain.series import Flag
from imrisearch.tables import concatenate, take
from imrisearch.tables._search import Pairs, Scored, Statistics, Surroundings, ThirdTerm, TriggerTests
from imrisearch.tables._typed import empty, group_rows, loose, names_of, schema_of
from imrisearch.vetoes import consistency
from imrisearch.vetoes._precessing import sideband_scores
from imrisearch.vetoes.consistency import surroundings, tested_level

KIND = "scored"
SCHEMA = schema_of(Scored, lists=dict.fromkeys(names_of(TriggerTests), 2))
_THIRD_FIELD = schema_of(ThirdTerm).field(0)
# A louder trigger is scaled down to this rho^2 for the coherent score. Otherwise the small share of a loud
# signal that no template fits would outweigh everything else, and it would rank last. Each detector is scaled
# alone, so that the weak partner of a loud glitch is still tested at its full strength.
RHO2_CAP = 120.0
# At a fixed sensitivity, Z exp(-rho^2 / 2) falls as this power of a loud signal's rho^2, since the distance
# and the angles are measured ever better.
OCCAM_POWER = 5.0
# At a fixed distance it falls as this power of each detector's rho^2, for the amplitude, phase and time that
# it measures, and as this power of the network's, for the mixture of the modes.
_DETECTOR_POWER, _NETWORK_POWER = 1.5, 0.5
# Few sources have a squared amplitude this many times larger at one site than at the other, and nearly every
# loud glitch has. Beyond it, the scaling costs this further power, so that the cap forgives a glitch nothing.
_LOPSIDED, _LOPSIDED_POWER = 3.0, 2.0
# A pair is weak if its coherent score with both priors, at the reference sensitivity, is below this. Gaussian
# noise beats it more than once an hour in zero lag. The level drops with the pair threshold of short data.
_WEAK_SCORE = -8.0
# A weak pair's leaders are tested only above this rho^2, for three modes, from which glitches are learnt.
_LEARNT_RHO2 = 38.0
# This far below that level, the first round of the coherent score's integral is enough.
_ROUGH_DEPTH = 3.0
_UNTRUSTED = int(Flag.CAT2 | Flag.CAT3 | Flag.VETO_LIST)
BATCH = 1500

# Given a detector and GPS times, yields a probe of each piece that holds some, with their positions.
Probes = Callable[[int, np.ndarray], Iterator[tuple[Probe, np.ndarray]]]


class _Refined(TypedDict):
    fine_template: np.ndarray
    merger: np.ndarray
    rho2: np.ndarray
    sensitivity: np.ndarray
    coherent: np.ndarray
    is_weak: np.ndarray
    shared_precession: np.ndarray
    own_precession: np.ndarray
    third_detector: np.ndarray


def _distinct(templates: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the distinct triggers' templates and times, and where each given one is among them."""
    first, which = group_rows(times, templates)
    return templates[first].astype(int), times[first], which


def _leader_statistics(
    bank: Bank, pairs: Pairs, is_weak: np.ndarray, detector: int, probes: Probes, refine: bool
) -> TriggerTests:
    """Measure each distinct leader once, and return its statistics for every pair that is to have them."""
    templates, times, which = _distinct(
        pairs["leader_template"][:, detector], pairs["leader_time"][:, detector]
    )
    modes, loud = len(bank.modes), np.zeros(len(times), bool)
    levels = np.where(is_weak, same_tail(_LEARNT_RHO2, 6, 2 * modes), tested_level(modes))
    is_tested = pairs["leader_rho2"][:, detector] > levels
    loud[which[is_tested]] = True
    result = cast(
        TriggerTests, {name: np.full(len(times), np.nan, np.float32) for name in names_of(TriggerTests)}
    )
    result["flags"] = np.zeros(len(times), np.uint8)

    def fill(rows: np.ndarray, measured: Surroundings | Statistics) -> None:
        for name, values in loose(measured).items():
            loose(result)[name][rows] = values

    for probe, rows in probes(detector, times):
        fill(rows, surroundings(probe, templates[rows], times[rows]))
        tested = rows[loud[rows]]
        for part in np.array_split(tested, 1 + len(tested) // BATCH):
            fill(part, consistency.measure(probe, templates[part], times[part], refine))
    # What a pair gets must not depend on which other slides there are.
    result = take(result, which)
    for name in set(names_of(Statistics)) - {"drift"}:
        loose(result)[name][~is_tested] = np.nan
    return result


def _family_scores(
    pairs: Pairs, detector: int, probes: Probes, refine: bool
) -> tuple[FamilyScores, np.ndarray]:
    """Return the scores of each distinct trigger, and each pair's row among them."""
    templates, times, which = _distinct(pairs["template"], pairs["time"][:, detector])
    positions, parts = [], []
    for probe, rows in probes(detector, times):
        parts.append(vars(probe.family_scores(templates[rows], times[rows], refine)))
        positions.append(rows)
    return FamilyScores(**concatenate(parts)), np.argsort(np.concatenate(positions))[which]


def _pair_seeds(pairs: Pairs, seed: int) -> np.ndarray:
    """Return seeds that depend on the pair alone, and on neither the order of detectors nor on rounding."""
    seconds = np.floor(pairs["time"]).astype(np.uint64).sum(1, dtype=np.uint64)
    return seconds * np.uint64(1_000_003) + pairs["template"].astype(np.uint64) + np.uint64(seed << 20)


def _capped_two_ln_z(
    scorer: Scorer,
    rho2: np.ndarray,
    z: np.ndarray,
    sensitivity: np.ndarray,
    ratios: np.ndarray,
    floors: np.ndarray | None = None,
    **others: Any,
) -> np.ndarray:
    """Return 2 ln Z of `Scorer.two_ln_z`'s arguments, with each rho^2, (n_pair, 2), tested up to RHO2_CAP.

    A detector's scores and its sensitivity are scaled alike, as if it were noisier. The source's distance
    and the ratio of its amplitudes then stay what they were.
    """
    rho2 = np.maximum(rho2, 1e-3)  # Deep in a hole it is zero.
    scale2 = np.minimum(1, RHO2_CAP / rho2)
    scale = np.sqrt(scale2).astype(np.float32)[..., None]
    kept = (scale2 * rho2).sum(1)
    narrowing = _DETECTOR_POWER * np.log(scale2).sum(1) + _NETWORK_POWER * np.log(kept / rho2.sum(1))
    reach2 = np.sum((sensitivity * ratios.mean(1)[:, None]) ** 2, axis=2)
    lopsided = np.ptp(np.log(rho2 / reach2), axis=1) - np.log(_LOPSIDED)
    narrowing -= _LOPSIDED_POWER * np.clip(lopsided, 0, -np.log(scale2.min(1)))
    added = ((1 - scale2) * rho2).sum(1) + 2 * narrowing
    others["_floors"] = None if floors is None else floors - added
    quieter = scorer.two_ln_z(
        z=z * scale[..., None], sensitivity=sensitivity * scale, ratios=ratios, **others
    )
    return quieter + added


def _weak_levels(bank: Bank, pairs: Pairs, sensitivity: np.ndarray) -> np.ndarray:
    """Return the 2 ln Z below which each pair is weak. sensitivity : (n_pair, 2) of the 22 mode."""
    lowered = np.minimum(pairs["pair_threshold"] - pair_threshold(bank.size, len(bank.modes)), 0)
    priors = 2 * (bank.log_prior[pairs["template"]] + np.log(bank.weight))
    return _WEAK_SCORE + lowered - priors + 3 * np.log(np.mean(sensitivity**2, axis=1))


def _sideband_scores(
    templates: np.ndarray, rows: np.ndarray, times: np.ndarray, detector: int, probes: Probes
) -> np.ndarray:
    """Return `sideband_scores` of some pairs in one detector. Each distinct trigger is scored once."""
    first, which = group_rows(times, rows)
    positions, parts = [], []
    for probe, own in probes(detector, times[first]):
        parts.append(sideband_scores(probe, templates[first[own]], rows[first[own]], times[first[own]]))
        positions.append(own)
    return np.concatenate(parts)[np.argsort(np.concatenate(positions))[which]]


def _precession_terms(
    bank: Bank, templates: np.ndarray, rows: np.ndarray, times: np.ndarray, probes: Probes
) -> np.ndarray:
    """Return twice ln of the Bayes factors for sidebands, (n_pair, 3): shared, then each detector's."""
    if not len(rows):
        return np.empty((0, 3))
    sides = [_sideband_scores(templates, rows, times[:, k], k, probes) for k in range(2)]
    spreads = _precession.shipped_prior().of(bank, templates)
    alone = (
        _precession.fit_sidebands(spreads, np.sum(np.abs(each[:, 0]) ** 2, axis=1), each[:, 1:])[0]
        for each in sides
    )
    return np.column_stack([_precession.pair_evidence(spreads, np.stack(sides, axis=1)), *alone])


def _third_terms(
    bank: Bank,
    pairs: Pairs,
    best: FamilyScores,
    member: np.ndarray,
    centres_s: np.ndarray,
    probes: Probes,
    detectors: Sequence[str],
    refine: bool,
) -> np.ndarray:
    """Return what a third detector's data adds. It is read at the first's time, and so slides with it."""
    scores, which = _family_scores(pairs, 0, lambda _, times: probes(2, times), refine)
    three = {
        name: np.concatenate([own, vars(scores)[name][which, member, None]], 1)
        for name, own in vars(best).items()
    }
    shifts_s, step_s = best.time - pairs["time"], series_step(bank)
    peaks = HALF_SERIES + np.rint(shifts_s / step_s).astype(int)
    ratios = _typical_ratios(bank, pairs["template"])
    series, sensitivity = _third.one_series(FamilyScores(**three), peaks, ratios)
    terms = _third.two_ln_ratio(
        detectors, series, sensitivity, centres_s[:, [0, 1, 0]], centres_s + shifts_s, step_s
    )
    # Data that is flagged or vetoed says nothing.
    for probe, rows in probes(2, pairs["time"][:, 0]):
        seconds = pairs["time"][rows, 0].astype(int) - probe.piece.start
        terms[rows[probe.piece.flags.take(seconds, mode="clip") & _UNTRUSTED > 0]] = 0
    return terms


def _score_batch(
    bank: Bank,
    pairs: Pairs,
    probes: Probes,
    scorer: Scorer,
    refine: bool,
    slide_step_s: float,
    seed: int,
    third: _third.Third | None = None,
) -> _Refined:
    sides = [_family_scores(pairs, detector, probes, refine) for detector in range(2)]
    member = np.add(*(scores.merit[which] for scores, which in sides)).argmax(1)
    # The best member's scores, with the two detectors along the axis that held the family.
    best = FamilyScores(
        *(
            np.stack([getattr(scores, field.name)[which, member] for scores, which in sides], axis=1)
            for field in fields(FamilyScores)
        )
    )
    fine = bank.family[pairs["template"], member]
    start = pairs["time"] - pairs["time"][:, :1] - HALF_SERIES * series_step(bank)
    start[:, 1] -= pairs["slide"] * slide_step_s
    weak_levels = _weak_levels(bank, pairs, best.sensitivity[..., 0])
    two_ln_z = _capped_two_ln_z(
        scorer,
        best.rho2,
        z=best.z,
        start_s=start,
        step_s=series_step(bank),
        overlap=best.overlap,
        sensitivity=best.sensitivity,
        ratios=bank.ratios[pairs["template"]],
        floors=weak_levels - _ROUGH_DEPTH,
        seeds=_pair_seeds(pairs, seed),
    )
    is_weak, precession = two_ln_z < weak_levels, np.zeros((len(fine), 3))
    precession[~is_weak] = _precession_terms(
        bank, pairs["template"][~is_weak], fine[~is_weak], best.time[~is_weak], probes
    )
    added = np.zeros(len(fine))
    if third and (rows := ~is_weak & third.observes(pairs["time"][:, 0])).any():
        own, centres_s = FamilyScores(**take(vars(best), rows)), start[rows] + HALF_SERIES * series_step(bank)
        added[rows] = _third_terms(
            bank, take(pairs, rows), own, member[rows], centres_s, probes, third.detectors, refine
        )
    spin_prior = _precession.shipped_prior().log_spin_ratio(bank, pairs["template"])
    return {
        "fine_template": fine,
        "merger": best.time + bank.merger_offset[fine][:, None],
        "rho2": best.rho2,
        "sensitivity": best.sensitivity[..., 0],
        "coherent": two_ln_z,
        "is_weak": is_weak,
        "shared_precession": precession[:, 0] + 2 * spin_prior,
        "own_precession": precession[:, 1:],
        "third_detector": added,
    }


def score_pairs(
    bank: Bank,
    pairs: Pairs,
    probes: Probes,
    scorer: Scorer,
    settings: ScoringConfig,
    slide_step_s: float,
    seed: int,
    _third_detector: _third.Third | None = None,
) -> Scored:
    """Refine, test and score one bank's pairs, and keep their order.

    _third_detector : adds a column of its own. `probes` knows it by the number 2.
    """
    count, schema = len(pairs["slide"]), SCHEMA.append(_THIRD_FIELD) if _third_detector else SCHEMA
    if not count:
        return empty(Scored, schema)
    scored = concatenate(
        _score_batch(
            bank,
            take(pairs, slice(first, first + BATCH)),
            probes,
            scorer,
            settings.refine,
            slide_step_s,
            seed,
            _third_detector,
        )
        for first in range(0, count, BATCH)
    )
    sides = [
        loose(_leader_statistics(bank, pairs, scored["is_weak"], detector, probes, settings.refine))
        for detector in range(2)
    ]
    merged = {
        **pairs,
        **scored,
        **{name: np.column_stack([side[name] for side in sides]) for name in sides[0]},
    }
    return cast(Scored, {name: merged[name] for name in schema.names})


def single_piece_probes(probes: Sequence[Probe]) -> Probes:
    """Return the `Probes` of data that lies in one piece for each detector."""
    return lambda detector, times: iter([(probes[detector], np.arange(len(times)))])
