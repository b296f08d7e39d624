"""Follow up the nth of the chosen candidates, and more only if the jobs are too few."""

import json
import logging
from dataclasses import dataclass

from imrisearch.config.data import DownloadConfig
from imrisearch.errors import UserError
from imrisearch.results.folder import Results
from imrisearch.tables import provenance, write_json
from imrisearch.workflow._following import Follower
from imrisearch.workflow.job import Job

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Arguments:
    slot: int
    slots: int
    download: DownloadConfig = DownloadConfig()


def run(job: Job) -> None:
    args, settings = job.arguments(_Arguments), job.config.follow_up
    results = Results(job.one("summary").parent.absolute(), job.settings)
    follower = Follower(results, job.config, args.download, settings)
    asked = {target.key: (target, target.name) for target in follower.chosen()}
    for name in settings.names:
        try:
            target = follower.find(name)
            asked[target.key] = target, name
        except UserError as error:
            _log.warning(f"follow_up.names: {error}")
    done = []
    for target, name in list(asked.values())[args.slot :: args.slots]:
        # One candidate that cannot be measured must not hold back a whole search's limits and report.
        try:
            result = follower.earlier(target) or follower.measure(target, name)
        except (MemoryError, OSError):
            raise  # another try may mend these
        except Exception as error:
            _log.warning(
                f"{target.name} could not be followed up. {error}", exc_info=not isinstance(error, UserError)
            )
            continue
        print(f"{target.name}: {result.summary['statement']}")
        for warning in result.summary["warnings"]:
            _log.warning(f"{target.name}: {warning}")
        done.append(target.name)
    write_json(job.output["done"], {"candidates": done} | json.loads(provenance("followed", job.settings)))
