"""Where a table of stages begins, which column holds them, and what its header says of times."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from appliance.signals import InputError, Stage
from appliance.storage import delimited
from appliance.storage.channels import plain, unaccented
from appliance.storage.delimited import TextRow
from appliance.storage.hypnograms.labels import code_in, is_stage, stage_named
from appliance.storage.hypnograms.scoring import NoStagesError
from appliance.storage.text import quoted

_SEARCHED_ROWS = 200
"""RemLogic lists every kind of event above its table."""
_MAX_TITLE_ROWS = 10
_MAX_CANDIDATES = 10
_PANDAS_HEADER = ["", "0"]
"""pandas heads an unnamed column with 0, and its index with nothing."""

# Column names, the likeliest first. RemLogic's Event is the stage itself, while its Sleep Stage
# only says in which stage an event fell.
_STAGE_NAMES = (
    r"event",
    r"(?:sleep ?)?stages?",
    r".*(?:stag(?:e|ing)|hypno|stadium).*",
    r"trial type|annotations?|description|class|labels?|scor(?:e|ing)|state|value",
)
_UNITS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msec|milliseconds",
    "min": "mins?|minutes",
    "h": "h|hours",
    "epochs": "epochs?",
    "": r"hh mm ss(?: \w+)?",
}
_UNIT = "(?:(?: in)? ?(?:" + "|".join(f"(?P<u{u}>{names})" for u, names in _UNITS.items()) + "))?"
_OF_TIME = r"(?:(?:time|heure|hora|ora|tempo|tiempo|epoch)(?: (?:of|de|di))? )?"
_TIME_OF = r"(?: ?(?:time|zeit|tijd)| of (?:epoch|stage))?"
# A `time` is usually a start, but some tools write the end there.
_TIME_NAMES = [
    (role, re.compile(f"(?:{names}){_UNIT}"))
    for role, names in (
        ("start", r"(?:recording )?onset(?: ?time)?"),
        ("start", rf"{_OF_TIME}(?:start|begin\w{{0,4}}|from|init|debut|ini[cz]io){_TIME_OF}"),
        ("time", r"(?:(?:clock|elapsed|relative) )?time(?: ?stamp)?|clock|elapsed|(?:uhr)?zeit"),
        ("duration", r"duration|dur|length|dauer|duree|durata|duracion|duracao|duur"),
        ("end", rf"{_OF_TIME}(?:ei?nde?|stop|to|until|bis|fi[nm]|fine){_TIME_OF}"),
        ("epoch", r"epoche?(?: ?(?:no|nr|num|number|index))?"),
    )
]


@dataclass(frozen=True)
class NamedTime:
    """A column that the header calls a start, an end, a duration, an epoch or just a time."""

    position: int
    unit: str = ""


@dataclass(frozen=True)
class Layout:
    """Columns by position. In a list of events, rows that are no stage are other events."""

    first_row: int
    stage: int
    header: Sequence[str] = ()

    @property
    def stage_name(self) -> str:
        return self.header[self.stage] if self.stage < len(self.header) else ""

    @property
    def may_list_events(self) -> bool:
        return not re.fullmatch(_STAGE_NAMES[2], plain(self.stage_name))

    @property
    def times(self) -> dict[str, NamedTime]:
        """By role."""
        return _named_times(self.header)


def find_layout(
    path: Path, rows: Sequence[TextRow], column: str | None, notes: list[str]
) -> Layout:
    """`column` is the name of the stages' column, or its number from 1."""
    for index, row in enumerate(rows[:_SEARCHED_ROWS]):
        if len(row.cells) > 1 and (layout := _named_layout(rows, index, column, notes)):
            return layout
    position = int(column) - 1 if column and re.fullmatch(r"[1-9]\d{0,3}", column) else None
    named_alone = (plain(column or "") == plain(row.cells[0]) for row in rows[:_MAX_TITLE_ROWS])
    if column and position is None and not any(named_alone):
        raise InputError(f"{path}: it has no column {quoted(column)}; check --stage-column")
    first, stage = _by_content(path, rows, position, notes)
    header = rows[first - 1].cells if first else []
    if len(header) == len(rows[first].cells) and not any(map(_is_value, header)):
        # The row above may name the column that was taken for stages as something else.
        if stage in (time.position for time in _named_times(header).values()):
            raise no_stages(path)
    else:
        header = []
    if titles := rows[: first - (len(header) > 1)]:
        shown = ", ".join(quoted(" ".join(row.cells)) for row in titles[:_MAX_TITLE_ROWS])
        notes.append(f"Read as a title, not as a stage: {shown}.")
    return Layout(first, stage, header)


def no_stages(path: Path) -> InputError:
    return NoStagesError(
        f"{path}: no stages found; give one label (W, N1, N2, N3, R) or number a line, "
        "or a table with a column named stage"
    )


def is_header(cells: Sequence[str]) -> bool:
    """Whether these are the names of a column of stages and of one of times."""
    return bool(_named_times(cells) and _ranked([plain(cell) for cell in cells], _STAGE_NAMES))


def _named_times(header: Sequence[str]) -> dict[str, NamedTime]:
    times: dict[str, NamedTime] = {}
    for role, pattern in _TIME_NAMES:
        for position, name in enumerate(header):
            if match := pattern.fullmatch(unaccented(name)):
                times.setdefault(role, NamedTime(position, (match.lastgroup or "u")[1:]))
    return times


