"""The kinds of event that a list of detectors can give: its pairs, and its singles."""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

LIGO = ("H1", "L1")
# The detectors that triggered: two for a pair, one for a single.
Kind = tuple[str, ...]


def label(detectors: Sequence[str]) -> str:
    """Return a kind or a set of observing detectors as tables name it."""
    return " ".join(detectors)


def is_alone(labelled: str) -> bool:
    """Return whether a `label` names one detector."""
    return " " not in labelled


@dataclass(frozen=True)
class Network:
    detectors: tuple[str, ...]
    has_singles: bool = False

    @cached_property
    def pairs(self) -> list[Kind]:
        """LIGO's own comes first, since it finds the most."""
        pairs = itertools.combinations(self.detectors, 2)
        return sorted(pairs, key=lambda pair: len(set(pair) - set(LIGO)))

    @cached_property
    def singles(self) -> list[Kind]:
        """Beside LIGO's, the other detectors see too little alone to be worth their false alarms."""
        is_alone = len(self.detectors) == 1
        return [(each,) for each in self.detectors if is_alone or self.has_singles and each in LIGO]

    @property
    def kinds(self) -> list[Kind]:
        return self.pairs + self.singles

    @property
    def is_one_pair(self) -> bool:
        return len(self.detectors) == 2 and not self.singles

    def possible(self, observing: Collection[str]) -> list[Kind]:
        return [kind for kind in self.kinds if set(kind) <= set(observing)]

    @cached_property
    def searched_sets(self) -> list[tuple[str, ...]]:
        """Every set of observing detectors in which some kind of event is possible, largest first."""
        sizes = range(len(self.detectors), 0, -1)
        subsets = (each for size in sizes for each in itertools.combinations(self.detectors, size))
        return [each for each in subsets if self.possible(each)]

    def with_third(self, kind: Kind) -> tuple[str, ...]:
        """Return a kind's detectors, and for the first pair also the best further one, whose data it uses."""
        others = [each for each in (*LIGO, "V1", "K1") if each in self.detectors and each not in kind]
        return kind + tuple(others[:1] if [kind] == self.pairs[:1] else ())

    def suffix(self, kind: Kind) -> str:
        """Return what sets a kind's files and keys apart. The first pair's are those of a plain search."""
        return "" if [kind] == self.pairs[:1] else "_" + "".join(kind)
