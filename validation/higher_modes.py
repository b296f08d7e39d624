"""The volume over a 22-only search's, by mass: as measured, with hard cuts in both, and from SNR alone.

The last is given for the best 22 template, which may ring on any mode, and for the source's own 22 mode.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import lal
import lalsimulation
import numpy as np

from imrisearch.config.load import load_config
from imrisearch.sensitivity.budget import IDEAL_RHO2, is_ideal
from imrisearch.sensitivity.draws import source_at
from imrisearch.sensitivity.estimates import inverse_noise_bins
from imrisearch.sensitivity.volume import Search, vt_ratio
from imrisearch.vetoes import cuts
from imrisearch.waveforms.noise_curves import load_psd
from imrisearch.waveforms.precessing import _phenom_spectra, phenom_spectra
from imrisearch.workflow.layout import COMPARISON, MAIN
from testbed.ratio_rows import print_means, print_points, print_row
from testbed.rerank import grid_and_populations, ranked_search, run_config, run_data

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("out", type=Path, help="a search of simulated noise with injections.compare_22")
parser.add_argument("--ifar-yr", type=float, nargs="+", default=[0.1, 1])
arguments = parser.parse_args()
out, config = arguments.out, run_config(arguments.out)
grid, populations = grid_and_populations(out)
hard = load_config([Path(__file__).parents[1] / "config" / "o3-paper.yaml"]).ranking
frequencies, inverse_noise = inverse_noise_bins(load_psd(config.data.simulation.noise_curve("L1")))


def searches(name, modes):
    """Return the search as it was made, with hard cuts, and with cuts that allow a signal no residual."""
    data, edges = run_data(out, config.model_copy(update={"modes": modes}), name)

    def ranked(settings):
        return ranked_search(out, replace(data, settings=settings), edges, config.detectors, name)

    made = {"": ranked(config.ranking), "Hard cuts, ": ranked(hard)}
    with patch.object(cuts, "MISMATCH", (0.0, 0.0)):
        return made | {"Strict cuts, ": ranked(hard)}


def share_in_22(source):
    """Return the SNR of a source's co-precessing 22 mode over that of all, by IMRPhenomXPHM."""
    options, modes = lal.CreateDict(), lalsimulation.SimInspiralCreateModeArray()
    for m in (2, -2):
        lalsimulation.SimInspiralModeArrayActivateMode(modes, 2, m)
    lalsimulation.SimInspiralWaveformParamsInsertModeArray(options, modes)
    spectra = _phenom_spectra(source, frequencies, options), phenom_spectra(source, frequencies)
    return np.sqrt(np.divide(*(np.sum(np.abs(each) ** 2 * inverse_noise) for each in spectra)))


def by_snr(snr):
    """Return a search that finds whatever has the ideal search's threshold in these SNRs."""
    return Search(injections | {"ifar_yr": (snr**2 > IDEAL_RHO2).astype(float)})


full, alone = searches(MAIN, config.modes), searches(COMPARISON, (22,))
injections, best_snr = full[""].injections, alone[""].injections["template_snr"]
own_snr = np.zeros(len(best_snr))
for row in np.flatnonzero(is_ideal(injections)):
    own_snr[row] = injections["optimal_snr"][row] * share_in_22(source_at(injections, row))
ratios = {
    name: vt_ratio(by_snr(injections["template_snr"]), by_snr(snr), populations, 1)
    for name, snr in (("SNR, best template", best_snr), ("SNR, own mode", own_snr))
}
for ifar_yr in arguments.ifar_yr:
    for name in full:
        ratios[f"{name}{ifar_yr:g} yr"] = vt_ratio(
            full[name], alone[name], populations, ifar_yr, bootstrap=500
        )

print_row("m1, m1/m2", ratios)
print_points(grid, ratios.values())
print_means("Mean", ratios.values())
