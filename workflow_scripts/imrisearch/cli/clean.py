"""`imri-search clean`: delete bulky intermediate files, after saying what that costs."""

import argparse
import os
import sys
from pathlib import Path

from imrisearch.errors import UserError
from imrisearch.workflow import locks
from imrisearch.workflow.folders import RESOLVED_CONFIG
from imrisearch.workflow.prepare import OWN_FOLDERS
from imrisearch.workflow.terminal import size

RAW = ("work/strain", "work/injections/*/*.h5", "work/second/injections/*/*.h5")
PROCESSED = ("work/conditioned", "work/*/conditioned", "work/*/triggers", "work/*/pairs*")
COST_OF_RAW = """\
Edits to filtering, coincidence, scoring, training, ranking, rates and report stay as cheap as now,
unless they make injections run again (the first three do). Injections, a longer span, or an edit to
conditioning or the bank would read the strain again, and repeat every later stage for those chunks."""
COST_OF_ALL = """\
Any later edit that changes the report would read the strain again and repeat the whole search.
With the target `candidates`, an edit to ranking stays as cheap as now."""


def _bytes_in(path: Path) -> int:
    return sum(file.stat().st_size for file in [path, *path.rglob("*")] if file.is_file())


def _agreed() -> bool:
    return sys.stdin.isatty() and input("Delete them? [y/N] ").strip().lower() in ("y", "yes")


def main(options: argparse.Namespace) -> None:
    out = options.out.resolve()
    if not (out / RESOLVED_CONFIG).is_file():
        raise UserError(f"{out} is not a folder of results: it has no {RESOLVED_CONFIG}.")
    lock = locks.claim(out)
    try:
        found = {pattern: list(out.glob(pattern)) for pattern in RAW + PROCESSED * options.all}
        sizes = {pattern: sum(map(_bytes_in, paths)) for pattern, paths in found.items() if paths}
        if not sizes:
            print("There is nothing to delete.")
            return
        print(*(f"{size(count):>9}  {pattern}" for pattern, count in sizes.items()), sep="\n")
        print("\nThe results stay, and the same config will run nothing.")
        print(COST_OF_ALL if options.all else COST_OF_RAW)
        if not (out / "report/index.html").is_file():
            print("This search has not reached its report, and finishing it may need these files.")
        if not (options.yes or _agreed()):
            print("Nothing was deleted. --yes deletes without asking.")
            return
        locks.clear_leftovers(out, OWN_FOLDERS)
        for path in (path for paths in found.values() for path in paths):
            # A folder may be a link to a scratch disk: empty it and keep the link.
            for each in list(path.iterdir()) if path.is_symlink() and path.is_dir() else [path]:
                locks.remove(each)
        print(f"Freed {size(sum(sizes.values()))}.")
    finally:
        os.close(lock)
