"""From the options of `run` and `plan` to a Config."""

import argparse
from pathlib import Path

from imrisearch.cli.folders import workflow_folder
from imrisearch.cli.prepare import locate_files, results_folder
from imrisearch.config.load import merge, parse_assignment, read_settings, validate
from imrisearch.config.model import Config
from imrisearch.errors import UserError


def config_from(options: argparse.Namespace) -> Config:
    """Return the checked config, with absolute paths and `out` set."""
    files: list[Path] = options.config
    if not (files or options.strain or options.set):
        files = [workflow_folder() / "config/demo.yaml"]
    settings = read_settings(files)
    if options.strain:
        if not options.strain.is_dir():
            raise UserError(f"--strain takes a folder of strain files, and {options.strain} is not a folder.")
        strain = options.strain.resolve()
        # The runs, the span and the folder of results of a config all belong to its own data.
        settings |= {"data": {"source": "files", "path": str(strain)}, "out": f"results/{strain.name}"}
        settings = merge({"name": strain.name[:200]} | settings, {"injections.runs": None})
    for assignment in options.set:
        settings = merge(settings, parse_assignment(assignment))
    if options.out:
        settings["out"] = str(options.out)
    config = validate(settings)
    return locate_files(config, results_folder(config, files), files)
