"""The coherent score 2 ln Z of pairs of triggers. docs/coherent-score.md derives it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imrisearch.coincidence import sky
from imrisearch.errors import UserError
from imrisearch.seeds import generator

# The interpolation needs a few samples on each side of a peak.
MIN_SAMPLES = 16


@dataclass(frozen=True)
class Pairs:
    """The checked arguments of `Scorer.two_ln_z`."""

    z: np.ndarray
    start_s: np.ndarray
    step_s: float
    overlap: np.ndarray
    sensitivity: np.ndarray
    ratios: np.ndarray
    seeds: np.ndarray


class Scorer(ABC):
    """Marginalises the likelihood over time, sky, orientation, distance and mode ratios."""

    def __init__(self, detectors: Sequence[str], modes: Sequence[int], effective_samples: int) -> None:
        if not modes or modes[0] != 22 or any(mode % 11 or not 22 <= mode <= 99 for mode in modes):
            raise UserError(f"modes is {list(modes)}. Start with 22, and add only modes with l = m, like 33.")
        self.detectors = tuple(detectors)
        self.light_travel_s = sky.light_travel_time(detectors)
        self.m = np.array(modes, np.int64) % 10
        self.effective_samples = effective_samples

    def two_ln_z(
        self,
        z: np.ndarray,
        start_s: np.ndarray,
        step_s: float,
        overlap: np.ndarray,
        sensitivity: np.ndarray,
        ratios: np.ndarray,
        seeds: np.ndarray,
    ) -> np.ndarray:
        """Return 2 ln Z with Z in seconds, shape (n_pair,). Each value depends only on its own row.

        z : (n_pair, 2, n_mode, n_time) raw scores, with the slide removed and the peak near the centre.
            Their frequencies must lie between 0 and 0.5 / step_s.
        start_s : (n_pair, 2) time of each series' first sample, on a common axis.
        overlap : (n_pair, 2, n_mode, n_mode) C_mn = (u_m|u_n).
        sensitivity : (n_pair, 2, n_mode) SNR of each unit-ratio mode at the greatest distance.
        ratios : (n_pair, n_ratio, n_mode) equally likely edge-on ratios, the first column 1.
        seeds : (n_pair,) uint64.
        """
        if not len(z):
            return np.zeros(0)
        n_pair, n_mode = len(z), len(self.m)
        arrays = {
            "z": (z, np.complex64, (n_pair, 2, n_mode, max(np.shape(z)[-1], MIN_SAMPLES))),
            "start_s": (start_s, np.float64, (n_pair, 2)),
            "overlap": (overlap, np.complex128, (n_pair, 2, n_mode, n_mode)),
            "sensitivity": (sensitivity, np.float64, (n_pair, 2, n_mode)),
            "ratios": (ratios, np.float64, (n_pair, max(np.shape(ratios)[1], 1), n_mode)),
            "seeds": (seeds, np.uint64, (n_pair,)),
        }
        checked = {}
        for name, (values, dtype, shape) in arrays.items():
            checked[name] = np.require(values, dtype, ["C", "W"])
            if checked[name].shape != shape or not np.isfinite(checked[name]).all():
                raise ValueError(f"{name} must be finite and of shape {shape}; it has {np.shape(values)}.")
        pairs = Pairs(step_s=float(step_s), **checked)
        if not (pairs.sensitivity * pairs.ratios.min(axis=1)[:, None]).max(axis=2).min() > 0:
            raise ValueError("every detector needs a mode whose sensitivity and ratios are positive.")
        reach_s = (pairs.z.shape[-1] - MIN_SAMPLES / 2) * step_s + self.light_travel_s
        if not step_s > 0 or np.abs(np.diff(pairs.start_s)).max() > reach_s:
            raise ValueError("the two series of a pair hold no physical delay. Remove the slide first.")
        return self._evaluate(pairs)

    @abstractmethod
    def _evaluate(self, pairs: Pairs) -> np.ndarray:
        """Return 2 ln Z of each pair."""


def interpolation_kernel(phases: int, taps: int) -> np.ndarray:
    """Return weights (phases + 1, taps) that interpolate a series whose band is 0 to 0.5 cycles a sample.

    Row p gives the value at p / phases of a step after sample i, from samples i - taps/2 + 1 onwards.
    """
    lag = np.arange(phases + 1)[:, None] / phases + taps // 2 - 1 - np.arange(taps)
    window = np.i0(0.75 * taps * np.sqrt(1 - (2 * lag / taps) ** 2)) / np.i0(0.75 * taps)
    return np.sinc(lag) * window * np.exp(0.5j * np.pi * lag)


def _uniforms(seeds: np.ndarray, count: int) -> np.ndarray:
    """Return (n_seed, count) numbers in [0, 1) by SplitMix64, since a Generator for each pair is slow."""
    state = seeds[:, None] + np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((state ^ (state >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


def _normal_pairs(count: int) -> np.ndarray:
    """Return (2, count) standard normal points that cover the plane evenly, in random order."""
    index = generator(0, "coherent score").permutation(count)
    point = np.sqrt(-2 * np.log((index + 0.5) / count)) * np.exp(1j * np.pi * (5**0.5 - 1) * index)
    return np.array([point.real, point.imag], np.float32)


class NumbaScorer(Scorer):
    """Importance sampling, with the distance and polarisation integrals done in closed form."""

    def __init__(self, detectors: Sequence[str], modes: Sequence[int], effective_samples: int) -> None:
        from imrisearch.coincidence import coherent_kernel as kernel

        super().__init__(detectors, modes, effective_samples)
        azimuths = 2 * np.pi * np.arange(kernel.RING_POINTS) / kernel.RING_POINTS
        self._ring = sky.ring_coefficients(detectors, azimuths).astype(np.float32, order="C")
        self._taps = interpolation_kernel(1024, kernel.TAPS).astype(np.complex64)
        self._normals = _normal_pairs(2**15)

    def _evaluate(self, pairs: Pairs) -> np.ndarray:
        from imrisearch.coincidence import coherent_kernel as kernel

        # This rho^2 only picks the times to visit, so a ridge against equal modes is harmless.
        lower = np.linalg.cholesky(np.conj(pairs.overlap) + 1e-3 * np.eye(len(self.m)))
        orthogonal = np.linalg.inv(lower).astype(np.complex64) @ pairs.z
        rho2 = np.sum(orthogonal.real**2 + orthogonal.imag**2, axis=2)
        # In order of strength, neighbouring samples are alike, and an even sequence covers them well.
        order = np.argsort(pairs.ratios.sum(axis=2), axis=1, kind="stable")
        ratios = np.take_along_axis(pairs.ratios, order[:, :, None], axis=1)
        shifts = _uniforms(pairs.seeds, kernel.SHIFTS)
        result = np.empty(len(rho2))
        for row, gap_s in enumerate(pairs.start_s[:, 1] - pairs.start_s[:, 0]):
            result[row] = 2 * kernel.ln_evidence(
                pairs.z[row],
                rho2[row],
                gap_s,
                pairs.step_s,
                pairs.overlap[row],
                pairs.sensitivity[row],
                ratios[row],
                shifts[row],
                self.m,
                self.light_travel_s,
                self._ring,
                self._taps,
                self._normals,
                float(self.effective_samples),
            )
        return result


def make_scorer(
    engine: str, detectors: Sequence[str], modes: Sequence[int], effective_samples: int = 50
) -> Scorer:
    """Return the scorer of an engine, "numba" or "cogwheel", for two detectors and a list of modes."""
    if engine == "numba":
        return NumbaScorer(detectors, modes, effective_samples)
    if engine == "cogwheel":
        from imrisearch.coincidence.coherent_cogwheel import CogwheelScorer

        return CogwheelScorer(detectors, modes, effective_samples)
    raise UserError(f"scoring.engine is {engine!r}. Choose numba or cogwheel.")
