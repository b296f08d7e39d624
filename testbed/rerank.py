"""Helpers for the benchmarks that rank a finished run's stored candidates again."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from imrisearch import tables
from imrisearch.bank.store import load_banks
from imrisearch.config.load import validate
from imrisearch.config.model import Config
from imrisearch.ranking import live
from imrisearch.ranking.fitting import RunData, _fit_noise, fit_statistic, rank_background
from imrisearch.ranking.model import Statistic
from imrisearch.ranking.store import read_scored, read_segments, read_training
from imrisearch.sensitivity.outcomes import rank_injections
from imrisearch.sensitivity.plan import grid_points
from imrisearch.sensitivity.populations import log_normal
from imrisearch.sensitivity.volume import Search
from imrisearch.strain import segments

NOTHING = np.empty((0, 2))


def run_config(out: Path) -> Config:
    """Return the settings with which a finished run was made."""
    return validate(json.loads((out / "resolved-config.json").read_text()))


def grid_and_populations(out: Path) -> tuple[list, list]:
    """Return a finished run's grid points, as m1 and m1/m2, and the population of each."""
    config = run_config(out)
    grid = grid_points(config.rates.m1_source, config.rates.inverse_q, config.bank.region)
    return grid, [log_normal(config.bank.region, *point, config.rates.width) for point in grid]


def stored_search(out: Path, injections: str = "injections.parquet") -> Search:
    """Return a finished run's injections, background and live time as they were ranked."""
    blocks = tables.concatenate(map(tables.read_table, sorted(out.glob("work/main/ranked/*/live.parquet"))))
    return Search(tables.read_table(out / injections), tables.read_table(out / "background.parquet"), blocks)


def conditioning_folder(out: Path, search: str) -> Path:
    return out / "work" if search == "main" else out / "work" / search


def run_data(out: Path, config: Config, search: str = "main") -> tuple[RunData, np.ndarray]:
    """Return a run's stored candidates, held in memory, and the edges of its blocks of time."""
    states = read_segments(sorted(conditioning_folder(out, search).glob("segments/*/*.parquet")))
    parts = list(read_scored(sorted(out.glob(f"work/{search}/scored/*/*.parquet"))))
    first, second = (live.live_segments(states, detector, config.ranking) for detector in config.detectors)
    [summary] = json.loads((out / "summary.json").read_text())["runs"].values()
    data = RunData(
        lambda: iter(parts),
        read_training(sorted(out.glob(f"work/{search}/training/*.parquet"))),
        (first, second),
        load_banks(out / "bank.npz", config.modes),
        config.coincidence,
        config.filtering.threshold_offset,
        config.ranking,
        config.seed,
    )
    return data, live.block_edges(np.array([[summary["start"], summary["end"]]]))


def within(data: RunData, span: np.ndarray) -> RunData:
    """Return a run's candidates, training signals and live time as if only a GPS span had been searched."""
    parts = [tables.take(part, segments.contains(span, part["merger"]).all(1)) for part in data.scored()]
    return replace(
        data,
        scored=lambda: iter(parts),
        signals=tables.take(data.signals, segments.contains(span, data.signals["time"])),
        live=tuple(segments.intersect(each, span) for each in data.live),
    )


def ranked_search(
    out: Path,
    data: RunData,
    edges: np.ndarray,
    detectors: tuple,
    search: str = "main",
    removed: np.ndarray = NOTHING,
    unseen: np.ndarray | None = None,
    statistic: Statistic | None = None,
) -> Search:
    """Fit a ranking without the `removed` segments, and return the injections and background under it.

    With `unseen`, the soft vetoes learn from all the time but those segments instead. A `statistic` is not
    fitted.
    """
    if statistic is None and unseen is None:
        statistic = fit_statistic(data, removed)
    elif statistic is None:
        learnt = fit_statistic(data, unseen).soft
        statistic = Statistic._with_settings(
            _fit_noise(data, removed, not learnt.trained)[0], learnt, data.settings
        )
    if data.settings.vetoes == "soft" and not statistic.soft.trained:
        print("Too little data for soft vetoes: the next figure is for the cuts.")
    model = rank_background(statistic, data, removed, edges)
    drawn, recovered = (
        tables.concatenate(map(tables.read_table, sorted(out.glob(pattern))))
        for pattern in ("work/injections/*/*.parquet", f"work/{search}/recovered/*/*.parquet")
    )
    injections = rank_injections(drawn, recovered, model, data.banks, data.settings, detectors)
    injections = tables.take(injections, segments.contains(edges[[0, -1]], injections["gps"]))
    background = tables.concatenate(
        {"gps": part["merger"][:, 0], "score": model.score(part, data.settings)["score"]}
        for part in data.background(removed, cuts=not model.statistic.soft.trained)
    )
    background["run"] = np.full(len(background["gps"]), drawn["run"][0], object)
    blocks = {"run": np.full(len(edges) - 1, drawn["run"][0], object), "start": edges[:-1]}
    return Search(injections, background, blocks | {"background_time_s": data.times(removed, edges)[1]})
