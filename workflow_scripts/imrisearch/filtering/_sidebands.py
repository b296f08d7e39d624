"""The scores of a template's sidebands, which `bank._precession` defines, and their waveforms."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from imrisearch.bank._precession import ORDERS
from imrisearch.bank.templates import Bank

# The cosines are taken as constant in this many bins of the band.
_BINS = 64
# The sidebands of a short template's modes are nearly parallel. What the earlier ones leave of one is dropped
# where it is under this share, since the filter's own errors would fill it.
_RIDGE = 1e-3


def _bin_edges(bank: Bank, frequencies: np.ndarray) -> np.ndarray:
    """Return the first frequency of each bin. Bins widen with frequency, as the modes' power thins."""
    edges = np.searchsorted(frequencies, np.geomspace(bank.f_low.min(), bank.f_high, _BINS, endpoint=False))
    return np.unique(edges)


@dataclass(frozen=True)
class Sidebands:
    """The components of n templates in one noise, made orthonormal order by order."""

    spectra: np.ndarray  # (n, n_mode, n_freq) of the aligned modes
    edges: np.ndarray  # (n_bin,)
    cosines: np.ndarray  # (n, n_mode, ORDERS, n_bin)
    lower: np.ndarray  # (n, ORDERS * n_mode, ORDERS * n_mode) Cholesky factor of their overlaps

    @classmethod
    def of(cls, bank: Bank, spectra: np.ndarray, frequencies: np.ndarray, weights: np.ndarray) -> "Sidebands":
        """weights : (n_freq,) 4 df / S of the noise."""
        edges, (count, n_mode, _) = _bin_edges(bank, frequencies), spectra.shape
        # In the reference noise, so that every detector has the same sidebands.
        reference = np.interp(frequencies, bank.nodes, bank.node_weights / np.gradient(bank.nodes))
        power = np.add.reduceat(np.abs(spectra) ** 2 * reference.astype(np.float32), edges, axis=-1)
        below = (power.cumsum(-1) - power / 2) / power.sum(-1, keepdims=True)
        cosines = np.cos(np.pi * np.arange(ORDERS, dtype=np.float32)[:, None] * below[:, :, None])
        gram = np.zeros((count, ORDERS, n_mode, ORDERS, n_mode), complex)
        weighted = spectra.conj() * weights.astype(np.float32)
        for m in range(n_mode):
            binned = np.add.reduceat(spectra[:, m:] * weighted[:, m, None], edges, axis=-1)
            blocks = (cosines[:, m:] * binned[:, :, None]) @ cosines[:, m, None].swapaxes(2, 3)
            gram[:, :, m:, :, m] = blocks.swapaxes(1, 2)
            gram[:, :, m, :, m:] = blocks.conj().transpose(0, 3, 2, 1)
        overlaps = gram.reshape(count, ORDERS * n_mode, ORDERS * n_mode)
        norms = np.tile(np.einsum("nii->ni", overlaps)[:, :n_mode].real, ORDERS)
        ridge = _RIDGE * norms[:, None] * np.eye(ORDERS * n_mode)
        return cls(spectra, edges, cosines, np.linalg.cholesky(overlaps + ridge))

    def take(self, rows: np.ndarray) -> "Sidebands":
        return Sidebands(self.spectra[rows], self.edges, self.cosines[rows], self.lower[rows])

    def scores(self, data: np.ndarray) -> np.ndarray:
        """Return the orthonormal scores, (n, ORDERS, n_mode), of data (n, n_freq) from `Piece.spectra`."""
        binned = np.add.reduceat(self.spectra * data.conj()[:, None], self.edges, axis=-1)
        raw = (self.cosines @ binned[..., None])[..., 0].swapaxes(1, 2)
        return np.linalg.solve(self.lower, raw.reshape(len(raw), -1, 1)).conj().reshape(raw.shape)

    def waveforms(self, amplitudes: np.ndarray) -> np.ndarray:
        """Return the spectra, (n, n_freq), of sidebands with amplitudes (n, ORDERS - 1, n_mode)."""
        whole = np.pad(amplitudes, ((0, 0), (1, 0), (0, 0)))
        raw = np.linalg.solve(self.lower.swapaxes(1, 2), whole.reshape(*self.lower.shape[:2], 1))
        factors = (raw.reshape(whole.shape).swapaxes(1, 2)[:, :, None] @ self.cosines)[:, :, 0]
        widths = np.diff([0, *self.edges[1:], self.spectra.shape[-1]])
        stepped = np.repeat(factors.astype(np.complex64), widths, axis=-1)
        # Steps in frequency would ring in time.
        smooth = ndimage.uniform_filter1d(stepped, int(np.median(widths)) | 1, mode="nearest")
        return np.einsum("nmf,nmf->nf", smooth, self.spectra)
