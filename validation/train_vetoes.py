"""Train the soft vetoes that ship with the package, on two simulations. No real strain enters them."""

import argparse
from pathlib import Path

from imrisearch.bank.store import flatten, write_arrays
from imrisearch.ranking import _shipped, soft
from imrisearch.ranking.fitting import _noise_and_glitches, _training_signals
from imrisearch.tables import concatenate
from testbed.rerank import NOTHING, run_config, run_data
from testbed.strain_files import T0
from testbed.timing import run_search

SEED = 40
# The first has O3's mix of kinds, and the second many more glitches an hour.
HOURS = {"realistic": 10, "default": 5}
REALISTIC = Path(__file__).parents[1] / "config/realistic.yaml"

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="for the two searches")
parser.add_argument("--out", type=Path, default=_shipped.PATH)
parser.add_argument("--cores", default="all")
arguments = parser.parse_args()

glitches, signals, start = [], [], T0
for name, hours in HOURS.items():
    out, end = arguments.folder / name, start + 3600 * hours
    settings = [f"seed={SEED}", "data.source=simulation", f"data.start={start}", f"data.end={end}"]
    settings += ["data.simulation.signals=[]", "injections.count=0"]
    config = ("--config", REALISTIC) if name == "realistic" else ()
    run_search(out, *config, "--cores", arguments.cores, "candidates", settings=settings)
    data = run_data(out, run_config(out))[0]
    glitches.append(_noise_and_glitches(data, NOTHING)[1])
    signals.append(_training_signals(data))
    start = end

examples = concatenate(glitches), concatenate(signals)
learnt = soft.train(*examples, 0, glitch_hypothesis=True, seed=SEED, _precessing=True)
record = _shipped.ShippedVetoes(data.banks[0].modes, [bank.size for bank in data.banks], learnt)
write_arrays(arguments.out, flatten(record), type(record).__name__, compress=True)
print(f"Each network saw {learnt.glitches:.0f} glitches and {learnt.signals} signals.")
