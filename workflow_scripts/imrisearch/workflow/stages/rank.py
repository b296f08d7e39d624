"""Rank one observing run."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from imrisearch import tables
from imrisearch.bank.store import load_banks, write_record
from imrisearch.conditioning import accounting
from imrisearch.config._network import Kind, label
from imrisearch.ranking import _coverage, _merging, _summary, candidates, live
from imrisearch.ranking._background import KIND as BACKGROUND
from imrisearch.ranking._background import BackgroundWriter
from imrisearch.ranking.fitting import RunData, fit_model
from imrisearch.ranking.model import RankingModel
from imrisearch.ranking.soft import MAX_EXAMPLES
from imrisearch.ranking.store import _read_singles, read_model, read_scored, read_segments, read_training
from imrisearch.strain import segments
from imrisearch.strain.chunks import Chunk
from imrisearch.tables import _migrations
from imrisearch.tables._ranked import Candidates, Live
from imrisearch.tables._search import KnownEvents, Training
from imrisearch.tables._typed import loose, read_as
from imrisearch.workflow.job import Job


@dataclass(frozen=True)
class _Arguments:
    run: str
    chunks: list[Chunk]


@dataclass(frozen=True)
class _Ranked:
    events: Candidates
    model: RankingModel  # of the leading pair
    times: tuple[np.ndarray, np.ndarray]  # live and background, by block
    summary: dict[str, Any]


class _Run:
    """The inputs of a run, and its ranking as one pair or as a network."""

    def __init__(self, job: Job) -> None:
        args, config = job.arguments(_Arguments), job.config
        self.job, self.name, self.network, self.settings = job, args.run, config._network, config.ranking
        self.banks = load_banks(job.one("bank"), config.modes)
        self.states = read_segments(job.input["segments"])
        self.span = segments.union([(chunk.start, chunk.end) for chunk in args.chunks])
        _coverage.require_noise(self.states, config.detectors, self.span)
        self.edges = live.block_edges(self.span)
        self.live = {each: live.live_segments(self.states, each, self.settings) for each in config.detectors}
        self.known = read_as(KnownEvents, job.one("known_events"), "known_events")
        self.injected = segments.union(
            *(accounting.spans_of(self.states, each, "hardware_injection") for each in config.detectors)
        )

    @cached_property
    def _training(self) -> Training:
        most = 2 * max(2, len(self.network.detectors)) * MAX_EXAMPLES
        return read_training(self.job.input["training"], _most=most)

    def _signals_in(self, detectors: Kind) -> Training:
        numbers = [self.network.detectors.index(each) for each in detectors]
        return tables.take(self._training, np.isin(self._training["detector"], numbers))

    def _data_of(self, pair: Kind) -> RunData:
        """Return what a pair's ranking is fitted to. No pair has no data."""
        config, paths = self.job.config, self.job.input["scored" + self.network.suffix(pair)] if pair else []
        first, second = [self.live[each] for each in pair] or [segments.union()] * 2
        return RunData(
            lambda: read_scored(paths),
            self._signals_in(pair),
            (first, second),
            self.banks,
            config.coincidence,
            config.filtering.threshold_offset,
            self.settings,
            config.seed,
        )

    def _writer(self, pair: Kind) -> BackgroundWriter:
        return BackgroundWriter(self.job.output["background"], self.name, pair)

    def _write_background(self, parts: Iterator[Any]) -> None:
        schema = candidates._background_schema_in(self.network)
        tables.write_table(self.job.output["background"], parts, schema, BACKGROUND, self.job.settings)

    def as_one_pair(self) -> _Ranked:
        job, pair = self.job, self.network.detectors
        stored = read_model(job.one("model"), self.banks, job.settings) if job.input["model"] else None
        with self._writer(pair) as background:
            ranking = candidates.rank_run(
                self._data_of(pair), pair, self.edges, self.known, self.injected, stored, background.hold
            )
            self._write_background(background.parts(ranking.model.shifts))
        summary = _summary.pair_summary(ranking, self.settings, segments.total(self.span))
        summary["live_time_by_detectors_s"] = {label(pair): summary["live_time_s"]}
        if stored:
            summary["notes"] += _migrations.model_notes(has_signal_law=bool(stored._signal_scores))
        assert ranking._times
        events = candidates.flat_columns(ranking.events, pair, self.name)
        return _Ranked(events, ranking.model, ranking._times, summary)

    def _network_data(self, writers: dict[Kind, BackgroundWriter]) -> _merging.NetworkData:
        """Rank each pair against its own slides. A signal in one leaves the later ones' background."""
        removed, rankings = candidates._known_time(self.known, self.injected), {}
        for pair, writer in writers.items():
            given = self._data_of(pair), pair, self.edges, self.known, self.injected
            rankings[pair] = candidates.rank_run(*given, _store=writer.hold, _found_elsewhere=removed)
            removed = rankings[pair].removed
        singles = {
            kind[0]: _read_singles(self.job.input["scored" + self.network.suffix(kind)])
            for kind in self.network.singles
        }
        rest = self._signals_in(tuple(singles)), removed, self.banks, self.settings, self.job.config.seed
        return _merging.NetworkData(self.network, self.live, rankings, singles, *rest)

    def as_network(self) -> _Ranked:
        with ExitStack() as stack:
            writers = {pair: stack.enter_context(self._writer(pair)) for pair in self.network.pairs}
            data = self._network_data(writers)
            model = _merging.fit_network(data)
            self._write_background(
                _merging.placed_background(part, pair, model)
                for pair, writer in writers.items()
                for part in writer.parts(model.pairs[pair].shifts)
            )
        model.write(self.job.output["network"], self.job.settings)
        leading, removed = (
            data.rankings.get(model.leader),
            sum(r.events_removed for r in data.rankings.values()),
        )
        blocks = np.column_stack([self.edges[:-1], self.edges[1:]])
        live_s = np.diff(segments._elapsed(model.searched, blocks))[:, 0]
        reach_s = leading._times[1] if leading and leading._times else np.zeros(len(live_s))
        # A limit's threshold may be as high as any kind's IFAR can be.
        if (longest_s := model.longest_ifar_s) > reach_s.sum() * (1 + 1e-6):
            reach_s = live_s * longest_s / live_s.sum()
        return _Ranked(
            _merging.merged_events(data, model, self.name, self.known, self.injected),
            leading.model if leading else self._model_of_no_pair(),
            (live_s, reach_s),
            _summary.network_summary(model, leading, removed, self.settings, segments.total(self.span)),
        )

    def _model_of_no_pair(self) -> RankingModel:
        return fit_model(self._data_of(()), segments.union(), self.edges)


