"""Sensitive volume-time from a table of injections, with bootstrap intervals, and ratios of two searches."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from imrisearch import seeds
from imrisearch.errors import UserError
from imrisearch.sensitivity.background import IFAR_TOLERANCE, RunBackground, split_by_run
from imrisearch.sensitivity.populations import Population
from imrisearch.tables import row_count, take
from imrisearch.tables._injections import Injections
from imrisearch.tables._ranked import Background, Live
from imrisearch.tables._typed import has

INTERVAL = (0.05, 0.95)
# Scores stored in single precision may tie differently. More than this share means another background.
MAX_DISAGREEMENT = 0.02


@dataclass(frozen=True)
class Search:
    """One search's ranked injections. With its background and live tables, intervals cover those too."""

    injections: Injections
    background: Background | None = None  # it needs run, gps and score
    live: Live | None = None
    _least_ifar_yr: float = 0.0  # below this the background, which may be cut short, is not resampled
    _stored: RunBackground | None = None  # the loud end of a stored model's, if that ranked the injections


@dataclass(frozen=True)
class Volumes:
    """VT in Gpc^3 yr over the span that was injected into. Each array is (n_population,)."""

    vt: np.ndarray
    low: np.ndarray  # 5th percentile
    high: np.ndarray  # 95th percentile
    effective_size: np.ndarray  # (sum w)^2 / sum w^2 over the found injections
    resampled: np.ndarray  # (n_resampling, n_population)
    _by_run: dict[str, np.ndarray] = field(default_factory=dict)  # the parts of `vt`, where there are any
    _by_observing: dict[str, np.ndarray] = field(default_factory=dict)  # the same by set of detectors


@dataclass(frozen=True)
class Ratio:
    """The VT of one search over that of another, with 90% intervals. NaN where both found nothing."""

    ratio: np.ndarray  # (n_population,), like the next two
    low: np.ndarray
    high: np.ndarray
    mean: float  # geometric mean over the populations
    mean_low: float
    mean_high: float
    first: Volumes
    second: Volumes


def weights(injections: Injections, population: Population) -> np.ndarray:
    """Return the volume-time in Gpc^3 yr that each injection stands for in a population."""
    density = np.asarray(population(injections), float)
    if density.shape != (row_count(injections),) or not (np.isfinite(density) & (density >= 0)).all():
        raise UserError("A population must return one finite density, zero or more, for each injection.")
    return density / (injections["draw_density"] * injections["acceptance"])


def is_found(injections: Injections, ifar_yr: float) -> np.ndarray:
    """Say which injections reach an IFAR in years."""
    if not ifar_yr > 0:
        raise UserError(f"The IFAR threshold is {ifar_yr}. Give a positive number of years.")
    return injections["ifar_yr"] >= ifar_yr * (1 - IFAR_TOLERANCE)


