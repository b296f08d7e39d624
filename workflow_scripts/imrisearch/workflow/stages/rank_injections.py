"""Rank the injections against the background of the search without them."""

import logging
from dataclasses import dataclass

from imrisearch import tables
from imrisearch.bank.store import load_banks
from imrisearch.ranking.store import read_model
from imrisearch.sensitivity import outcomes, recovery, store
from imrisearch.tables._injections import Drawn, Recovered
from imrisearch.tables._typed import read_as
from imrisearch.workflow.job import Job


@dataclass(frozen=True)
class _Arguments:
    runs: list[str]  # one for each model


def run(job: Job) -> None:
    args = job.arguments(_Arguments)
    config = job.config
    banks = load_banks(job.one("bank"), config.modes)
    models = {
        run: read_model(path, banks, job.settings)
        for run, path in zip(args.runs, job.input["model"], strict=True)
    }
    parts = []
    for drawn_path, recovered_path in zip(job.input["drawn"], job.input["recovered"], strict=True):
        drawn = read_as(Drawn, drawn_path, store.DRAWN)
        if tables.row_count(drawn):
            recovered = read_as(Recovered, recovered_path, recovery.KIND)
            model = models[drawn["run"][0]]
            parts.append(
                outcomes.rank_injections(drawn, recovered, model, banks, config.ranking, config.detectors)
            )
    if failed := sum(int((part["status"] == store.WAVEFORM_FAILED).sum()) for part in parts):
        logging.warning("The waveforms of %d injections failed. They are listed as waveform_failed.", failed)
    tables.write_table(
        job.output["injections"],
        parts,
        outcomes.injection_schema(config.detectors),
        outcomes.KIND,
        job.settings,
    )
