"""Filtering windows of which only the loudest trigger is wanted. A coarse pass rules most templates out."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

import numpy as np

from imrisearch.bank.templates import Bank
from imrisearch.filtering.matched import Window, filter_bank
from imrisearch.filtering.thresholds import Thresholds
from imrisearch.tables._search import Triggers

# Every template lies within the first distance of a coarse one, which takes about one in ten. It is filtered
# if any within the second fires. Both are in radians of rms phase of the 22 mode.
_RADIUS, _REACH = 1.0, 1.3
# One fires at this share of the highest rho^2 so far. For precessing signals the best has 0.65 or more.
_COARSE_SHARE = 0.5
# A smaller bank costs little more than setting up a second pass.
_LEAST_SIZE = 400


@lru_cache(maxsize=64)
def _cover(coordinates: bytes, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return which of some float32 points are coarse, and which lie in the reach of each, (n, n_coarse)."""
    points = np.frombuffer(coordinates, np.float32).reshape(count, -1).astype(float)
    norms, is_left, is_coarse, near = (
        np.square(points).sum(1),
        np.ones(count, bool),
        np.zeros(count, bool),
        [],
    )
    while is_left.any():
        row = is_left.argmax()
        squared = norms - 2 * points @ points[row] + norms[row]
        is_left &= squared > _RADIUS**2
        is_coarse[row] = True
        near.append(squared < _REACH**2)
    return is_coarse, np.transpose(near)


def _promising(bank: Bank, windows: Sequence[Window], thresholds: Thresholds, best: np.ndarray) -> np.ndarray:
    """Return which templates may exceed the thresholds and each window's `best` rho^2, (size, n_window)."""
    is_coarse, near = _cover(bank.phase[: bank.size, 0, 1:].astype(np.float32).tobytes(), bank.size)
    best, rho2 = np.maximum(best, thresholds.rho2), np.zeros((bank.size, len(windows)), np.float32)
    lowered = Thresholds(_COARSE_SHARE * best.min(), _COARSE_SHARE * thresholds.single)
    tried = np.broadcast_to(is_coarse[:, None], rho2.shape)
    for number, found in enumerate(filter_bank(bank, windows, lowered, clustered=False, _wanted=tried)):
        np.maximum.at(rho2[:, number], found["template"], found["rho2"])
    has_fired = rho2[is_coarse] > _COARSE_SHARE * np.maximum(best, rho2.max(0))
    return near.astype(np.float32) @ has_fired.astype(np.float32) > 0


def contenders(
    banks: Sequence[Bank], windows: Sequence[Window], thresholds_of: Callable[[Bank], Thresholds]
) -> Iterator[tuple[Bank, int, Triggers]]:
    """Yield a bank, the number of a window and some of its triggers. Each window's loudest is among them."""
    best = np.zeros(len(windows))
    for bank in sorted(banks, key=lambda each: each.size * each.rate) if windows else ():
        thresholds, wanted = thresholds_of(bank), np.ones((bank.size, len(windows)), bool)
        if bank.size >= _LEAST_SIZE:
            wanted = _promising(bank, windows, thresholds, best)
        numbers = np.flatnonzero(wanted.any(0)).tolist()
        tables = filter_bank(bank, [windows[k] for k in numbers], thresholds, _wanted=wanted[:, numbers])
        for number, found in zip(numbers, tables, strict=True):
            best[number] = found["rho2"].max(initial=best[number])
            yield bank, number, found
