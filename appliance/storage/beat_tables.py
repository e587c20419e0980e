"""Tables of heartbeats: ours, or another tool's."""

from __future__ import annotations

import math
from itertools import chain
from pathlib import Path

import numpy as np

from appliance.signals import Floats, InputError
from appliance.storage import delimited, limits
from appliance.storage.channels import plain
from appliance.storage.delimited import TextRow
from appliance.storage.text import quoted, read_text

_SECONDS_PER_UNIT = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3}
_TIME_NAMES = ("time", "times", "t", "onset", "beat time", "beat times", "r time", "seconds")
_TIME_COLUMNS = {
    f"{name} {unit}".strip(): scale
    for name in _TIME_NAMES
    for unit, scale in _SECONDS_PER_UNIT.items()
}
_HEART_PERIODS_S = (0.15, 5.0)
"""A typical interval outside these means that the times are not in seconds."""
_ENOUGH_TO_JUDGE = 10


def read_beats(path: Path | str) -> Floats:
    """Beat times in seconds, from a `time_s` column or a file of one number a line."""
    path = Path(path)
    rows = delimited.rows(path, read_text(path))
    column, scale, body = 0, 1.0, []
    for row in rows:
        names = [plain(cell) for cell in row.cells]
        if known := [name for name in names if name in _TIME_COLUMNS]:
            column, scale = names.index(known[0]), _TIME_COLUMNS[known[0]]
            break
        if not math.isnan(delimited.number(row.cells[0])):
            body = [_without_header(path, row)]
            break
    else:
        raise InputError(f"{path}: no beat times found; put them in a column named time_s")
    lines, cells = [], []
    for row in chain(body, rows):
        lines.append(row.line)
        cells.append(row.cell(column))
    times_s = np.array(delimited.numbers(cells)) * scale
    _check(path, times_s, lines, cells)
    return np.unique(times_s)


def _without_header(path: Path, row: TextRow) -> TextRow:
    if any(not math.isnan(delimited.number(cell)) for cell in row.cells[1:]):
        raise InputError(
            f"{path}: line {row.line} has several numbers; name the column of beat times time_s"
        )
    return row


def _check(path: Path, times_s: Floats, lines: list[int], cells: list[str]) -> None:
    faults = {
        "is not a time in seconds; correct or delete it": ~(abs(times_s) <= limits.MAX_DURATION_S),
        "is earlier than the beat before it; give times from the start in order, not intervals": (
            np.diff(times_s, prepend=-np.inf) < 0
        ),
    }
    for cause, faulty in faults.items():
        if faulty.any():
            index = int(faulty.argmax())
            raise InputError(f"{path}: line {lines[index]}: {quoted(cells[index])} {cause}")
    if len(times_s) >= _ENOUGH_TO_JUDGE:
        period_s = float(np.median(np.diff(np.unique(times_s)))) if np.ptp(times_s) else 0.0
        if not _HEART_PERIODS_S[0] <= period_s <= _HEART_PERIODS_S[1]:
            raise InputError(
                f"{path}: the beats would lie {period_s:g} s apart; "
                "give the times in seconds, or name their column time_ms"
            )
