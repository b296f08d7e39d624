"""`imri-search init`: a folder with configs and profiles to edit."""

import argparse
import shlex
from pathlib import Path

from imrisearch.errors import UserError
from imrisearch.workflow.folders import workflow_folder

SNAKEFILE = '''"""Runs the workflow of the installed imri-search."""

from imrisearch.workflow.folders import workflow_folder


include: str(workflow_folder() / "Snakefile")


rule search:
    input:
        rules.all.input,
'''
NEXT_STEPS = """\
Edit config/search.yaml, and for a cluster the account and partition in profiles/slurm/config.yaml. Then:
  cd {folder}
  imri-search plan --config config/search.yaml
  imri-search run --config config/search.yaml                  # on this machine
  imri-search run --config config/search.yaml --profile slurm  # on a cluster"""


def main(options: argparse.Namespace) -> None:
    folder, source = options.folder, workflow_folder()
    files = {Path("Snakefile"): SNAKEFILE.encode()} | {
        path.relative_to(source): path.read_bytes()
        for pattern in ("config/*.yaml", "config/*.json", "profiles/*/*")
        for path in source.glob(pattern)
        if path.is_file()
    }
    if taken := [name for name in [*files, Path("slurm")] if (folder / name).exists()]:
        raise UserError(f"{folder / taken[0]} exists already, and nothing was written. Choose a new folder.")
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    (folder / "slurm").symlink_to("profiles/slurm")
    print(NEXT_STEPS.format(folder=shlex.quote(str(folder))))
