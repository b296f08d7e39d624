"""The production filter against the plain full-rate one, on simulated Gaussian noise."""

import argparse

import numpy as np

from imrisearch.conditioning.drift import measure_drift
from imrisearch.filtering.matched import Window, filter_bank
from imrisearch.filtering.thresholds import Thresholds
from testbed import searching

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--templates", type=int, default=16, help="from each bank")
parser.add_argument("--modes", type=int, nargs="+", default=[22, 33, 44])
parser.add_argument("--seed", type=int, default=17, help="of the noise")
arguments = parser.parse_args()
piece = searching.gaussian_piece(1000, seed=arguments.seed)
span = searching.START + 16, searching.START + 996
results = []
for whole in searching.shipped(tuple(arguments.modes)):
    bank, thresholds = (
        searching.few_templates(whole, arguments.templates),
        Thresholds.for_bank(whole.size, len(whole.modes)),
    )
    drift = measure_drift(piece, bank)
    [found] = filter_bank(bank, [Window(piece, drift, *span)], thresholds, clustered=False)
    plain = searching.PlainFilter(bank, piece, drift).triggers(thresholds, span)
    rows = np.column_stack([plain[:, 2:], searching.counterparts(plain, found)])
    clear = (rows[:, 0] > thresholds.rho2 + 2) & (rows[:, 1] > thresholds.single + 2)
    above = rows[:, 0] > thresholds.rho2 + 2
    results.append(np.column_stack([np.sqrt(rows[:, 2] / rows[:, 0]), above, clear]))
    print(f"bank {bank.index}: {len(rows)} plain triggers, {np.isfinite(rows[:, 2]).mean():.3f} found")
ratio, above, clear = np.concatenate(results).T
print(f"mean SNR loss {1 - np.nanmean(ratio):.3%}")
for name, rows in (("rho^2 is", above > 0), ("rho^2 and marginalised score are", clear > 0)):
    print(f"found {np.isfinite(ratio[rows]).sum()} of {rows.sum()} whose {name} 2 above the threshold")
