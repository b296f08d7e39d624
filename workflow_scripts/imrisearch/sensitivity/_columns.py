"""The columns of the rates table that follow from one campaign and a choice of threshold."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from imrisearch.config.sensitivity import RatesConfig
from imrisearch.ranking._detection import IFAR_TOLERANCE
from imrisearch.sensitivity.limits import poisson_limit, signal_count_interval
from imrisearch.sensitivity.populations import Population
from imrisearch.sensitivity.store import WAVEFORM_FAILED
from imrisearch.sensitivity.volume import Search, Volumes, sensitive_volume, vt_ratio
from imrisearch.tables import take
from imrisearch.tables._injections import Injections, Rates


def over(numerator: float | np.ndarray, denominator: float | np.ndarray) -> np.ndarray:
    """Divide, with inf where no volume was measured and NaN for 0 / 0."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.divide(numerator, denominator)


@dataclass(frozen=True)
class RunTime:
    name: str
    live_yr: float
    background_yr: float
    is_injected: bool
    volume: np.ndarray | None = None  # (n_population,) from its range, if that was measured

    @property
    def exposure(self) -> np.ndarray | float:
        """What the run's VT should go as."""
        return self.live_yr * (1.0 if self.volume is None else self.volume)

    def reaches(self, ifar_yr: float) -> bool:
        return self.background_yr >= ifar_yr * (1 - IFAR_TOLERANCE)


