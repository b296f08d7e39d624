"""The match of whole signals with the templates as the filter uses them, over all times.

With n modes it is the greatest sqrt(sum_m |(h|e_m)|^2 / (h|h)), where the e_m are the first n modes of a
template made orthonormal: the share of the SNR that the filter finds.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy.fft

from imrisearch.bank.samples import Psd, frequency_nodes
from imrisearch.bank.studies.nearby_templates import (
    LONG_LIST,
    WholeSignals,
    nearby,
    signals_on_nodes,
    templates_on_nodes,
)
from imrisearch.bank.studies.signals import Runs, Signals, frequency_grid, whitening
from imrisearch.bank.templates import Bank, Basis, phasor

# Templates from each short list that get an exact match.
SHORT_LIST = 3
BATCH = 256
# Times tried around a peak, in steps of the FFT, which is at least twice as fine as the band needs.
FINE_STEPS = np.linspace(-0.75, 0.75, 13)
ORBITAL_PHASES = 72


@dataclass(frozen=True)
class Match:
    """One signal's matches. Entry n - 1 of an array is for templates of the first n modes."""

    best: np.ndarray  # over all banks
    own_bank: np.ndarray
    tied_loss: np.ndarray  # share of `best` lost when the modes must follow one orbital phase
    refined: float  # with all modes, among the fine templates around the best one
    only_22: float  # of the signal's 22 mode with the templates' 22 mode
    bank: int  # of the best template with all modes
    template: int


def tied_snr(z: np.ndarray, overlap: np.ndarray, m: np.ndarray) -> float:
    """Return the greatest SNR of sum_m b_m exp(i (alpha + m phi)) u_m with every b_m >= 0.

    z : (n_mode, n_time) raw scores. overlap : (n_mode, n_mode) C_mn = (u_m|u_n).
    At each phi, and for each set of modes with b_m > 0, the best alpha and b have a closed form.
    """
    turn = np.exp(2j * np.pi * np.arange(ORBITAL_PHASES)[:, None] / ORBITAL_PHASES * m)
    gram = (turn[:, :, None] * overlap * turn[:, None].conj()).real
    used = np.array(list(product([0, 1], repeat=len(m)))[1:])[:, None, :, None]
    inverse = np.linalg.inv(gram * used * used.swapaxes(2, 3) + (1 - used) * np.eye(len(m)))
    scores = turn.conj()[:, :, None] * z * used
    solved = inverse @ scores.real + 1j * (inverse @ scores.imag)
    unturn = np.exp(-0.5j * np.angle(np.sum(scores * solved, axis=2, keepdims=True)))
    b = (solved * unturn).real
    same_sign = (b >= 0).all(axis=2) | (b <= 0).all(axis=2)
    return float(np.sqrt(np.max(np.sum(b * (scores * unturn).real, axis=2) * same_sign)))


@dataclass(frozen=True)
class _Filter:
    """A bank's whitened bases on the frequencies of one duration."""

    basis: Basis
    size: int  # of the FFT
    fine: np.ndarray  # (n_freq, n_fine) shifts by FINE_STEPS


