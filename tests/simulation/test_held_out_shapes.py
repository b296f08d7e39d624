"""What the held-out kinds must be, without saying what they are."""

import numpy as np
import pytest

from imrisearch.simulation.glitch_shapes import log_gaussian
from imrisearch.simulation.glitches import Glitch, glitch_strain
from imrisearch.simulation.noise import load_spectrum
from imrisearch.strain.series import SAMPLE_RATE
from imrisearch.waveforms.noise_curves import load_psd
from testbed.strain_files import T0

HELD_OUT = ("saturation", "paired_doves", "scratchy")
TIMES = np.arange(-2 * SAMPLE_RATE, 2 * SAMPLE_RATE) / SAMPLE_RATE
HZ = np.fft.rfftfreq(len(TIMES), 1 / SAMPLE_RATE)


def whitened_to_unit_norm(spectra):
    white = np.array(spectra) * (HZ >= 15) / np.sqrt(load_psd("O3-L1")(HZ))
    return (white / np.linalg.norm(white, axis=1, keepdims=True)).astype(np.complex64)


def drawn(kind, count):
    spectrum = load_spectrum("O3-L1")
    strains = [glitch_strain(Glitch(T0 + 0.37 * i, kind, 10), spectrum, "L1", 0)[1] for i in range(count)]
    return whitened_to_unit_norm(np.fft.rfft(strains))


@pytest.mark.parametrize("kind", HELD_OUT)
def test_most_power_is_where_heavy_templates_are(kind):
    share = (np.abs(drawn(kind, 200)[:, (HZ >= 20) & (HZ <= 200)]) ** 2).sum(axis=1)
    assert np.median(share) > 0.8 and share.min() > 0.4


@pytest.mark.parametrize("kind", HELD_OUT)
def test_neither_one_blip_nor_one_sine_gaussian_fits(kind):
    blips = [
        np.fft.rfft(log_gaussian(TIMES, centre, narrowness, 0, 0))
        for centre in np.geomspace(10, 512, 14)
        for narrowness in np.geomspace(0.25, 8, 5)
    ]
    sine_gaussians = [
        np.exp(-((quality * (HZ / centre - 1)) ** 2) / 2)
        for quality in (2, 4, 8, 16, 32)
        for centre in np.geomspace(20, 300, 5 * quality)
    ]
    family = whitened_to_unit_norm(blips + sine_gaussians).conj()
    matches = [np.abs(np.fft.ifft(family * each, 4096, norm="forward")).max() for each in drawn(kind, 15)]
    assert np.median(matches) < 0.85
