"""Put a ready-made bank beside the results, so that they do not depend on where the package lies."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from imrisearch import tables
from imrisearch.workflow.job import Job


@dataclass(frozen=True)
class _Arguments:
    file: Path


def run(job: Job) -> None:
    args = job.arguments(_Arguments)
    with tables.atomic(job.output["bank"]) as temporary:
        shutil.copyfile(args.file, temporary)
