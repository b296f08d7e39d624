"""From pairs to candidates: refinement, each detector's veto statistics, and the coherent score."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pyarrow as pa

from imrisearch.bank.templates import Bank
from imrisearch.config.search import ScoringConfig
from imrisearch.filtering import consistency
from imrisearch.filtering.probe import HALF_SERIES, FamilyScores, Probe, series_step
from imrisearch.filtering.thresholds import same_tail
from imrisearch.tables import Table, concatenate, empty_table, take

KIND = "scored"
# Stored for each detector, beside consistency.STATISTICS.
SURROUNDINGS = ("hole_distance", "flags")
SCHEMA = pa.schema(
    [
        ("slide", pa.int16()),
        ("event_time", pa.float64()),
        ("bank", pa.uint8()),
        ("template", pa.uint16()),
        ("fine_template", pa.uint32()),  # the bank's row after refinement
        ("merger", pa.list_(pa.float64(), 2)),  # GPS by detector, as are the other lists
        ("rho2", pa.list_(pa.float32(), 2)),
        ("sensitivity", pa.list_(pa.float32(), 2)),  # of the 22 mode, relative to the reference noise
        ("coherent", pa.float32()),  # 2 ln Z
        ("template_sum", pa.float32()),
        ("pair_threshold", pa.float32()),
        ("leader_time", pa.list_(pa.float64(), 2)),
        ("hole_distance", pa.list_(pa.float32(), 2)),
        ("flags", pa.list_(pa.uint8(), 2)),
        *((name, pa.list_(pa.float32(), 2)) for name in consistency.STATISTICS),  # NaN for a weak trigger
    ]
)
# Weaker triggers, for three modes, are nearly all Gaussian noise, and no test can tell them from signals.
TESTED_RHO2 = 32.0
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
BATCH = 1500

# Given a detector and GPS times, yields a probe of each piece that holds some, with their positions.
Probes = Callable[[int, np.ndarray], Iterator[tuple[Probe, np.ndarray]]]


def tested_level(modes: int) -> float:
    return same_tail(TESTED_RHO2, 6, 2 * modes)


def _distinct(templates: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the distinct triggers' templates and times, and where each given one is among them."""
    keys, which = np.unique(times + 1j * templates, return_inverse=True)
    return keys.imag.astype(int), keys.real.copy(), which


def surroundings(probe: Probe, templates: np.ndarray, times: np.ndarray) -> Table:
    """Return what even an untested trigger has: its distance from a hole, its flags, and the drift."""
    piece = probe.piece
    ends = times, times + probe.bank.merger_offset[templates]
    first, last = (
        piece.flags[np.clip(each.astype(int) - piece.start, 0, len(piece.flags) - 1)] for each in ends
    )
    return {
        "hole_distance": consistency.hole_distance(probe, templates, times),
        "flags": first | last,
        "drift": probe.drift.variance[probe.drift.second(times)],
    }


