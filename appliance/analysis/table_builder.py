"""A table that grows all night, kept where `GrowableArray` can page it out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from appliance.dsp.streaming import GrowableArray
from appliance.signals import Table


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
