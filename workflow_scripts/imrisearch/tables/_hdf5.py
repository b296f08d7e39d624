"""Writing an HDF5 file whole, so that a full disk ends in its own plain error."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from imrisearch.tables import atomic


class _PatientFile(io.FileIO):
    """A file that keeps its first error for later. After a failed write, HDF5 cannot close cleanly."""

    error: OSError | None = None

    def write(self, content: Any) -> int:
        try:
            return super().write(content)
        except OSError as error:
            self.error = self.error or error
            self.seek(count := memoryview(content).nbytes, io.SEEK_CUR)
            return count

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


@contextmanager
def new_hdf5(path: str | Path) -> Iterator[h5py.File]:
    """Yield an empty file, which appears at `path` only if all of it was written."""
    # A Python file reports a full disk as OSError, where HDF5's own driver can crash on closing.
    with atomic(path) as temporary:
        raw = _PatientFile(temporary, "w+")
        try:
            with io.BufferedRandom(raw) as buffered, h5py.File(buffered, "w") as file:
                yield file
        finally:
            if raw.error:
                raise raw.error
