"""A night's start, which stands in its journal, in its header and in its folder's name."""

from __future__ import annotations

import contextlib
from datetime import datetime

from appliance.signals import SAMPLE_RATE_HZ
from appliance.storage.night import header
from appliance.storage.night.description import SIGNALS_FILE
from appliance.storage.night.reader import Night
from appliance.storage.night.wall_clock import zone

INTERRUPTED = "interrupted"
_SLACK_S = 2
_NAME_SLACK_S = 10


def for_header(night: Night) -> datetime | None:
    """The journal's start, unless the header holds a better one."""
    stored = header.start(header.read(night.path / SIGNALS_FILE))
    if not stored or not night.start:
        return stored or night.start
    apart_s = abs((night.start.replace(tzinfo=None) - stored).total_seconds())
    if apart_s < 1 and night.start.second == stored.second:
        return night.start
    if night.end and night.end.reason != INTERRUPTED:
        # Closing made the two the same, so one has changed since.
        is_backed = _an_anchor_gives(night, stored) or _name_gives(night, stored)
        return stored if is_backed and apart_s > _SLACK_S else night.start
    # The clock may have been set since the header was written, unless the journal lost that part.
    return night.start if _an_anchor_gives(night, stored) else stored


def _an_anchor_gives(night: Night, start: datetime) -> bool:
    anchors = night.anchors
    if not anchors:
        return False
    first = anchors[0]
    unix_s = start.replace(tzinfo=zone(night.description.time_zone)).timestamp()
    zero_s = unix_s + first.sample / SAMPLE_RATE_HZ - first.monotonic_ns / 1e9
    return any(abs((a.wall_ns - a.monotonic_ns) / 1e9 - zero_s) <= _SLACK_S for a in anchors)


def _name_gives(night: Night, start: datetime) -> bool:
    with contextlib.suppress(ValueError):
        named = datetime.strptime(night.name[:17], "%Y-%m-%d_%H%M%S")
        ours = night.start.replace(tzinfo=None) if night.start else datetime.min
        return (
            abs(named - start).total_seconds() <= _NAME_SLACK_S < abs(named - ours).total_seconds()
        )
    return False
