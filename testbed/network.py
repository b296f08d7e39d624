"""Helpers for the checks that rank a finished network search again."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from imrisearch import tables
from imrisearch.bank.store import load_banks
from imrisearch.config.model import Config
from imrisearch.ranking import live
from imrisearch.ranking._merging import NetworkData, fit_network, merged_events
from imrisearch.ranking._network import NetworkModel
from imrisearch.ranking.candidates import rank_run
from imrisearch.ranking.fitting import RunData, rank_background
from imrisearch.ranking.store import _read_singles, read_scored, read_segments, read_training
from imrisearch.sensitivity._network_outcomes import rank_in_network
from imrisearch.sensitivity.outcomes import rank_injections
from imrisearch.sensitivity.volume import Search
from imrisearch.strain import segments
from testbed.rerank import NOTHING, run_config, within

NO_EVENTS = {"name": np.empty(0, object), "gps": np.empty(0)}
ALL_TIME = np.array([[0, np.inf]])


@dataclass
class Finished:
    """The stored events of a network search of one run."""

    out: Path
    config: Config
    banks: list
    live: dict
    singles: dict
    signals: dict

    @classmethod
    def of(cls, out):
        config, states = run_config(out), read_segments(sorted(out.glob("work/segments/*/*.parquet")))
        network = config._network
        return cls(
            out,
            config,
            load_banks(out / "bank.npz", config.modes),
            {each: live.live_segments(states, each, config.ranking) for each in config.detectors},
            {
                kind[0]: _read_singles(out.glob(f"work/main/scored{network.suffix(kind)}/*/*.parquet"))
                for kind in network.singles
            },
            read_training(sorted(out.glob("work/main/training/*.parquet"))),
        )

    @property
    def network(self):
        return self.config._network

    def table(self, pattern):
        return tables.concatenate(map(tables.read_table, sorted(self.out.glob(pattern))))

    def stored_model(self):
        [path] = self.out.glob("work/main/ranked/*/network.npz")
        return NetworkModel.read(path)

    def recovered(self, kind):
        return self.table(f"work/main/recovered{self.network.suffix(kind)}/*/*.parquet")

    def injections(self, model):
        recovered = {kind: self.recovered(kind) for kind in self.network.kinds}
        drawn = self.table("work/injections/*/*.parquet")
        return rank_in_network(drawn, recovered, model, self.banks, self.config.ranking)

    def signals_in(self, detectors, span=ALL_TIME):
        own = np.isin(self.signals["detector"], [self.config.detectors.index(each) for each in detectors])
        return tables.take(self.signals, own & segments.contains(span, self.signals["time"]))

    def pair_data(self, pair, span):
        config, paths = (
            self.config,
            sorted(self.out.glob(f"work/main/scored{self.network.suffix(pair)}/*/*.parquet")),
        )
        times = tuple(self.live[each] for each in pair)
        settings = config.coincidence, config.filtering.threshold_offset, config.ranking, config.seed
        return within(
            RunData(lambda: read_scored(paths), self.signals_in(pair), times, self.banks, *settings), span
        )

    def as_one_pair(self):
        """Return the first pair's injections and background, as a search of those two alone ranks them."""
        pair, live = self.network.pairs[0], self.table("work/main/ranked/*/live.parquet")
        data, edges = self.pair_data(pair, ALL_TIME), np.append(live["start"], live["end"][-1])
        parts = [part | {"third_detector": 0 * part["third_detector"]} for part in data.scored()]
        data, recovered = replace(data, scored=lambda: iter(parts)), self.recovered(pair)
        recovered.pop("third_detector", None)
        # What is fitted does not depend on the third detector.
        model = rank_background(self.stored_model().pairs[pair].statistic, data, NOTHING, edges)
        drawn = self.table("work/injections/*/*.parquet")
        background = tables.concatenate(
            {"gps": part["merger"][:, 0], "score": model.score(part, data.settings)["score"]}
            for part in data.background(NOTHING, cuts=not model.statistic.soft.trained)
        )
        background["run"] = np.full(len(background["gps"]), drawn["run"][0], object)
        return Search(
            rank_injections(drawn, recovered, model, self.banks, data.settings, pair), background, live
        )

    def within(self, span, pairs=None, stored=None):
        """Return the events of some segments, with each pair ranked by its own slides or a `stored` model."""
        edges, rankings = np.array([span[0, 0], span[-1, 1]]), {}
        for pair in self.network.pairs if pairs is None else pairs:
            model = stored.pairs[pair] if stored else None
            rankings[pair] = rank_run(self.pair_data(pair, span), pair, edges, NO_EVENTS, NOTHING, model)
        return NetworkData(
            self.network,
            {name: segments.intersect(each, span) for name, each in self.live.items()},
            rankings,
            {
                name: tables.take(each, segments.contains(span, each["merger"]))
                for name, each in self.singles.items()
            },
            self.signals_in(self.singles, span),
            NOTHING,
            self.banks,
            self.config.ranking,
            self.config.seed,
        )

    def held_out(self, fitted, held):
        """Return the `held` segments' candidates under a model of the `fitted` ones, their data, and it."""
        model = fit_network(self.within(fitted))
        data = replace(self.within(held, stored=model), removed=ALL_TIME)
        moved = replace(model, live=data.live)
        vars(moved).update(live_s=model.live_s, leader=model.leader)
        events = merged_events(data, moved, "held out", NO_EVENTS, NOTHING)
        return tables.take(events, events["reason"] == ""), data, moved
