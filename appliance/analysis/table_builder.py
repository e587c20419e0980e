"""A table that grows all night, kept where `GrowableArray` can page it out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

from appliance.dsp.growable import GrowableArray
from appliance.schema.base import Columns

_Columns = TypeVar("_Columns", bound=Columns)


class ColumnsBuilder(Generic[_Columns]):
    """A declared table that grows by rows: objects with an attribute for each column.

    Each text, of which there are few, is kept as a number.
    """

    def __init__(self, columns: type[_Columns]) -> None:
        self._columns = columns
        self._specs = [spec for spec in columns.specs() if not spec.pattern]
        fields = [(s.name, np.uint16 if s.dtype == object else s.dtype) for s in self._specs]
        self._rows = GrowableArray(dtype=np.dtype(fields))
        self._fields = [spec.field for spec in self._specs]
        self._texts = [place for place, spec in enumerate(self._specs) if spec.dtype == object]
        self._codes: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self._rows)

    def extend(self, rows: Sequence[object]) -> None:
        if rows:
            self._rows.extend(np.array(list(map(self._coded, rows)), self._rows.array.dtype))

    def columns(self) -> _Columns:
        texts, rows = np.array(list(self._codes), object), self._rows.array
        table = {
            spec.name: texts[rows[spec.name]] if spec.dtype == object else rows[spec.name].copy()
            for spec in self._specs
        }
        self._rows.page_out()
        return self._columns.from_table(table)

    def _coded(self, row: object) -> tuple[object, ...]:
        cells = [getattr(row, field) for field in self._fields]
        for place in self._texts:
            cells[place] = self._codes.setdefault(cells[place], len(self._codes))
        return tuple(cells)
