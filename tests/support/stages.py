"""The whole search in this process, stage by stage, without Snakemake's start-up."""

import importlib
import json
from dataclasses import asdict, replace
from pathlib import Path

from imrisearch import tables
from imrisearch.bank.store import SHIPPED_BANK, describe, load_banks, read_centroids, write_banks
from imrisearch.config.load import validate
from imrisearch.config.model import select
from imrisearch.filtering.thresholds import FULL_SPAN_S
from imrisearch.strain.chunks import plan_chunks
from imrisearch.workflow.job import Job
from testbed.searching import few_templates

RANKED = {name: f"{name}.parquet" for name in ("candidates", "vetoed", "background", "live")}
RANKED |= {"model": "model.npz", "network": "network.npz", "summary": "summary.json"}


def small_bank(path, indices=(3, 7), templates=12, modes=None):
    """Write a bank file with a few templates from some of the shipped banks."""
    banks = [
        few_templates(bank, min(templates, bank.size)) for bank in load_banks(modes=modes, indices=indices)
    ]
    total = sum(bank.weight for bank in banks)
    banks = [replace(bank, index=k, weight=bank.weight / total) for k, bank in enumerate(banks)]
    write_banks(path, banks, read_centroids()[list(indices)], {})
    return path


class Search:
    """A search in a folder.

    `run` does everything; the other methods redo the later stages with other settings.
    """

    def __init__(self, folder, settings, bank=SHIPPED_BANK, chunk_s=4096, blocks=1):
        self.folder, self.settings, self.bank, self.blocks = Path(folder), settings, Path(bank), blocks
        self.config = validate(settings)
        self.chunks = plan_chunks(
            self.config.data, self.config.detectors, chunk_s, _singles=self.config.singles
        )
        self.banks = list(range(describe(bank)["banks"]))

    def stage(self, name, inputs, outputs, **args):
        settings = select(self.config, [key for key in type(self.config).model_fields if key != "report"])
        job = Job({"bank": [self.bank], **inputs}, outputs, settings, args)
        importlib.import_module(f"imrisearch.workflow.stages.{name}").run(job)

    def path(self, kind, *labels):
        return self.folder / kind / "-".join(map(str, labels))

    def each(self, kind, *labels):
        return [self.path(kind, chunk.name, *labels) for chunk in self.chunks]

    def kinds(self, key):
        """Return a key for each kind of event."""
        network = self.config._network
        return [key + network.suffix(kind) for kind in network.kinds]

    def both(self, kind):
        return [path for detector in self.config.detectors for path in self.each(kind, detector)]

    def condition(self):
        for detector in self.config.detectors:
            for chunk in self.chunks:
                self.stage(
                    "strain",
                    {},
                    {"strain": self.path("strain", chunk.name, detector)},
                    detector=detector,
                    chunk=asdict(chunk),
                )
            for chunk in self.chunks:
                outputs = {
                    kind: self.path(kind, chunk.name, detector) for kind in ("conditioned", "segments")
                }
                self.stage(
                    "condition", {"strain": self.each("strain", detector)}, outputs, chunk=asdict(chunk)
                )
        return self

    def filter(self):
        for chunk in self.chunks:
            own = {
                "conditioned": [self.path("conditioned", chunk.name, each) for each in self.config.detectors]
            }
            self.stage("filter", own, {"triggers": self.path("triggers", chunk.name)}, banks=self.banks)
        return self

    def score(self):
        span_s = min(FULL_SPAN_S, sum(chunk.end - chunk.start for chunk in self.chunks))
        for chunk in self.chunks:
            pairs = {
                key: [self.path(key, chunk.name, b) for b in range(self.blocks)]
                for key in self.kinds("pairs")
            }
            for block in range(self.blocks):
                args = {"chunk": asdict(chunk), "block": block, "blocks": self.blocks, "span_s": span_s}
                outputs = {key: paths[block] for key, paths in pairs.items()}
                self.stage("pair", {"triggers": self.each("triggers")}, outputs, **args)
            inputs = {key: paths[::-1] for key, paths in pairs.items()} | {
                "conditioned": self.both("conditioned")
            }
            outputs = {key: self.path(key, chunk.name) for key in self.kinds("scored")}
            self.stage("score", inputs, outputs, chunk=asdict(chunk), banks=self.banks)
        return self

    def train(self):
        for chunk in self.chunks:
            own = [self.path("conditioned", chunk.name, each) for each in self.config.detectors]
            self.stage("train", {"conditioned": own}, {"training": self.path("training", chunk.name)})
        return self

    def inject(self):
        span_s = sum(chunk.end - chunk.start for chunk in self.chunks)
        for chunk in self.chunks:
            made = {kind: self.path(kind, chunk.name) for kind in ("drawn", "signals")}
            inputs = {kind: self.both(kind) for kind in ("segments", "conditioned", "strain")}
            rate_hz = self.config.injections.count / span_s
            self.stage("draw", inputs, made, chunk=asdict(chunk), set=0, rate_hz=rate_hz)
            inputs |= {kind: [path] for kind, path in made.items()}
            outputs = {key: self.path(key, chunk.name) for key in self.kinds("recovered")}
            self.stage("inject", inputs, outputs, span_s=min(FULL_SPAN_S, span_s))
        return self

    def ranked_injections(self):
        inputs = {kind: self.each(kind) for kind in ("drawn", *self.kinds("recovered"))}
        inputs["model"] = [self.folder / RANKED["model" if self.config._network.is_one_pair else "network"]]
        path = self.folder / "injections.parquet"
        self.stage("rank_injections", inputs, {"injections": path}, runs=[self.chunks[0].run])
        return tables.read_table(path)

    def rank(self, model=(), **changes):
        self.config = validate(self.settings | changes)
        self.stage("known_events", {}, {"known_events": self.folder / "known_events.parquet"})
        inputs = {
            **{key: self.each(key)[::-1] for key in self.kinds("scored")},
            "segments": self.both("segments"),
            "known_events": [self.folder / "known_events.parquet"],
            "model": list(model),
            "training": [path for path in self.each("training") if path.exists()],
        }
        outputs = {key: self.folder / name for key, name in RANKED.items()}
        self.stage(
            "rank", inputs, outputs, run=self.chunks[0].run, chunks=[asdict(chunk) for chunk in self.chunks]
        )
        return self

    def run(self):
        return self.condition().filter().score().rank()

    def table(self, name):
        return tables.read_table(self.folder / RANKED[name])

    @property
    def summary(self):
        return json.loads((self.folder / RANKED["summary"]).read_text())
