"""Draw one set of a chunk's injections, and make the signals of those in live time."""

import numpy as np

from imrisearch.cli.job import Job
from imrisearch.conditioning import accounting
from imrisearch.conditioning.store import ConditionedReader
from imrisearch.sensitivity.draws import Campaign
from imrisearch.sensitivity.plan import set_span
from imrisearch.sensitivity.signals import make_signals
from imrisearch.sensitivity.store import DRAWN, drawn_schema, signal_writer
from imrisearch.tables import concatenate, read_table, row_count, write_table
from imrisearch.waveforms.noise_curves import load_psd


def run(job: Job) -> None:
    config, settings = job.config, job.config.injections
    psds = dict(zip(config.detectors, map(load_psd, settings.noise_curves), strict=True))
    span = set_span(job.chunk, int(job.args["set"]), settings.sets_per_chunk)
    drawn = Campaign(settings, config.bank.region, psds).draw(config.seed, job.args["rate_hz"], *span)
    drawn["run"] = np.full(row_count(drawn), job.chunk.run, object)

    listed = concatenate(read_table(path, accounting.KIND) for path in job.input["segments"])
    searched = {name: accounting.spans_of(listed, name, accounting.SEARCHED) for name in config.detectors}
    data = ConditionedReader(job.input["conditioned"])
    with signal_writer(job.output["signals"], job.settings) as write:
        table = make_signals(drawn, settings.model, searched, psds, data.psd_at, write)
    write_table(job.output["drawn"], table, drawn_schema(config.detectors), DRAWN, job.settings)
