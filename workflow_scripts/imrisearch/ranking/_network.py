"""One scale for every kind of event in a run, and IFARs that allow for all that were possible at the time.

The scale is the score of the run's leading kind. Each other kind is placed on it so that its false alarms
stand to the leader's as the volume that it adds does, given who else was observing.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self, TypedDict

import numpy as np

from imrisearch.bank.store import flatten, open_arrays, rebuild, write_arrays
from imrisearch.config._network import Kind, Network, label
from imrisearch.ranking import _reach
from imrisearch.ranking._single_tail import CAP_RUNS, SingleTail
from imrisearch.ranking._singles import SingleStatistic
from imrisearch.ranking.model import RankingModel
from imrisearch.ranking.significance import YEAR_S
from imrisearch.strain import _observing, segments
from imrisearch.tables._injections import Injections
from imrisearch.tables._ranked import Candidates

KIND = "NetworkModel"
# A detector's singles are listed down to this rate, about that of a pair's candidates, or else so many.
LISTED_RATE_HZ, LEAST_LISTED = 1e-3, 10
# A single's volume grows several times as steeply with its false alarms as a pair's, so it gets more of them.
SINGLE_FACTOR = 3.0
# Above all of its background the first pair shows an event best, unless another's is this many times longer.
FIRST_PAIR_FAVOUR = 2.0

Observing = tuple[str, ...]


class Placed(TypedDict):
    """Events of one kind on the common scale."""

    observing: np.ndarray
    score: np.ndarray
    ifar_yr: np.ndarray
    ifar_is_bound: np.ndarray
    ifar_is_extrapolated: np.ndarray
    is_listed: np.ndarray


@dataclass(frozen=True)
class NetworkModel:
    """All that is needed to rank a run's events of every kind."""

    network: Network
    live: Mapping[str, np.ndarray]  # segments by detector
    sensitivity: Mapping[str, float]  # typical, by detector
    pairs: Mapping[Kind, RankingModel]
    singles: Mapping[str, SingleStatistic]
    tails: Mapping[tuple[str, Observing], SingleTail]  # of all a detector's singles, as if a set observed

    @cached_property
    def live_s(self) -> dict[Kind, float]:
        return {kind: segments.total(_observing.time_of([kind], self.live)) for kind in self.network.kinds}

    @cached_property
    def searched(self) -> np.ndarray:
        """The segments in which some kind of event is possible."""
        return _observing.time_of(self.network.kinds, self.live)

    @cached_property
    def _volumes(self) -> dict[Observing, dict[Kind, float]]:
        """By set of observing detectors, what each kind's false alarms are to be in proportion to."""
        added = {
            on: _reach.added_volumes(self.network.possible(on), self.sensitivity)
            for on in self.network.searched_sets
        }
        return {
            on: {kind: volume * (SINGLE_FACTOR if len(kind) == 1 else 1) for kind, volume in own.items()}
            for on, own in added.items()
        }

    @cached_property
    def leader(self) -> Kind:
        """The pair that should find the most, or without any such the single."""
        live_pairs = [pair for pair in self.network.pairs if self.live_s[pair]]
        kinds = live_pairs or self.network.singles or self.network.pairs
        return max(kinds, key=lambda kind: self._volume_alone(kind) * self.live_s[kind])

    @property
    def cap_s(self) -> float:
        """The highest IFAR that a single can have."""
        return CAP_RUNS * max((self.live_s[kind] for kind in self.network.singles), default=0.0)

    @property
    def longest_ifar_s(self) -> float:
        return max(
            [
                self.cap_s,
                *(model.background_time_s for pair, model in self.pairs.items() if self.live_s[pair]),
            ]
        )

    def _volume_alone(self, kind: Kind) -> float:
        return self._volumes[kind][kind]

    def offset(self, kind: Kind, on: Observing) -> float:
        """Return the common score at which a kind gives one false alarm in its own live time."""
        ours, leaders = (max(self.live_s[each], 1.0) for each in (kind, self.leader))
        return float(2 * np.log(self._volumes[on][kind] * ours / (self._volume_alone(self.leader) * leaders)))

    def by_observing(self, gps: np.ndarray, kind: Kind = ()) -> Iterator[tuple[Observing, np.ndarray]]:
        """Yield each set of detectors that observes at some times, and their rows. A kind's own all do."""
        detectors = self.network.detectors
        codes = sum(
            (segments.contains(self.live[each], gps) | (each in kind)) << k
            for k, each in enumerate(detectors)
        )
        for code in np.unique(codes):
            yield (
                tuple(each for k, each in enumerate(detectors) if code >> k & 1),
                np.flatnonzero(codes == code),
            )

    def with_silence(self, detector: str, on: Observing, scores: np.ndarray, rho2: np.ndarray) -> np.ndarray:
        """Add to singles' own scores the evidence that the other detectors of a set saw nothing."""
        others = [each for each in on if each != detector]
        return scores + 2 * _reach.log_unseen(detector, others, self.sensitivity, rho2)

    def _most_listed(self, kind: Kind) -> float:
        return max(LISTED_RATE_HZ * self.live_s[kind], LEAST_LISTED)

    def _rate_hz(self, kind: Kind, on: Observing, score: np.ndarray) -> np.ndarray:
        """Return the rate at which a kind reaches some common scores in noise."""
        own = score - self.offset(kind, on)
        if len(kind) > 1:
            model = self.pairs[kind]
            return model.tail.louder(own) / max(model.background_time_s, 1.0)
        # A single's score is defined by its rate. None passes the cap.
        count = np.exp(np.minimum(-own / 2, np.log(self._most_listed(kind))))
        return np.where(count >= (1 - 1e-5) / CAP_RUNS, count, 0) / max(self.live_s[kind], 1.0)

    def _ifar_yr(self, kind: Kind, on: Observing, score: np.ndarray, own_ifar_s: np.ndarray) -> np.ndarray:
        rivals = (other for other in self.network.possible(on) if other != kind)
        others_hz = sum(self._rate_hz(other, on, score) for other in rivals)
        return own_ifar_s / (1 + own_ifar_s * others_hz) / YEAR_S

    def _unplaced(self, count: int) -> Placed:
        return {
            "observing": np.full(count, "", object),
            "score": np.zeros(count, np.float32),
            "ifar_yr": np.zeros(count),
            "ifar_is_bound": np.zeros(count, bool),
            "ifar_is_extrapolated": np.zeros(count, bool),
            "is_listed": np.ones(count, bool),
        }

    def place_pairs(
        self, pair: Kind, gps: np.ndarray, score: np.ndarray, ifar_yr: np.ndarray, is_bound: np.ndarray
    ) -> Placed:
        """Place events, given what their own pair's model made of them."""
        placed = self._unplaced(len(gps))
        for on, rows in self.by_observing(gps, pair):
            common = score[rows].astype(float) + self.offset(pair, on)
            placed["observing"][rows], placed["score"][rows] = label(on), common
            placed["ifar_yr"][rows] = self._ifar_yr(pair, on, common, ifar_yr[rows] * YEAR_S)
        # It stays a bound while the other kinds give fewer false alarms than the one that it counts as.
        placed["ifar_is_bound"] = is_bound & (placed["ifar_yr"] > 0.5 * ifar_yr)
        return placed

    def place_singles(self, detector: str, gps: np.ndarray, score: np.ndarray, rho2: np.ndarray) -> Placed:
        """Place singles, given their `bank_score`."""
        placed, kind = self._unplaced(len(gps)), (detector,)
        for on, rows in self.by_observing(gps, kind):
            own = self.with_silence(detector, on, score[rows], rho2[rows])
            count, placed["ifar_is_extrapolated"][rows] = self.tails[detector, on].expected(own)
            common = self.offset(kind, on) - 2 * np.log(count)
            placed["observing"][rows], placed["score"][rows] = label(on), common
            placed["ifar_yr"][rows] = self._ifar_yr(kind, on, common, self.live_s[kind] / count)
            placed["ifar_is_bound"][rows] = count <= 1 / CAP_RUNS
            placed["is_listed"][rows] = count <= self._most_listed(kind)
        return placed

    def write(self, path: Path, settings: Mapping[str, Any]) -> None:
        arrays = flatten(self.network, "network.")
        for detector in self.network.detectors:
            arrays[f"live.{detector}"] = self.live[detector]
            arrays[f"sensitivity.{detector}"] = np.array(self.sensitivity[detector])
        for pair, model in self.pairs.items():
            arrays |= flatten(model, _prefix("pair", pair))
        for detector, statistic in self.singles.items():
            arrays |= flatten(statistic, _prefix("single", [detector]))
        for (detector, on), tail in self.tails.items():
            arrays |= flatten(tail, _prefix(f"tail.{detector}", on))
        write_arrays(path, arrays, KIND, settings, compress=True)

    @classmethod
    def read(cls, path: Path) -> Self:
        with open_arrays(path, KIND)[0] as arrays:
            network = rebuild(Network, arrays, "network.")
            return cls(
                network,
                {each: arrays[f"live.{each}"] for each in network.detectors},
                {each: float(arrays[f"sensitivity.{each}"]) for each in network.detectors},
                {pair: rebuild(RankingModel, arrays, _prefix("pair", pair)) for pair in network.pairs},
                {
                    kind[0]: rebuild(SingleStatistic, arrays, _prefix("single", kind))
                    for kind in network.singles
                },
                {
                    (detector, on): rebuild(SingleTail, arrays, _prefix(f"tail.{detector}", on))
                    for detector, on in tail_keys(network)
                },
            )


def rarity(events: Candidates | Injections, network: Network) -> np.ndarray:
    """Return the number by which an event chooses among its kinds: the IFAR, but for one favour.

    The score would not do, since the highest may be that of a pair whose background is short.
    """
    is_favoured = events["ifar_is_bound"] & (events["detectors"] == label(network.kinds[0]))
    return events["ifar_yr"] * np.where(is_favoured, FIRST_PAIR_FAVOUR, 1)


def tail_keys(network: Network) -> list[tuple[str, Observing]]:
    return [(each, on) for (each,) in network.singles for on in network.searched_sets if each in on]


def _prefix(part: str, detectors: Sequence[str]) -> str:
    return f"{part}.{''.join(detectors)}."
