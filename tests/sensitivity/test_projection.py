from dataclasses import replace

import h5py
import lal
import lalsimulation
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from imrisearch.sensitivity.store import read_signal, signal_writer
from imrisearch.waveforms.binary import SOLAR_MASS_S, Binary
from imrisearch.waveforms.models import frequency_modes
from imrisearch.waveforms.noise_curves import load_psd
from imrisearch.waveforms.precessing import Polarisations, Source, WaveformError, polarisations
from imrisearch.waveforms.projection import (
    RATE,
    antenna_factors,
    antenna_power,
    optimal_snr,
    project,
    sidereal_time,
)

SOURCE = Source(70.0, 3.5, (0.5, 0.2, 0.4), (0.1, 0, -0.3), 200.0, 1.1, 0.7, 2.0, -0.4, 0.9, 1260000000.37)
FREQUENCIES = np.arange(0, 512, 1 / 16)
O3 = FREQUENCIES, load_psd("O3-L1")(FREQUENCIES)


@pytest.mark.parametrize("detector", ["H1", "L1", "V1"])
def test_projection_agrees_with_lal(detector):
    """LAL shifts by interpolation, follows the Earth's rotation and allows for the arms' length."""
    waves = polarisations("IMRPhenomTPHM", SOURCE)
    # LAL gets no taper from `project`, so both get the last 10 s with a soft start.
    rise = np.clip(waves.start_s + np.arange(len(waves.plus)) / waves.rate + 10, 0, 1)
    waves = replace(waves, plus=waves.plus * rise, cross=waves.cross * rise)
    series = []
    for values in (waves.plus, waves.cross):
        epoch = lal.LIGOTimeGPS(SOURCE.gps) + waves.start_s
        series.append(lal.CreateREAL8TimeSeries("", epoch, 0, 1 / waves.rate, lal.StrainUnit, len(values)))
        series[-1].data.data = values
    site = lal.cached_detector_by_prefix[detector]
    strain = lalsimulation.SimDetectorStrainREAL8TimeSeries(*series, SOURCE.ra, SOURCE.dec, 0.9, site)

    signal = project(waves, SOURCE, detector)
    seconds = len(signal.values) // RATE
    whole = lal.CreateREAL8TimeSeries(
        "", signal.start_gps, 0, 1 / waves.rate, lal.StrainUnit, seconds * waves.rate
    )
    whole.data.data[:] = 0
    lalsimulation.SimAddInjectionREAL8TimeSeries(whole, strain, None)
    expected = np.fft.irfft(np.fft.rfft(whole.data.data)[: seconds * RATE // 2 + 1]) * RATE / waves.rate
    assert optimal_snr(signal.values - expected, *O3) < 0.005 * optimal_snr(expected, *O3)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.floats(0, 1), st.floats(0.5, 40), st.floats(0, 6.28), st.floats(-1.57, 1.57))
def test_a_burst_arrives_whole_and_on_time_and_nothing_is_aliased(fraction, length_s, ra, dec):
    source = replace(SOURCE, gps=1260000000 + fraction, ra=ra, dec=dec)
    times = np.arange(-length_s, 0.3, 1 / 4096)

    def burst(t, frequency):
        return np.exp(-((t / 0.02) ** 2)) * np.cos(2 * np.pi * frequency * t)

    waves = Polarisations(times[0], 4096, burst(times, 400) + burst(times, 900), burst(times, 100))
    signal = project(waves, source, "L1")
    grid = signal.start_gps - signal.merger_gps + np.arange(len(signal.values)) / RATE
    assert len(signal.values) % RATE == 0 and grid[0] >= -16 and grid[-1] + 1 / RATE >= 1 - 1e-6
    f_plus, f_cross = antenna_factors("L1", source)
    # A GPS float is good to 0.12 microseconds, or 3e-4 rad at 400 Hz.
    np.testing.assert_allclose(
        signal.values, f_plus * burst(grid, 400) + f_cross * burst(grid, 100), atol=5e-4
    )
    power = antenna_power("L1", np.array([ra - sidereal_time(source.gps)]), np.array([dec]))
    assert power[0] == pytest.approx(f_plus**2 + f_cross**2, abs=1e-5)


def test_optimal_snr_of_a_sine_in_white_noise():
    """(h|h) = A^2 T / S."""
    values = 1e-22 * np.sin(2 * np.pi * 100 * np.arange(16 * RATE) / RATE)
    assert optimal_snr(values, FREQUENCIES, np.full(len(FREQUENCIES), 1e-46)) == pytest.approx(40)


@pytest.mark.parametrize("model", ["SEOBNRv5PHM", "IMRPhenomXPHM", "IMRPhenomTPHM"])
def test_time_zero_is_the_merger(model):
    source = Source(200.0, 10.0, (0.05, 0.0, 0.5))
    waves = polarisations(model, source)
    peak_s = waves.start_s + np.argmax(np.hypot(waves.plus, waves.cross)) / waves.rate
    # The peak is broad: the amplitude changes by a few percent in 20 M.
    assert abs(peak_s) < 25 * 210 * SOLAR_MASS_S


@pytest.mark.parametrize(
    "binary",
    [
        Binary(54.0, 3.0, 0.95, 0.0),
        *(
            pytest.param(Binary(*values), marks=pytest.mark.slow)
            for values in [
                (54, 3, -0.9, 0),
                (100, 3, -0.9, 0),
                (160, 3, 0, 0),
                (300, 3, 0, 0),
                (400, 22, -0.9, 0),
            ]
            + [(300, 3, 0.9, 0), (300, 3, 0.98, 0), (400, 4, 0.9, 0)]
        ),
    ],
)
def test_a_late_start_and_a_short_signal_lose_under_one_percent(binary):
    """The bank's modes start lower and are never cut. Edge-on, the higher modes count most."""
    source = Source(binary.m1, binary.m2, (0, 0, binary.s1z), inclination=1.4, gps=SOURCE.gps)
    signal = project(polarisations("SEOBNRv5HM", source), source, "L1")
    modes = frequency_modes("SEOBNRv5HM", binary)
    band = (modes.frequencies >= 17) & (modes.frequencies <= 480)
    weight = 4 * modes.delta_f / load_psd("O3-L1")(modes.frequencies[band])
    # The two starts give different orbital phases, which change how the modes interfere: find the phase.
    padded = np.fft.rfft(signal.values, round(RATE / modes.delta_f)) / RATE
    frequencies = modes.frequencies[band]
    kept = padded[np.flatnonzero(band)] * np.exp(
        2j * np.pi * frequencies * (signal.merger_gps - signal.start_gps)
    )
    f_plus, f_cross = antenna_factors("L1", source)
    parts = np.array(
        [np.dot((f_plus, f_cross), modes.polarisations(1.4, 0.0, [mode]))[band] for mode in modes.by_mode]
    )
    orders = np.array([mode % 10 for mode in modes.by_mode])
    phases = np.exp(-1j * np.outer(np.linspace(0, 2 * np.pi, 3000), orders))
    overlap = (phases @ (parts @ (weight * kept.conj()))).real
    norm = np.einsum("pa,ab,pb->p", phases, (parts * weight) @ parts.conj().T, phases.conj()).real
    best = np.argmax(np.abs(overlap) / np.sqrt(norm))
    share = weight @ np.abs(kept) ** 2 / norm[best]
    print(f"{binary}: keeps {share:.4f} of SNR^2")
    assert 0.99 < share < 1.005
    assert overlap[best] ** 2 / norm[best] ** 2 > 0.98


@pytest.mark.parametrize("m1", [70.0, 300.0, 1000.0])
def test_a_stored_signal_is_small_and_differs_by_a_mismatch_below_a_millionth(m1, tmp_path):
    source = replace(SOURCE, m1=m1, m2=m1 / 20, spin1=(0.3, 0.0, 0.0))
    values = project(polarisations("IMRPhenomXPHM", source), source, "L1").values
    with signal_writer(path := tmp_path / "signals.h5") as write:
        write(0, "L1", 5, values)
        write(1, "L1", 5, 0 * values)
    assert (optimal_snr(read_signal(path, 0, "L1")[1] - values, *O3) / optimal_snr(values, *O3)) ** 2 < 2e-6
    assert not read_signal(path, 1, "L1")[1].any()
    with h5py.File(path) as file:
        assert file["L1/0"].id.get_storage_size() < 1.6 * len(values)


def test_a_model_that_refuses_a_source_raises_a_waveform_error():
    with pytest.raises(WaveformError, match="mass-ratio"):
        polarisations("SEOBNRv5PHM", Source(400.0, 2.0))
