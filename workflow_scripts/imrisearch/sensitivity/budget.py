"""Where the volume of an ideal search goes: to the bank, precession, holes and vetoes, and the background."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imrisearch.sensitivity.populations import Population
from imrisearch.sensitivity.store import OK
from imrisearch.sensitivity.volume import is_found, weights
from imrisearch.tables._injections import Injections

IDEAL_RHO2 = 70.0
# The separation, in units of the total mass, at which the opening of the precession cone is taken.
SEPARATION = 8.0
# Within this opening, in radians, the loss of match still grows about as its square.
SMALL_OPENING = 0.3
# A line through fewer injections says nothing.
LEAST_FOR_TREND = 10


@dataclass(frozen=True)
class LossBudget:
    """The share of the volume that each step keeps of the step before. NaN where nothing measures it."""

    bank: float  # had the sources not precessed
    precession: float
    bank_and_precession: float  # the product of those two, which is measured directly
    holes_and_vetoes: float
    background: float  # from rho^2 > 70 to the IFAR threshold: glitches, and Gaussian noise too
    total: float  # found over ideal


def is_ideal(injections: Injections) -> np.ndarray:
    """Say which injections an ideal search finds: those in live time with an optimal rho^2 above 70."""
    return (injections["status"] == OK) & (injections["optimal_snr"] ** 2 > IDEAL_RHO2)


def opening_angle(injections: Injections) -> np.ndarray:
    """Return the angle in radians between the orbital and the total angular momentum."""
    m1, m2 = injections["m1"], injections["m2"]
    first = np.array([injections["s1x"], injections["s1y"], injections["s1z"]])
    second = np.array([injections["s2x"], injections["s2y"], injections["s2z"]])
    x, y, z = m1**2 * first + m2**2 * second
    return np.arctan2(np.hypot(x, y), m1 * m2 * np.sqrt(SEPARATION) + z)


def _pooled_weights(injections: Injections, populations: Sequence[Population]) -> np.ndarray:
    """Return weights under which every population has the same ideal volume, and all together 1."""
    each = np.array([weights(injections, population) for population in populations])
    ideal = each @ is_ideal(injections)
    return np.sum(each[ideal > 0] / ideal[ideal > 0, None], axis=0) / max(1, np.sum(ideal > 0))


def _within_the_bank(injections: Injections) -> np.ndarray:
    """Say which injections keep rho^2 above 70 in their best template. A NaN there is no loss."""
    return is_ideal(injections) & ~(injections["template_snr"] ** 2 <= IDEAL_RHO2)


def _match_without_precession(injections: Injections, weight: np.ndarray) -> float:
    """Extrapolate the best template's match to a precession cone of no opening."""
    opening = opening_angle(injections)
    match = injections["template_snr"] / injections["optimal_snr"]
    used = is_ideal(injections) & (opening < SMALL_OPENING) & np.isfinite(match) & (weight > 0)
    if used.sum() < LEAST_FOR_TREND:
        return np.nan
    root = np.sqrt(weight[used])
    design = np.column_stack([root, root * opening[used] ** 2])
    return min(1.0, float(np.linalg.lstsq(design, root * match[used])[0][0]))


def loss_budget(
    injections: Injections,
    populations: Sequence[Population],
    ifar_yr: float,
    aligned: Injections | None = None,
) -> LossBudget:
    """Return the budget of ranked injections, averaged over populations.

    aligned : the ranked injections of a campaign with aligned spins, which measure the bank's part directly.
        Without them it comes from the trend of the match towards small precession, which leans on
        sources with prograde spin.
    """
    weight = _pooled_weights(injections, populations)
    ideal, matched = is_ideal(injections), _within_the_bank(injections)
    cut = np.array([each == "hole" or each.startswith("veto") for each in injections["outcome"]], bool)
    volume = weight @ ideal
    after_match, after_cuts = weight @ matched, weight @ (matched & ~cut)
    found = weight @ is_found(injections, ifar_yr)

    if aligned is not None:
        bank = _pooled_weights(aligned, populations) @ _within_the_bank(aligned)
    elif not opening_angle(injections).any():
        bank = after_match
    elif np.isnan(match := _match_without_precession(injections, weight)):
        bank = np.nan
    else:
        bank = weight @ (ideal & ((match * injections["optimal_snr"]) ** 2 > IDEAL_RHO2))

    def share(part: float, whole: float) -> float:
        return float(part / whole) if whole > 0 else np.nan

    return LossBudget(
        bank=share(bank, volume),
        precession=share(after_match, bank),
        bank_and_precession=share(after_match, volume),
        holes_and_vetoes=share(after_cuts, after_match),
        background=share(found, after_cuts),
        total=share(found, volume),
    )
