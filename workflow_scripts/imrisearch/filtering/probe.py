"""A close look at single triggers: the scores of a template and its fine family, finely sampled in time.

The data is multiplied once by a carrier, which has the template's phase and the bank's mean amplitude, and
summed in bins. Every member of the family differs from the carrier by a factor that is smooth over a bin.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numba
import numpy as np

from imrisearch.bank.templates import ENERGY_LEVELS, Bank, Basis, band_taper
from imrisearch.conditioning.drift import Drift
from imrisearch.conditioning.piece import Piece
from imrisearch.filtering import _family, kernels, modes
from imrisearch.waveforms.binary import _inclination_factors

# Bins this wide lose 0.3% of a score 20 ms from the trigger, and nothing at it.
BIN_HZ = 2
# A segment ends between 0.5 and 1.5 s after its trigger.
SEGMENTS_S = np.array([4, 6, 8, 12, 16, 32])
SEGMENT_TAIL_S = 1.5
# Samples of a series to each side of the trigger, and how many of them refinement may move it.
HALF_SERIES, HALF_SEARCH = 24, 8
# Expected rho^2 of a trigger near the detection threshold, for weighing the modes in refinement.
TYPICAL_RHO2 = 35.0
# The sine of a detected source's typical inclination, for the same.
_TYPICAL_SINE = 0.7
# Frequency samples handled at once, which bounds the temporary arrays.
BATCH_SAMPLES = 60_000


@dataclass(frozen=True)
class FamilyScores:
    """Scores around n triggers, for each of the n_family templates in a trigger's family."""

    z: np.ndarray  # (n, n_family, n_mode, n_time) complex64: raw, corrected for drift and holes
    overlap: np.ndarray  # (n, n_family, n_mode, n_mode) of the unit-norm modes
    sensitivity: np.ndarray  # (n, n_family, n_mode) relative to the reference noise
    rho2: np.ndarray  # (n, n_family) at its peak
    time: np.ndarray  # (n, n_family) GPS of that peak
    merit: np.ndarray  # (n, n_family) like rho2, with each mode weighted by its expected strength


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def family_products(
    data: np.ndarray, carrier: np.ndarray, weights: np.ndarray, factors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the binned data times each conjugate member, and the members' overlaps.

    data : (n, n_freq). carrier : (n, n_mode, n_freq). weights : (n_freq,) 4 df / S.
    factors : (n, n_family, n_mode, n_bin), each member over the carrier.
    The results have the shape of `factors`, and (n, n_family, n_mode, n_mode).
    `_family.binned_products` does this together with the making of its arguments.
    """
    count, members, n_mode, bins = factors.shape
    width = len(weights) // bins
    products = np.empty(factors.shape, np.complex64)
    overlaps = np.empty((count, members, n_mode, n_mode), np.complex128)
    fine, binned = np.empty(len(weights), np.complex64), np.empty(bins, np.complex64)
    for row in range(count):
        for m in range(n_mode):
            for n in range(-1, m + 1):
                u, other = carrier[row, m], data[row] if n < 0 else carrier[row, n]
                if n < 0:
                    for f in range(len(fine)):
                        fine[f] = other[f] * u[f].conjugate()
                else:
                    for f in range(len(fine)):
                        fine[f] = u[f] * other[f].conjugate() * weights[f]
                for b in range(bins):
                    total = np.complex64(0)
                    for f in range(b * width, (b + 1) * width):
                        total += fine[np.uint64(f)]
                    binned[b] = total
                for member in range(members):
                    left = factors[row, member, m]
                    if n < 0:
                        for b in range(bins):
                            products[row, member, m, b] = binned[b] * left[b].conjugate()
                        continue
                    right, total = factors[row, member, n], np.complex64(0)
                    for b in range(bins):
                        total += binned[b] * left[b] * right[b].conjugate()
                    overlaps[row, member, m, n], overlaps[row, member, n, m] = total, total.conjugate()
    return products, overlaps


def series_step(bank: Bank) -> float:
    """Return the spacing in seconds of a bank's fine score series."""
    return 1 / 1024 if bank.f_high > 160 else 1 / 512


def _typical_ratios(bank: Bank, templates: np.ndarray) -> np.ndarray:
    """Return each mode's amplitude over the 22 mode's in a typical detected source, (n, n_mode)."""
    return bank.ratios[templates].mean(1) * _inclination_factors(_TYPICAL_SINE, bank.azimuthal)


def _vertex(left: np.ndarray, top: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the offset in steps, and the rise, of the peak of a parabola through three values."""
    offset = np.clip((right - left) / np.maximum(2 * (2 * top - left - right), 1e-9), -0.5, 0.5)
    return offset, offset * (right - left) / 4


def parabolic_peak(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the height and fractional index of the maximum along the last axis, away from its two ends."""
    best = 1 + values[..., 1:-1].argmax(-1)[..., None]
    left, top, right = (np.take_along_axis(values, best + shift, -1)[..., 0] for shift in (-1, 0, 1))
    offset, rise = _vertex(left, top, right)
    return top + rise, best[..., 0] + offset


@dataclass(frozen=True)
class Segments:
    """The data around some triggers, at one resolution."""

    rows: np.ndarray  # positions in the caller's arrays
    duration_s: int
    start: np.ndarray  # (n,) GPS
    data: np.ndarray  # (n, n_freq) from `Piece.spectra`
    delay: np.ndarray  # (n, n_freq) phase that moves a template to its trigger's time
    basis: Basis
    weights: np.ndarray  # (n_freq,) 4 df / S


class _Binned(NamedTuple):
    """A bank's bases at one resolution, as `_family.binned_products` takes them."""

    fine: tuple[np.ndarray, np.ndarray, np.ndarray]
    coarse: tuple[np.ndarray, np.ndarray]
    steering: np.ndarray  # (n_bin, n_time) the cosines and sines of `_family.join_series`


class Probe:
    """One bank's view of one piece.

    `whole` is the same bank with all of its modes, if the search uses fewer.
    """

    def __init__(self, bank: Bank, piece: Piece, drift: Drift, whole: Bank | None = None) -> None:
        self.bank, self.piece, self.drift = bank, piece, drift
        self._whole = None if whole is None or whole.modes == bank.modes else Probe(whole, piece, drift)
        self._grids: dict[int, tuple[Basis, np.ndarray]] = {}
        self._bins: dict[int, _Binned] = {}
        self._durations = SEGMENTS_S[np.searchsorted(SEGMENTS_S, SEGMENT_TAIL_S + 0.1 - bank.support[:, 0])]
        amplitude, phase = (np.ascontiguousarray(each, np.float32) for each in (bank.amplitude, bank.phase))
        self._coefficients = amplitude, phase

    def with_piece(self, piece: Piece) -> "Probe":
        """Return the view of other data with the same whitener and drift. It shares what is precomputed."""
        other = copy.copy(self)
        other.piece = piece
        return other

    def with_all_modes(self) -> "Probe":
        return self._whole.with_piece(self.piece) if self._whole else self

    def segments(self, templates: np.ndarray, times: np.ndarray) -> Iterator[Segments]:
        """Yield the triggers in batches, each with the data that its templates span."""
        for duration_s in map(int, np.unique(self._durations[templates])):
            size = duration_s * self.bank.rate
            if duration_s not in self._grids:
                weights = self.piece.whitener.weights(duration_s)[:size].astype(np.float32)
                self._grids[duration_s] = self.bank.basis(np.arange(size) / duration_s), weights
            basis, weights = self._grids[duration_s]
            chosen = np.flatnonzero(self._durations[templates] == duration_s)
            chosen = chosen[np.argsort(times[chosen], kind="stable")]
            for rows in np.array_split(chosen, -(-len(chosen) * size // BATCH_SAMPLES)):
                start = np.floor(times[rows]) + SEGMENT_TAIL_S - duration_s
                distinct, which = np.unique(start, return_inverse=True)
                # Measured from the segment's end, which is the same modulo its length and a smaller angle.
                lag = (2 * np.pi * (start + duration_s - times[rows])).astype(np.float32)
                delay = lag[:, None] * basis.frequencies.astype(np.float32)
                data = self.piece.spectra(distinct, duration_s, size)[which]
                yield Segments(rows, duration_s, start, data, delay, basis, weights)

    def _binned(self, duration_s: int) -> _Binned:
        if duration_s not in self._bins:
            bank, (basis, weights) = self.bank, self._grids[duration_s]
            by_bin = np.arange(len(weights)).reshape(-1, BIN_HZ * duration_s)
            centres, order = basis.frequencies[by_bin].mean(1), by_bin.T.ravel()
            fine, coarse = (bank.basis(each, tapered=False) for each in (basis.frequencies[order], centres))
            floor = 1e-3 * np.abs(bank.amplitude_basis[:, 0]).max(1, keepdims=True)
            taper = band_taper(fine.frequencies, bank.f_low, bank.f_high)
            carrier = (np.abs(fine.amplitude[:, 0]) + floor) * taper
            relative = coarse.amplitude / (np.abs(coarse.amplitude[:, 0]) + floor)[:, None]
            angles = 2 * np.pi * series_step(bank) * centres[:, None] * np.arange(HALF_SERIES + 1)
            self._bins[duration_s] = _Binned(
                (carrier.astype(np.float32), fine.phase, weights[order]),
                (relative.astype(np.float32), coarse.phase),
                np.hstack([np.cos(angles), np.sin(angles[:, 1:])]).astype(np.float32),
            )
        return self._bins[duration_s]

    def _spectra(self, batch: Segments, rows: np.ndarray) -> np.ndarray:
        """Return some rows of the bank at the times of a batch's triggers, (n, n_mode, n_freq)."""
        amplitude, phase = self._coefficients
        bases = batch.basis.amplitude, batch.basis.phase
        return _family.delayed_spectra((amplitude[rows], phase[rows]), bases, batch.delay)

    def hole_correction(self, templates: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return eta, (n, n_mode): the share of each mode's norm that the holes leave."""
        eta2 = kernels.energies_outside(
            times, self.piece.missing, self.bank.energy_times[templates], ENERGY_LEVELS
        )
        return np.sqrt(np.maximum(eta2, kernels.MIN_ETA2))

    def family_scores(self, templates: np.ndarray, times: np.ndarray, refine: bool = True) -> FamilyScores:
        """Return the scores around triggers, centred on their times.

        Without `refine` a family has one member.
        """
        bank = self.bank
        family = bank.family[templates, : None if refine else 1]
        shape = (*family.shape, len(bank.modes))
        halves = np.empty((*shape, 2, 2 * HALF_SERIES + 1), np.float32)
        gram = np.empty((*shape, shape[-1]), complex)
        for batch in self.segments(templates, times):
            fine, coarse, steering = self._binned(batch.duration_s)
            members = np.ascontiguousarray(family[batch.rows], int)
            products, gram[batch.rows] = _family.binned_products(
                batch.data, batch.delay, members, self._coefficients, fine, coarse
            )
            # A product for each trigger, since BLAS would round by the size of the batch.
            steered = products.reshape(len(products), -1, len(steering)) @ steering
            halves[batch.rows] = steered.reshape(-1, *halves.shape[1:])

        norms = np.sqrt(np.einsum("...mm->...m", gram).real)
        overlap = gram / (norms[..., None] * norms[..., None, :])
        eta = self.hole_correction(templates, times)[:, None]
        scales = self.drift.gain(times)[:, None, None] / (eta * norms)
        z = _family.join_series(halves.reshape(-1, *halves.shape[-2:]), scales.ravel())
        z = z.reshape(-1, shape[-1], z.shape[-1])
        central = z[..., HALF_SERIES - HALF_SEARCH - 1 : HALF_SERIES + HALF_SEARCH + 2]
        power = _family.orthonormal_power(central, overlap.reshape(-1, *gram.shape[2:]), modes._RIDGE)
        z, power = (each.reshape(*shape, each.shape[-1]) for each in (z, power))
        rho2, index = parabolic_peak(np.einsum("nfmt->nft", power))
        expected = _typical_ratios(bank, templates) ** 2
        expected *= TYPICAL_RHO2 / 2 / expected.sum(1, keepdims=True)
        merit = parabolic_peak(
            np.einsum("nfmt,nm->nft", power, (expected / (1 + expected)).astype(np.float32))
        )[0]
        time = times[:, None] + (index - HALF_SEARCH - 1) * series_step(bank)
        return FamilyScores(
            z, overlap, norms * eta * self.drift.sensitivity(times)[:, None, None], rho2, time, merit
        )
