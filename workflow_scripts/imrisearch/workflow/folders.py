"""Where the workflow's own files are."""

from pathlib import Path

from imrisearch.caches import PACKAGE

RESOLVED_CONFIG = "resolved-config.json"


def workflow_folder() -> Path:
    """Return the folder of the Snakefile, rules, profiles and configs: in the wheel, or the checkout."""
    packed = PACKAGE / "workflow"
    return packed if (packed / "Snakefile").is_file() else PACKAGE.parents[1]
