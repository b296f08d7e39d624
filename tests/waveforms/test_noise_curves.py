"""The typical O3 curves, against real spectra."""

import h5py
import numpy as np
import pytest

from imrisearch.waveforms.noise_curves import load_psd
from imrisearch.waveforms.precessing import Source, phenom_spectra


@pytest.mark.parametrize("detector", ["H1", "L1"])
@pytest.mark.parametrize(("m1", "m2"), [(70, 3.9), (130, 6.5), (300, 10)])
def test_a_signal_is_as_loud_in_the_typical_curve_as_in_the_median_stretch(shared_data, detector, m1, m2):
    frequencies = np.arange(17.0, 480.0)
    power = np.sum(np.abs(phenom_spectra(Source(m1, m2, inclination=0.8), frequencies)) ** 2, axis=0)
    real = []
    for path in (shared_data / "psd" / detector).iterdir():
        with h5py.File(path) as file:
            real.append(np.sqrt(power @ (1 / file["data"][17:480])))
    # The real spectra come from Hann windows of 1 s, which spread every line.
    offsets = np.arange(-6, 6, 1 / 64) + 1 / 128
    window = (np.sinc(offsets) / (1 - offsets**2)) ** 2
    typical, best = (
        np.sqrt(
            power
            @ (window.sum() / (load_psd(name)(np.maximum(frequencies[:, None] + offsets, 15.1)) @ window))
        )
        for name in (f"O3-{detector}-typical", f"O3-{detector}")
    )
    assert len(real) == 20 and typical == pytest.approx(np.median(real), rel=0.02)
    assert 0.9 < typical / best < 0.95
