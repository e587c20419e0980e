"""A table that grows all night, kept where `GrowableArray` can page it out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from appliance.dsp.growable import GrowableArray
from appliance.schema.base import Columns
from appliance.signals import Table

_Columns = TypeVar("_Columns", bound=Columns)


class TableBuilder:
    """Has the columns of an empty table. Each text, of which there are few, is kept as a number."""

    def __init__(self, empty: Table) -> None:
        self._texts = {name for name, column in empty.items() if column.dtype == object}
        fields = [(name, np.uint16 if name in self._texts else float) for name in empty]
        self._names = list(empty)
        self._rows = GrowableArray(dtype=np.dtype(fields))
        self._codes: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self._rows)

    def extend(self, rows: Sequence[Mapping[str, Any]]) -> None:
        if rows:
            self._rows.extend(np.array(list(map(self._coded, rows)), self._rows.array.dtype))

    def table(self) -> Table:
        texts, rows = np.array(list(self._codes), object), self._rows.array
        return {
            name: texts[rows[name]] if name in self._texts else rows[name].copy()
            for name in self._names
        }

    def _coded(self, row: Mapping[str, Any]) -> tuple[Any, ...]:
        codes = self._codes
        return tuple(
            codes.setdefault(row[name], len(codes)) if name in self._texts else row[name]
            for name in self._names
        )


class ColumnsBuilder(Generic[_Columns]):
    """A declared table that grows by rows: objects with an attribute for each column."""

    def __init__(self, columns: type[_Columns]) -> None:
        self._columns = columns
        self._specs = [spec for spec in columns.specs() if not spec.pattern]
        self._rows = TableBuilder(columns.empty().to_table())

    def __len__(self) -> int:
        return len(self._rows)

    def extend(self, rows: Sequence[object]) -> None:
        self._rows.extend([{s.name: getattr(row, s.field) for s in self._specs} for row in rows])

    def columns(self) -> _Columns:
        return self._columns.from_table(self._rows.table())
