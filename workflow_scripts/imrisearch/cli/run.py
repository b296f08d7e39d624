"""`imri-search run`: check the config, then hand over to Snakemake in the same process."""

import argparse
import atexit
import gc
import hashlib
import os
import threading
from pathlib import Path

import snakemake.cli

from imrisearch import tables
from imrisearch.cli.options import config_from
from imrisearch.errors import UserError
from imrisearch.workflow.folders import workflow_folder
from imrisearch.workflow.progress import TERSE_VARIABLE

# With one of these the user wants Snakemake's own account of each job.
TALKATIVE = {"-p", "--printshellcmds", "--verbose"}


def find_profile(name: str) -> str:
    """Return a profile's path: as given, under profiles/, the user's or site's own, or else the package's."""
    user = Path(os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config"))
    folders = (Path(), Path("profiles"), user / "snakemake", Path("/etc/xdg/snakemake"))
    for folder in (*folders, workflow_folder() / "profiles"):
        if (path := folder / name).is_file() or any(path.glob("*.yaml")):
            return str(path.absolute())
    return name


def _with_profiles_found(words: list[str]) -> list[str]:
    split = [
        part for word in words for part in (word.split("=", 1) if word.startswith("--profile=") else [word])
    ]
    return [
        find_profile(word) if before == "--profile" else word
        for before, word in zip(["", *split], split, strict=False)
    ]


def main(options: argparse.Namespace) -> None:
    config = config_from(options)
    out, text = Path(str(config.out)), config.model_dump_json()
    # Named by its content, so that a second run, which will be refused, cannot change the first one's.
    saved = out / ".snakemake/configs" / f"{hashlib.sha256(text.encode()).hexdigest()[:16]}.json"
    try:
        with tables.atomic(saved) as temporary:
            temporary.write_text(text, encoding="utf-8")
    except OSError as error:
        raise UserError(
            f"Cannot write to {out}: {error.strerror}. Mend that, or give another --out."
        ) from error

    workflow = workflow_folder()
    if not TALKATIVE & set(options.snakemake):
        os.environ[TERSE_VARIABLE] = "1"
    words = ["--configfile", str(saved), "--directory", str(out), "--snakefile", str(workflow / "Snakefile")]
    words += ["--workflow-profile", str(workflow / "profiles/default")]
    earlier = set(threading.enumerate())
    try:
        snakemake.cli.main([*words, *_with_profiles_found(options.snakemake)])
    finally:
        # Python would wait for the scheduler's last timer, and then collect every object, for two seconds.
        for thread in set(threading.enumerate()) - earlier:
            if isinstance(thread, threading.Timer):
                thread.cancel()
        atexit.register(gc.freeze)
