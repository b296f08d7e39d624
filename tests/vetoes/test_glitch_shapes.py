"""The fits of the two glitch families, against glitches whose shape is known."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from imrisearch.bank.templates import STRAIN_UNIT
from imrisearch.conditioning.whitening import convolve
from imrisearch.strain.series import SAMPLE_RATE
from imrisearch.vetoes import blips, bursts
from testbed.searching import START, exact_whitener, noise_free_piece

TIMES = np.arange(SAMPLE_RATE) / SAMPLE_RATE


def sine_gaussian(centre_s, hz, width_s, phase, snr):
    wave = np.exp(-(((TIMES - centre_s) / width_s) ** 2) / 4) * np.cos(
        2 * np.pi * hz * (TIMES - centre_s) + phase
    )
    return (snr * wave / np.linalg.norm(wave))[None]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.floats(0.2, 0.8), st.floats(25, 300), st.floats(0.004, 0.04), st.floats(0, 6.3))
def test_a_sine_gaussian_is_fitted_with_its_own_snr_frequency_and_width(centre_s, hz, width_s, phase):
    assume(4 * width_s * hz > 1.5)  # with fewer cycles it is a blip
    strain = sine_gaussian(centre_s, hz, width_s, phase, 12)
    fit = bursts.fit_bursts(strain, strain / 3)
    # Past the outer widths nothing is interpolated, and a width off by a factor of sqrt(2) keeps 0.94.
    assert (0.98 if 0.0045 < width_s < 0.032 else 0.93) * 144 < fit["rho2"][0] < 144.01
    assert fit["hz"][0] == pytest.approx(hz, abs=0.25 / (4 * np.pi * width_s))
    assert fit["width_s"][0] == pytest.approx(width_s, rel=0.42)
    assert fit["residual"][0] == pytest.approx(fit["rho2"][0] / 9, rel=1e-4)


def test_in_white_noise_no_burst_stands_out_and_an_unrelated_residual_has_two_degrees_of_freedom():
    strain, residual = np.random.default_rng(0).normal(size=(2, 400, SAMPLE_RATE))
    fit = bursts.fit_bursts(strain, residual)
    # The second holds a few thousand independent bursts, and 2 ln 3000 is 16.
    assert 14 < np.median(fit["rho2"]) < 19 and fit["rho2"].max() < 35
    assert fit["residual"].mean() == pytest.approx(2, abs=0.3)


def test_silence_gives_finite_statistics():
    silence = np.zeros((1, SAMPLE_RATE))
    assert all(np.isfinite(values).all() for values in bursts.fit_bursts(silence, silence).values())
    fit = blips.fit_blips(noise_free_piece(np.zeros(32 * SAMPLE_RATE)), np.array([START + 15]))
    assert all(np.isfinite(values).all() for values in fit.values())


@pytest.mark.parametrize(("peak_hz", "phase"), [(25, 0.0), (70, 0.7), (70, np.pi), (160, -1.2)])
def test_a_blip_is_fitted_with_its_own_phase_and_band(peak_hz, phase):
    frequencies = np.fft.rfftfreq(32 * SAMPLE_RATE, 1 / SAMPLE_RATE)
    amplitude = np.exp(-1.3 * np.log(np.maximum(frequencies, 1) / peak_hz) ** 2 / 2) * (frequencies > 15)
    values = np.fft.irfft(amplitude * np.exp(1j * phase - 2j * np.pi * frequencies * 20.4003))
    whitened = convolve(values, exact_whitener().taps)
    piece = noise_free_piece(values * 25 / np.linalg.norm(whitened) * STRAIN_UNIT)
    fit = {name: value for name, [value] in blips.fit_blips(piece, np.array([START + 20])).items()}
    energy = np.abs(np.fft.rfft(whitened)) ** 2
    mean_hz = np.average(frequencies, weights=energy)
    assert fit["hz"] == pytest.approx(mean_hz, rel=0.04)
    assert fit["bandwidth"] == pytest.approx(
        np.sqrt(np.cov(frequencies, aweights=energy)) / mean_hz, rel=0.08
    )
    # Half a step of the fine grid turns twice the phase by this much.
    turn = 2 * np.pi * mean_hz / SAMPLE_RATE / blips.PHASE_OVERSAMPLING
    assert fit["cosine"] + 1j * fit["sine"] == pytest.approx(np.exp(2j * phase), abs=0.05 + turn)
