"""Tables as spreadsheets and people save them: any separator, decimal mark and padding."""

from __future__ import annotations

import contextlib
import csv
import io
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import accumulate, islice, pairwise
from pathlib import Path
from typing import NamedTuple

from appliance.signals import InputError
from appliance.storage import limits
from appliance.storage.limits import check_limit

_SAMPLED_LINES = 200
_DAY_S = 86_400
_DATE = re.compile(r"(\d{1,4})[-./](\d\d?)[-./](\d{1,4})[ ,T]")
_SEPARATORS = "\t;|,"
_COMMENT_SIGNS = ("#", "%", "//", "```")
_SPREADSHEET_ERROR = re.compile(r"#(?:N/[AD]|NV|[A-ZÀ-Ü¡¿/0]+[!?])(?![\w ])")
_LINE = re.compile(r"[^\n]+")
# A spreadsheet quotes a cell that holds a line break.
_LINE_WITH_QUOTES = re.compile(
    r'(?:[\t;,]"[^"\n]{0,500}+\n[^"]{0,500}+"(?![^\t;,\n])|[^\n])'
    rf"{{1,{limits.MAX_LINE_CHARACTERS + 1}}}+"
)
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*"')
_LONE_DECIMAL = re.compile(r"[+-]?\d[\d.]*,\d+(?:[eE][+-]?\d+)?")
_LONE_WHOLE = re.compile(r"[+-]?\d,0+(?:[eE][+-]?0+)?")
_SPACED_COLUMNS = re.compile(r"[\d.,:]+ +\S.*|\w+ +[\d.,:]+ +\S.*")
_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_GROUPING_SPACE = re.compile(r"(?<=\d)[ '’\u00a0\u202f](?=\d{3}(?!\d))")
_CLOCK = re.compile(
    r"(?:[\w ,./-]{5,30}[ T])?(\d{1,3})([:.])(\d\d)\2(\d\d(?:[.,]\d+)?) ?([ap])?\.?m?\.?",
    re.IGNORECASE | re.ASCII,
)


class TextRow(NamedTuple):
    """One row of a table, with its line number."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def rows(
    path: Path, text: str, *, lone_fractions: bool = True, separator: str | None = None
) -> Iterator[TextRow]:
    """The rows that hold something, with their cells trimmed. Comments are left out.

    Without `lone_fractions` a single column holds whole numbers, so `30,2` is two cells.
    """
    line_count = text.count("\n")
    check_limit(path, line_count, limits.MAX_TEXT_ROWS, "lines")
    sample = [line for _, line in islice(_lines(path, text), _SAMPLED_LINES)]
    separator = separator or _separator(sample, _LONE_DECIMAL if lone_fractions else _LONE_WHOLE)
    if separator:
        check_limit(path, line_count + text.count(separator), limits.MAX_TEXT_CELLS, "cells")
    for number, line in _lines(path, text):
        cells = [cell.strip() for cell in _cells(line, separator)]
        while cells and not cells[-1]:
            cells.pop()
        check_limit(path, len(cells), limits.MAX_TEXT_COLUMNS, "columns")
        if cells and not _EXCEL_HINT.fullmatch(line):
            yield TextRow(number, cells)


def comments(text: str) -> list[str]:
    """The comment lines near the top of a file."""
    lines = islice(io.StringIO(text), _SAMPLED_LINES)
    return [line for line in lines if _is_comment(line)]


def numbers(cells: Sequence[str]) -> list[float]:
    """A column's numbers, NaN where a cell is none. The whole column decides the decimal mark."""
    cells = [_GROUPING_SPACE.sub("", cell).replace("−", "-") for cell in cells]
    decimal_mark = _decimal_mark(cells)
    return [_number(cell, decimal_mark) for cell in cells]


def number(cell: str) -> float:
    return numbers([cell])[0]


def clock_s(cell: str) -> float:
    """Seconds since midnight of `23:00:14`, `23.00.14` or `11:00:14 PM`, after any date; or NaN."""
    match = _CLOCK.fullmatch(cell)
    if not match:
        return math.nan
    hour, _, minute, second, half = match.groups()
    hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
    return hours * 3600 + int(minute) * 60 + float(second.replace(",", "."))


