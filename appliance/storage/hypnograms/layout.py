"""Where a table of stages begins, and which of its columns holds what."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from appliance.signals import InputError
from appliance.storage import delimited
from appliance.storage.channels import plain
from appliance.storage.delimited import Row
from appliance.storage.hypnograms.labels import code_in, is_stage, stage_named
from appliance.storage.text import quoted

_SEARCHED_ROWS = 200
"""RemLogic lists every kind of event above its table."""
_MAX_TITLE_ROWS = 10
_MAX_CANDIDATES = 10

# Column names, the likeliest first. RemLogic's Event is the stage itself, while its Sleep Stage
# only says in which stage an event fell.
_STAGE_NAMES = (
    r"event",
    r"(?:sleep ?)?stages?",
    r".*(?:stag(?:e|ing)|hypno|stadium).*",
    r"trial type|annotations?|description|class|labels?|scor(?:e|ing)|state|value",
)
_UNITS_S = {"ms": 1e-3, "min": 60.0, "minutes": 60.0, "h": 3600.0, "hours": 3600.0}
_UNIT = rf"(?: (?:s|sec|seconds|hh mm ss(?: \w+)?|{'|'.join(_UNITS_S)}))?"
_ONSET_NAMES = (rf"(?:recording )?onset{_UNIT}", rf"(?:start|start ?time|time|clock time){_UNIT}")
_DURATION_NAMES = (rf"(?:duration|dur|length){_UNIT}",)
_END_NAMES = (rf"(?:end|stop)(?: ?time)?{_UNIT}",)
_EPOCH_NAMES = (r"epoch(?: (?:no|nr|number|index))?",)
_NOT_STAGE_NAMES = (*_ONSET_NAMES, *_DURATION_NAMES, *_END_NAMES, *_EPOCH_NAMES)


@dataclass(frozen=True)
class TimeColumn:
    position: int
    unit_s: float = 1.0


@dataclass(frozen=True)
class ColumnRoles:
    """Columns by position. In a list of events, rows that are no stage are other events."""

    first_row: int
    stage: int
    onset: TimeColumn | None = None
    duration: TimeColumn | None = None
    end: TimeColumn | None = None
    epoch: int | None = None
    stage_name: str = ""
    lists_events: bool = False


def find_layout(
    path: Path, rows: Sequence[Row], column: str | None, notes: list[str]
) -> ColumnRoles:
    for index, row in enumerate(rows[:_SEARCHED_ROWS]):
        if len(row.cells) > 1 and (layout := _named_layout(rows, index, column, notes)):
            return layout
    if column and not any(plain(column) == plain(row.cells[0]) for row in rows[:_MAX_TITLE_ROWS]):
        raise InputError(f"{path}: it has no column {quoted(column)}; check --stage-column")
    layout = _bare_layout(path, rows, notes)
    # The row above may name the column that was taken for stages as something else.
    if layout.first_row and len(rows[layout.first_row - 1].cells) == len(rows[-1].cells):
        name = rows[layout.first_row - 1].cell(layout.stage)
        if _ranked([plain(name)], _NOT_STAGE_NAMES):
            raise _no_stages(path)
    return layout


def _no_stages(path: Path) -> InputError:
    return InputError(
        f"{path}: no stages found; give one label (W, N1, N2, N3, R) or number a line, "
        "or a table with a column named stage"
    )


def _ranked(names: Sequence[str], patterns: Sequence[str]) -> list[int]:
    hits = (i for p in patterns for i, name in enumerate(names) if re.fullmatch(p, name))
    return list(dict.fromkeys(hits))


def _time_column(names: Sequence[str], patterns: Sequence[str]) -> TimeColumn | None:
    for position in _ranked(names, patterns):
        return TimeColumn(position, _UNITS_S.get(names[position].rpartition(" ")[2], 1.0))
    return None


def _named_layout(
    rows: Sequence[Row], index: int, column: str | None, notes: list[str]
) -> ColumnRoles | None:
    header = rows[index]
    if any(is_stage(cell) and len(cell) > 1 for cell in header.cells):
        return None
    names = [plain(cell) for cell in header.cells]
    candidates = _ranked(names, [re.escape(plain(column))] if column else _STAGE_NAMES)
    body = rows[index + 1 : index + 1 + 10 * _SEARCHED_ROWS] if candidates else []
    candidates = [
        c
        for c in candidates[:_MAX_CANDIDATES]
        if not body or any(is_stage(r.cell(c)) for r in body)
    ]
    if not candidates:
        return None
    stage = candidates[0]
    if len(candidates) > 1:
        others = ", ".join(quoted(header.cells[c]) for c in candidates[1:4])
        notes.append(
            f"Stages come from the column {quoted(header.cells[stage])}; "
            f"--stage-column chooses another: {others}."
        )
    onset, duration, end = (
        _time_column(names, patterns) for patterns in (_ONSET_NAMES, _DURATION_NAMES, _END_NAMES)
    )
    epoch = next(iter(_ranked(names, _EPOCH_NAMES)), None)
    lists_events = onset is not None and not re.fullmatch(_STAGE_NAMES[2], names[stage])
    return ColumnRoles(
        index + 1, stage, onset, duration, end, epoch, header.cells[stage], lists_events
    )


def _bare_layout(path: Path, rows: Sequence[Row], notes: list[str]) -> ColumnRoles:
    """Without names: one column of stages, perhaps beside epoch numbers or times."""
    first = next(
        (i for i, row in enumerate(rows[:_MAX_TITLE_ROWS]) if any(map(is_stage, row.cells))), None
    )
    if first is None:
        raise _no_stages(path)
    # pandas heads an unnamed column with 0, and its index with nothing.
    if rows[first].cells == ["", "0"] and rows[first + 1 :] and rows[first + 1].cells[0]:
        first += 1
    if first:
        titles = ", ".join(quoted(" ".join(row.cells)) for row in rows[:first])
        notes.append(f"Read as a title, not as a stage: {titles}.")
    sample = rows[first : first + _SEARCHED_ROWS]
    width = len(sample[0].cells)
    if width == 1:
        return ColumnRoles(first, 0)
    columns = [[row.cell(c) for row in sample] for c in range(width)]
    named = [c for c in range(width) if stage_named(columns[c][0])]
    rising = [c for c in range(width) if c not in named and _rises(columns[c])]
    coded = [c for c in range(width) if c not in rising and _holds_codes(columns[c])]
    if len(named or coded) != 1 or len(sample) == 1:
        raise InputError(
            f"{path}: line {sample[0].line} has {width} values, and it is unclear which is the "
            "stage; put one on each line, or add a header row with the names onset and stage"
        )
    stage = (named or coded)[0]
    if not rising:
        return ColumnRoles(first, stage)
    times = columns[rising[0]]
    if delimited.number(times[1]) - delimited.number(times[0]) == 1:
        return ColumnRoles(first, stage, epoch=rising[0])
    end = TimeColumn(rising[1]) if rising[1:] else None
    return ColumnRoles(first, stage, onset=TimeColumn(rising[0]), end=end)


def _rises(cells: Sequence[str]) -> bool:
    values = delimited.numbers(cells)
    rising = all(a < b for a, b in pairwise(values))
    return rising or not math.isnan(delimited.clock_s(cells[0]))


def _holds_codes(cells: Sequence[str]) -> bool:
    return all((code := code_in(cell)) is not None and code < 10 for cell in cells)
