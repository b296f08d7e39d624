"""Stored files: atomic writes, provenance, and Parquet tables with explicit schemas.

In memory a table is a dict of NumPy arrays. A fixed-size list column is a two-dimensional array. The modules
beside this one say which columns each table has.
"""

import csv
import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from imrisearch import __version__
from imrisearch.errors import UserError

# _migrations.py says how the versions differ.
FORMAT_VERSION = 4
PROVENANCE_KEY = "imri-search"
# A spreadsheet runs a cell that starts with one of these as a formula.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Marks a stored list of bytes as its first value and then the steps between neighbours, modulo 256.
_AS_STEPS = {b"stored_as": b"steps"}
# Triggers take 7% less than at level 1. Level 9 would gain 2% more, in 60% more time.
_ZSTD_LEVEL = 5

Table = dict[str, np.ndarray]
# A `Table`, or one of the typed dicts.
_AnyTable = Mapping[str, Any]
_Typed = TypeVar("_Typed", bound=_AnyTable)


@contextmanager
def atomic(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` only if the block ends well."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".partial-{os.getpid()}-{path.name}")
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def provenance(kind: str, settings: Mapping[str, Any] | None = None) -> str:
    """Return the JSON text with which every stored file says what it is."""
    record = {
        "kind": kind,
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "settings": settings or {},
    }
    return json.dumps(record, sort_keys=True)


def check_provenance(text: str | bytes | None, kind: str | None, path: str | Path) -> dict[str, Any]:
    """Return a file's provenance record, unless it is of another kind or from a later release."""
    if not text:
        raise UserError(f"{path} was not written by imri-search. Give a {kind or 'result'} file from a run.")
    record = json.loads(text)
    if kind not in (None, record["kind"]):
        raise UserError(f"{path} holds {record['kind']}, where {kind} was expected.")
    if record["format_version"] > FORMAT_VERSION:
        raise UserError(f"{path} was written by imri-search {record['version']}. Upgrade to read it.")
    return record


def _to_arrow(table: _AnyTable, schema: pa.Schema) -> pa.Table:
    columns = []
    for field in schema:
        values = np.asarray(table[field.name])
        if pa.types.is_fixed_size_list(field.type):
            rows = values.astype(field.type.value_type.to_pandas_dtype()).reshape(-1, field.type.list_size)
            if field.metadata == _AS_STEPS:
                rows = np.diff(rows, prepend=np.uint8(0))
            columns.append(pa.FixedSizeListArray.from_arrays(pa.array(rows.ravel()), type=field.type))
        elif pa.types.is_string(field.type):
            columns.append(pa.array(values.tolist(), field.type))
        else:
            columns.append(pa.array(values.astype(field.type.to_pandas_dtype(), copy=False)))
    return pa.Table.from_arrays(columns, schema=schema)


def _from_arrow(table: pa.Table) -> Table:
    result = {}
    for field, column in zip(table.schema, table.columns, strict=True):
        whole = column.combine_chunks()
        if pa.types.is_fixed_size_list(field.type):
            values = whole.flatten().to_numpy(zero_copy_only=False).reshape(-1, field.type.list_size)
            if field.metadata == _AS_STEPS:
                values = np.cumsum(values, axis=1, dtype=np.uint8)
        elif pa.types.is_string(field.type):
            # Equal strings share one object, which matters for a run's name on every background row.
            coded = whole.dictionary_encode(null_encoding="encode")
            values = coded.dictionary.to_numpy(zero_copy_only=False)[coded.indices.to_numpy()]
        else:
            values = whole.to_numpy(zero_copy_only=False)
        result[field.name] = np.require(values, requirements="W")
    return result


def empty_table(schema: pa.Schema) -> Table:
    """Return a table of no rows with the schema's columns and types."""
    return _from_arrow(schema.empty_table())


def _as_stored(field: pa.Field) -> pa.Field:
    """Mark a list of more than a pair of bytes: it samples a smooth curve, whose steps compress better."""
    kind = field.type
    is_curve = pa.types.is_fixed_size_list(kind) and kind.value_type == pa.uint8() and kind.list_size > 2
    return field.with_metadata(_AS_STEPS) if is_curve else field


@contextmanager
def _table_writer(
    path: str | Path, schema: pa.Schema, kind: str, settings: Mapping[str, Any] | None = None
) -> Iterator[Callable[[_AnyTable], None]]:
    """Yield a function that writes a part of a table. The file appears only if the block ends well."""
    schema = pa.schema(map(_as_stored, schema), {PROVENANCE_KEY: provenance(kind, settings)})
    # Template numbers are too many for a dictionary to help.
    plain = [field.name for field in schema if pa.types.is_floating(field.type) or field.type == pa.uint16()]
    # Lists of floats repeat whole values, which zstd finds only if they are left as they are.
    coded = [name for name in schema.names if name not in plain] + [
        f"{field.name}.list.element"
        for field in schema
        if pa.types.is_fixed_size_list(field.type) and pa.types.is_integer(field.type.value_type)
    ]
    with (
        atomic(path) as temporary,
        open(temporary, "wb") as file,
        pq.ParquetWriter(
            file,
            schema,
            compression="zstd",
            compression_level=_ZSTD_LEVEL,
            use_dictionary=coded,
            use_byte_stream_split=plain,
        ) as writer,
    ):
        yield lambda part: writer.write_table(_to_arrow(part, schema)) if row_count(part) else None


def write_table(
    path: str | Path,
    parts: _AnyTable | Iterable[_AnyTable],
    schema: pa.Schema,
    kind: str,
    settings: Mapping[str, Any] | None = None,
) -> None:
    """Write a table, or stream its parts as row groups, atomically. Only the schema's columns are kept."""
    with _table_writer(path, schema, kind, settings) as write:
        for part in [parts] if isinstance(parts, Mapping) else parts:
            write(part)


def read_provenance(path: str | Path, kind: str | None = None) -> dict[str, Any]:
    """Return what a Parquet file says of itself: kind, format_version, version and settings."""
    try:
        metadata = pq.read_schema(path).metadata or {}
    except (OSError, pa.ArrowInvalid) as error:
        raise UserError(f"{path} cannot be read as a table ({error}). Delete it and run again.") from error
    return check_provenance(metadata.get(PROVENANCE_KEY.encode()), kind, path)


def read_table(
    path: str | Path,
    kind: str | None = None,
    columns: Sequence[str] | None = None,
    filters: Sequence[tuple[str, str, Any]] | None = None,
) -> Table:
    """Read a table. `filters`, such as [("gps", ">=", start)], skip whole row groups where they can."""
    read_provenance(path, kind)
    names = None if columns is None else list(columns)
    return _from_arrow(pq.read_table(path, columns=names, filters=filters, use_threads=False))


def iterate_table(
    path: str | Path, kind: str | None = None, columns: Sequence[str] | None = None
) -> Iterator[Table]:
    """Read a table one row group at a time."""
    read_provenance(path, kind)
    with pq.ParquetFile(path) as file:
        for group in range(file.num_row_groups):
            yield _from_arrow(file.read_row_group(group, columns=columns, use_threads=False))


def column_extent(path: str | Path, column: str) -> tuple[int, float, float]:
    """Return a table's number of rows and a column's least and greatest value, from its footer alone."""
    metadata = pq.read_metadata(path)
    index = metadata.schema.names.index(column)
    groups = (metadata.row_group(group) for group in range(metadata.num_row_groups))
    bounds = [group.column(index).statistics for group in groups if group.num_rows]
    return metadata.num_rows, min((b.min for b in bounds), default=0), max((b.max for b in bounds), default=0)


def row_count(table: _AnyTable) -> int:
    return len(next(iter(table.values()))) if table else 0


def take(table: _Typed, rows: np.ndarray | slice) -> _Typed:
    """Return the rows picked by an index array, a mask or a slice."""
    if not (isinstance(rows, np.ndarray) and rows.ndim == 1):
        return cast(_Typed, {name: values[rows] for name, values in table.items()})
    # On columns of two dimensions, these are several times as fast as indexing.
    if rows.dtype == bool:
        rows = np.arange(row_count(table) if table else len(rows))[rows]
    return cast(_Typed, {name: np.take(values, rows, axis=0) for name, values in table.items()})


def concatenate(tables: Iterable[_Typed]) -> _Typed:
    """Stack one or more tables that have the same columns."""
    parts = list(tables)
    return cast(_Typed, {name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def write_csv(path: str | Path, table: _AnyTable) -> None:
    """Write a table's one-dimensional columns as CSV. Text that looks like a formula gets a leading quote."""

    def cell(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value

    columns = {name: values for name, values in table.items() if np.ndim(values) == 1}
    with atomic(path) as temporary, open(temporary, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows([cell(value) for value in row] for row in zip(*columns.values(), strict=True))


def write_json(path: str | Path, content: Mapping[str, Any]) -> None:
    with atomic(path) as temporary:
        temporary.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", encoding="utf-8")
