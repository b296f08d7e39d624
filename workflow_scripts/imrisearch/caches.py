"""Where compiled kernels, and what else is slow to make, are kept between jobs."""

import ast
import fcntl
import hashlib
import os
import pickle
import platform
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).parent
# filtering.lanes wraps numba for the vectorised kernels.
KERNEL_IMPORT = re.compile(rb"^(import numba|from numba|from imrisearch.*\blanes\b)", re.MULTILINE)


def _kernel_sources(package: Path) -> dict[Path, bytes]:
    """Return the text of every module that holds kernels, and of those from which they take names."""
    texts = {path: path.read_bytes() for path in package.rglob("*.py")}
    kernels = [path for path, text in texts.items() if KERNEL_IMPORT.search(text)]
    imported = [
        package.parent.joinpath(*name.split(".")).with_suffix(".py")
        for path in kernels
        for name in _imported_names(texts[path])
    ]
    return {path: texts[path] for path in kernels + imported if path in texts}


def _imported_names(text: bytes) -> Iterator[str]:
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))


def source_digest(package: Path = PACKAGE) -> str:
    """Return a digest of the kernels' source, with the constants that they import.

    numba checks only the file of a cached function, so an edit to a callee or a constant in another module
    would leave old code running.
    """
    digest = hashlib.sha256(ascii([sys.version_info[:2], platform.machine(), str(package)]).encode())
    for path, text in sorted(_kernel_sources(package).items()):
        digest.update(path.relative_to(package).as_posix().encode() + b"\0" + text)
    return digest.hexdigest()[:16]


def _roots() -> list[Path]:
    chosen = [Path(folder).absolute()] if (folder := os.environ.get("IMRI_SEARCH_CACHE")) else []
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [*chosen, Path(home) / "imri-search"]


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def cache_dir() -> Path:
    """Return a writable folder that belongs to this version of the package's source.

    It lies under $IMRI_SEARCH_CACHE, else under the user's cache folder. If neither can be written it is
    a new private temporary folder, since numba runs whatever it finds there.
    """
    key = source_digest()
    for root in _roots():
        if root.is_absolute() and _is_writable(root / key):
            return root / key
    return Path(tempfile.mkdtemp(prefix="imri-search-"))


def _warm_mark() -> str:
    """Return how the files begin that mark the cache as filled. numba compiles for each kind of processor."""
    kind = [os.environ.get(f"NUMBA_CPU_{name}") for name in ("NAME", "FEATURES")]
    with suppress(OSError):
        kind += re.findall(r"^(?:flags|Features)\s*:(.*)", Path("/proc/cpuinfo").read_text("utf-8"), re.M)[:1]
    return f"warm-{hashlib.sha256(ascii(kind).encode()).hexdigest()[:8]}-"


@contextmanager
def exclusive() -> Iterator[None]:
    """Wait until no other process is filling the cache. The lock dies with its process."""
    with open(cache_dir() / "lock", "w") as lock:
        # Some cluster file systems have no locks. numba's own writes are atomic, so go on without.
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _keep_ringdown_modes() -> None:
    """Leave what pyseobnr has had `qnm` solve where it will look next time. That spares each job 10 s."""
    if qnm := sys.modules.get("qnm"):
        for key, sequence in qnm.modes_cache.seq_dict.items():
            if (path := qnm.cached.mode_pickle_path(*key)) and not path.exists():
                with suppress(OSError):
                    path.parent.mkdir(exist_ok=True)
                    (partial := path.with_suffix(f".{os.getpid()}")).write_bytes(pickle.dumps(sequence))
                    partial.replace(path)


class KernelLocator:
    """Tells numba to keep this package's kernels in `cache_dir`."""

    @staticmethod
    def from_function(function: Callable[..., Any], file: str) -> Any:
        from numba.core.caching import UserProvidedCacheLocator

        inside = Path(file).is_relative_to(PACKAGE)
        return UserProvidedCacheLocator.from_function(function, file) if inside else None


def use_numba_cache() -> None:
    """Point numba at the package's cache. Call it before numba is imported.

    Other packages keep their usual caches, which take minutes to fill and outlive our edits.
    """
    os.environ["NUMBA_CACHE_DIR"] = str(cache_dir() / "numba")
    locators = (
        f"{__name__}.KernelLocator",
        "InTreeCacheLocator",
        "UserWideCacheLocator",
        "UserProvidedCacheLocator",
    )
    os.environ["NUMBA_CACHE_LOCATOR_CLASSES"] = ",".join(locators)
