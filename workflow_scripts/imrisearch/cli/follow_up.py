"""`imri-search follow-up`: measure a finished search's candidates, and bring its report up to date."""

from imrisearch.workflow.stage import prepare_process

prepare_process(threads=1)  # before anything imports numba

# ruff: noqa: E402
import argparse
import os

from imrisearch.api import load_results
from imrisearch.errors import UserError
from imrisearch.follow_up._store import FollowUp
from imrisearch.report.wording import number
from imrisearch.workflow import locks
from imrisearch.workflow._following import Follower
from imrisearch.workflow.stages.report import _repeat

_SHOWN = {"m1": "m1", "m2": "m2", "chi_eff": "chi_eff", "distance_mpc": "Mpc"}


def _describe(result: FollowUp) -> str:
    summary = result.summary
    ranges = (
        "{0} {2} ({1} to {3})".format(label, *map(number, summary[key])) for key, label in _SHOWN.items()
    )
    lines = [
        f"{summary['name']}: {summary['statement']}",
        f"{', '.join(ranges)}; {summary['area_90_deg2']:.0f} square degrees, all at 90%.",
        f"From {' '.join(summary['detectors'])} with {summary['model']}, in {result.folder}",
        *(f"Warning: {each}" for each in summary["warnings"]),
    ]
    return "\n  ".join(lines)


def main(options: argparse.Namespace) -> None:
    results = load_results(options.out)
    changes = {"model": options.model, "detectors": options.detectors, "seed": options.seed}
    follower = Follower.of(results, significant=True, loudest=0, **changes)
    # Every name is checked before the first is measured.
    named = [(follower.find(name), name) for name in dict.fromkeys(options.names)]
    lock, failures = locks.claim(results.folder), []
    try:
        for target, name in (asked := named or [(each, "") for each in follower.chosen()]):
            try:
                print(
                    _describe((not name and follower.earlier(target)) or follower.measure(target, name)),
                    flush=True,
                )
            except UserError as error:
                failures.append(f"{target.name}: {error}")
        if not asked:
            print("No new candidate is significant. To measure another or a known event, give its name.")
        elif page := _repeat(results.folder):
            print(f"The report is up to date: {page}")
        else:
            print("The report was not written. For that, repeat the search's command with `-R report`.")
    finally:
        os.close(lock)
    if failures:
        raise UserError("\n".join(failures))