def _ranked(names: Sequence[str], patterns: Sequence[str]) -> list[int]:
    hits = (i for p in patterns for i, name in enumerate(names) if re.fullmatch(p, name))
    return list(dict.fromkeys(hits))


def _is_value(cell: str) -> bool:
    return not (math.isnan(delimited.number(cell)) and math.isnan(delimited.clock_s(cell)))


def _names_stage(cell: str) -> bool:
    return stage_named(cell) not in (None, Stage.UNKNOWN)


def _named_layout(
    rows: Sequence[TextRow], index: int, column: str | None, notes: list[str]
) -> Layout | None:
    header = rows[index]
    if any(is_stage(cell) and len(cell) > 1 for cell in header.cells):
        return None
    if not column and any(map(_is_value, header.cells)) and not _named_times(header.cells):
        return None
    names = [plain(cell) for cell in header.cells]
    if column and column.isdigit() and any(map(_is_value, filter(column.__ne__, header.cells))):
        return None
    candidates = _ranked(names, [re.escape(plain(column))] if column else _STAGE_NAMES)
    if not candidates or (column and column.isdigit() and not _named_times(header.cells)):
        return None
    body = rows[index + 1 :]
    if not _named_times(header.cells):
        body = body[: 10 * _SEARCHED_ROWS]
    candidates = [
        c
        for c in candidates[:_MAX_CANDIDATES]
        if not body or any(is_stage(r.cell(c)) for r in body[: 100 * _SEARCHED_ROWS])
    ]
    if not candidates:
        return None
    # BIDS has a `value` beside its `trial_type`, and an event's mark is no stage beside a name.
    named = [c for c in candidates if any(_names_stage(r.cell(c)) for r in body[:_SEARCHED_ROWS])]
    stage = candidates[0] if "stag" in names[candidates[0]] else (named or candidates)[0]
    if others := [quoted(header.cells[c]) for c in candidates if c != stage]:
        notes.append(
            f"Stages come from the column {quoted(header.cells[stage])}; "
            f"--stage-column chooses another: {', '.join(others[:3])}."
        )
    return Layout(index + 1, stage, header.cells)


def _by_content(
    path: Path, rows: Sequence[TextRow], position: int | None, notes: list[str]
) -> tuple[int, int]:
    """The first row of the table, and the column of stages."""
    named = Counter(c for row in rows for c, cell in enumerate(row.cells) if _names_stage(cell))
    if named and len(rows[-1].cells) > 1 and named.total() > len(rows) / 100:
        columns = [c for c, count in named.most_common() if count > max(named.values()) / 2]
        stage = columns[0] if position is None else position
        first = next((i for i, row in enumerate(rows) if is_stage(row.cell(stage))), None)
        if first is None:
            raise no_stages(path)
        if position is None and len({tuple(r.cell(c) for r in rows[first:]) for c in columns}) > 1:
            raise _unclear(path, rows[first])
        while first and _is_like(rows[first - 1], rows[first]):
            first -= 1
        return first + (rows[first].cells == _PANDAS_HEADER and first + 1 < len(rows)), stage

    first = next(
        (i for i, row in enumerate(rows[:_MAX_TITLE_ROWS]) if any(map(is_stage, row.cells))), None
    )
    if first is None:
        raise no_stages(path)
    if rows[first].cells == _PANDAS_HEADER and rows[first + 1 :] and rows[first + 1].cells[0]:
        first += 1
    if position is not None or len(rows[first].cells) == 1:
        return first, position or 0
    return first, _coded_column(path, rows[first:], notes)


def _is_like(row: TextRow, following: TextRow) -> bool:
    """Whether a row above the first stage has times too, and so is an event or a mistyped stage."""
    pairs = zip(row.cells, following.cells, strict=False)
    is_timed = any(_is_value(cell) and _is_value(below) for cell, below in pairs)
    return is_timed and not re.fullmatch(r"\*\w+", row.cells[0])


def _coded_column(path: Path, rows: Sequence[TextRow], notes: list[str]) -> int:
    coded: dict[int, set[int | None]] = {}
    for column in range(len(rows[0].cells)):
        if stage_named(rows[0].cell(column)) and all(is_stage(r.cell(column)) for r in rows):
            return column
        cells = [row.cell(column) for row in rows[:_SEARCHED_ROWS]]
        codes = [code for code in map(code_in, cells) if code is not None and code < 10]
        is_counter = all(a < b for a, b in pairwise(codes))
        if len(codes) == len(cells) and not (is_counter and column < len(rows[0].cells) - 1):
            coded[column] = {code_in(row.cell(column)) for row in rows}
    # A column of 0 and 1 beside the stages flags arousals or artifacts.
    varied = [column for column, used in coded.items() if len(used) > 1 and used - {0, 1}]
    if len(coded) > 1 and len(varied) == 1:
        notes.append(f"Stages come from column {varied[0] + 1}; --stage-column chooses another.")
        return varied[0]
    if len(coded) != 1:
        raise _unclear(path, rows[0])
    return next(iter(coded))


def _unclear(path: Path, row: TextRow) -> InputError:
    return InputError(
        f"{path}: line {row.line} has {len(row.cells)} values, and it is unclear which is the "
        "stage; give its number with --stage-column, or add a header row with the names onset "
        "and stage"
    )
