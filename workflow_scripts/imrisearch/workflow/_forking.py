"""On one machine, jobs are forked from a process that has already loaded the libraries and the kernels.

Snakemake starts each job's command as ever. That process hands its arguments, folder, environment and streams
to the server, and ends with the status of the fork. If either of the two dies, so does the other.
"""

import atexit
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from functools import cache

from imrisearch.workflow._hand_over import SOCKET_VARIABLE as SOCKET_VARIABLE


@cache
def start_server() -> None:
    """Start a server for the jobs of this process, once. Without one, they start as usual."""
    # Another process's server may hold other code.
    os.environ.pop(SOCKET_VARIABLE, None)
    # Elsewhere a fork is not safe once the system's libraries are loaded.
    if sys.platform != "linux":
        return
    # Only this user can enter the folder, and so have code run.
    with suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
        folder = tempfile.mkdtemp(prefix="imri-search-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        listener.bind(address := os.path.join(folder, "forks"))
        listener.listen(socket.SOMAXCONN)
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", "imrisearch.workflow._fork_server", str(listener.fileno())],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[listener.fileno()],
        )
        atexit.register(_stop, server)
        os.environ[SOCKET_VARIABLE] = address


def _stop(server: subprocess.Popen) -> None:
    # It ends its jobs once its input closes, unless it is busy loading. Only then is it killed.
    with suppress(subprocess.TimeoutExpired):
        server.communicate(timeout=0.2)
    server.kill()
    server.wait()
