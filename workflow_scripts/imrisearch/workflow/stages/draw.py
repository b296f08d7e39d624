"""Draw one set of a chunk's injections, and make the signals of those in live time."""

from dataclasses import dataclass

import numpy as np

from imrisearch.conditioning import accounting
from imrisearch.conditioning.store import ConditionedReader
from imrisearch.sensitivity.draws import Campaign
from imrisearch.sensitivity.plan import _given_curves, set_span
from imrisearch.sensitivity.signals import make_signals
from imrisearch.sensitivity.store import DRAWN, drawn_schema, signal_writer
from imrisearch.tables import concatenate, row_count, write_table
from imrisearch.tables._injections import Drawn
from imrisearch.tables._search import Accounts
from imrisearch.tables._typed import read_as
from imrisearch.waveforms.noise_curves import Psd, load_psd
from imrisearch.workflow.job import Job


@dataclass(frozen=True)
class _Arguments:
    set: int
    rate_hz: float  # injections a second
    first_injection: int = 0  # is added to their numbers


@dataclass(frozen=True)
class _Noise:
    noise_curves: tuple[str, ...] = ()  # the run's own, in place of those in the settings


def _reference_noise(job: Job) -> dict[str, Psd]:
    detectors, curves = job.config.detectors, job.arguments(_Noise).noise_curves
    curves = curves or _given_curves(job.config)
    return dict(zip(detectors, map(load_psd, curves, detectors), strict=True))


def _write_with_signals(job: Job, drawn: Drawn, model: str, psds: dict[str, Psd]) -> None:
    listed = concatenate(read_as(Accounts, path, accounting.KIND) for path in job.input["segments"])
    searched = {name: accounting.spans_of(listed, name, accounting.SEARCHED) for name in psds}
    data = ConditionedReader(job.input["conditioned"])
    with signal_writer(job.output["signals"], job.settings) as write:
        table = make_signals(drawn, model, searched, psds, data.psd_at, write, job.config._network.kinds)
    write_table(job.output["drawn"], table, drawn_schema(list(psds)), DRAWN, job.settings)


def run(job: Job) -> None:
    args = job.arguments(_Arguments)
    config, settings, psds = job.config, job.config.injections, _reference_noise(job)
    span = set_span(job.chunk, args.set, settings.sets_per_chunk)
    drawn = Campaign(settings, config.bank.region, psds).draw(config.seed, args.rate_hz, *span)
    drawn["run"] = np.full(row_count(drawn), job.chunk.run, object)
    drawn["injection"] += args.first_injection
    _write_with_signals(job, drawn, settings.model, psds)
