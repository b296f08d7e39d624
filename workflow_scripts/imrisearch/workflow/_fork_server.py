"""The server of `_forking`. It lives until its standard input closes, which the controller holds open."""

import gc
import importlib
import json
import multiprocessing
import os
import shutil
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from typing import Any

from imrisearch import caches
from imrisearch.workflow import stage
from imrisearch.workflow._hand_over import STREAMS

_STAGES = "imrisearch.workflow.stages."
# In the order in which a search needs them. Arrow imports pandas on its first use.
EARLY = ("imrisearch.config.model", _STAGES + "strain", _STAGES + "condition", "pandas", "pyarrow.dataset")
LATE = (
    *(_STAGES + name for name in ("filter", "score", "train", "rank", "collect", "report", "follow_up")),
    "lal",
)


def _load() -> Iterator[None]:
    """Load what jobs need, with a pause after each part."""
    for name in EARLY:
        importlib.import_module(name)
        yield
    # Kernels that this process compiled would round differently from those in the cache.
    if any(caches.cache_dir().glob(f"{caches._WARM_MARK}*")):
        importlib.import_module(_STAGES + "warm")._exercise()
    for name in LATE:
        yield
        importlib.import_module(name)
    yield
    importlib.import_module("imrisearch.report._drawing").prime()


def _end_with(server: BaseProcess) -> None:
    server.join()
    os._exit(1)


def _work(request: dict[str, Any], streams: list[int], inherited: list[socket.socket]) -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    gc.enable()
    for each in inherited:
        each.close()
    for stream, target in zip(streams, STREAMS, strict=True):
        os.dup2(stream, target)
        os.close(stream)
    os.chdir(request["folder"])
    os.environ.clear()
    os.environ.update(request["environment"])
    threading.Thread(target=_end_with, args=(multiprocessing.parent_process(),), daemon=True).start()
    stage.main(request["argv"])


def _start_job(connection: socket.socket, inherited: list[socket.socket]) -> BaseProcess:
    streams = socket.recv_fds(connection, 1, len(STREAMS))[1]
    try:
        with connection.makefile() as lines:
            request = json.loads(lines.readline())
        # A collection in the job would otherwise copy every page of this process.
        gc.freeze()
        job = multiprocessing.get_context("fork").Process(target=_work, args=(request, streams, inherited))
        job.start()
    finally:
        for stream in streams:
            os.close(stream)
    with suppress(OSError):
        connection.sendall(b"started\n")
    return job


def serve(listener: socket.socket) -> None:
    jobs: dict[socket.socket, BaseProcess] = {}
    loading: Iterator[None] | None = _load()
    while True:
        watched: list[Any] = [sys.stdin, listener, *jobs, *(job.sentinel for job in jobs.values())]
        ready = wait(watched, 0 if loading else None)
        for connection, job in list(jobs.items()):
            # A launcher sends nothing more, so it is ready only once it has died.
            if sys.stdin in ready or connection in ready:
                job.kill()
            elif job.sentinel not in ready:
                continue
            job.join()
            with suppress(OSError), connection:
                connection.sendall(f"{job.exitcode}\n".encode())
            jobs.pop(connection).close()
        if sys.stdin in ready:
            return
        if listener in ready:
            connection = listener.accept()[0]
            try:
                jobs[connection] = _start_job(connection, [listener, connection, *jobs])
            except (OSError, ValueError):
                connection.close()
        elif loading:
            try:
                next(loading)
            except Exception:  # Also at the end. A job that needs what failed will say why.
                loading = None


if __name__ == "__main__":
    # Ctrl-C stops the jobs. The server waits for the controller.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    stage.prepare_process(1)
    gc.disable()  # Nearly all that it loads is kept.
    with socket.socket(fileno=int(sys.argv[1])) as own:
        serve(own)
        shutil.rmtree(os.path.dirname(own.getsockname()), ignore_errors=True)
    # Python's own exit would take half a second to free what is loaded.
    os._exit(0)
