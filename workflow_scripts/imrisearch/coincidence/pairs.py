"""Pairs of triggers that share a template, at zero lag and in every slide alike."""

from collections.abc import Sequence
from typing import Literal

import numba
import numpy as np

from imrisearch.bank.templates import Bank
from imrisearch.config._network import LIGO, Kind, Network
from imrisearch.config.search import CoincidenceConfig
from imrisearch.filtering import triggers
from imrisearch.filtering.thresholds import pair_threshold
from imrisearch.tables import concatenate, take
from imrisearch.tables._search import Pairs, Triggers
from imrisearch.tables._typed import empty, group_rows, schema_of

KIND = "pairs"
SCHEMA = schema_of(Pairs)
# Pairs of one slide whose mergers are this close are one event.
EVENT_GAP_S = 0.5
# Triggers this far beyond a span can shadow those in it, or join their events.
MARGIN_S = 8.0
# Only banks whose score is this close to the event's best go on to the coherent score.
RIVAL_DEPTH = 3.0
LEADER_REACH_S = 0.025
# In a network, a pair with Virgo or KAGRA gets a small share of the false alarms, and its wider window holds
# twice the noise. With its threshold this much higher, it costs less than LIGO's own pair.
_FURTHER_PAIR_OFFSET = 6.0


class _WeighedPairs(Pairs):
    score: np.ndarray  # rho2_multi with the priors of the template and of its bank


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def coincide(
    first: tuple, second: tuple, slides: tuple[int, int], step: float, window: float, threshold: float
) -> np.ndarray:
    """Return a row (first index, second index, slide, multi-detector score) for every pair.

    Each detector gives (template, time, rho2, fits), sorted by template and then by time.
    """
    (template_a, time_a, rho2_a, fits_a), (template_b, time_b, rho2_b, fits_b) = first, second
    found, count, begin = np.empty((1024, 4)), 0, 0
    mixtures = np.empty(fits_a.shape[1])
    for a in range(len(time_a)):
        low, high = time_a[a] + slides[0] * step - window, time_a[a] + slides[1] * step + window
        while begin < len(time_b) and (
            template_b[begin] < template_a[a] or (template_b[begin] == template_a[a] and time_b[begin] < low)
        ):
            begin += 1
        for b in range(begin, len(time_b)):
            if template_b[b] != template_a[a] or time_b[b] > high:
                break
            delay = time_b[b] - time_a[a]
            if rho2_a[a] + rho2_b[b] <= threshold or abs(delay - round(delay / step) * step) > window:
                continue
            for i in range(len(mixtures)):
                mixtures[i] = (fits_a[a, i] * rho2_a[a] + fits_b[b, i] * rho2_b[b]) / triggers.FIT_STEPS
            best, total = mixtures.max(), 0.0
            for value in mixtures:
                total += np.exp((value - best) / 2)
            if count == len(found):
                found = np.concatenate((found, found))
            found[count, 0], found[count, 1], found[count, 2] = a, b, round(delay / step)
            found[count, 3] = best + 2 * np.log(total / len(mixtures))
            count += 1
    return found[:count]