def _leader_statistics(bank: Bank, pairs: Table, detector: int, probes: Probes, refine: bool) -> Table:
    """Measure each distinct leader once, and return its statistics for every pair."""
    templates, times, which = _distinct(
        pairs["leader_template"][:, detector], pairs["leader_time"][:, detector]
    )
    loud = np.zeros(len(times), bool)
    loud[which] = pairs["leader_rho2"][:, detector] > tested_level(len(bank.modes))
    result = {name: np.full(len(times), np.nan, np.float32) for name in consistency.STATISTICS}
    result |= {"hole_distance": np.zeros(len(times), np.float32), "flags": np.zeros(len(times), np.uint8)}
    for probe, rows in probes(detector, times):
        for name, values in surroundings(probe, templates[rows], times[rows]).items():
            result[name][rows] = values
        tested = rows[loud[rows]]
        for part in np.array_split(tested, 1 + len(tested) // BATCH):
            for name, values in consistency.measure(probe, templates[part], times[part], refine).items():
                result[name][part] = values
    return take(result, which)


def _family_scores(pairs: Table, detector: int, probes: Probes, refine: bool) -> tuple[Table, np.ndarray]:
    templates, times, which = _distinct(pairs["template"], pairs["time"][:, detector])
    positions, parts = [], []
    for probe, rows in probes(detector, times):
        scores = probe.family_scores(templates[rows], times[rows], refine)
        parts.append({field.name: getattr(scores, field.name) for field in fields(FamilyScores)})
        positions.append(rows)
    return concatenate(parts), np.argsort(np.concatenate(positions))[which]


def _pair_seeds(pairs: Table, seed: int) -> np.ndarray:
    """Return seeds that depend on the pair alone, and on neither the order of detectors nor on rounding."""
    seconds = np.floor(pairs["time"]).astype(np.uint64).sum(1, dtype=np.uint64)
    return seconds * np.uint64(1_000_003) + pairs["template"].astype(np.uint64) + np.uint64(seed << 20)


def _capped_two_ln_z(scorer: Any, rho2: np.ndarray, **pairs: Any) -> np.ndarray:
    """Return 2 ln Z of `Scorer.two_ln_z`'s arguments, with each rho^2, (n_pair, 2), tested up to RHO2_CAP.

    A detector's scores and its sensitivity are scaled alike, as if it were noisier. The source's distance
    and the ratio of its amplitudes then stay what they were.
    """
    scale2 = np.minimum(1, RHO2_CAP / rho2)
    scale = np.sqrt(scale2).astype(np.float32)[..., None]
    quieter = {"z": pairs["z"] * scale[..., None], "sensitivity": pairs["sensitivity"] * scale}
    kept = (scale2 * rho2).sum(1)
    narrowing = _DETECTOR_POWER * np.log(scale2).sum(1) + _NETWORK_POWER * np.log(kept / rho2.sum(1))
    reach2 = np.sum((pairs["sensitivity"] * pairs["ratios"].mean(1)[:, None]) ** 2, axis=2)
    lopsided = np.ptp(np.log(rho2 / reach2), axis=1) - np.log(_LOPSIDED)
    narrowing -= _LOPSIDED_POWER * np.clip(lopsided, 0, -np.log(scale2.min(1)))
    return scorer.two_ln_z(**pairs | quieter) + ((1 - scale2) * rho2).sum(1) + 2 * narrowing


def _score_batch(
    bank: Bank, pairs: Table, probes: Probes, scorer: Any, refine: bool, slide_step_s: float, seed: int
) -> Table:
    sides = [_family_scores(pairs, detector, probes, refine) for detector in range(2)]
    member = sum(scores["merit"][which] for scores, which in sides).argmax(1)  # type: ignore[union-attr]
    best = {
        name: np.stack([scores[name][which, member] for scores, which in sides], axis=1)
        for name in sides[0][0]
    }
    fine = bank.family[pairs["template"], member]
    start = pairs["time"] - pairs["time"][:, :1] - HALF_SERIES * series_step(bank)
    start[:, 1] -= pairs["slide"] * slide_step_s
    two_ln_z = _capped_two_ln_z(
        scorer,
        best["rho2"],
        z=best["z"],
        start_s=start,
        step_s=series_step(bank),
        overlap=best["overlap"],
        sensitivity=best["sensitivity"],
        ratios=bank.ratios[pairs["template"]],
        seeds=_pair_seeds(pairs, seed),
    )
    return {
        "fine_template": fine,
        "merger": best["time"] + bank.merger_offset[fine][:, None],
        "rho2": best["rho2"],
        "sensitivity": best["sensitivity"][..., 0],
        "coherent": two_ln_z,
    }


def score_pairs(
    bank: Bank,
    pairs: Table,
    probes: Probes,
    scorer: Any,
    settings: ScoringConfig,
    slide_step_s: float,
    seed: int,
) -> Table:
    """Return the candidates of one bank's pairs, in their order. `scorer` is from `coherent.make_scorer`."""
    count = len(pairs["slide"])
    if not count:
        return empty_table(SCHEMA)
    scored = concatenate(
        _score_batch(
            bank,
            take(pairs, slice(first, first + BATCH)),
            probes,
            scorer,
            settings.refine,
            slide_step_s,
            seed,
        )
        for first in range(0, count, BATCH)
    )
    sides = [_leader_statistics(bank, pairs, detector, probes, settings.refine) for detector in range(2)]
    merged = {
        **pairs,
        **scored,
        **{name: np.column_stack([side[name] for side in sides]) for name in sides[0]},
    }
    return {name: merged[name] for name in SCHEMA.names}


def single_piece_probes(probes: Sequence[Probe]) -> Probes:
    """Return the `Probes` of data that lies in one piece for each detector."""
    return lambda detector, times: iter([(probes[detector], np.arange(len(times)))])