def since_first_s(clocks_s: Sequence[float]) -> list[float]:
    """The seconds from the first of some times of day to each, across midnight and in any order."""
    if max(clocks_s) >= _DAY_S:
        return [clock_s - clocks_s[0] for clock_s in clocks_s]
    steps_s = [(b - a + 3600) % _DAY_S - 3600 for a, b in pairwise(clocks_s)]
    since_s = [0.0, *accumulate(steps_s)]
    if (max(since_s) < _DAY_S and since_s[-1] < 0.75 * _DAY_S) or max(steps_s) < _DAY_S / 4:
        return since_s
    # Out of order, they begin after the longest part of the day that has none.
    ordered = sorted(clocks_s)
    _, zero_s = max(((b - a) % _DAY_S, b) for a, b in pairwise([ordered[-1], *ordered]))
    first_s = (clocks_s[0] - zero_s) % _DAY_S
    return [(clock_s - zero_s) % _DAY_S - first_s for clock_s in clocks_s]


def dates(cell: str) -> list[date]:
    """The days that the date before a time may be: year first, day first or month first."""
    found = []
    if match := _DATE.match(cell):
        a, b, c = map(int, match.groups())
        for year, month, day in ((a, b, c), (c, b, a), (c, a, b)):
            with contextlib.suppress(ValueError):
                found.append(date(year + 2000 * (year < 100), month, day))
    return found


def _is_comment(line: str) -> bool:
    text = line.lstrip(' \t"')
    return text.startswith(_COMMENT_SIGNS) and not _SPREADSHEET_ERROR.match(text)


def _lines(path: Path, text: str) -> Iterator[tuple[int, str]]:
    position, number = 0, 1
    for match in (_LINE_WITH_QUOTES if '"' in text else _LINE).finditer(text):
        number += text.count("\n", position, match.start())
        position = match.start()
        if len(match[0]) > limits.MAX_LINE_CHARACTERS:
            raise InputError(
                f"{path}: line {number} is longer than {limits.MAX_LINE_CHARACTERS:,} characters; "
                "put one value or row on each line"
            )
        if match[0].strip() and not _is_comment(match[0]):
            yield number, match[0].replace("\u00a0", " ")


def _separator(lines: Sequence[str], lone_number: re.Pattern[str]) -> str | None:
    """The sign that most lines hold. None stands for a single column."""
    if lines and (hint := _EXCEL_HINT.fullmatch(lines[0])):
        return hint[1]
    bare = [_QUOTED.sub("", line) for line in lines]
    # Titles come first, so the later lines are the table.
    body = bare[len(bare) // 2 :]
    counts = Counter(sign for line in body for sign in _SEPARATORS if sign in line)
    separator = next((sign for sign in _SEPARATORS if counts[sign] > len(body) / 2), None)
    if separator == "," and _commas_are_decimal(bare, lone_number):
        return None
    if separator is None and sum(map(_is_spaced, body)) > len(body) / 2:
        return " "
    return separator


def _is_spaced(line: str) -> bool:
    return bool(_SPACED_COLUMNS.fullmatch(_GROUPING_SPACE.sub("", line.strip())))


def _commas_are_decimal(lines: Sequence[str], lone_number: re.Pattern[str]) -> bool:
    """`0,231` is one number, unless the line above the first names two columns."""
    lines = [_GROUPING_SPACE.sub("", line.strip()) for line in lines]
    first = next((i for i, line in enumerate(lines) if lone_number.fullmatch(line)), None)
    if first is None or any("," in s and not lone_number.fullmatch(s) for s in lines[first:]):
        return False
    return first == 0 or len([name for name in lines[first - 1].split(",") if name]) != 2


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [line.strip().strip(_SEPARATORS).strip('"')]
    if separator == " ":
        line = line.strip()
    elif '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except (csv.Error, ValueError):
        return line.split(separator)


def _decimal_mark(cells: Sequence[str]) -> str:
    """The last mark in the first cell that cannot be a whole number with its thousands marked."""
    for cell in cells:
        mark = max(".,", key=cell.rfind)
        if mark in cell and not _GROUPED[mark].fullmatch(cell) and cell[-1].isdigit():
            return mark
    # Beside `990`, `1,020` is no fraction: who drops `,000` would drop its last zero too.
    whole = [cell for cell in cells if cell.isdigit()]
    is_cut = any(cell.strip("0") for cell in whole) and all(len(cell) < 4 for cell in whole)
    for mark, other in (".,", ",."):
        grouped = [cell for cell in cells if _GROUPED[mark].fullmatch(cell)]
        if any(cell.count(mark) > 1 or (is_cut and cell.endswith("0")) for cell in grouped):
            return other
    return "," if any("," in cell for cell in cells) else "."


def _number(cell: str, decimal_mark: str) -> float:
    whole, mark, fraction = cell.partition(decimal_mark)
    grouping = "." if decimal_mark == "," else ","
    if _GROUPED[grouping].fullmatch(whole):
        whole = whole.replace(grouping, "")
    text = f"{whole}.{fraction}" if mark else whole
    value = float(text) if _NUMBER.fullmatch(text) else math.nan
    return value if math.isfinite(value) else math.nan
