"""What the workflow needs to know of a campaign before any job starts. It imports nothing heavy."""

from collections.abc import Iterable, Sequence
from typing import Protocol

from imrisearch.config import _runs
from imrisearch.config.bank import Region
from imrisearch.config.model import Config
from imrisearch.config.sensitivity import InjectionConfig, RatesConfig
from imrisearch.errors import UserError

# Up to this, injection numbers stay exact in a float64, as a spreadsheet reads them.
MAX_INJECTIONS_PER_S = 100.0
# More than a campaign uses at that rate, and few enough that 60 runs stay exact too.
_NUMBERS_PER_RUN = 2**47
# The bootstrap holds a weight for every grid point and injection.
MAX_GRID_POINTS = 400


class Span(Protocol):
    """A chunk, as far as the plan cares."""

    @property
    def run(self) -> str: ...
    @property
    def start(self) -> int: ...
    @property
    def end(self) -> int: ...


def has_injections(settings: InjectionConfig, run: str) -> bool:
    """Say whether the chunks of an observing run get injections."""
    return settings.count > 0 and (settings.runs is None or run in settings.runs)


def injections_per_second(settings: InjectionConfig, chunks: Iterable[Span]) -> float:
    """Return the `rate_hz` of every draw job, given all the chunks of the search."""
    chunks = list(chunks)
    runs = sorted({chunk.run for chunk in chunks})
    if settings.count == 0:
        return 0.0
    if unknown := sorted(set(settings.runs or ()) - set(runs)):
        raise UserError(f"injections.runs names {unknown[0]!r}, which is not searched. Choose among {runs}.")
    span_s = sum(chunk.end - chunk.start for chunk in chunks if has_injections(settings, chunk.run))
    if settings.count > MAX_INJECTIONS_PER_S * span_s:
        raise UserError(
            f"injections.count is {settings.count} for {span_s} s of data, past the limit of "
            f"{MAX_INJECTIONS_PER_S:g} a second. Lower it, or search more data."
        )
    return settings.count / span_s


def _run_names(config: Config) -> list[str]:
    return [*config.data._all_runs, _runs.OTHER_RUN, _runs.SIMULATION_RUN]


def _for_each_detector(curves: tuple[str, ...], config: Config) -> tuple[str, ...]:
    """Two curves in a larger network are its first pair's. The other detectors take their own."""
    named = config.detectors if len(curves) == len(config.detectors) else config._network.pairs[0]
    given = dict(zip(named, curves, strict=True))
    return tuple(given.get(detector, f"O3-{detector}") for detector in config.detectors)


def _given_curves(config: Config) -> tuple[str, ...]:
    """Return `injections.noise_curves`. Its default is for one pair; a network's detectors take their own."""
    curves = config.injections.noise_curves
    if curves == InjectionConfig().noise_curves and not config._network.is_one_pair:
        return tuple(f"O3-{detector}" for detector in config.detectors)
    return _for_each_detector(curves, config)


def _curves_by_run(config: Config) -> dict[str, tuple[str, ...]]:
    """Return the noise curves for which each run's injections are drawn, one a detector."""
    settings, spans, names = config.injections, config.data._all_runs, _run_names(config)
    if unknown := sorted(settings.run_noise_curves.keys() - set(names)):
        raise UserError(f"injections.run_noise_curves names {unknown[0]!r}. Choose among {names}.")
    curves = dict.fromkeys(names, _given_curves(config))
    if settings.noise_curves == InjectionConfig().noise_curves:
        curves |= {run: tuple(_runs.usual_curves(run, spans, config.detectors)) for run in spans}
    return curves | {run: _for_each_detector(own, config) for run, own in settings.run_noise_curves.items()}


def _first_injection(config: Config, run: str) -> int:
    """Return where the numbers of a run with curves of its own start. Its cells of time are its own too."""
    return (1 + _run_names(config).index(run)) * _NUMBERS_PER_RUN


def set_span(chunk: Span, index: int, sets: int) -> tuple[float, float]:
    """Return the GPS start and end of the part of a chunk that belongs to one set, counted from 0."""
    length = chunk.end - chunk.start
    return chunk.start + length * index / sets, chunk.start + length * (index + 1) / sets


def grid_points(
    m1_values: Sequence[float], inverse_q_values: Sequence[float], region: Region
) -> list[tuple[float, float]]:
    """Return the pairs (m1, m1/m2) that lie in the region, in order of m1/m2 and then of m1."""
    return [
        (m1, inverse_q)
        for inverse_q in sorted(set(inverse_q_values))
        for m1 in sorted(set(m1_values))
        if region.m1_min <= m1 <= region.m1_max
        and region.inverse_q_min <= inverse_q <= region.inverse_q_max
        and m1 / inverse_q > region.m2_min
    ]


def check_campaign(injections: InjectionConfig, rates: RatesConfig, region: Region) -> None:
    """Refuse a campaign that could give no rates."""
    if injections.count == 0:
        return
    for key, m1_values, ratios in (
        ("rates", rates.m1_source, rates.inverse_q),
        ("injections.mixture", injections.mixture.focus_m1, injections.mixture.focus_inverse_q),
    ):
        if (size := len(grid_points(m1_values, ratios, region))) > MAX_GRID_POINTS:
            raise UserError(f"The grid of {key} has {size} points. Thin it to at most {MAX_GRID_POINTS}.")
    if not grid_points(rates.m1_source, rates.inverse_q, region):
        raise UserError(
            "No pair of rates.m1_source and rates.inverse_q lies in bank.region. Give masses and ratios "
            f"within it, with a secondary above {region.m2_min:g} solar masses."
        )
    if injections.model.startswith("SEOBNRv5") and region.inverse_q_max > 100:
        raise UserError(
            f"{injections.model} stops at m1/m2 = 100, and bank.region.inverse_q_max is "
            f"{region.inverse_q_max:g}. Lower it, or set injections.model to an IMRPhenom model."
        )