@numba.njit(cache=True)
def _best_nearby(time: np.ndarray, score: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return for some rows of a time-ordered table the row of the best score within LEADER_REACH_S."""
    best = rows.copy()
    for k, row in enumerate(rows):
        other = np.searchsorted(time, time[row] - LEADER_REACH_S)
        while other < len(time) and time[other] < time[row] + LEADER_REACH_S:
            if score[other] > score[best[k]]:
                best[k] = other
            other += 1
    return best


def best_of_groups(group: np.ndarray, score: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the row of the best score in each group, in the groups' order, and each row's group number."""
    return group_rows(group, score=score)


def _merger_times(found: Triggers, banks: Sequence[Bank]) -> np.ndarray:
    merger = found["time"].copy()
    for bank in banks:
        rows = found["bank"] == bank.index
        merger[rows] += bank.merger_offset[found["template"][rows]]
    return merger


def drop_shadowed(found: Triggers, banks: Sequence[Bank]) -> Triggers:
    """Return one detector's triggers without those that a far better fit in any bank shadows."""
    return take(found, triggers.unshadowed(_merger_times(found, banks), found["rho2"], triggers.SHADOWS[1:]))


def _pair_bank(
    bank: Bank, found: Sequence[Triggers], threshold: float, search: tuple[tuple[int, int], float, float]
) -> _WeighedPairs:
    """Return all of a bank's pairs. `search` holds the slides, their step and the window, in seconds."""
    sides = [take(each, np.flatnonzero(each["bank"] == bank.index)) for each in found]
    sides = [take(each, np.argsort(each["time"], kind="stable")) for each in sides]
    orders = [np.argsort(each["template"], kind="stable") for each in sides]
    first, second = (
        (side["template"][order], side["time"][order], side["rho2"][order], side["fits"][order])
        for side, order in zip(sides, orders, strict=True)
    )
    slides, step_s, window_s = search
    pairs = coincide(first, second, slides, step_s, window_s, threshold)
    rows = [order[pairs[:, k].astype(int)] for k, order in enumerate(orders)]
    leaders = []
    for side, own in zip(sides, rows, strict=True):
        distinct, which = np.unique(own, return_inverse=True)
        leaders.append(_best_nearby(side["time"], side["rho2_single"], distinct)[which])

    def both(name: Literal["template", "time", "rho2"], picks: Sequence[np.ndarray]) -> np.ndarray:
        return np.column_stack([side[name][pick] for side, pick in zip(sides, picks, strict=True)])

    template, time = sides[0]["template"][rows[0]], both("time", rows)
    return {
        "slide": pairs[:, 2].astype(np.int16),
        "event_time": time[:, 0] + bank.merger_offset[template],
        "bank": np.full(len(pairs), bank.index, np.uint8),
        "template": template,
        "time": time,
        "rho2_multi": pairs[:, 3],
        "template_sum": np.zeros(len(pairs)),
        "pair_threshold": np.full(len(pairs), threshold),
        "leader_template": both("template", leaders),
        "leader_time": both("time", leaders),
        "leader_rho2": both("rho2", leaders),
        "score": pairs[:, 3] + 2 * bank.log_prior[template] + 2 * np.log(bank.weight),
    }


def _settings_of(pair: Kind, network: Network, settings: CoincidenceConfig) -> CoincidenceConfig:
    is_further = set(LIGO) <= set(network.detectors) and set(pair) != set(LIGO)
    offset = settings.threshold_offset + _FURTHER_PAIR_OFFSET * is_further
    return settings.model_copy(update={"threshold_offset": offset})


def find_pairs(
    found: Sequence[Triggers],
    banks: Sequence[Bank],
    settings: CoincidenceConfig,
    light_travel_s: float,
    slides: tuple[int, int],
    span_s: float,
) -> Pairs:
    """Return each event's best pair in its best banks, from the two detectors' triggers of all banks.

    slides : the first and last slide. span_s : the length of the whole search, which sets the threshold.
    """
    found = [drop_shadowed(each, banks) for each in found]
    search = slides, settings.slide_step_s, light_travel_s + settings.timing_error_s
    shared = np.intersect1d(found[0]["bank"], found[1]["bank"])
    by_bank = [
        _pair_bank(
            bank, found, pair_threshold(bank.size, len(bank.modes), span_s, settings.threshold_offset), search
        )
        for bank in banks
        if bank.index in shared
    ]
    if not any(len(each["slide"]) for each in by_bank):
        return empty(Pairs, SCHEMA)
    pairs = concatenate(by_bank)
    pairs = take(pairs, np.lexsort((pairs["event_time"], pairs["slide"])))
    event = np.cumsum(
        np.append(False, (np.diff(pairs["slide"]) != 0) | (np.diff(pairs["event_time"]) > EVENT_GAP_S))
    )
    best, number = group_rows(event, pairs["bank"], score=pairs["score"])
    total = np.bincount(number, np.exp((pairs["score"] - pairs["score"][best][number]) / 2))
    pairs, event = take(pairs, best), event[best]
    pairs["template_sum"] = 2 * np.log(total)
    best, number = best_of_groups(event, pairs["score"])
    pairs["event_time"] = pairs["event_time"][best][number]
    pairs = take(pairs, pairs["score"] > pairs["score"][best][number] - RIVAL_DEPTH)
    return take(pairs, np.lexsort((pairs["bank"], pairs["slide"], pairs["event_time"])))
