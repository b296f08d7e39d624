"""What the rules share: each job's params, resources and command line."""

import json
import math
import shlex
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict
from functools import cache
from typing import Any

from imrisearch.config.model import DOMINANT_MODE, select
from imrisearch.workflow.layout import COMPARISON, Layout, Wildcards
from imrisearch.workflow.prepare import digest, path_settings
from imrisearch.workflow.stage import _COMMAND
from imrisearch.workflow.stage_table import _BLIND_TO_SINGLES, COMPILED, STAGES

COSTS = "work/costs"
RUN_STAGE = "{params.call} --settings {params.settings:q} --args {params.args:q} > {log:q} 2>&1"
# A job may take this many times its expected CPU time: nodes are slower, and shared disks stall.
TIME_MARGIN = 4
# Added to every job, for Snakemake's own start-up on the node and for cold caches.
SPARE_MINUTES = 10
# Snakemake runs twice beside the stage on a cluster node.
WRAPPER_MB = 300

Values = Callable[[Any], Mapping[str, Any]]


def cost_file(stage: str, wildcards: Wildcards) -> str:
    return f"{COSTS}/{stage}/{'_'.join(wildcards[name] for name in sorted(wildcards)) or 'all'}.json"


def _file_options(option: str, files: Any) -> Iterable[str]:
    for key, paths in files.items():
        yield from (option, key, *([paths] if isinstance(paths, str) else paths))


class Wiring:
    """Gives a rule what it needs as `params: **wire.params(stage)`, `resources: **wire.resources(stage)`."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    def params(
        self,
        stage: str,
        args: Values | None = None,
        keys: Iterable[str] | None = None,
        unwatched: Mapping[str, Any] | None = None,
    ) -> dict[str, Any]:
        """Return a rule's params. A change in any but `call` reruns a job.

        args : the job's own values, from its wildcards. `chunk` is added where there is such a wildcard.
        keys : config keys in place of those in the table of stages.
        unwatched : further values for the job, which change no result.
        """
        layout = self.layout
        keys = tuple(STAGES[stage].keys if keys is None else keys)
        # Left out while it is off, so that what was stored before there were singles is not made again.
        if layout.config.singles and "detectors" in keys and stage not in _BLIND_TO_SINGLES:
            keys += ("singles",)

        def modes(search: str | None) -> list[int]:
            return [DOMINANT_MODE] if search == COMPARISON else list(layout.config.modes)

        @cache
        def settings(search: str | None) -> str:
            chosen = select(layout.config, keys)
            if "modes" in chosen:
                chosen["modes"] = modes(search)
            return json.dumps(chosen, sort_keys=True)

        @cache
        def files() -> str:
            # Strain and event lists have fingerprints of their own, chunk by chunk.
            return " ".join(
                digest(holder[key])
                for name, holder, key in path_settings(layout.config.model_dump(mode="json"))
                if "noise_curve" in name and not name.startswith("data.") and name.startswith(keys)
            )

        def own_values(wildcards: Any) -> str:
            chunk = {"chunk": asdict(layout.by_name[wildcards.chunk])} if wildcards.get("chunk") else {}
            return json.dumps({**chunk, **(args(wildcards) if args else {})}, sort_keys=True)

        # Snakemake does not watch a param that is made from the input or output. Each path is a word of its
        # own, so no argument nears the kernel's limit of 128 kB, and a long command goes through a script.
        def call(wildcards: Any, input: Any, output: Any, threads: int) -> str:
            words = [*_COMMAND, stage, "--threads", str(threads)]
            words += ["--cost", cost_file(stage, dict(wildcards.items()))]
            words += ["--args", json.dumps(unwatched)] if unwatched else []
            if stage in COMPILED:
                words += ["--warm", *map(str, modes(wildcards.get("search")))]
            return shlex.join([*words, *_file_options("--input", input), *_file_options("--output", output)])

        return {
            "method": f"{stage} {STAGES[stage].method}",
            "settings": lambda wildcards: settings(wildcards.get("search")),
            "files": lambda wildcards: files(),
            "args": own_values,
            "call": call,
        }

    def resources(self, stage: str) -> dict[str, Any]:
        """Return a rule's memory in MB and time in minutes. Both double on each retry."""
        jobs = self.layout.config.jobs

        def mem_mb(wildcards: Any, attempt: int) -> int:
            expected_mb = round(self.layout.memory_mb(stage, dict(wildcards.items())))
            return math.ceil((expected_mb + WRAPPER_MB) * jobs.memory_factor * 2 ** (attempt - 1))

        def runtime(wildcards: Any, attempt: int) -> int:
            expected_s = self.layout.cpu_seconds(stage, dict(wildcards.items()))
            minutes = SPARE_MINUTES + TIME_MARGIN * expected_s / 60
            return math.ceil(minutes * jobs.runtime_factor * 2 ** (attempt - 1))

        return {"mem_mb": mem_mb, "runtime": runtime}

    def _by_kind(self, folder: str, pattern: str) -> dict[str, str]:
        """Return a key and a path pattern for each kind of event. Its suffix follows the name of `folder`."""
        network = self.layout.config._network
        keys = (folder + network.suffix(kind) for kind in network.kinds)
        return {key: pattern.replace(f"/{folder}/", f"/{key}/") for key in keys}

    def outputs(self, stage: str, pattern: str) -> list[str]:
        """Return a path pattern filled in for every job of a stage."""
        return [pattern.format(**wildcards) for wildcards in self.layout.jobs.get(stage, [])]
