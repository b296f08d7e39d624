"""PyCBC's volume in Gaussian noise, over that which its bank predicts. This shows whether it was run fairly.

An injection's chance follows from its network SNR in the best template, which LAL makes here, and from the
threshold that the slides set on the plain SNR. That is the background of a second result of search.py, which
gaussian.sh makes.
"""

import argparse
from pathlib import Path

import h5py
import lal
import lalsimulation
import numpy as np
import scipy.fft
from scipy import stats

from imrisearch.bank.templates import STRAIN_UNIT
from imrisearch.ranking.significance import YEAR_S
from imrisearch.sensitivity.store import read_signal
from imrisearch.sensitivity.volume import is_found, weights
from imrisearch.strain.series import SAMPLE_RATE
from imrisearch.waveforms.models import MPC_M
from imrisearch.waveforms.noise_curves import load_psd
from testbed.peer import DETECTORS, Comparison, signal_files
from testbed.rerank import grid_and_populations, run_config

# A signal is transformed over the first. Its product with a template that fits varies slowly, so the second
# is enough for that.
SIGNAL_S, PRODUCT_S = 32, 2
BAND_HZ = (16, 480)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("run", type=Path, help="our search of Gaussian noise")
parser.add_argument("folder", type=Path, help="of strain_files.py and search.py")
parser.add_argument("--names", nargs="+", default=["pycbc"], help="of search.py's results")
parser.add_argument("--snr-name", default="snr", help="of the result that is ranked by SNR alone")
parser.add_argument("--ifar-yr", type=float, default=0.1)
arguments = parser.parse_args()
if not run_config(arguments.run).data.simulation.gaussian:
    parser.error("Glitches would set the threshold. Give a run with data.simulation.gaussian.")
stride = SIGNAL_S // PRODUCT_S
bins = np.arange(BAND_HZ[0] * SIGNAL_S, BAND_HZ[1] * SIGNAL_S, stride)
frequencies = bins / SIGNAL_S


def noise_weights(detector):
    """Return 4 df / S, summed over the fine bins so that narrow lines count rightly."""
    psd = load_psd(run_config(arguments.run).data.simulation.noise_curve(detector))
    fine = (bins[:, None] + np.arange(stride) - stride / 2) / SIGNAL_S
    return np.sum(4 / SIGNAL_S * STRAIN_UNIT**2 / psd(fine.ravel()).reshape(fine.shape), axis=1)


def templates_of(bank):
    sequence = lal.CreateREAL8Sequence(len(frequencies))
    sequence.data = frequencies
    with h5py.File(bank) as file:
        rows = np.column_stack([file[name][:] for name in ("mass1", "mass2", "spin1z", "spin2z")]).tolist()
    return np.array(
        [
            lalsimulation.SimIMRPhenomXASFrequencySequence(
                sequence, m1 * lal.MSUN_SI, m2 * lal.MSUN_SI, s1z, s2z, MPC_M * STRAIN_UNIT, 0, 20, None
            ).data.data
            for m1, m2, s1z, s2z in rows
        ]
    )


def best_rho2(path, injection):
    total = 0
    for detector, each in filters.items():
        spectrum = scipy.fft.rfft(read_signal(path, injection, detector)[1], SIGNAL_S * SAMPLE_RATE)[bins]
        product = each * (spectrum / SAMPLE_RATE / STRAIN_UNIT).astype(np.complex64)
        total += np.abs(scipy.fft.ifft(product, PRODUCT_S * SAMPLE_RATE, norm="forward")).max(1) ** 2
    return total.max()


with np.load(arguments.folder / f"{arguments.snr_name}.npz") as file:
    louder = int(file["background_s"] / YEAR_S / arguments.ifar_yr)
    threshold, templates = np.sort(file["background_score"])[-louder], templates_of(str(file["bank"]))
filters = {}
for detector in DETECTORS:
    weight = noise_weights(detector)
    filters[detector] = (
        templates.conj() * weight / np.sqrt(np.abs(templates) ** 2 @ weight)[:, None]
    ).astype(np.complex64)
paths = signal_files(arguments.run)
searches = Comparison.of(arguments.run, arguments.folder)
injections = searches.injections
rho2 = np.array([best_rho2(paths[each], each) for each in injections["injection"]])
chances = stats.ncx2.sf(threshold**2, 2 * len(DETECTORS), rho2)
print(f"{len(templates)} templates; SNR threshold {threshold:.2f};", end=" ")
print(f"median match {np.median(np.sqrt(rho2) / injections['optimal_snr']):.3f}")
shares = np.array([weights(injections, each) for each in grid_and_populations(arguments.run)[1]])
draws = np.random.default_rng(0).standard_exponential((len(chances), 1000))
for name in arguments.names:
    found = is_found(searches.peer(name).injections, arguments.ifar_yr)
    low, high = np.quantile(
        np.exp(np.log(shares * found @ draws / (shares * chances @ draws)).mean(0)), [0.05, 0.95]
    )
    mean = np.exp(np.log(shares @ found / (shares @ chances)).mean())
    print(f"{name}: {found.sum()} injections found, and {chances.sum():.0f} predicted")
    print(f"Found over predicted volume: {mean:.2f} ({low:.2f}-{high:.2f})")
