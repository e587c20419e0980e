"""One name for a lead that laboratories label in different ways."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import msgspec

from appliance.schema.study import Measure

_LEAD_TABLES = ("bands_by_stage", "events_by_stage")


def lead_key(label: str) -> str:
    """Alike for `EEG C3-A2` and `c3:m2`."""
    words = re.findall(r"[^\W_]+", label.casefold())
    return "-".join({"a1": "m1", "a2": "m2"}.get(word, word) for word in words if word != "eeg")


class LeadNames:
    """Gives each lead the label that it had in the first night."""

    def __init__(self) -> None:
        self._first: dict[str, str] = {}
        self.renamed: dict[str, str] = {}

    def unified(self, values: Sequence[tuple[Measure, float]]) -> list[tuple[Measure, float]]:
        """One night's values. Leads that one recording tells apart stay apart."""
        keys = {m.place: lead_key(m.place) for m, _ in values if m.table in _LEAD_TABLES}
        counts = Counter(keys.values())
        names = {
            label: first
            for label, key in keys.items()
            if counts[key] == 1 and (first := self._first.setdefault(key, label)) != label
        }
        self.renamed |= names
        return [
            (msgspec.structs.replace(m, place=names[m.place]), value)
            if m.table in _LEAD_TABLES and m.place in names
            else (m, value)
            for m, value in values
        ]
