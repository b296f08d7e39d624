"""The models' modes against LAL's and pyseobnr's own polarisations, and at the corners of the region."""

import lal
import lalsimulation
import numpy as np
import pytest
import scipy.fft

from imrisearch.errors import UserError
from imrisearch.waveforms import models
from imrisearch.waveforms.binary import SOLAR_MASS_S, Binary

BINARY = Binary(200.0, 10.0, 0.5, -0.3)
INCLINATION, PHASE = 1.0, 0.7
CORNERS = [
    pytest.param(Binary(m1, m2, spin, spin), marks=[pytest.mark.slow] if m1 / m2 > 50 or spin < 0 else [])
    for m1, m2 in [(54, 3), (300, 3), (400, 4), (400, 22.2)]
    for spin in (-0.95, 0.95)
]


def own_polarisations(model, waveform):
    """Return the library's h_plus(f) and h_cross(f) on the waveform's frequencies."""
    start, rate = models.start_frequency(BINARY.total_mass), models.generation_rate(BINARY.total_mass)
    masses = BINARY.m1 * lal.MSUN_SI, BINARY.m2 * lal.MSUN_SI
    source = (*masses, 0, 0, BINARY.s1z, 0, 0, BINARY.s2z, 1e6 * lal.PC_SI, INCLINATION, PHASE, 0, 0, 0)
    if model == "IMRPhenomXHM":
        both = lalsimulation.SimInspiralChooseFDWaveform(
            *source, waveform.delta_f, start, rate / 2, start, None, lalsimulation.IMRPhenomXHM
        )
        return [each.data.data for each in both]
    if model == "IMRPhenomTHM":
        both = lalsimulation.SimInspiralChooseTDWaveform(
            *source, 1 / rate, start, start, None, lalsimulation.IMRPhenomTHM
        )
    else:
        parameters = {"mass1": BINARY.m1, "mass2": BINARY.m2, "spin1z": BINARY.s1z, "spin2z": BINARY.s2z}
        parameters |= {"inclination": INCLINATION, "phi_ref": PHASE, "distance": 1.0, "approximant": model}
        parameters |= {"f22_start": start, "deltaT": 1 / rate}
        parameters["mode_array"] = [divmod(mode, 10) for mode in models.MODEL_MODES[model]]
        both = models.seobnr_generator()(parameters).generate_td_polarizations()
    taper = np.sin(np.pi / 2 * np.clip(np.arange(both[0].data.length) / rate, 0, 1)) ** 2
    shift = np.exp(-2j * np.pi * waveform.frequencies * float(both[0].epoch)) / rate
    return [scipy.fft.rfft(each.data.data * taper, round(rate / waveform.delta_f)) * shift for each in both]


@pytest.mark.parametrize("model", ["SEOBNRv5HM", "IMRPhenomXHM", "IMRPhenomTHM"])
def test_polarisations_are_the_librarys_own(model):
    if model == "SEOBNRv5HM":
        pytest.importorskip("pyseobnr")
    waveform = models.frequency_modes(model, BINARY)
    band = (waveform.frequencies > 22) & (waveform.frequencies < 300)
    # LAL's observer is at the azimuth pi/2 - phi_ref.
    ours = waveform.polarisations(INCLINATION, np.pi / 2 - PHASE)
    for found, expected in zip(ours, own_polarisations(model, waveform), strict=True):
        assert np.linalg.norm((found - expected)[band]) < 2e-3 * np.linalg.norm(expected[band])


def check_corner(model, binary):
    waveform = models.frequency_modes(model, binary)
    frequencies, mass_s = waveform.frequencies, binary.total_mass * SOLAR_MASS_S
    assert np.log2(waveform.delta_f) % 1 == 0
    for mode, spectrum in waveform.by_mode.items():
        # Every ringdown lies well below the Nyquist frequency.
        power = np.abs(spectrum * frequencies) ** 2
        assert power[frequencies > 0.9 * frequencies[-1]].sum() < 1e-3 * power.sum(), mode
        # The array holds the whole signal: the time after the ringdown, where a wrap would land, is empty.
        series = np.abs(scipy.fft.ifft(spectrum * frequencies / (frequencies + 20))) ** 2
        times = scipy.fft.fftfreq(len(series), waveform.delta_f)
        after = (times > 500 * mass_s) & (times < 0.25 / waveform.delta_f)
        assert series[after].sum() < 2e-3 * series.sum(), mode
    # The merger is at time zero: the 22 amplitude is near its peak there, and soon gone.
    series = np.abs(scipy.fft.ifft(waveform.by_mode[22]))
    near = np.abs(times) < 500 * mass_s
    assert series[np.abs(times) < 40 * mass_s].max() > 0.7 * series[near].max()
    assert series[near & (times > 150 * mass_s)].max() < 0.1 * series[near].max()


@pytest.mark.parametrize("model", ["IMRPhenomXHM", "IMRPhenomTHM"])
@pytest.mark.parametrize("binary", CORNERS)
def test_corners_fit_their_rate_and_duration(model, binary):
    check_corner(model, binary)


@pytest.mark.parametrize("binary", CORNERS)
def test_seobnr_corners_fit_their_rate_and_duration(binary):
    pytest.importorskip("pyseobnr")
    check_corner("SEOBNRv5HM", binary)


def test_an_unknown_mode_is_refused():
    with pytest.raises(UserError, match="IMRPhenomXHM has no mode 55"):
        models.frequency_modes("IMRPhenomXHM", BINARY, [22, 55])
