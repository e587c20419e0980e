"""Dating a night afterward: by a clock that has become known, or by a person's word."""

from __future__ import annotations

import contextlib
import re
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import TYPE_CHECKING

from appliance.signals import InputError, Recording
from appliance.storage.night import journal
from appliance.storage.night.wall_clock import STEP_NS, last_known
from appliance.storage.system_clock import EARLIEST_WALL_NS, ClockSources

if TYPE_CHECKING:
    from appliance.storage.night.reader import Night

UNSURE_MARK = "Start date and time unsure: the recorder's clock was not set"
"""What an exported file says."""
RESTART_MARK = "Restart after an unknown time: later times of day are early"
"""What an exported file says at a gap of unknown length."""
UNSURE_NOTE = (
    "The date and the times of day are unsure: nothing had set the box's clock. "
    "Correct them on the night's page, or with 'somnobox nights set NIGHT --start'."
)
REDATED_NOTE = "The night was dated afterward"
RESTART_NOTE = "The times of day are unsure after a restart"
NOTES = (UNSURE_NOTE, REDATED_NOTE, RESTART_NOTE)
"""How each note about the date begins."""
NAME_SLACK = timedelta(minutes=1)
"""A folder's name within this of the start stands for that start."""
_YEARS = range(2020, 2085)
"""From the first true time to the last that EDF can hold."""
_EXAMPLE = "2026-03-01 22:30"
_FOLDER_NAME = re.compile(r"_(\d\d)(\d\d)(\d\d)$")
_TYPED = re.compile(
    r"(?P<day>.+?)(?:,? at |, ?| |t)(?P<hour>\d\d?)(?:[:.](?P<minute>\d\d)|(?= ?[ap]))"
    r"(?:[:.](?P<second>\d\d(?:\.\d+)?))? ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<offset>z|utc|[+-]\d\d(?::?\d\d)?)?"
)
# A date with slashes and the year last is read in two ways.
_DAYS = ("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y")
_DAYS_IN_WORDS = ("%d %B %Y", "%d %b %Y", "%d-%b-%Y", "%B %d %Y", "%b %d %Y")


def is_unsure(recording: Recording) -> bool:
    """Whether a recording is a night with an unsure start, or a file exported from one."""
    marks = recording.marks
    return getattr(recording, "start_unsure", False) or any(m.text == UNSURE_MARK for m in marks)


def start_in_name(name: str) -> datetime | None:
    """The local time that a night's folder is named for, if it is."""
    with contextlib.suppress(ValueError):
        return datetime.strptime(name[:17], "%Y-%m-%d_%H%M%S")
    return None


def restart_note(time_s: float) -> str:
    """What to say of a night that went on at this time with a clock that nothing had set."""
    return (
        f"{RESTART_NOTE}, {timedelta(seconds=round(time_s))} into the recording: nothing had set "
        "the box's clock again, so they may be early by as long as the box was off."
    )


def date_by_clock(night: Night, reading: journal.ClockReading) -> bool:
    """Date a night of this boot by a clock that is now known. True if that changed anything."""
    if all(anchor.boot != reading.boot for anchor in night.anchors):
        return False
    known = last_known(night.journal, reading.boot)
    # A time server was right then, whatever the clock has done since.
    if known and (known.known_by == "network" or abs(known.zero_ns - reading.zero_ns) <= STEP_NS):
        return False
    journal.append(night.path, [reading])
    return True


def checked_start(start: datetime | str, zone: tzinfo) -> datetime:
    """A start as a person gave it, as one moment. Without an offset it is a time in `zone`."""
    if not isinstance(start, datetime):
        start = _parsed(str(start))
    if start.year not in _YEARS:
        raise InputError(f"no night began in {start.year}; give a year from 2020 to 2084")
    if start.utcoffset() is None:
        start = _in_zone(start, zone)
    clock = ClockSources()
    ahead = start - datetime.fromtimestamp(clock.wall_ns() / 1e9, UTC)
    # An unsure clock is behind by as long as the box was off.
    if clock.wall_ns() >= EARLIEST_WALL_NS and ahead > timedelta(1 if clock.known_by() else 366):
        raise InputError(
            f"{start:%Y-%m-%d} is in the future; check the date, or set this computer's clock first"
        )
    return start


def _in_zone(start: datetime, zone: tzinfo) -> datetime:
    first, second = (start.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    if first.timestamp() > second.timestamp():
        raise InputError(f"the clocks in {zone} skipped {start:%Y-%m-%d %H:%M}; check the time")
    if first.timestamp() < second.timestamp():
        one, other = (each.isoformat(" ", "minutes") for each in (first, second))
        raise InputError(
            f"the clocks in {zone} read {start:%H:%M} twice that night; write {one} for the "
            f"first time, or {other} for the second"
        )
    return first


def _parsed(typed: str) -> datetime:
    text = _FOLDER_NAME.sub(r" \1:\2:\3", " ".join(typed[:100].lower().split()))
    if _day(text):
        raise InputError(f"the start needs its time of day too; write it like {_EXAMPLE}")
    if (found := _TYPED.fullmatch(text)) and (day := _day(found["day"])):
        with contextlib.suppress(ValueError):
            hour = int(found["hour"])
            if found["half"]:
                hour = datetime.strptime(f"{hour}", "%I").hour + 12 * (found["half"] == "p")
            offset = (found["offset"] or "").replace("utc", "z").upper()
            second, _, fraction = (found["second"] or "00").partition(".")
            minute = found["minute"] or "00"
            at = time.fromisoformat(f"{hour:02}:{minute}:{second}.{fraction or 0}{offset}")
            return datetime.combine(day, at)
    raise InputError(
        f"the start {typed[:60]!r} is not understood; write it with the year first, like {_EXAMPLE}"
    )


def _day(text: str) -> date | None:
    for pattern in (*_DAYS, *_DAYS_IN_WORDS):
        with contextlib.suppress(ValueError):
            return datetime.strptime(text.replace(",", ""), pattern).date()
    return None
