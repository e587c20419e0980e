"""Wall time from the journal's anchors."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from appliance.signals import SAMPLE_RATE_HZ
from appliance.storage.night.journal import Anchor

# A Pi without a clock battery wakes in 1970. No true time is before 2020.
EARLIEST_WALL_NS = 1_577_836_800 * 10**9
_LATEST_NS = 2**63
_LAST_SAMPLE = 366 * 86400 * SAMPLE_RATE_HZ


def is_plausible(anchor: Anchor) -> bool:
    """Whether a computer can have read its clocks so."""
    clocks_ns = (anchor.monotonic_ns, anchor.wall_ns)
    return abs(anchor.sample) < _LAST_SAMPLE and all(abs(ns) < _LATEST_NS for ns in clocks_ns)


def zone(name: str) -> tzinfo:
    """A zone by its name, or by an offset such as `+01:00`; UTC if this computer lacks it."""
    try:
        if name.startswith(("+", "-")):
            return datetime.strptime(name, "%z").tzinfo or UTC
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return UTC


class _Boot:
    """The anchors of one boot. Its monotonic clock is trusted; the wall clock sets the zero."""

    def __init__(self, anchors: Sequence[Anchor]) -> None:
        self.times_s = np.array([anchor.sample / SAMPLE_RATE_HZ for anchor in anchors])
        self.monotonic_s = np.array([anchor.monotonic_ns / 1e9 for anchor in anchors])
        plausible = [anchor for anchor in anchors if anchor.wall_ns >= EARLIEST_WALL_NS]
        # A step is taken for a correction, so the latest reading is the best.
        best = [anchor for anchor in plausible if anchor.synced] or plausible
        self._zero_s = (best[-1].wall_ns - best[-1].monotonic_ns) / 1e9 if best else math.nan

    def unix_s(self, time_s: float) -> float:
        inside_s = min(max(time_s, self.times_s[0]), self.times_s[-1])
        monotonic_s = np.interp(inside_s, self.times_s, self.monotonic_s) + time_s - inside_s
        return float(monotonic_s + self._zero_s)


class WallClock:
    """Converts times of the sample clock to local time."""

    def __init__(
        self, anchors: Sequence[Anchor], time_zone: str, start: datetime | None = None
    ) -> None:
        """`start`, in local time, takes the place of the anchors."""
        if start:
            wall_ns = round(start.replace(tzinfo=zone(time_zone)).timestamp()) * 10**9
            anchors = [Anchor(0, 0, wall_ns, "", False)]
        groups = itertools.groupby(filter(is_plausible, anchors), key=lambda anchor: anchor.boot)
        self._boots = [_Boot(sorted(group, key=lambda a: a.sample)) for _, group in groups]
        self._zone = zone(time_zone)

    def local_time(self, time_s: float) -> datetime | None:
        """None where the computer never knew the time during that boot."""
        begun = [boot for boot in self._boots if boot.times_s[0] <= time_s] or self._boots[:1]
        unix_s = begun[-1].unix_s(time_s) if begun else math.nan
        try:
            return datetime.fromtimestamp(unix_s, self._zone)
        except (ValueError, OverflowError, OSError):  # NaN, or beyond the calendar.
            return None

    @property
    def rate_hz(self) -> float:
        """Samples in a true second, over the whole night."""
        spans = np.concatenate(
            [np.diff([boot.times_s, boot.monotonic_s]) for boot in self._boots]
            or [np.ones((2, 1))],
            axis=1,
        )
        # The oscillator stays within 2.5 %. A span beyond that holds a gap that was rounded.
        sampled_s, true_s = spans[:, np.abs(spans[0] - spans[1]) < 0.03 * spans[1]].sum(axis=1)
        return float(SAMPLE_RATE_HZ * sampled_s / true_s) if true_s else float(SAMPLE_RATE_HZ)
