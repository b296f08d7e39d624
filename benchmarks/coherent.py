"""Measure the coherent score against cogwheel on simulated pairs: agreement, scatter and CPU time.

Run as `python benchmarks/coherent.py`. It takes about three minutes, nearly all of it in cogwheel.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from imrisearch.coincidence.coherent import make_scorer
from imrisearch.coincidence.coherent_cogwheel import CogwheelScorer
from testbed.coherent_pairs import HEAVY, KINDS, LIGHT, make_pairs, repeat

DETECTORS = ("H1", "L1")
MODES = (22, 33, 44, 55)
EFFECTIVE = 30
SIZES = (EFFECTIVE, 50, 2000)
BANDS = {"light": LIGHT, "heavy": HEAVY}


def timed(evaluate: Callable[[], np.ndarray]) -> tuple[float, float]:
    """Return CPU ms a value, and the rms scatter along the first axis."""
    start = time.process_time()
    values = evaluate()
    return 1e3 * (time.process_time() - start) / values.size, np.sqrt(values.var(axis=0, ddof=1).mean())


def agreement(count: int, calls: int) -> None:
    """Print the difference from cogwheel over every kind of pair, both bands, and one to four modes."""
    rows = []
    oracles = {n: CogwheelScorer(DETECTORS, MODES[:n], 50, calls) for n in range(1, 5)}
    for index in range(count):
        modes = MODES[: (3, 4, 3, 1, 2)[index % 5]]
        pairs = make_pairs(index, [KINDS[index % 3]], modes, (LIGHT, HEAVY)[index % 2])
        expected = oracles[len(modes)].two_ln_z(**pairs)[0]
        found = [make_scorer("numba", DETECTORS, modes, n).two_ln_z(**pairs)[0] for n in SIZES]
        rows.append(np.array(found) - expected)
    for size, difference in zip(SIZES, np.array(rows).T, strict=True):
        print(
            f"numba ({size} effective) - cogwheel ({calls} calls) on {count} pairs: "
            f"mean {difference.mean():+.2f}, rms {np.sqrt(np.mean(difference**2)):.2f}, "
            f"largest {np.abs(difference).max():.2f}"
        )


def single_calls(oracle: CogwheelScorer, pairs: dict, repeats: int) -> np.ndarray:
    """Return 2 ln Z at one inclination and one sample of ratios: a smaller integral than the score."""
    values = np.empty((repeats, len(pairs["z"])))
    for row, z in enumerate(pairs["z"]):
        series, times = oracle.common_series(z, pairs["start_s"][row], pairs["step_s"])
        amplitudes = pairs["sensitivity"][row] * pairs["ratios"][row, 0]
        for sequence in range(repeats):
            values[sequence, row] = 2 * oracle.ln_z_at(
                series, times, pairs["overlap"][row], amplitudes, 0.5, sequence
            )
    return values


def speed(count: int) -> None:
    """Print each engine's time and scatter on the same three-mode pairs, and the ratio of time x variance."""
    ours = make_scorer("numba", DETECTORS, MODES[:3], EFFECTIVE)
    finer = make_scorer("numba", DETECTORS, MODES[:3], 50)
    single = CogwheelScorer(DETECTORS, MODES[:3], 50, calls=8, adaptive=True)
    oracle = CogwheelScorer(DETECTORS, MODES[:3], 50, calls=16)
    ours.two_ln_z(**make_pairs(0, KINDS, MODES[:3]))
    print("pairs | numba at 30, and 50: ms, scatter | cogwheel, one call: ms, scatter, cost ratio | 16 calls")
    for name, band in BANDS.items():
        for kind in KINDS:
            pairs = make_pairs(1000, [kind] * count, MODES[:3], band)
            few = {
                key: value if key == "step_s" else value[: max(1, count // 3)] for key, value in pairs.items()
            }
            line = f"{name} {kind}"
            for scorer in (ours, finer):
                line += " | {:.2f}, {:.2f}".format(*timed(partial(repeat, scorer, pairs, 30)))
            for subset, evaluate in (
                (pairs, partial(single_calls, single, pairs, 4)),
                (few, partial(repeat, oracle, few, 3)),
            ):
                ms, scatter = timed(partial(repeat, ours, subset, 30))
                their_ms, their_scatter = timed(evaluate)
                ratio = their_ms * their_scatter**2 / (ms * scatter**2)
                line += f" | {their_ms:.0f}, {their_scatter:.2f}, {ratio:.0f}"
            print(line, flush=True)


def loudness() -> None:
    """Print how cost, scatter and the shortfall from a long run grow with a signal's SNR."""
    ours, long_run = (make_scorer("numba", DETECTORS, MODES[:3], size) for size in (EFFECTIVE, 3000))
    for snr in (15, 25, 50, 200):
        pairs = make_pairs(2000, ["signal"] * 10, MODES[:3], snr=snr)
        ms, scatter = timed(partial(repeat, ours, pairs, 8))
        offset = np.mean(repeat(ours, pairs, 8) - long_run.two_ln_z(**pairs))
        print(f"SNR {snr}: {ms:.2f} ms, scatter {scatter:.2f}, mean offset from 3000 effective {offset:+.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=100, help="pairs in the test of agreement")
    parser.add_argument("--calls", type=int, default=32, help="cogwheel calls averaged for each of them")
    parser.add_argument("--timed-pairs", type=int, default=9, help="pairs of each kind in the test of speed")
    options = parser.parse_args()
    speed(options.timed_pairs)
    loudness()
    if options.pairs:
        agreement(options.pairs, options.calls)
