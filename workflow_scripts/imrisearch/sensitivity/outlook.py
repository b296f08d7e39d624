"""What limits are compared with: the reach of future detectors, and predicted rates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imrisearch.sensitivity.estimates import inverse_noise_bins
from imrisearch.waveforms.noise_curves import Psd
from imrisearch.waveforms.precessing import Source, phenom_spectra


@dataclass(frozen=True)
class Prediction:
    """A predicted local merger rate density in Gpc^-3 yr^-1. An upper limit has a `low` of 0."""

    source: str
    setting: str
    low: float
    high: float
    m1_min: float | None = None  # solar masses, where the prediction is for a range of primaries
    m1_max: float | None = None


PREDICTIONS_QUOTED_FROM = "arXiv:2507.01083, section on the constraints on IMRI rates"
PREDICTIONS = (
    Prediction("Brown et al. (Brown:2006pj), Mandel et al. (Mandel:2007hi)", "globular clusters", 1, 7),
    Prediction("Gair et al. (Gair:2010dx)", "from the coalescence time scale", 0.75, 3.3),
    Prediction("Tanikawa et al. (Tanikawa:2020cca)", "Population III binaries", 0, 0.01),
    Prediction("Fragione et al. (Fragione:2022avp)", "nuclear star clusters", 1.5, 1.5, 100, 200),
    Prediction("Fragione et al. (Fragione:2022avp)", "nuclear star clusters", 1, 1, 200, 500),
    Prediction("Wang et al. (Wang:2022unj)", "Population III clusters", 0.1, 0.8),
    Prediction("Lee et al. (Lee:2025qbu)", "globular clusters", 2, 2),
)


def snr_gain(m1: float, m2: float, present: Sequence[Psd], future: Psd) -> float:
    """Return how many times louder a source is if every detector has the future noise.

    The source has these detector-frame masses and no spin, and its SNR^2 is averaged over orientations.
    """
    frequencies, future_weight = inverse_noise_bins(future)
    present_weight = np.mean([inverse_noise_bins(psd)[1] for psd in present], axis=0)
    power = np.zeros(len(frequencies))
    for cosine, weight in zip(*np.polynomial.legendre.leggauss(6), strict=True):
        # Eight phases cancel the cross terms between all the modes.
        for phase in np.arange(8) * np.pi / 4:
            spectra = phenom_spectra(Source(m1, m2, inclination=np.arccos(cosine), phase=phase), frequencies)
            power += weight * np.sum(np.abs(spectra) ** 2, axis=0)
    return float(np.sqrt((power @ future_weight) / (power @ present_weight)))
