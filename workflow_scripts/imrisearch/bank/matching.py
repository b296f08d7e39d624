"""Matches between samples and nearby templates, with all modes tied to one time and orbital phase."""

import numba
import numpy as np

from imrisearch.bank.basis import Space
from imrisearch.bank.templates import Basis, expand

TIME_STEPS = 9
ORBITAL_PHASES = 64


@numba.njit(cache=True, fastmath=True)
def tied_matches(
    signals: np.ndarray,
    shares: np.ndarray,
    templates: np.ndarray,
    neighbours: np.ndarray,
    delays: np.ndarray,
    turns: np.ndarray,
) -> np.ndarray:
    """Return max over time and orbital phase of |sum_m share_m (signal_m|template_m)|, (n_signal, n_near).

    signals : (n_signal, n_mode, n_node) complex64, whitened. shares : (n_signal, n_mode).
    templates : (n_template, n_mode, 2, n_node) float32, whitened real and imaginary parts.
    neighbours : (n_signal, n_near) template rows. delays : (n_time, n_node) complex64, exp(2 pi i f t).
    turns : (n_mode, 2, n_phase) float32, cos and sin of m phi.
    """
    modes, nodes = signals.shape[1:]
    result = np.zeros(neighbours.shape, np.float32)
    shifted = np.empty((len(delays), modes, 2, nodes), np.float32)
    total = np.empty((2, turns.shape[2]), np.float32)
    for s in range(len(signals)):
        for t in range(len(delays)):
            for m in range(modes):
                value = signals[s, m] * delays[t] * shares[s, m]
                shifted[t, m, 0], shifted[t, m, 1] = value.real, value.imag
        for near in range(neighbours.shape[1]):
            u = templates[neighbours[s, near]]
            best = np.float32(0)
            for t in range(len(delays)):
                total[:] = 0
                for m in range(modes):
                    real, imag = np.float32(0), np.float32(0)
                    for j in range(nodes):
                        real += shifted[t, m, 0, j] * u[m, 0, j] + shifted[t, m, 1, j] * u[m, 1, j]
                        imag += shifted[t, m, 1, j] * u[m, 0, j] - shifted[t, m, 0, j] * u[m, 1, j]
                    for p in range(total.shape[1]):
                        total[0, p] += real * turns[m, 0, p] - imag * turns[m, 1, p]
                        total[1, p] += real * turns[m, 1, p] + imag * turns[m, 0, p]
                for p in range(total.shape[1]):
                    best = max(best, total[0, p] ** 2 + total[1, p] ** 2)
            result[s, near] = np.sqrt(best)
    return result


def unit_amplitudes(space: Space, amplitude: np.ndarray) -> np.ndarray:
    """Rescale amplitude coefficients so that each tapered mode has unit norm in the reference noise."""
    norms = np.sqrt((expand(amplitude, space.amplitude_basis) * space.taper) ** 2 @ space.node_weights)
    return (amplitude / norms[..., None]).astype(np.float32)


def _mode_weights(space: Space) -> np.ndarray:
    weights = (space.amplitude_basis[:, 0] * space.taper) ** 2 * space.node_weights
    return weights / weights.sum(1, keepdims=True)


def embed(
    space: Space, shares: np.ndarray, azimuthal: np.ndarray, amplitude: np.ndarray, phase: np.ndarray
) -> np.ndarray:
    """Return points whose squared distance is twice the mismatch of close templates, at typical shares."""
    root = np.sqrt(shares[:, None] * _mode_weights(space))
    free = [root, root * space.nodes, root * azimuthal[:, None]]  # overall phase, time, orbital phase
    gauge = np.linalg.qr(np.stack([each.ravel() for each in free], axis=1))[0]
    terms = np.einsum("mkj,mj,mn->mknj", space.phase_basis[:, 1:], root, np.eye(len(root)))
    terms = terms.reshape(-1, root.size)
    metric = np.linalg.qr((terms - terms @ gauge @ gauge.T).T).R
    shape = amplitude[..., 1:] / amplitude[..., :1] * np.sqrt(shares)[:, None]
    return np.hstack([phase[..., 1:].reshape(len(phase), -1) @ metric.T, shape.reshape(len(phase), -1)])


def match_neighbours(
    space: Space,
    azimuthal: np.ndarray,
    signals: np.ndarray,
    shares: np.ndarray,
    amplitude: np.ndarray,
    phase: np.ndarray,
    neighbours: np.ndarray,
) -> np.ndarray:
    """Return the tied match of each whitened signal with its neighbours among unit-norm templates."""
    whitened = space.amplitude_basis * (space.taper * np.sqrt(space.node_weights))[:, None]
    spectra = Basis(space.nodes, whitened.astype(np.float32), space.phase_basis).spectra(amplitude, phase)
    weights = _mode_weights(space)[0]
    bandwidth = np.sqrt(np.cov(space.nodes, aweights=weights, ddof=0))
    # Half a step costs 0.2% of the match, and the range covers what the higher modes pull the time by.
    times = (np.arange(TIME_STEPS) - TIME_STEPS // 2) * 0.12 / (2 * np.pi * bandwidth)
    angles = (azimuthal[:, None] - 2) * np.linspace(0, 2 * np.pi, ORBITAL_PHASES, endpoint=False)
    return tied_matches(
        np.ascontiguousarray(signals, np.complex64),
        shares.astype(np.float32),
        np.ascontiguousarray(np.stack([spectra.real, spectra.imag], axis=2)),
        neighbours,
        np.exp(2j * np.pi * times[:, None] * space.nodes).astype(np.complex64),
        np.stack([np.cos(angles), np.sin(angles)], axis=1).astype(np.float32),
    )
