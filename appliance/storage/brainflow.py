"""BrainFlow's CSV, which has no header: the board shows by the width, and its rate by the clock."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from appliance.signals import InputError
from appliance.storage import delimited

UNIX_TIMES_S = (1e9, 4e9)
# By the time stamp's column: the name, the channels and the usual rate.
_BOARDS = {22: ("Cyton", 8, 250), 13: ("Ganglion", 4, 200), 30: ("Cyton with Daisy", 16, 125)}
_BOARDS[23] = ("Ganglion over Wi-Fi", 4, 1600)
_RATES_HZ = (125, 200, 250, 400, 500, 800, 1000, 1600, 2000, 4000)
_RATE_TOLERANCE = 0.1
_LEAST_TIMED_S = 2.0
_LEAST_COLUMNS = 4


def is_brainflow(head: str) -> bool:
    """Whether the first row is all numbers, with a Unix time last or before the marker."""
    line = head.strip().partition("\n")[0]
    cells = re.split("[\t;]" if re.search("[\t;]", line) else ",", line.strip(",; \t"))
    values = [delimited.number(cell.strip(' "')) for cell in cells[:600]]
    is_whole = len(values) >= _LEAST_COLUMNS and all(map(math.isfinite, values))
    return is_whole and _time_column(values) is not None


def board_of(path: Path, rows: Sequence[Sequence[str]]) -> tuple[str, int, float]:
    """The board's name, its number of channels and its rate, from the cells of the first rows."""
    column = _time_column(delimited.numbers(rows[0]))
    if column not in _BOARDS:
        raise InputError(
            f"{path}: this looks like BrainFlow's CSV, but its {len(rows[0])} columns are not "
            "those of a Cyton, a Daisy or a Ganglion; export it as EDF"
        )
    name, count, usual_hz = _BOARDS[column]
    times_s = np.array(delimited.numbers([row[column] for row in rows if len(row) > column]))
    times_s = times_s[np.isfinite(times_s)]
    if np.ptp(times_s) < _LEAST_TIMED_S:
        return name, count, usual_hz
    # Packets come in bursts and some are lost, so the typical time for many rows is taken.
    lag = len(times_s) // 3 or 1
    measured_hz = lag / max(float(np.median(times_s[lag:] - times_s[:-lag])), 1e-9)
    rate_hz = min(_RATES_HZ, key=lambda rate_hz: abs(measured_hz / rate_hz - 1))
    # Lost packets make a board seem slower than it is.
    if rate_hz < usual_hz and measured_hz > 0.7 * usual_hz:
        return name, count, usual_hz
    if abs(measured_hz / rate_hz - 1) > _RATE_TOLERANCE or rate_hz < usual_hz < 1000:
        raise InputError(
            f"{path}: its time stamps give {measured_hz:.0f} rows a second, which no {name} does; "
            "put the two lines '%OpenBCI' and '%Sample Rate = 250 Hz' above them"
        )
    return name, count, rate_hz


def _time_column(values: Sequence[float]) -> int | None:
    low, high = UNIX_TIMES_S
    return next((c for c in range(len(values))[-2:] if low < values[c] < high), None)
