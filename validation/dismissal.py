"""How many signals the holes and vetoes lose, in the noise of finished runs."""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np

from imrisearch import tables
from imrisearch.conditioning.store import ConditionedReader
from imrisearch.config.load import load_config
from imrisearch.strain import segments
from imrisearch.strain.store import StrainReader
from testbed import injecting, searching

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("runs", nargs="+", type=Path, help="output folders, of which the first piece is used")
parser.add_argument("--signals", type=int, default=100, help="in each folder")
parser.add_argument("--snr", type=float, nargs="*", help="network SNRs; by default uniform from 9 to 20")
parser.add_argument("--precessing", action="store_true")
parser.add_argument("--avoid", type=Path, help="a CSV of known events (name, gps) to stay 4 s away from")
parser.add_argument("--seed", type=int, default=0)
arguments = parser.parse_args()
config, random = load_config(), np.random.default_rng(arguments.seed)
avoided = (
    np.loadtxt(arguments.avoid, delimiter=",", skiprows=1, usecols=1) if arguments.avoid else np.empty(0)
)

parts = []
for run in arguments.runs:
    conditioned = ConditionedReader(run.glob("work/conditioned/*/*.h5"))
    time = max(conditioned.spans(detector)[0, 0] for detector in config.detectors) + 5
    pieces = [conditioned.piece_at(detector, time) for detector in config.detectors]
    reads = [StrainReader(run.glob(f"work/strain/{detector}/*.h5")).read for detector in config.detectors]
    usable = segments.pad(segments.intersect(*(piece.searched for piece in pieces)), -3)
    times = random.uniform(*usable[0], 4 * arguments.signals)
    times = times[np.abs(times[:, None] - avoided).min(1, initial=np.inf) > 4][: arguments.signals]
    model = "SEOBNRv5PHM" if arguments.precessing else "SEOBNRv5HM"
    units = [
        injecting.unit_signals(model, injecting.random_source(random, gps, arguments.precessing), pieces)
        for gps in times
    ]
    for level in arguments.snr or [0]:
        snr = np.full(len(units), level) if level else random.uniform(9, 20, len(units))
        signals = [injecting.scaled(*each) for each in zip(units, snr, strict=True)]
        events, outcome = injecting.hard_outcomes(
            injecting.search_windows(reads, pieces, signals, config), config
        )
        bank = np.full(len(units), -1)
        bank[events["injection"]] = events["bank"]
        # A glitch's hole would lose any signal, and is already left out of the live time.
        live = ~segments.contains(segments.union(*(piece.missing for piece in pieces)), times)
        parts.append(
            tables.take({"level": np.full(len(units), level), "outcome": outcome, "bank": bank}, live)
        )

result = tables.concatenate(parts)
for level in np.unique(result["level"]):
    own = tables.take(result, result["level"] == level)
    print(f"SNR {level or '9-20'}: {len(own['bank'])} signals in live time, {dict(Counter(own['outcome']))}")
    by_bank = [own["outcome"][own["bank"] == bank.index] for bank in searching.shipped()]
    print("  vetoed by bank:", " ".join(f"{(each != 'kept').sum()}/{len(each)}" for each in by_bank))