@dataclass(frozen=True)
class Grid:
    """A campaign and the populations that it is weighted to. Every array is (n_population,)."""

    search: Search
    search_22: Search | None
    populations: Sequence[Population]
    settings: RatesConfig
    seed: int
    per_year: np.ndarray  # turns the campaign's VT into that of a year of live time
    runs: Sequence[RunTime]
    live_per_coincident: float = 1.0  # the time searched, for each year of the first pair's
    _volumes: dict[tuple[float, bool], Volumes] = field(default_factory=dict)

    @property
    def waveform_factor(self) -> float:
        return self.settings.waveform_match**-3

    @property
    def mean_over_injected(self) -> np.ndarray | float:
        """The mean volume of all runs over that of the runs with injections."""
        return self._over_injected(self.runs) / self._over_injected(
            [replace(run, volume=None) for run in self.runs]
        )

    @staticmethod
    def _over_injected(runs: Sequence[RunTime]) -> np.ndarray:
        injected = sum(run.exposure for run in runs if run.is_injected)
        return np.where(injected > 0, over(sum(run.exposure for run in runs), injected), 1.0)

    def _reaching(self, ifar_yr: float, extrapolate: bool) -> list[RunTime]:
        return [run for run in self.runs if extrapolate or run.reaches(ifar_yr)]

    def _scale(self, ifar_yr: float, years: float, extrapolate: bool) -> np.ndarray:
        """Return the factor on the campaign's VT. A run whose background is too short borrows none."""
        share = self._over_injected(self._reaching(ifar_yr, extrapolate)) / self._over_injected(self.runs)
        return years * self.per_year * self.mean_over_injected * share

    def by_run(self, ifar_yr: float, years: float, extrapolate: bool = False) -> dict[str, np.ndarray]:
        """Return each run's part of the VT that `volumes` has given for these arguments."""
        own, reaching = self._volumes[ifar_yr, extrapolate], self._reaching(ifar_yr, extrapolate)
        scale = self._scale(ifar_yr, years, extrapolate) / self._over_injected(reaching)
        injected = sum(run.exposure for run in reaching if run.is_injected)
        lent = np.where(injected > 0, over(own.vt, injected), 0.0)
        borrowed = {run.name: lent * run.exposure for run in reaching if not run.is_injected}
        return {run.name: scale * (own._by_run | borrowed).get(run.name, 0.0) for run in self.runs}

    def by_observing(self, ifar_yr: float, years: float, extrapolate: bool = False) -> dict[str, np.ndarray]:
        """Return the VT of the runs with injections, by the sets of detectors in which any was found."""
        scale = self._scale(ifar_yr, years, extrapolate) / self._over_injected(
            self._reaching(ifar_yr, extrapolate)
        )
        return {on: scale * vt for on, vt in self._volumes[ifar_yr, extrapolate]._by_observing.items()}

    def second_model(
        self, injections: Injections, ifar_yr: float, years: float, extrapolate: bool = False
    ) -> tuple[Rates, dict[str, Any]]:
        """Return the columns of the same campaign made with another model, and its mean share of the VT.

        An injection whose waveform failed in either model is left out of both.
        """
        both = injections, self.search.injections
        failed = np.concatenate([each["injection"][each["status"] == WAVEFORM_FAILED] for each in both])
        second, first = (
            replace(self.search, injections=take(each, ~np.isin(each["injection"], failed))) for each in both
        )
        ratio = vt_ratio(
            second, first, self.populations, ifar_yr, self.settings.bootstrap, self.seed, extrapolate
        )
        table: Rates = {
            "vt_second_model_gpc3_yr": ratio.ratio * self._measure(ifar_yr, years, extrapolate)[0],
            "model_ratio": ratio.ratio,
            "model_ratio_low": ratio.low,
            "model_ratio_high": ratio.high,
        }
        return table, {"ratio": ratio.mean, "low": ratio.mean_low, "high": ratio.mean_high}

    def _measure(self, ifar_yr: float, years: float, extrapolate: bool = False) -> list[np.ndarray]:
        """Return VT, and the least and the most that the Monte Carlo margin allows."""
        if (key := (ifar_yr, extrapolate)) not in self._volumes:
            how = self.settings.bootstrap, self.seed, extrapolate
            self._volumes[key] = sensitive_volume(self.search, self.populations, ifar_yr, *how)
        vt, low, high = (getattr(self._volumes[key], name) for name in ("vt", "low", "high"))
        # The estimate can lie outside its interval when a few injections sit at the threshold.
        ends = [np.minimum(low, vt), np.maximum(high, vt)] if self.settings.monte_carlo_margin else [vt, vt]
        return [self._scale(ifar_yr, years, extrapolate) * each for each in (vt, *ends)]

    def volumes(
        self, ifar_yr: float, years: float, extrapolate: bool = False
    ) -> tuple[Rates, dict[str, Any] | None]:
        """Return the columns of VT, and the mean gain over the 22 mode if there is such a search."""
        how = self.populations, ifar_yr, self.settings.bootstrap, self.seed, extrapolate
        ratio = vt_ratio(self.search, self.search_22, *how) if self.search_22 else None
        own = ratio.first if ratio else sensitive_volume(self.search, *how)
        self._volumes[ifar_yr, extrapolate], scale = own, self._scale(ifar_yr, years, extrapolate)
        table: Rates = {
            "ifar_yr": np.full(len(scale), ifar_yr),
            "vt_gpc3_yr": scale * own.vt,
            "vt_low_gpc3_yr": scale * own.low,
            "vt_high_gpc3_yr": scale * own.high,
            "effective_size": own.effective_size,
            "flagged": (own.effective_size < self.settings.min_effective_size) | (scale * own.vt == 0),
        }
        if not ratio:
            return table, None
        table |= {"vt_22_gpc3_yr": scale * ratio.second.vt, "effective_size_22": ratio.second.effective_size}
        table |= {"vt_ratio": ratio.ratio, "vt_ratio_low": ratio.low, "vt_ratio_high": ratio.high}
        return table, {"ratio": ratio.mean, "low": ratio.mean_low, "high": ratio.mean_high}

    def limit(self, ifar_yr: float, candidates: int, years: float, extrapolate: bool = False) -> Rates:
        """Return the 90% limit after so many candidates above an IFAR, and its factors."""
        vt, least, _ = self._measure(ifar_yr, years, extrapolate)
        return {
            "poisson_factor": np.full(len(vt), poisson_limit(candidates)),
            "monte_carlo_factor": np.where(vt > 0, over(vt, least), 1.0),
            "waveform_factor": np.full(len(vt), self.waveform_factor),
            "r90_per_gpc3_yr": over(poisson_limit(candidates) * self.waveform_factor, least),
        }

    def interval(self, ifar_yr: float, candidates: int, years: float) -> Rates:
        """Return the 90% interval of the rate after a detection."""
        vt, least, most = self._measure(ifar_yr, years)
        few, many = signal_count_interval(candidates, years / ifar_yr)
        return {
            "rate_low_per_gpc3_yr": np.where(vt > 0, over(few, most), 0.0),
            "rate_high_per_gpc3_yr": over(many * self.waveform_factor, least),
        }