def _write_events(events: Candidates, inputs: _Run) -> None:
    job = inputs.job
    loose(events).update(candidates.template_parameters(events, inputs.banks))
    events["name"] = candidates.event_names(events["gps"])
    vetoed = tables.take(events, events["reason"] != "")
    vetoed = tables.take(vetoed, np.argsort(-vetoed["gaussian_score"], kind="stable"))
    for kind, rows in (("candidates", tables.take(events, events["reason"] == "")), ("vetoed", vetoed)):
        schema = candidates._schema_in(inputs.network, vetoed=kind == "vetoed")
        tables.write_table(job.output[kind], rows, schema, kind, job.settings)


def run(job: Job) -> None:
    inputs = _Run(job)
    name, span, edges = inputs.name, inputs.span, inputs.edges
    ranked = inputs.as_one_pair() if inputs.network.is_one_pair else inputs.as_network()
    write_record(job.output["model"], ranked.model, job.settings)
    _write_events(ranked.events, inputs)
    blocks: Live = {
        "run": np.full(len(edges) - 1, name),
        "start": edges[:-1],
        "end": edges[1:],
        "live_time_s": ranked.times[0],
        "background_time_s": ranked.times[1],
    }
    tables.write_table(job.output["live"], blocks, live.SCHEMA, live.KIND, job.settings)
    summary = {"run": name, "start": span[0, 0], "end": span[-1, 1], "span_s": segments.total(span)}
    summary |= ranked.summary
    summary |= _summary.coverage_summary(
        inputs.states, inputs.network, inputs.live, span, inputs.settings, inputs.banks
    )
    summary["notes"] += _coverage.band_notes(summary)
    for note in summary["notes"]:
        logging.warning("%s: %s", name, note)
    tables.write_json(job.output["summary"], summary)
