"""Rank the injections against the background of the search without them."""

import logging

from imrisearch import tables
from imrisearch.bank.store import load_banks
from imrisearch.cli.job import Job
from imrisearch.ranking.store import read_model
from imrisearch.sensitivity import outcomes, recovery, store


def run(job: Job) -> None:
    config = job.config
    banks = load_banks(job.one("bank"), config.modes)
    models = {
        run: read_model(path, banks, job.settings)
        for run, path in zip(job.args["runs"], job.input["model"], strict=True)
    }
    parts = []
    for drawn_path, recovered_path in zip(job.input["drawn"], job.input["recovered"], strict=True):
        drawn = tables.read_table(drawn_path, store.DRAWN)
        if tables.row_count(drawn):
            recovered = tables.read_table(recovered_path, recovery.KIND)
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
