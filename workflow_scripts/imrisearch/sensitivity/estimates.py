"""Cheap estimates of a source's SNR, so that the soft cut costs no slow waveform."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy.ndimage import map_coordinates

from imrisearch.config.bank import Region
from imrisearch.sensitivity.cosmology import MAX_REDSHIFT
from imrisearch.waveforms.noise_curves import Psd
from imrisearch.waveforms.precessing import Source, WaveformError, phenom_spectra
from imrisearch.waveforms.projection import BAND_HZ, antenna_factors

BINS = 96
POINTS_PER_BIN = 32
# Beyond this detector-frame mass IMRPhenomXPHM ends below the band.
HEAVIEST = 3000.0
# Precession and the overlap of modes can make a source louder than the tabulated ones.
CEILING_MARGIN = 1.25
NODES = (18, 3, 11)  # in ln m1, ln(m1/m2) and aligned spin
SPIN_EDGE = 0.99


def inverse_noise_bins(psd: Psd) -> tuple[np.ndarray, np.ndarray]:
    """Return the centres in Hz of coarse bins of the band, and 4 times the integral of 1 / S over each."""
    edges = np.geomspace(*BAND_HZ, BINS * POINTS_PER_BIN + 1)
    fine = 4 * np.diff(edges) / psd(np.sqrt(edges[1:] * edges[:-1]))
    return edges[POINTS_PER_BIN // 2 :: POINTS_PER_BIN], fine.reshape(BINS, -1).sum(axis=1)


class SnrEstimator:
    """Network SNRs in fixed noise curves: a tabulated ceiling for many sources, and an estimate for one."""

    def __init__(self, psds: Mapping[str, Psd], region: Region) -> None:
        self.detectors = tuple(psds)
        binned = [inverse_noise_bins(psd) for psd in psds.values()]
        self._frequencies = binned[0][0]
        self._weight_df = np.array([weight for _, weight in binned])
        heaviest = min(region.m1_max * (1 + MAX_REDSHIFT), HEAVIEST)
        self._axes = (
            np.linspace(np.log(region.m1_min), np.log(heaviest), NODES[0]),
            np.linspace(np.log(region.inverse_q_min), np.log(region.inverse_q_max), NODES[1]),
            np.linspace(-SPIN_EDGE, SPIN_EDGE, NODES[2]),
        )

    @cached_property
    def _log_loudest(self) -> np.ndarray:
        """ln of the SNR at 1 Mpc overhead, at the best inclination; shape (n_detector, *NODES)."""
        table = np.empty((len(self.detectors), *NODES))
        for node in np.ndindex(*NODES):
            log_m1, log_ratio, spin = (axis[i] for axis, i in zip(self._axes, node, strict=True))
            m1, m2 = np.exp(log_m1), np.exp(log_m1 - log_ratio)
            # Face-on is best for the 22 mode, and about a radian for the others.
            plus = [
                phenom_spectra(Source(m1, m2, (0, 0, spin), inclination=inclination), self._frequencies)[0]
                for inclination in (0.0, 1.0)
            ]
            squared = (self._weight_df @ np.abs(np.transpose(plus)) ** 2).max(axis=1)
            table[:, *node] = 0.5 * np.log(np.maximum(squared, 1e-6))
        return table

    def ceiling(
        self, m1: np.ndarray, inverse_q: np.ndarray, s1z: np.ndarray, distance_mpc: np.ndarray
    ) -> np.ndarray:
        """Return an SNR that sources overhead of each detector seldom pass, shape (n_detector, ...).

        m1 is in the detector frame. The arguments are broadcast together.
        """
        values = np.broadcast_arrays(np.log(m1), np.log(inverse_q), s1z)
        index = [
            (value - axis[0]) / (axis[1] - axis[0]) for value, axis in zip(values, self._axes, strict=True)
        ]
        logs = [map_coordinates(table, index, order=1, mode="nearest") for table in self._log_loudest]
        return CEILING_MARGIN * np.exp(logs) / distance_mpc

    def network_snr(self, source: Source) -> float:
        """Return the network SNR by IMRPhenomXPHM on coarse bins, or NaN if that model fails."""
        try:
            plus, cross = phenom_spectra(source, self._frequencies)
        except WaveformError:
            return np.nan
        factors_dp = np.array([antenna_factors(detector, source) for detector in self.detectors])
        return float(np.sqrt(np.sum(np.abs(factors_dp @ [plus, cross]) ** 2 * self._weight_df)))
