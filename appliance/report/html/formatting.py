"""Numbers and names as a reader sees them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from datetime import date, datetime, timedelta
from typing import Any, TypeAlias

Figures: TypeAlias = Mapping[str, Any]
"""`summary.json`, or a part of it."""

UNKNOWN = "–"
STAGES = {"W": "Wake", "N1": "N1", "N2": "N2", "N3": "N3", "N4": "N4", "R": "REM"}
SOURCES = {
    "ecg": "the ECG",
    "optical": "the optical pulse",
    "table": "a table of beat times",
    "belt": "the belt",
}
_SMALLEST_P = 0.001
_NIGHT_ENDS = timedelta(hours=6)


def number(value: float | None, digits: int = 0, unit: str = "", *, signed: bool = False) -> str:
    if value is None or not math.isfinite(value):
        return UNKNOWN
    sign = "+" if signed and round(value, digits) else ""
    text = f"{value:{sign}z,.{digits}f}".replace("-", "−")
    return f"{text}\N{NO-BREAK SPACE}{unit}" if unit else text


def percent(share: float | None) -> str:
    """A share as a percentage that is never rounded to all or to nothing."""
    if share is None:
        return UNKNOWN
    shown = round(100 * share)
    if shown in (0, 100) and not math.isclose(100 * share, shown):
        return ">" + number(99, 0, "%") if shown else "<" + number(1, 0, "%")
    return number(shown, 0, "%")


def duration(minutes: float | None) -> str:
    """A duration such as `7 h 05 min`. Below an hour, half minutes are kept."""
    if minutes is None:
        return UNKNOWN
    if 0 < minutes < 1:
        return number(minutes * 60, 0, "s")
    if minutes < 60:
        return f"{round(minutes, 1):g}\N{NO-BREAK SPACE}min"
    hours, rest = divmod(math.floor(minutes + 0.5), 60)
    return f"{hours} h {rest:02} min".replace(" ", "\N{NO-BREAK SPACE}")


def evening(start: datetime) -> date:
    """The date that a night goes by: the day before, if it began between midnight and 6:00."""
    return (start.replace(tzinfo=None) - _NIGHT_ENDS).date()


def p_value(p: float | None) -> str:
    return (
        f"<\N{NO-BREAK SPACE}{_SMALLEST_P}" if p is not None and p < _SMALLEST_P else number(p, 3)
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def sentence(text: str) -> str:
    """The text with a capital and a full stop: warnings also come as clauses."""
    return text[:1].upper() + text[1:] + ("" if text.endswith((".", "!", "?")) else ".")


def source(name: str | None) -> str:
    """The sensor that beats or breaths came from, in words."""
    return SOURCES.get(name or "", "more than one sensor")
