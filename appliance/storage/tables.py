"""Our own tables as UTF-8 CSV: a header row, and an empty cell for what is not known."""

from __future__ import annotations

import contextlib
import csv
import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.schema import catalog, plugins
from appliance.schema.summary import ColumnType
from appliance.signals import InputError, Table
from appliance.storage.atomic import replacing

_CELLS_AT_ONCE = 2**15
# A spreadsheet runs a cell that starts with one of these, unless an apostrophe comes first.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\n", "'")
_TYPES: dict[str, ColumnType] = {"f": "float", "i": "integer", "u": "integer", "b": "bool"}
# Where no type is declared, these stay text even if every cell is empty or looks like a number.
_TEXT_COLUMN_ENDINGS = ("stage", "kind", "channel", "site", "source", "text", "leads")


class NoSuchTableError(InputError, KeyError):
    """A table was asked for by a name that none has."""

    __str__ = InputError.__str__


class Tables(dict[str, Table]):
    """Tables by name. Asking for one that is not there tells which are."""

    def __missing__(self, name: str) -> Table:
        check_table_name(name, self)
        raise NoSuchTableError(
            f"the table {name!r} was not computed; these were: {', '.join(sorted(self)) or 'none'}"
        )


def check_table_name(name: str, present: Collection[str]) -> None:
    """Raises unless the table is present, or an installed analyzer could give it."""
    if name in present or name in catalog.TABLES:
        return
    installed = [plugin.name for plugin in plugins.installed_plugins()]
    if not any(plugins.is_named_after(plugin, name) for plugin in installed):
        names = ", ".join(sorted({*catalog.TABLES, *present}))
        raise NoSuchTableError(f"there is no table {name!r}; choose from {names}")


def column_type(dtype: np.dtype[Any]) -> ColumnType:
    return _TYPES.get(dtype.kind, "text")


def write_table(path: Path, table: Table) -> None:
    """Write a table, replacing the file atomically."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_text_cell, table))
        writer.writerows(table_cells(table))


def table_cells(table: Table) -> Iterator[tuple[str, ...]]:
    """A table's rows as they are written."""
    count = _rows_at_once(table)
    for first in range(0, max(map(len, table.values()), default=0), count):
        rows = slice(first, first + count)
        columns = [_cells(name, np.asarray(values[rows])) for name, values in table.items()]
        yield from zip(*columns, strict=True)


def row_cells(values: Iterable[object]) -> list[str]:
    """One row of numbers and texts as it is written."""
    return [_text_cell(value) for value in values]


def read_table(
    path: Path,
    types: Mapping[str, ColumnType] | None = None,
    *,
    columns: Collection[str] | None = None,
) -> Table:
    """Read what `write_table` wrote. Each column has its declared type, or that in `types`.

    Any other column is floats or text, and so are integers of which one is unknown. With `columns`,
    only those are converted, and absent ones are left out.
    """
    specs = (spec for columns in catalog.TABLES.get(path.stem, ()) for spec in columns.specs())
    kinds = {spec.name: column_type(spec.dtype) for spec in specs} | dict(types or {})
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.reader(file)
            names = [_plain_text(name) for name in next(reader, [])]
            wanted = [name for name in names if columns is None or name in columns]
            pieces = {name: [_column(name, kinds.get(name), ())] for name in wanted}
            while rows := list(itertools.islice(filter(None, reader), _rows_at_once(names))):
                for name, cells in zip(names, zip(*rows, strict=True), strict=True):
                    if name in pieces:
                        pieces[name].append(_column(name, kinds.get(name), cells))
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: the table is damaged; run 'somnobox analyze' again") from error
    return {name: _joined(column) for name, column in pieces.items()}


def _rows_at_once(columns: Collection[str]) -> int:
    return _CELLS_AT_ONCE // (len(columns) + 1) + 1


def _cells(name: str, values: NDArray[Any]) -> list[str]:
    if values.dtype.kind in "biu":
        return [str(int(value)) for value in values.tolist()]
    if values.dtype.kind != "f":
        return [_text_cell(value) for value in values.tolist()]
    # Times late in a long night need more digits than any measured value has.
    spec = "%.10g" if name.endswith("_s") and values.dtype == np.float64 else "%.7g"
    return [spec % value if math.isfinite(value) else "" for value in values.tolist()]


def _text_cell(value: object) -> str:
    if isinstance(value, int | float):
        return f"{value:.10g}" if math.isfinite(value) else ""
    text = "" if value is None else str(value).replace("\r\n", "\n").replace("\r", "\n")
    return "'" + text if text.startswith(_FORMULA_STARTS) else text


def _plain_text(cell: str) -> str:
    return cell.removeprefix("'")


def _column(name: str, kind: ColumnType | None, cells: tuple[str, ...]) -> NDArray[Any]:
    if kind in ("integer", "bool"):
        with contextlib.suppress(ValueError, OverflowError):
            return np.array(list(map(int, cells)), bool if kind == "bool" else np.int64)
    if kind != "text" and (kind or not name.endswith(_TEXT_COLUMN_ENDINGS)):
        with contextlib.suppress(ValueError):
            return np.array([float(cell) if cell else math.nan for cell in cells])
    texts = {cell: _plain_text(cell) for cell in set(cells)}
    return np.array([texts[cell] for cell in cells], dtype=object)


def _joined(pieces: list[NDArray[Any]]) -> NDArray[Any]:
    if any(piece.dtype == object for piece in pieces):
        pieces = [
            piece if piece.dtype == object else np.array(_cells("", piece), dtype=object)
            for piece in pieces
        ]
    return np.concatenate(pieces)
