"""Rank the injections against the background of the search without them."""

import logging
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from imrisearch import tables
from imrisearch.bank.store import load_banks
from imrisearch.bank.templates import Bank
from imrisearch.config._network import Kind
from imrisearch.ranking._network import NetworkModel
from imrisearch.ranking.model import RankingModel
from imrisearch.ranking.store import read_model
from imrisearch.sensitivity import outcomes, recovery, store
from imrisearch.sensitivity._network_outcomes import rank_in_network
from imrisearch.tables._injections import Drawn, Injections, Recovered
from imrisearch.tables._typed import read_as
from imrisearch.workflow.job import Job


@dataclass(frozen=True)
class _Arguments:
    runs: list[str]  # one for each model


def _rank(
    job: Job, number: int, drawn: Drawn, model: RankingModel | NetworkModel, banks: list[Bank]
) -> Injections:
    """Rank the set of this number."""
    config, network = job.config, job.config._network
    if isinstance(model, RankingModel):
        recovered = read_as(Recovered, job.input["recovered"][number], recovery.KIND)
        return outcomes.rank_injections(drawn, recovered, model, banks, config.ranking, config.detectors)
    by_kind: dict[Kind, Any] = {
        kind: tables.read_table(
            job.input["recovered" + network.suffix(kind)][number],
            recovery.KIND if len(kind) > 1 else recovery._SINGLE_KIND,
        )
        for kind in network.kinds
    }
    return rank_in_network(drawn, by_kind, model, banks, config.ranking)


def run(job: Job) -> None:
    config, is_one_pair = job.config, job.config._network.is_one_pair
    banks = load_banks(job.one("bank"), config.modes)
    paths = dict(zip(job.arguments(_Arguments).runs, job.input["model"], strict=True))

    # The sets come run by run.
    @lru_cache(1)
    def model_of(run: str) -> RankingModel | NetworkModel:
        return read_model(paths[run], banks, job.settings) if is_one_pair else NetworkModel.read(paths[run])

    parts = []
    for number, path in enumerate(job.input["drawn"]):
        if tables.row_count(drawn := read_as(Drawn, path, store.DRAWN)):
            parts.append(_rank(job, number, drawn, model_of(drawn["run"][0]), banks))
    if failed := sum(int((part["status"] == store.WAVEFORM_FAILED).sum()) for part in parts):
        logging.warning("The waveforms of %d injections failed. They are listed as waveform_failed.", failed)
    tables.write_table(
        job.output["injections"],
        parts,
        outcomes.injection_schema(config.detectors, is_one_pair),
        outcomes.KIND,
        job.settings,
    )
