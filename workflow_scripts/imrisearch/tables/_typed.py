"""Tables as typed dicts, so that mypy knows their columns and the Arrow schemas follow from them.

A stored column is declared as `name: Annotated[Array, arrow type, "meaning"]`. One without a meaning has it
in the table that it comes from. A name that ends in `_det` stands for one column for each detector.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, Literal, cast, get_args, get_origin, get_type_hints

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from imrisearch import tables
from imrisearch.tables import Table, _AnyTable, _Typed

Array = np.ndarray
TEXT, FLAG = pa.string(), pa.bool_()
U8, U16, U32, I16, I32, I64 = pa.uint8(), pa.uint16(), pa.uint32(), pa.int16(), pa.int32(), pa.int64()
F32, F64 = pa.float32(), pa.float64()
EACH_DETECTOR = "_det"

# Columns that are named outside an index, where a typed dict cannot check them.
PerDetector = Literal["gps", "rho2", "correction", "optimal_snr", "sensitivity"]
Selected = Literal[
    "detector", "time", "event_time", "run", "gps", "score",
    "ifar_yr", "ifar_is_bound", "background_time_s", "known_event", "detectors",
]  # fmt: skip
MayLack = Literal[
    "run", "reason", "ifar_is_bound", "background_time_s", "false_alarm_probability", "burst_rho2",
    "template_snr", "vt_ratio", "fixed_ifar_yr", "r90_low_per_gpc3_yr", "rate_low_per_gpc3_yr",
    "model_ratio", "shared_precession", "loudness", "detectors", "observing",
]  # fmt: skip
Filter = tuple[Selected, Literal["==", ">=", "<"], float]


def both(kind: pa.DataType) -> pa.DataType:
    """Return the type of a column that holds a value for each detector of a pair, (n, 2) in memory."""
    return pa.list_(kind, 2)


@cache
def _declared(kind: type) -> dict[str, tuple[Any, ...]]:
    hints = get_type_hints(get_origin(kind) or kind, include_extras=True)
    return {name: get_args(hint)[1:] for name, hint in hints.items()}


def names_of(kind: type) -> tuple[str, ...]:
    return tuple(_declared(kind))


def meanings(kind: type, *sources: type) -> dict[str, str]:
    """Return what each column holds, in its own words or else in those of the first source that has some."""
    known = {
        name.removesuffix(EACH_DETECTOR) if source is not kind else name: notes[1]
        for source in reversed((kind, *sources))
        for name, notes in _declared(source).items()
        if len(notes) > 1
    }
    return {name: known.get(name) or known[name.removesuffix(EACH_DETECTOR)] for name in names_of(kind)}


def schema_of(
    kind: type,
    detectors: Sequence[str] = (),
    omit: Collection[str] = (),
    lists: Mapping[str, int] | None = None,
) -> pa.Schema:
    """Return a table's schema. `lists` gives the width of further columns that hold several values a row."""
    fields = []
    for name, (arrow, *_) in _declared(kind).items():
        if name in omit:
            continue
        arrow = pa.list_(arrow, lists[name]) if lists and name in lists else arrow
        stem = name.removesuffix(EACH_DETECTOR)
        fields += [(name, arrow)] if stem == name else [(f"{stem}_{each}", arrow) for each in detectors]
    return pa.schema(fields)


def loose(table: _AnyTable) -> Table:
    """Return the same table, for code that works out the names of its columns."""
    return cast(Table, table)


def has(table: _AnyTable, column: MayLack) -> bool:
    """Say whether a table has a column. Unlike `in`, it lets mypy check the name."""
    return column in table


def of_detector(table: _AnyTable, column: PerDetector, detector: str) -> Any:
    """Return one detector's column, or its value in a row."""
    return table[f"{column}_{detector}"]


def set_by_detector(table: _AnyTable, column: PerDetector, detectors: Sequence[str], values: Array) -> None:
    """Add a column for each detector, from values of shape (n_detector, n)."""
    loose(table).update({f"{column}_{name}": own for name, own in zip(detectors, values, strict=True)})


def empty(kind: type[_Typed], schema: pa.Schema) -> _Typed:
    return cast(_Typed, tables.empty_table(schema))


def read_as(
    kind: type[_Typed],
    path: str | Path,
    stored_as: str | None = None,
    columns: Sequence[Selected] | None = None,
    filters: Sequence[Filter] | None = None,
) -> _Typed:
    return cast(_Typed, tables.read_table(path, stored_as, columns, filters))


def iterate_as(
    kind: type[_Typed], path: str | Path, columns: Sequence[Selected] | None = None
) -> Iterator[_Typed]:
    return cast(Iterator[_Typed], tables.iterate_table(path, columns=columns))


def extent_of(path: str | Path, column: Selected) -> tuple[int, float, float]:
    return tables.column_extent(path, column)


def read_range(kind: type[_Typed], path: str | Path, column: Selected, low: float, high: float) -> _Typed:
    """Read the rows with a column in [low, high). It is faster than `filters` on tables with lists."""
    with pq.ParquetFile(path) as file:
        index = file.metadata.schema.names.index(column)
        bounds = (
            file.metadata.row_group(group).column(index).statistics for group in range(file.num_row_groups)
        )
        groups = [group for group, each in enumerate(bounds) if each and each.max >= low and each.min < high]
        table = tables._from_arrow(file.read_row_groups(groups, use_threads=False))
    inside = (table[column] >= low) & (table[column] < high)
    return cast(_Typed, table if inside.all() else tables.take(table, inside))


def group_rows(*keys: Array, score: Array | None = None) -> tuple[Array, Array]:
    """Group the rows that agree in every key, in order of the first key and then of the next.

    Return the row of each group's best score, or its first row, and each row's group number.
    """
    order = np.lexsort(keys[::-1] if score is None else (-score, *keys[::-1]))
    is_first = np.arange(len(order)) == 0
    for key in keys:
        ordered = key[order]
        is_first[1:] |= ordered[1:] != ordered[:-1]
    number = np.empty(len(order), np.intp)
    number[order] = np.cumsum(is_first) - 1
    return order[is_first], number
