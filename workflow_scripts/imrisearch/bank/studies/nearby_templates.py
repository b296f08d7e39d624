"""A cheap choice of the templates near a signal, so few need an exact match. It can only lower one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imrisearch.bank.samples import Psd, frequency_nodes
from imrisearch.bank.studies.signals import Runs, Signals
from imrisearch.bank.templates import Bank, expand, phasor

# Templates that pass the first, quadratic, estimate of the mismatch.
LONG_LIST = 64
# That estimate leaves out this share of a mode's power at each end, where phases may run far apart.
TRIMMED = 0.02
# Times tried around its best one, in units of 1 / (2 pi bandwidth).
TIME_STEPS = np.linspace(-1.5, 1.5, 15)
# Times between the mergers of a whole signal and a template. The step suits heavy binaries, which need them.
MERGER_DELAYS_S = np.linspace(-0.12, 0.12, 81)


@dataclass(frozen=True)
class OnNodes:
    """Whitened modes on the bank's frequency nodes."""

    nodes: np.ndarray  # (n_node,) Hz
    amplitude: np.ndarray  # (n, n_mode, n_node)
    phase: np.ndarray  # (n, n_mode, n_node) unwrapped, rad

    def take(
        self, rows: np.ndarray | slice = slice(None), modes: Sequence[int] | slice = slice(None)
    ) -> "OnNodes":
        return OnNodes(self.nodes, self.amplitude[rows][:, modes], self.phase[rows][:, modes])


def templates_on_nodes(banks: Sequence[Bank], psd: Psd) -> OnNodes:
    """Return the filtered templates of all banks, one after another."""
    nodes, weights = frequency_nodes(psd)
    bases = [bank.basis(nodes) for bank in banks]
    amplitude, phase = (
        np.concatenate(
            [
                expand(getattr(bank, name)[: bank.size], getattr(basis, name))
                for bank, basis in zip(banks, bases, strict=True)
            ]
        )
        for name in ("amplitude", "phase")
    )
    amplitude = amplitude * np.sqrt(weights, dtype=np.float32)
    return OnNodes(nodes, amplitude / np.linalg.norm(amplitude, axis=2, keepdims=True), phase)


def signals_on_nodes(
    runs: Runs, signals: Signals, modes: Sequence[int], psd: Psd, edge_on: bool = False
) -> OnNodes:
    """Return some modes of the signals as seen at their orientation, or in the edge-on h_plus."""
    nodes, weights = frequency_nodes(psd)
    keep = [runs.modes.index(mode) for mode in modes]
    amplitude, phase = np.empty((2, len(signals), len(modes), len(nodes)), np.float32)
    factors = np.abs(signals.mode_factors(modes, edge_on))
    for row in range(len(signals)):
        each = runs.amplitude_and_phase(signals.run[row], signals.total_mass[row], nodes)
        amplitude[row], phase[row] = each[0][keep] * factors[row, :, None] * np.sqrt(weights), each[1][keep]
    return OnNodes(nodes, amplitude, phase)


def _quadratic_mismatch(signals: OnNodes, templates: OnNodes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the mismatch to second order and the best delay in s, (n_signal, n_template), and bandwidths."""
    power = signals.amplitude.astype(float) ** 2 + 1e-300
    shares = power.sum(2) / power.sum((1, 2))[:, None]
    mismatch, moment, spread = np.zeros((len(power), len(templates.phase))), np.zeros(1), np.zeros(1)
    for mode, share in enumerate(shares.T[:, :, None]):
        weight = power[:, mode] / power[:, mode].sum(1, keepdims=True)
        amplitude_loss = 1 - np.sqrt(weight, dtype=np.float32) @ templates.amplitude[:, mode].T
        weight = np.diff(np.clip(np.cumsum(weight, axis=1), TRIMMED, 1 - TRIMMED), prepend=TRIMMED)
        weight /= 1 - 2 * TRIMMED
        ours, theirs = signals.phase[:, mode].astype(float), templates.phase[:, mode].astype(float).T
        ours -= np.sum(weight * ours, axis=1, keepdims=True)
        offset = signals.nodes - weight @ signals.nodes[:, None]
        variance = np.sum(weight * ours**2, axis=1, keepdims=True) - 2 * (weight * ours) @ theirs
        variance += weight @ theirs**2 - (weight @ theirs) ** 2
        mismatch += share * (variance / 2 + amplitude_loss)
        moment = moment + share * (
            np.sum(weight * offset * ours, axis=1, keepdims=True) - weight * offset @ theirs
        )
        spread = spread + share * np.sum(weight * offset**2, axis=1, keepdims=True)
    return mismatch - moment**2 / spread / 2, -moment / spread / (2 * np.pi), np.sqrt(spread[:, 0])


def nearby(signals: OnNodes, templates: OnNodes, count: int) -> np.ndarray:
    """Return each signal's best templates, best first, (n_signal, at most count).

    Mode i of the signal is compared with mode i of the template only, with free amplitudes and phases.
    """
    mismatch, delay, bandwidth = _quadratic_mismatch(signals, templates)
    long_list = np.argsort(mismatch, axis=1)[:, :LONG_LIST]
    turn = 2 * np.pi * signals.nodes
    for row, near in enumerate(long_list):
        difference = (
            signals.phase[row]
            - templates.phase[near]
            + (delay[row, near, None, None] * turn).astype(np.float32)
        )
        product = phasor(difference) * (signals.amplitude[row] * templates.amplitude[near])
        shifts = phasor(signals.nodes[:, None] * TIME_STEPS / bandwidth[row])
        scores = (product.reshape(-1, len(turn)) @ shifts).reshape(len(near), -1, len(TIME_STEPS))
        long_list[row] = near[np.argsort(-np.sum(np.abs(scores) ** 2, axis=1).max(1))]
    return long_list[:, :count]


class WholeSignals:
    """Ranks templates against the sum of a signal's modes.

    The modes of a heavy binary overlap, so a template with too few of them does best between two.
    """

    def __init__(self, banks: Sequence[Bank], templates: OnNodes) -> None:
        offsets = np.concatenate([bank.merger_offset[: bank.size] for bank in banks])
        turn = 2 * np.pi * templates.nodes
        at_merger = templates.amplitude * phasor(templates.phase + offsets[:, None, None] * turn)
        self._conjugates = np.ascontiguousarray(
            np.linalg.qr(at_merger.swapaxes(1, 2))[0].swapaxes(1, 2).conj()
        )
        self._shifts = phasor(turn[:, None] * MERGER_DELAYS_S)

    def best(self, signal: np.ndarray, offered: np.ndarray, count: int) -> np.ndarray:
        """Return the best of `offered` with 1, 2, ... modes, (n_mode, at most count)."""
        scores = self._conjugates[offered].reshape(-1, len(signal)) @ (signal[:, None] * self._shifts)
        power = (scores.real**2 + scores.imag**2).reshape(len(offered), -1, len(MERGER_DELAYS_S))
        return offered[np.argsort(-np.cumsum(power, axis=1).max(2).T, axis=1)[:, :count]]
