"""Run one stage for one rule: `python -m imrisearch.workflow.stage NAME --input KEY FILE... --output ...`."""

import sys

from imrisearch.workflow._hand_over import end_in_a_fork

# Before the other imports, which would take most of a short job's time.
if __name__ == "__main__":
    end_in_a_fork(sys.argv[1:])

import argparse
import hashlib
import importlib
import json
import logging
import os
import resource
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from imrisearch import _disks, caches
from imrisearch.errors import UserError
from imrisearch.workflow import _lease
from imrisearch.workflow.job import Job
from imrisearch.workflow.locks import follow_controller

_COMMAND = (sys.executable, "-P", "-m", "imrisearch.workflow.stage")
THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "ARROW_IO_THREADS",
    "LOKY_MAX_CPU_COUNT",
)
# M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, in bytes: the most to which glibc would raise them by itself.
_MALLOC_OPTIONS = {-1: 64 * 2**20, -3: 32 * 2**20}


def _keep_freed_memory() -> None:
    """Have glibc reuse the memory of freed arrays. By default it hands them back, and faults them in anew."""
    import ctypes

    with suppress(AttributeError, OSError):
        for option, size in _MALLOC_OPTIONS.items():
            ctypes.CDLL(None).mallopt(option, size)


def prepare_process(threads: int) -> None:
    """Size every thread pool for the job, not the node, and keep libraries off the network.

    Libraries read these variables when they are imported, so this comes first.
    """
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(threads)))
    os.environ["MPLBACKEND"] = "Agg"
    # astropy reads its settings from this folder, and would otherwise fetch leap-second tables.
    os.environ["ASTROPY_CONFIG_DIR"] = str(Path(__file__).parent / "offline")
    os.environ.setdefault("QNMCACHEDIR", str(caches.cache_dir() / "qnm"))
    os.environ.setdefault("MPLCONFIGDIR", str(caches.cache_dir().with_name("matplotlib")))
    caches.use_numba_cache()
    _keep_freed_memory()


def parser() -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(prog="python -m imrisearch.workflow.stage", description=__doc__)
    options.add_argument("stage", help="a module of imrisearch.workflow.stages")
    options.add_argument("--input", nargs="+", action="append", default=[], metavar=("KEY", "FILE"))
    options.add_argument("--output", nargs=2, action="append", default=[], metavar=("KEY", "FILE"))
    options.add_argument("--settings", type=json.loads, default={}, help="part of the config, as JSON")
    options.add_argument(
        "--args", type=json.loads, action="append", default=[], help="the job's values, as JSON"
    )
    options.add_argument("--threads", type=int, default=1)
    options.add_argument("--cost", type=Path, help="where to record the CPU time and memory used")
    options.add_argument("--warm", nargs="+", type=int, metavar="MODE", help="first fill the caches, if cold")
    return options


def run_stage(stage: str, job: Job) -> None:
    importlib.import_module(f"imrisearch.workflow.stages.{stage}").run(job)


def warm_once(bank: Path, modes: list[int]) -> None:
    """Compile the kernels in one process, while every other that shares the cache waits.

    It is no rule, because a cache belongs to a user, a machine and a version, not to a folder of results.
    A child does the work: kernels round differently in the process that compiles them than once loaded.
    """
    key = hashlib.sha256(bank.read_bytes() + str(modes).encode()).hexdigest()[:16]
    done = caches.cache_dir() / f"{caches._WARM_MARK}{key}"
    command = [*_COMMAND, "warm", "--input", "bank", str(bank), "--output", "done", str(done)]
    command += ["--settings", json.dumps({"modes": modes})]
    same_cache = os.environ | {caches._ROOT_VARIABLE: str(done.parent.parent)}
    with caches.exclusive():
        while not done.exists():
            # A refusal takes until the holder's next heartbeat, which paces this loop.
            with suppress(_lease.Held), _lease.take(done.with_name("leases")):
                if not done.exists() and (status := subprocess.call(command, env=same_cache)):
                    raise UserError(
                        f"Compiling the kernels for {bank} ended with status {status}. See above."
                    )
                return


def record_cost(path: Path, stage: str) -> None:
    """Write the CPU seconds and peak memory of this process and its children, start-up included."""
    usage = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    record = {
        "stage": stage,
        "cpu_s": round(sum(part.ru_utime + part.ru_stime for part in usage), 3),
        "peak_mb": round(max(part.ru_maxrss for part in usage) * bytes_per_unit / 1e6),
    }
    _disks.write_whole(path, json.dumps(record).encode())


def _full_disk_message(error: BaseException, job: Job) -> str | None:
    """Return which disk is full and what to do, or None if the error has another cause."""
    root = caches.cache_dir().parent
    # Any folder of the results may be a link to another disk.
    outputs = [path.absolute().parent for path in job.output.values()]
    suspects = list(dict.fromkeys([*outputs, Path.cwd(), root, Path(tempfile.gettempdir())]))
    if (full := _disks.full_folders(error, suspects)) is None:
        return None
    # A file larger than the probe found no room, or some has been freed since.
    where = full[0] if full else " or ".join(map(str, suspects))
    other = f", or set {caches._ROOT_VARIABLE} to a folder elsewhere," * bool(
        full and full[0].is_relative_to(root)
    )
    return f"the disk of {where} is full, or over its quota. Free some space{other} and repeat the command."


def main(argv: Sequence[str] | None = None) -> None:
    options = parser().parse_args(argv)
    prepare_process(options.threads)
    logging.addLevelName(logging.WARNING, "Warning")  # the controller shows such lines to the user
    logging.basicConfig(format="%(levelname)s: %(message)s")
    job = Job(
        input={key: [Path(name) for name in names if name] for key, *names in options.input},
        output={key: Path(name) for key, name in options.output},
        settings=options.settings,
        args={key: value for part in options.args for key, value in part.items()},
        threads=options.threads,
    )
    try:
        follow_controller()
        if options.warm:
            warm_once(job.one("bank"), options.warm)
        run_stage(options.stage, job)
        caches._keep_ringdown_modes()
        if options.cost:
            record_cost(options.cost, options.stage)
    except UserError as error:
        sys.exit(f"Error: {error}")
    except Exception as error:
        if not (message := _full_disk_message(error, job)):
            raise
        sys.exit(f"Error: {message}")


if __name__ == "__main__":
    main()