def _scores_to_beat(
    search: Search, ifar_yr: float, bootstrap: int, seed: int, extrapolate: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return (1 + n_resampling, n_run + 1) scores, and each injection's column.

    The first row is for the background as it is. The last column is never beaten.
    """
    assert search.background is not None and search.live is not None
    runs = split_by_run(search.background, search.live)
    column = np.full(row_count(search.injections), len(runs))
    scores = np.full((bootstrap + 1, len(runs) + 1), np.inf)
    measured = np.ones(len(column), bool)
    for index, (run, background) in enumerate(runs.items()):
        column[search.injections["run"] == run] = index
        # Two searches with the same blocks draw the same ones.
        rng = seeds.generator(
            seed, "background bootstrap", run, zlib.crc32(background.block_starts.tobytes())
        )
        to_beat = background._extrapolated_score if extrapolate else background.score_to_beat
        scores[0, index] = to_beat(ifar_yr, np.ones(len(background.block_years)))
        for resampling in range(1, bootstrap + 1):
            scores[resampling, index] = to_beat(ifar_yr, background.resample(rng))
        if extrapolate and ifar_yr > background.block_years.sum():
            measured[column == index] = False

    if has(search.injections, "observing"):
        return scores, column
    found = is_found(search.injections, ifar_yr)
    differing = np.sum(measured & (found != (search.injections["score"] > scores[0, column])))
    if differing > 1 + MAX_DISAGREEMENT * found.sum():
        raise UserError(
            f"The IFARs of {differing} injections do not follow from this background. Give the background "
            "and live tables of the search that ranked them."
        )
    return scores, column


def _scores_like_ifars(search: Search, ifar_yr: float, to_beat: np.ndarray, extrapolate: bool) -> np.ndarray:
    """Return scores that stand in a network's background as the injections' IFARs do against a threshold.

    There the score that an IFAR needs depends on who observes. Resampling the pairs' slides then moves all
    thresholds by one factor in IFAR. to_beat : (n_run + 1,) in the background as it is.
    """
    assert search.background is not None and search.live is not None
    table, runs = search.injections, split_by_run(search.background, search.live)
    scores = np.where(is_found(table, ifar_yr), np.inf, -np.inf)
    for level, (run, background) in zip(to_beat, runs.items(), strict=False):
        rows, years = (table["run"] == run) & (table["ifar_yr"] > 0), background.block_years.sum()
        if extrapolate and ifar_yr > years:
            scores[rows] = np.maximum(scores[rows], table["score"][rows])
        elif np.isfinite(level):
            ranks = years / np.append(table["ifar_yr"][rows], ifar_yr * (1 - 2 * IFAR_TOLERANCE))
            *own, threshold = np.interp(ranks, 1 + np.arange(len(background.scores)), background.scores)
            margin = np.where(
                scores[rows] > 0, np.maximum(own - threshold, 1e-9), np.minimum(own - threshold, 0)
            )
            scores[rows] = np.where(table["ifar_is_bound"][rows] & (margin > 0), np.inf, level + margin)
    return scores


def sensitive_volume(
    search: Search,
    populations: Sequence[Population],
    ifar_yr: float,
    bootstrap: int = 1000,
    seed: int = 0,
    extrapolate: bool = False,
) -> Volumes:
    """Return the VT in which each population is found at an IFAR in years or above.

    Each resampling gives every injection an exponential weight of mean 1. Their number is Poisson, so this
    has the variance of the sum, and unlike whole counts it gives no lower bound of zero to a few injections.

    extrapolate : continue the background of a run that is shorter than the IFAR, in which otherwise
        nothing is found.
    """
    table = take(search.injections, np.argsort(search.injections["injection"]))
    count = row_count(table)
    if len(np.unique(table["injection"])) != count:
        raise UserError("Some injections are in the table twice. Give the table of one campaign.")
    found = reachable = is_found(table, ifar_yr)
    if extrapolate and search._stored and ifar_yr > search._stored.block_years.sum():
        found = reachable = table["score"] > search._stored._extrapolated_score(ifar_yr, np.ones(1))
    resamples = search.background is not None and search.live is not None and ifar_yr >= search._least_ifar_yr
    if resamples:
        to_beat, column = _scores_to_beat(
            replace(search, injections=table), ifar_yr, bootstrap, seed, extrapolate
        )
        score = table["score"]
        if has(table, "observing"):
            score = _scores_like_ifars(replace(search, injections=table), ifar_yr, to_beat[0], extrapolate)
            # What another kind of event found stays found where the slides are too short.
            to_beat = np.minimum(to_beat, np.finfo(float).max)
        if extrapolate:
            found = found | (score > to_beat[0, column])
        reachable = found | (score > to_beat.min(0)[column])
        score, column = score[reachable], column[reachable]
    weight_pi = np.array([weights(table, population)[reachable] for population in populations])
    found = found[reachable]
    vt = weight_pi @ found

    def parts_by(name: Literal["run", "observing"]) -> dict[str, np.ndarray]:
        labels = table[name][reachable][found] if has(table, name) else np.empty(0, object)
        return {each: weight_pi[:, found] @ (labels == each) for each in set(labels)}

    # Far tails of a population would underflow when squared.
    shares = weight_pi[:, found] / np.where(vt > 0, vt, 1)[:, None]
    effective_size = np.divide(1, np.sum(shares**2, axis=1), out=np.zeros(len(vt)), where=vt > 0)

    rng = seeds.generator(seed, "injection bootstrap")
    resampled = np.empty((bootstrap, len(vt)))
    for index in range(bootstrap):
        passed = score > to_beat[1 + index, column] if resamples else found
        resampled[index] = weight_pi @ (rng.standard_exponential(count)[reachable] * passed)
    # A campaign that happens to lack the rare heavy weights underrates both VT and its error. For the upper
    # end, half of the resamplings therefore get the heaviest once more, as in a Poisson mid-p interval.
    unseen = rng.standard_exponential(bootstrap) * (np.arange(bootstrap) % 2)
    heaviest = weight_pi[:, found].max(1, initial=0)
    low = np.quantile(resampled, INTERVAL[0], axis=0)
    high = np.quantile(resampled + unseen[:, None] * heaviest, INTERVAL[1], axis=0)
    return Volumes(vt, low, high, effective_size, resampled, parts_by("run"), parts_by("observing"))


def _interval(values: np.ndarray) -> np.ndarray:
    """Return the 90% interval along the first axis. An undefined ratio widens it at both ends."""
    low, high = (
        np.quantile(np.where(np.isnan(values), stand_in, values), level, axis=0, method="nearest")
        for level, stand_in in zip(INTERVAL, (0.0, np.inf), strict=True)
    )
    return np.array([low, high])


def vt_ratio(
    first: Search,
    second: Search,
    populations: Sequence[Population],
    ifar_yr: float,
    bootstrap: int = 1000,
    seed: int = 0,
    extrapolate: bool = False,
) -> Ratio:
    """Return VT(first) / VT(second) for two searches of the same injections, with paired intervals.

    Each resampling weights an injection, and a block of background time, alike in both searches.
    """
    for column in ("injection", "m1_source"):
        if not np.array_equal(np.sort(first.injections[column]), np.sort(second.injections[column])):
            raise UserError("The two searches hold different injections. Run both on one campaign and seed.")
    one, other = (
        sensitive_volume(each, populations, ifar_yr, bootstrap, seed, extrapolate) for each in (first, second)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio, resampled = one.vt / other.vt, one.resampled / other.resampled
        mean, means = np.exp(np.log(ratio).mean()), np.exp(np.log(resampled).mean(axis=1))
    low, high = _interval(resampled)
    mean_low, mean_high = _interval(means)
    return Ratio(ratio, low, high, float(mean), float(mean_low), float(mean_high), one, other)
