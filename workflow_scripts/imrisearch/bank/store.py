"""Bank files: plain arrays in a compressed .npz, with the settings that made them."""

import zipfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import MISSING, fields, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, get_type_hints

import numpy as np

from imrisearch import tables
from imrisearch.errors import UserError

if TYPE_CHECKING:
    from imrisearch.bank.templates import Bank

SHIPPED_BANK = Path(__file__).with_name("shipped.npz")

Record = TypeVar("Record")


def flatten(record: Any, prefix: str = "") -> dict[str, np.ndarray]:
    """Return the arrays of a dataclass, and of those inside it, by dotted name."""
    arrays = {}
    for field in fields(record):
        value = getattr(record, field.name)
        name = prefix + field.name
        arrays.update(flatten(value, name + ".") if is_dataclass(value) else {name: np.asarray(value)})
    return arrays


def rebuild(kind: type[Record], arrays: Mapping[str, np.ndarray], prefix: str = "") -> Record:
    """Invert `flatten`. A field that is newer than the file takes its default."""
    values: dict[str, Any] = {}
    optional = {field.name for field in fields(kind) if field.default is not MISSING}  # type: ignore[arg-type]
    for name, hint in get_type_hints(kind).items():
        if name in optional and prefix + name not in arrays:
            continue
        if isinstance(hint, type) and is_dataclass(hint):
            values[name] = rebuild(hint, arrays, f"{prefix}{name}.")
        elif hint is np.ndarray:
            values[name] = arrays[prefix + name]
        else:
            plain = arrays[prefix + name].tolist()
            values[name] = tuple(plain) if isinstance(plain, list) else plain
    return kind(**values)


def write_arrays(
    path: str | Path,
    arrays: Mapping[str, np.ndarray],
    kind: str,
    settings: Mapping[str, Any] | None = None,
    compress: bool = False,
) -> None:
    content: dict[str, Any] = {**arrays, "provenance": tables.provenance(kind, settings)}
    with tables.atomic(path) as temporary, open(temporary, "wb") as file:
        (np.savez_compressed if compress else np.savez)(file, **content)


def open_arrays(path: str | Path, kind: str) -> tuple[Any, dict[str, Any]]:
    """Return an open .npz file of this kind, to be closed by the caller, and its provenance."""
    try:
        arrays = np.load(path, allow_pickle=False)
        text = str(arrays["provenance"])
    except (OSError, ValueError, KeyError, IndexError, EOFError, zipfile.BadZipFile) as error:
        raise UserError(f"{path} is not a {kind} file of imri-search ({error}). Check the path.") from error
    return arrays, tables.check_provenance(text, kind, path)


def write_record(path: str | Path, record: Any, settings: Mapping[str, Any] | None = None) -> None:
    """Store a dataclass of arrays."""
    write_arrays(path, flatten(record), type(record).__name__, settings)


def read_record(path: str | Path, kind: type[Record]) -> Record:
    with open_arrays(path, kind.__name__)[0] as arrays:
        return rebuild(kind, arrays)


def write_banks(path: str | Path, banks: Sequence["Bank"], centroids: np.ndarray, settings: Mapping) -> None:
    """Store the banks, with the k-means centroids that assign a waveform to one."""
    arrays = {"centroids": centroids, "sizes": np.array([bank.size for bank in banks])}
    arrays["longest_s"] = np.array(max(np.ptp(bank.support, axis=1).max() for bank in banks))
    for bank in banks:
        arrays.update(flatten(bank, f"{bank.index}."))
    write_arrays(path, arrays, "bank", settings, compress=True)


def describe(path: str | Path = SHIPPED_BANK) -> dict[str, Any]:
    """Return a bank file's counts, modes, longest template in seconds and settings, without loading it."""
    arrays, record = open_arrays(path, "bank")
    with arrays:
        return {
            "banks": len(arrays["sizes"]),
            "templates": int(arrays["sizes"].sum()),
            "modes": arrays["0.modes"].tolist(),
            "longest_s": float(arrays["longest_s"]),
            "settings": record["settings"],
        }


def read_centroids(path: str | Path = SHIPPED_BANK) -> np.ndarray:
    with open_arrays(path, "bank")[0] as arrays:
        return arrays["centroids"]


def load_banks(
    path: str | Path = SHIPPED_BANK, modes: Sequence[int] | None = None, indices: Iterable[int] | None = None
) -> list["Bank"]:
    """Load all or some of a file's banks, with all or some of their modes."""
    from imrisearch.bank.templates import Bank

    with open_arrays(path, "bank")[0] as arrays:
        wanted = range(len(arrays["sizes"])) if indices is None else indices
        banks = [rebuild(Bank, arrays, f"{index}.") for index in wanted]
    if modes is None:
        return banks
    if missing := sorted(set(modes) - set(banks[0].modes)):
        raise UserError(f"The bank {path} has no mode {missing[0]}. Choose among {list(banks[0].modes)}.")
    return [bank.with_modes(modes) for bank in banks]


def _load_for_fits(
    path: str | Path, modes: Sequence[int] | None, indices: Iterable[int] | None = None
) -> list["Bank"]:
    """Load the banks with the modes that decide holes, vetoes and training signals in a search of `modes`.

    A higher-mode search uses all that the file holds, so that no mode of a signal is taken for a glitch's
    residual. A search of the 22 mode alone knows of no other.
    """
    return load_banks(path, modes if modes and len(modes) == 1 else None, indices)