class Matcher:
    """Matches signals with a set of banks in one noise curve."""

    def __init__(self, banks: Sequence[Bank], psd: Psd) -> None:
        self.banks, self.psd = banks, psd
        self.bank_of = np.repeat(np.arange(len(banks)), [bank.size for bank in banks])
        self.places = [(index, row) for index, bank in enumerate(banks) for row in range(bank.size)]
        self.on_nodes = templates_on_nodes(banks, psd)
        self._whole = WholeSignals(banks, self.on_nodes)
        self._filters: dict[tuple[int, float, float], _Filter] = {}

    def _filter(self, index: int, first_hz: float, duration: float) -> _Filter:
        if (key := (index, first_hz, duration)) not in self._filters:
            frequencies = np.arange(first_hz * duration, self.banks[index].f_high * duration) / duration
            basis = self.banks[index].basis(frequencies)
            whitened = Basis(frequencies, basis.amplitude * whitening(self.psd, frequencies), basis.phase)
            size = scipy.fft.next_fast_len(2 * len(frequencies), real=True)
            fine = phasor(2 * np.pi * np.arange(len(frequencies))[:, None] * FINE_STEPS / size)
            self._filters[key] = _Filter(whitened, size, fine)
        return self._filters[key]

    def _scores(
        self, signal: np.ndarray, frequencies: np.ndarray, index: int, row: int, n_mode: int
    ) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
        """Return a template's matches with 1 to n_mode modes, the raw scores around each peak, and C_mn."""
        bank, rows = self.banks[index], [row]
        plan = self._filter(index, frequencies[0], 1 / (frequencies[1] - frequencies[0]))
        u = plan.basis.spectra(bank.amplitude[rows], bank.phase[rows])[0, :n_mode]
        conjugate = u.conj()
        overlap = (u @ conjugate.T).astype(complex)
        to_orthogonal = np.linalg.inv(np.linalg.cholesky(overlap.conj())).astype(np.complex64)
        width = min(len(signal), u.shape[1])
        products = signal[:width] * conjugate[:, :width]
        series = scipy.fft.ifft(to_orthogonal @ products, plan.size)
        rho2, matches, peaks = np.zeros(plan.size, np.float32), np.empty(n_mode), []
        for n, each in enumerate(series, 1):
            rho2 += each.real**2 + each.imag**2
            shift = phasor(np.arange(width) * rho2.argmax() % plan.size * (2 * np.pi / plan.size))
            peaks.append(products[:n] * shift @ plan.fine[:width])
            matches[n - 1] = np.linalg.norm(to_orthogonal[:n, :n] @ peaks[-1], axis=0).max()
        return matches, peaks, overlap

    def match(
        self,
        signal: np.ndarray,
        signal_22: np.ndarray,
        frequencies: np.ndarray,
        own_bank: int,
        templates: np.ndarray,
        templates_22: np.ndarray,
    ) -> Match:
        """Match one signal, whitened on evenly spaced frequencies, with chosen templates.

        Templates are numbered through all banks. `templates_22` are tried with their 22 mode alone.
        """
        m = self.banks[0].azimuthal
        signal, signal_22 = (
            (each / np.linalg.norm(each)).astype(np.complex64) for each in (signal, signal_22)
        )
        found = [self._scores(signal, frequencies, *self.places[template], len(m)) for template in templates]
        matches = np.array([each[0] for each in found])
        best, tied_loss = matches.max(0), np.zeros(len(m))
        # Any two modes can follow one orbital phase.
        for n in range(3, len(m) + 1):
            _, peaks, overlap = found[matches[:, n - 1].argmax()]
            tied_loss[n - 1] = 1 - tied_snr(peaks[n - 1], overlap[:n, :n], m[:n]) / best[n - 1]
        for template in np.setdiff1d(templates_22, templates):
            best[0] = max(best[0], self._scores(signal, frequencies, *self.places[template], 1)[0][0])
        only_22 = max(
            self._scores(signal_22, frequencies, *self.places[template], 1)[0][0] for template in templates_22
        )
        own = matches[self.bank_of[templates] == own_bank].max(0)
        index, row = self.places[templates[matches[:, -1].argmax()]]
        family = np.setdiff1d(self.banks[index].family[row], row)
        fine = [self._scores(signal, frequencies, index, each, len(m))[0][-1] for each in family]
        return Match(best, own, tied_loss, max([best[-1], *fine]), only_22, index, row)

    def short_lists(
        self, runs: Runs, signals: Signals, own_bank: int, count: int = SHORT_LIST
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return the templates to try for each of one bank's signals: with all modes, and 22 alone."""
        modes = self.banks[0].modes
        shared = [index for index, mode in enumerate(modes) if mode in runs.modes]
        wanted = signals_on_nodes(runs, signals, [modes[index] for index in shared], self.psd)
        offered = self.on_nodes.take(modes=shared)
        own = np.flatnonzero(self.bank_of == own_bank)
        full = [own[nearby(wanted, offered.take(own), LONG_LIST)]]
        for n in range(min(2, len(shared)), len(shared) + 1):
            full.append(nearby(wanted.take(modes=slice(n)), offered.take(modes=slice(n)), LONG_LIST))
        # A 22-only template may do best by following one of the signal's higher modes.
        alone = [
            nearby(wanted.take(modes=[index]), offered.take(modes=[0]), LONG_LIST)
            for index in range(min(3, len(shared)))
        ]
        nodes, weights = frequency_nodes(self.psd)
        lists = []
        for row, factors in enumerate(signals.mode_factors(runs.modes)):
            signal = factors @ runs.spectra(signals.run[row], signals.total_mass[row], nodes)
            pool = np.unique(np.hstack([each[row] for each in full + alone]))
            whole = self._whole.best(signal * np.sqrt(weights, dtype=np.float32), pool, count)
            with_all = [*whole[1:], *(each[row, :count] for each in full)]
            with_22 = [whole[0], *(each[row, :count] for each in alone)]
            lists.append((np.unique(np.hstack(with_all)), np.unique(np.hstack(with_22))))
        return lists

    def match_signals(
        self, runs: Runs, signals: Signals, own_bank: int, count: int = SHORT_LIST
    ) -> list[Match]:
        """Match the signals of one bank, each with all the modes of its model."""
        results = []
        for first in range(0, len(signals), BATCH):
            batch = signals.take(slice(first, first + BATCH))
            lists = self.short_lists(runs, batch, own_bank, count)
            for row, factors in enumerate(batch.mode_factors(runs.modes)):
                run, mass = batch.run[row], batch.total_mass[row]
                frequencies = frequency_grid(mass, runs.q[run])
                parts = runs.spectra(run, mass, frequencies) * whitening(self.psd, frequencies)
                results.append(self.match(factors @ parts, parts[0], frequencies, own_bank, *lists[row]))
        self._filters.clear()
        return results
