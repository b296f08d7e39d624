"""Adding a signal to any strain, and the signals that a simulation lists."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy.fft

from imrisearch.config.data import SimulatedSignal, SimulationConfig
from imrisearch.simulation.noise import cosine_taper, load_spectrum
from imrisearch.strain.resampling import MARGIN_S, response, to_analysis_rate
from imrisearch.strain.segments import grid_index
from imrisearch.strain.series import SAMPLE_RATE, Status, Strain
from imrisearch.waveforms.binary import Binary

# Not the model of the bank, so the search meets signals that differ a little from its templates.
MODEL = "IMRPhenomTHM"
SNR_FROM_HZ = 20.0
# The seconds kept around a merger. The 55 mode of the bank's lightest binary passes 20 Hz a minute before it.
BEFORE_S, AFTER_S = 125, 3


def add_series(values: np.ndarray, start: int, added: np.ndarray, added_start: int) -> None:
    """Add to a series in place the part of another that overlaps it. Both start on whole GPS seconds."""
    offset = (added_start - start) * SAMPLE_RATE
    low, high = max(offset, 0), min(offset + len(added), len(values))
    if low < high:
        values[low:high] += added[low - offset : high - offset]


def add_signal(strain: Strain, start_gps: float, values: np.ndarray) -> Strain:
    """Return a copy of the strain with a signal in its good seconds.

    values : (n,) the detector's response at the analysis rate, first sampled at `start_gps`, which need
        not lie on the sample grid. It is band-passed as the strain was. What lies outside is dropped.
    """
    first = int(np.floor(start_gps)) - 2 * MARGIN_S
    offset = grid_index(start_gps, 1 / SAMPLE_RATE, first)
    samples = np.zeros((-(-(offset + len(values)) // SAMPLE_RATE) + 2 * MARGIN_S, SAMPLE_RATE))
    samples.ravel()[offset : offset + len(values)] = values
    passed = to_analysis_rate(samples, (start_gps - first) - offset / SAMPLE_RATE)
    total = strain.values.copy()
    add_series(total, strain.start, passed.ravel(), first + MARGIN_S)
    total.reshape(-1, SAMPLE_RATE)[strain.status != Status.GOOD] = 0
    return replace(strain, values=total)


def _geometry(signal: SimulatedSignal, detector: str) -> tuple[float, float, float]:
    """Return a detector's two antenna factors, and its delay in seconds after the Earth's centre."""
    import lal

    site = lal.cached_detector_by_prefix[detector]
    # At sidereal time zero, right ascension is longitude.
    longitude, latitude = signal.longitude, signal.latitude
    plus, cross = lal.ComputeDetAMResponse(site.response, longitude, latitude, signal.polarisation, 0.0)
    towards = [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    return plus, cross, -float(site.location @ towards) / lal.C_SI


def merger_times(config: SimulationConfig, detector: str) -> np.ndarray:
    """Return the GPS time at which each listed signal merges in a detector."""
    return np.array([signal.gps + _geometry(signal, detector)[2] for signal in config.signals])


@lru_cache(maxsize=4)
def _polarisations(signal: SimulatedSignal) -> tuple[int, np.ndarray, np.ndarray]:
    """Return the waveform's period in seconds, and h_plus(f) and h_cross(f) at 1 Mpc up to Nyquist."""
    from imrisearch.waveforms.models import frequency_modes

    modes = frequency_modes(MODEL, Binary(signal.m1, signal.m2, signal.s1z, signal.s2z))
    period_s = round(1 / modes.delta_f)
    size = period_s * SAMPLE_RATE // 2 + 1
    plus, cross = (
        np.pad(each[:size], (0, max(0, size - len(each))))
        for each in modes.polarisations(signal.inclination, signal.phase)
    )
    return period_s, plus, cross


def _at_one_mpc(signal: SimulatedSignal, detector: str) -> tuple[int, np.ndarray]:
    period_s, plus, cross = _polarisations(signal)
    to_plus, to_cross, delay_s = _geometry(signal, detector)
    end = int(signal.gps) + AFTER_S
    shift = np.exp(-2j * np.pi * np.arange(len(plus)) / period_s * (signal.gps - end + delay_s))
    series = SAMPLE_RATE * scipy.fft.irfft((to_plus * plus + to_cross * cross) * shift * response(period_s))
    kept = series[-(BEFORE_S + AFTER_S) * SAMPLE_RATE :]
    return end - len(kept) // SAMPLE_RATE, kept * cosine_taper(len(kept), SAMPLE_RATE)


def signal_strain(signal: SimulatedSignal, config: SimulationConfig, detector: str) -> tuple[int, np.ndarray]:
    """Return the first GPS second of a listed signal, and its band-passed strain in a detector."""
    snrs = [
        load_spectrum(config.noise_curve(each), each).snr(_at_one_mpc(signal, each)[1], SNR_FROM_HZ)
        for each in config.signal_network
    ]
    first, values = _at_one_mpc(signal, detector)
    return first, values * (signal.snr / np.linalg.norm(snrs))
