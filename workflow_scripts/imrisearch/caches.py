"""Where compiled kernels and FFT plans are kept between jobs."""

import hashlib
import os
import platform
import sys
import tempfile
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent


def source_digest(package: Path = PACKAGE) -> str:
    """Return a digest of every module that uses numba or could be called by one.

    numba checks only the file of a cached function, so an edit to a callee in another module would leave
    old code running. Nothing in `cli` or `report` can be such a callee.
    """
    digest = hashlib.sha256(f"{sys.version_info[:2]} {platform.machine()}".encode())
    for path in sorted(package.rglob("*.py")):
        name = path.relative_to(package)
        if name.parts[0] not in ("cli", "report"):
            digest.update(name.as_posix().encode() + b"\0" + path.read_bytes())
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


def use_numba_cache() -> None:
    """Point numba at the package's cache. Call it before numba is imported."""
    os.environ["NUMBA_CACHE_DIR"] = str(cache_dir() / "numba")
