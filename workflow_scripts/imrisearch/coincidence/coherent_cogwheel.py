"""The coherent score by cogwheel, which holds inclination and mode ratios fixed: Z is averaged over them."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from cogwheel import gw_utils
from cogwheel.likelihood.marginalization import CoherentScoreHM, LookupTable, SkyDictionary
from scipy.special import logsumexp

from imrisearch.coincidence._scorer import Pairs, Scorer, interpolation_kernel
from imrisearch.errors import UserError
from imrisearch.seeds import generator
from imrisearch.waveforms.binary import _inclination_factors

SKY_RATE_HZ = 8192
SERIES_RATE_HZ = 2048
# Calls for each pair, spread over inclination and the ratio samples.
CALLS = 64
# Points in a call for each effective sample asked for, rounded to a power of two.
POINTS_PER_EFFECTIVE = 160
ORBITAL_PHASES = 64
# The proposal of times is the likelihood to this power, to cover what coherence moves.
TEMPER = 0.6


class _TableInMemory(LookupTable):
    """cogwheel's distance table without its cache, which it would write into its own installation."""

    def _get_table(self, dh_grid: np.ndarray, hh_grid: np.ndarray) -> np.ndarray:
        """Integrate cogwheel's integrand over ln D, within 12 sigma of the peak, for all entries at once."""
        nodes, weights = np.polynomial.legendre.leggauss(96)
        norm = np.sqrt(hh_grid)
        rho, least = dh_grid / norm, norm / self.d_luminosity_max
        low, high = np.log(np.maximum(least, rho - 12)), np.log(np.maximum(least, rho) + 12)
        total = np.zeros_like(norm)
        for node, weight in zip(nodes, weights, strict=True):
            distance = norm / np.exp(low + (high - low) * (node + 1) / 2)
            total += weight * distance * self._function_integrand(distance, dh_grid, hh_grid)
        return np.log(total * (high - low) / 2 + 1e-100)


class _ScoreWithOverlaps(CoherentScoreHM):
    """cogwheel's own proposal of times takes the modes as orthogonal, and can miss a heavy binary's peak.

    That costs up to 3 in 2 ln Z.
    """

    def _incoherent_t_arrival_lnprob(self, d_h_timeseries: np.ndarray, h_h: np.ndarray) -> np.ndarray:
        """Return each detector's tempered ln likelihood at the best orbital phase, (2, n_time)."""
        turns = np.exp(2j * np.pi * np.arange(24)[:, None] / 24 * self.m_arr)
        norms = (turns[:, self.m_inds] * turns[:, self.mprime_inds].conj() @ h_h[:, 0, 0]).real
        scores = np.tensordot(turns.conj(), d_h_timeseries[:, 0], 1)
        return TEMPER / 2 * np.max(np.abs(scores) ** 2 / norms[:, None], axis=0).T


@cache
def _tables(sites: str) -> tuple[SkyDictionary, LookupTable]:
    return SkyDictionary(sites, f_sampling=SKY_RATE_HZ), _TableInMemory()


class CogwheelScorer(Scorer):
    """The reference engine. It makes `calls` calls of cogwheel for each pair.

    Each call has a fixed number of points, so its Z is unbiased. With `adaptive`, each instead follows
    cogwheel's defaults up to `effective_samples`, which comes out low by an amount that no average removes.
    """

    def __init__(
        self,
        detectors: Sequence[str],
        modes: Sequence[int],
        effective_samples: int,
        calls: int = CALLS,
        adaptive: bool = False,
    ) -> None:
        super().__init__(detectors, modes, effective_samples)
        known = [f"{site}1" for site in gw_utils.DETECTORS]
        if not set(detectors) <= set(known):
            raise UserError(f"cogwheel knows only the detectors {known}. Set scoring.engine to numba.")
        self.calls = calls
        self._sky, self._table = _tables("".join(name[0] for name in detectors))
        log2n = min(round(np.log2(POINTS_PER_EFFECTIVE * effective_samples)), 16)
        fixed = {"min_n_effective": 0, "log2n_qmc": log2n, "max_log2n_qmc": log2n, "nphi": ORBITAL_PHASES}
        options = {"min_n_effective": effective_samples} if adaptive else fixed
        self._score = (CoherentScoreHM if adaptive else _ScoreWithOverlaps)(
            self._sky, self.m, self._table, n_qmc_sequences=calls, learning_rate=0, **options
        )
        self._taps = interpolation_kernel(4096, 12)

    def common_series(
        self, z: np.ndarray, start_s: np.ndarray, step_s: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return one pair's scores (2, n_mode, n) on one axis that spans both series, and its times."""
        start_s = start_s - start_s.min()
        times = np.arange(0, start_s.max() + z.shape[-1] * step_s, 1 / SERIES_RATE_HZ)
        taps = self._taps.shape[1]
        series = []
        for scores, start in zip(z, start_s, strict=True):
            whole, part = np.divmod((times - start) / step_s, 1)
            index = whole.astype(int)[:, None] - taps // 2 + 1 + np.arange(taps)
            weights = self._taps[np.rint(part * (len(self._taps) - 1)).astype(int)]
            inside = (index >= 0) & (index < z.shape[-1])
            series.append(np.sum(scores.take(index, axis=-1, mode="clip") * weights * inside, axis=-1))
        return np.array(series), times

    def ln_z_at(
        self,
        series: np.ndarray,
        times: np.ndarray,
        overlap: np.ndarray,
        amplitudes: np.ndarray,
        cos_iota: float,
        sequence: int,
    ) -> float:
        """Return ln Z from one call of cogwheel. amplitudes (2, n_mode) is sensitivity times ratio."""
        inclined = _inclination_factors(np.sqrt(1 - cos_iota**2), self.m)
        by_mode = self._table.d_luminosity_max * amplitudes * inclined
        factors = by_mode[:, :, None] * np.array([(1 + cos_iota**2) / 2, -1j * cos_iota])
        d_h = np.einsum("kmp,kmt->mptk", np.conj(factors), series)
        h_h = np.einsum("kmp,knq,kmn->mnpqk", factors, np.conj(factors), overlap)
        first, second = self._score.m_inds, self._score.mprime_inds
        h_h = h_h[first, second] * np.where(np.equal(first, second), 1, 2)[:, None, None, None]
        self._score._switch_qmc_sequence(sequence % self.calls)
        return float(self._score.get_marginalization_info(d_h, h_h, times).lnl_marginalized)

    def _evaluate(self, pairs: Pairs) -> np.ndarray:
        result = np.empty(len(pairs.z))
        for row, seed in enumerate(pairs.seeds):
            rng = generator(int(seed), "cogwheel")
            series, times = self.common_series(pairs.z[row], pairs.start_s[row], pairs.step_s)
            # Inclinations are stratified. Ratios, sorted by strength, follow them on a golden-ratio lattice.
            cosines = 2 * (np.arange(self.calls) + rng.random()) / self.calls - 1
            ratios = pairs.ratios[row][np.argsort(pairs.ratios[row].sum(axis=1))]
            picks = (rng.random() + np.arange(self.calls) * (5**0.5 - 1) / 2) % 1 * len(ratios)
            self._sky.set_generators()
            sequence = int(rng.integers(self.calls))
            ln_z = [
                self.ln_z_at(
                    series,
                    times,
                    pairs.overlap[row],
                    pairs.sensitivity[row] * ratios[int(pick)],
                    cosine,
                    sequence + call,
                )
                for call, (cosine, pick) in enumerate(zip(cosines, picks, strict=True))
            ]
            result[row] = 2 * (logsumexp(ln_z) - np.log(self.calls))
        return result
