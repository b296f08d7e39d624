"""A job's side of `_forking`. Every local job starts with it, so it imports next to nothing."""

import json
import os
import signal
import socket
import sys

SOCKET_VARIABLE = "IMRI_SEARCH_FORKS"
STREAMS = [0, 1, 2]


def hand_over(argv: list[str]) -> int | None:
    """Have the server run a job and return its exit status, or None if no server takes it."""
    if not (address := os.environ.pop(SOCKET_VARIABLE, "")):
        return None
    request = json.dumps({"argv": argv, "folder": os.getcwd(), "environment": dict(os.environ)})
    with socket.socket(socket.AF_UNIX) as connection, connection.makefile() as answers:
        try:
            connection.connect(address)
            socket.send_fds(connection, [b"\0"], STREAMS)
            connection.sendall(request.encode() + b"\n")
            if not answers.readline():
                return None
        except OSError:
            return None
        # A server that ends without a word has been killed, and its jobs end with it.
        status = int(answers.readline() or -signal.SIGKILL)
    if status < 0:
        print(f"The job was killed by signal {-status}. The machine may be out of memory.", file=sys.stderr)
    return status if status >= 0 else 128 - status


def end_in_a_fork(argv: list[str]) -> None:
    """Exit with the status of the job's fork, or return if it must run in this process."""
    threads = [
        after for word, after in zip(argv, [*argv[1:], ""], strict=False) if word.startswith("--threads")
    ]
    # The server's thread pools have one thread. The report draws in processes of its own.
    if (threads in ([], ["1"]) or argv[:1] == ["report"]) and (status := hand_over(argv)) is not None:
        sys.exit(status)
