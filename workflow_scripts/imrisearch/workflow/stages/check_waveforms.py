"""Make one waveform before any job needs many: it names a missing library, and fills the model's caches."""

from dataclasses import dataclass

from imrisearch import tables
from imrisearch.waveforms.binary import Binary
from imrisearch.waveforms.models import frequency_modes
from imrisearch.workflow.job import Job

# Inside the range of every model, and short.
BINARY = Binary(m1=200.0, m2=10.0, s1z=0.3)


@dataclass(frozen=True)
class _Arguments:
    model: str
    surrogate_file: str | None


def run(job: Job) -> None:
    args = job.arguments(_Arguments)
    # The precessing model comes in the same library as its aligned limit.
    model = args.model.replace("PHM", "HM")
    frequency_modes(model, BINARY, [22], args.surrogate_file)
    tables.write_json(job.output["done"], {"model": args.model})
