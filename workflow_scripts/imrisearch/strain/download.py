"""Fetching one file: resumed, retried with back-off, and checked before it gets its name."""

import logging
import time
from collections.abc import Callable
from http import HTTPStatus
from pathlib import Path

import requests

from imrisearch import __version__
from imrisearch.config.data import DownloadConfig
from imrisearch.errors import UserError

# A 4096 s file takes 134 MB at 4 kHz.
MAX_BYTES = 2**30
MAX_PAUSE_S = 600
_BUFFER_BYTES = 2**16
_ABSENT = (HTTPStatus.NOT_FOUND, HTTPStatus.GONE)
_PASSING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)

log = logging.getLogger(__name__)


def _transfer(url: str, partial: Path, timeout_s: float) -> None:
    """Add to a partial file what it still lacks."""
    held = partial.stat().st_size if partial.exists() else 0
    headers = {"User-Agent": f"imri-search/{__version__}", "Accept-Encoding": "identity"}
    if held:
        headers["Range"] = f"bytes={held}-"
    with requests.get(url, headers=headers, stream=True, timeout=timeout_s) as reply:
        if held and reply.status_code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
            return
        reply.raise_for_status()
        # A server that ignores the range sends the whole file again.
        with open(partial, "ab" if reply.status_code == HTTPStatus.PARTIAL_CONTENT else "wb") as file:
            for part in reply.iter_content(_BUFFER_BYTES):
                file.write(part)
                if file.tell() > MAX_BYTES:
                    raise UserError(f"it is larger than {MAX_BYTES >> 20} MB")


def download(url: str, target: Path, check: Callable[[Path], None], config: DownloadConfig) -> bool:
    """Fetch a URL to `target` unless that exists. Return False if the server says that there is no such file.

    `check` raises UserError if a file is not the right one, which is then fetched afresh.
    """
    if target.exists():
        return True
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f"unfinished-{target.name}")
    for attempt in range(1, config.attempts + 1):
        pause_s = config.pause_s * 2 ** (attempt - 1)
        try:
            _transfer(url, partial, config.timeout_s)
            check(partial)
        except requests.HTTPError as error:
            status = error.response.status_code
            if status in _ABSENT:
                partial.unlink(missing_ok=True)
                return False
            if status < HTTPStatus.INTERNAL_SERVER_ERROR and status not in _PASSING:
                raise UserError(
                    f"The server refuses {url} (HTTP {status}). Read a mirror with data.path."
                ) from error
            asked = error.response.headers.get("Retry-After", "")
            cause, pause_s = f"HTTP {status}", max(pause_s, int(asked) if asked.isdecimal() else 0)
        except requests.RequestException as error:
            cause = f"the connection failed or stalled: {type(error).__name__}"
        except UserError as error:
            log.warning(error)
            partial.unlink(missing_ok=True)
            cause = "what arrived is not the strain file asked for"
        else:
            partial.replace(target)
            return True
        if attempt < config.attempts:
            log.warning(f"Try {attempt} of {config.attempts} for {url} failed ({cause}).")
            time.sleep(min(pause_s, MAX_PAUSE_S))
    raise UserError(
        f"{url} could not be fetched in {config.attempts} tries ({cause}). Repeat the command later: "
        "it goes on where it stopped."
    )
