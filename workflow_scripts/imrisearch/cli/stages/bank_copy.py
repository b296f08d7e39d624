"""Put a ready-made bank beside the results, so that they do not depend on where the package lies."""

import shutil

from imrisearch import tables
from imrisearch.cli.job import Job


def run(job: Job) -> None:
    with tables.atomic(job.output["bank"]) as temporary:
        shutil.copyfile(job.args["file"], temporary)
