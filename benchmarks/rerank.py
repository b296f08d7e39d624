"""Helpers for the benchmarks that rank a finished run's stored candidates again."""

import json
from pathlib import Path

import numpy as np

from imrisearch import tables
from imrisearch.bank.store import load_banks
from imrisearch.coincidence import training
from imrisearch.config.model import Config
from imrisearch.ranking import live
from imrisearch.ranking.fitting import RunData, fit_model
from imrisearch.ranking.store import read_scored, read_segments
from imrisearch.sensitivity.outcomes import rank_injections
from imrisearch.sensitivity.volume import Search

NOTHING = np.empty((0, 2))


def run_data(out: Path, config: Config, search: str = "main") -> tuple[RunData, np.ndarray]:
    """Return a run's stored candidates, held in memory, and the edges of its blocks of time."""
    states = read_segments(sorted(out.glob("work/segments/*/*.parquet")))
    parts = list(read_scored(sorted(out.glob(f"work/{search}/scored/*/*.parquet"))))
    signals = [tables.read_table(path) for path in out.glob(f"work/{search}/training/*.parquet")]
    first, second = (live.live_segments(states, detector, config.ranking) for detector in config.detectors)
    [summary] = json.loads((out / "summary.json").read_text())["runs"].values()
    data = RunData(
        lambda: iter(parts),
        tables.concatenate([tables.empty_table(training.SCHEMA), *signals]),
        (first, second),
        load_banks(modes=config.modes),
        config.coincidence,
        config.filtering.threshold_offset,
        config.ranking,
        config.seed,
    )
    return data, live.block_edges(np.array([[summary["start"], summary["end"]]]))


def ranked_search(
    out: Path, data: RunData, edges: np.ndarray, detectors: tuple, search: str = "main"
) -> Search:
    """Fit a ranking, and return the run's injections and background under it."""
    model = fit_model(data, NOTHING, edges)
    drawn, recovered = (
        tables.concatenate(map(tables.read_table, sorted(out.glob(pattern))))
        for pattern in ("work/injections/*/*.parquet", f"work/{search}/recovered/*/*.parquet")
    )
    injections = rank_injections(drawn, recovered, model, data.banks, data.settings, detectors)
    background = tables.concatenate(
        {"gps": part["merger"][:, 0], "score": model.score(part, data.settings)["score"]}
        for part in data.background(NOTHING, cuts=not model.statistic.soft.trained)
    )
    background["run"] = np.full(len(background["gps"]), drawn["run"][0], object)
    blocks = {"run": np.full(len(edges) - 1, drawn["run"][0], object), "start": edges[:-1]}
    return Search(injections, background, blocks | {"background_time_s": data.times(NOTHING, edges)[1]})
