"""Make one waveform before any job needs many: it names a missing library, and fills the model's caches."""

from imrisearch import tables
from imrisearch.cli.job import Job
from imrisearch.waveforms.binary import Binary
from imrisearch.waveforms.models import frequency_modes

# Inside the range of every model, and short.
BINARY = Binary(m1=200.0, m2=10.0, s1z=0.3)


def run(job: Job) -> None:
    # The precessing model comes in the same library as its aligned limit.
    model = job.args["model"].replace("PHM", "HM")
    frequency_modes(model, BINARY, [22], job.args["surrogate_file"])
    tables.write_json(job.output["done"], {"model": job.args["model"]})
