"""Fetching one file: resumed, retried with back-off, and checked before it gets its name."""

import logging
from collections.abc import Callable
from http import HTTPStatus
from pathlib import Path

import requests
import tenacity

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


class _TryAgain(Exception):
    """A failure that may pass. Its text is the cause."""

    def __init__(self, cause: str, asked_pause_s: float = 0.0) -> None:
        super().__init__(cause)
        self.asked_pause_s = asked_pause_s


def _retrying(tries: int, first_pause_s: float) -> tenacity.Retrying:
    """Return what repeats a call after _TryAgain, with a doubling pause or the one that the server asks."""
    doubling = tenacity.wait_exponential(first_pause_s)

    def pause_s(state: tenacity.RetryCallState) -> float:
        error = state.outcome and state.outcome.exception()
        return min(max(doubling(state), getattr(error, "asked_pause_s", 0)), MAX_PAUSE_S)

    passing = tenacity.retry_if_exception_type(_TryAgain)
    return tenacity.Retrying(
        stop=tenacity.stop_after_attempt(tries), wait=pause_s, retry=passing, reraise=True
    )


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


def _fetch_once(url: str, partial: Path, check: Callable[[Path], None], timeout_s: float) -> bool:
    """Complete and check a partial file. Return False if the server has no such file."""
    try:
        _transfer(url, partial, timeout_s)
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
        raise _TryAgain(f"HTTP {status}", int(asked) if asked.isdecimal() else 0) from error
    except requests.RequestException as error:
        raise _TryAgain(f"the connection failed or stalled: {type(error).__name__}") from error
    except UserError as error:
        log.warning(error)
        partial.unlink(missing_ok=True)
        raise _TryAgain("what arrived is not the strain file asked for") from error
    return True


def download(url: str, target: Path, check: Callable[[Path], None], config: DownloadConfig) -> bool:
    """Fetch a URL to `target` unless that exists. Return False if the server says that there is no such file.

    `check` raises UserError if a file is not the right one, which is then fetched afresh.
    """
    if target.exists():
        return True
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f"unfinished-{target.name}")

    def warn(state: tenacity.RetryCallState) -> None:
        cause = state.outcome and state.outcome.exception()
        log.warning(f"Try {state.attempt_number} of {config.attempts} for {url} failed ({cause}).")

    retrying = _retrying(config.attempts, config.pause_s).copy(before_sleep=warn)
    try:
        if found := retrying(_fetch_once, url, partial, check, config.timeout_s):
            partial.replace(target)
    except _TryAgain as error:
        raise UserError(
            f"{url} could not be fetched in {config.attempts} tries ({error}). Repeat the command later: "
            "it goes on where it stopped."
        ) from error
    return found
