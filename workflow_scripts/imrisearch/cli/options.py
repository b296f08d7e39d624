"""From the options of `run` and `plan` to a Config."""

import argparse
from pathlib import Path
from typing import Any

from imrisearch.config.load import merge, parse_assignment, read_settings, validate
from imrisearch.config.model import Config
from imrisearch.errors import UserError
from imrisearch.workflow.folders import workflow_folder
from imrisearch.workflow.prepare import locate_files, results_folder

SPAN = ("runs", "start", "end")


def _with_data(settings: dict[str, Any], name: str, data: dict[str, Any]) -> dict[str, Any]:
    """Keep a config's method. Its title, folder and runs to inject in belong to the data that is replaced."""
    replaced = {"data": data, "name": name[:200], "out": f"results/{name}"}
    return merge(settings | replaced, {"injections.runs": None})


def config_from(options: argparse.Namespace) -> Config:
    """Return the checked config, with absolute paths and `out` set."""
    files: list[Path] = options.config
    if not (files or options.strain or options.event or options.set):
        files = [workflow_folder() / "config/demo.yaml"]
    settings = read_settings(files)
    if options.strain:
        if not options.strain.is_dir():
            raise UserError(f"--strain takes a folder of strain files, and {options.strain} is not a folder.")
        strain = options.strain.resolve()
        settings = _with_data(settings, strain.name, {"source": "files", "path": str(strain)})
    if options.event:
        data = settings.get("data")
        kept = (
            {key: value for key, value in data.items() if key not in SPAN} if isinstance(data, dict) else {}
        )
        source = "files" if kept.get("path") and kept.get("source") != "gwosc" else "gwosc"
        settings = _with_data(settings, options.event, kept | {"source": source, "event": options.event})
    for assignment in options.set:
        settings = merge(settings, parse_assignment(assignment))
    if options.out:
        settings["out"] = str(options.out)
    config = validate(settings)
    return locate_files(config, results_folder(config, files), files)
