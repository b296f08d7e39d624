"""Draw one set of a chunk's injections, and make the signals of those in live time."""

from dataclasses import dataclass

import numpy as np

from imrisearch.conditioning import accounting
from imrisearch.conditioning.store import ConditionedReader
from imrisearch.sensitivity.draws import Campaign
from imrisearch.sensitivity.plan import set_span
from imrisearch.sensitivity.signals import make_signals
from imrisearch.sensitivity.store import DRAWN, drawn_schema, signal_writer
from imrisearch.tables import concatenate, row_count, write_table
from imrisearch.tables._search import Accounts
from imrisearch.tables._typed import read_as
from imrisearch.waveforms.noise_curves import load_psd
from imrisearch.workflow.job import Job


@dataclass(frozen=True)
class _Arguments:
    set: int
    rate_hz: float  # injections a second


def run(job: Job) -> None:
    args = job.arguments(_Arguments)
    config, settings = job.config, job.config.injections
    psds = dict(zip(config.detectors, map(load_psd, settings.noise_curves, config.detectors), strict=True))
    span = set_span(job.chunk, args.set, settings.sets_per_chunk)
    drawn = Campaign(settings, config.bank.region, psds).draw(config.seed, args.rate_hz, *span)
    drawn["run"] = np.full(row_count(drawn), job.chunk.run, object)

    listed = concatenate(read_as(Accounts, path, accounting.KIND) for path in job.input["segments"])
    searched = {name: accounting.spans_of(listed, name, accounting.SEARCHED) for name in config.detectors}
    data = ConditionedReader(job.input["conditioned"])
    with signal_writer(job.output["signals"], job.settings) as write:
        table = make_signals(drawn, settings.model, searched, psds, data.psd_at, write)
    write_table(job.output["drawn"], table, drawn_schema(config.detectors), DRAWN, job.settings)
