"""Wall time from the journal's anchors."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from appliance.signals import SAMPLE_RATE_HZ
from appliance.storage.night.journal import Anchor, ClockReading, Entry, StartCorrection
from appliance.storage.system_clock import EARLIEST_WALL_NS

STEP_NS = 2 * 10**9
"""A wall clock that moves by more against the monotonic one was set."""
_LATEST_NS = 2**63
_LAST_SAMPLE = 366 * 86400 * SAMPLE_RATE_HZ


def is_plausible(reading: Anchor | ClockReading) -> bool:
    """Whether a computer can have read its clocks so."""
    clocks_ns = (reading.monotonic_ns, reading.wall_ns)
    sample = reading.sample if isinstance(reading, Anchor) else 0
    return abs(sample) < _LAST_SAMPLE and all(abs(ns) < _LATEST_NS for ns in clocks_ns)


def last_known(entries: Sequence[Entry], boot: str) -> Anchor | ClockReading | None:
    """A boot's last reading of a clock that was known. A step is taken for a correction."""
    for entry in reversed(entries):
        if not isinstance(entry, Anchor | ClockReading) or entry.boot != boot:
            continue
        if entry.known_by and entry.wall_ns >= EARLIEST_WALL_NS and is_plausible(entry):
            return entry
    return None


def corrected_start_ns(entries: Sequence[Entry]) -> int | None:
    """The start that a person gave, if that stands."""
    given = [entry.wall_ns for entry in entries if isinstance(entry, StartCorrection)]
    return given[-1] if given and 0 < (given[-1] or 0) < _LATEST_NS else None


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

    def __init__(self, anchors: Sequence[Anchor], known: Anchor | ClockReading | None) -> None:
        self.times_s = np.array([anchor.sample / SAMPLE_RATE_HZ for anchor in anchors])
        self.monotonic_s = np.array([anchor.monotonic_ns / 1e9 for anchor in anchors])
        plausible = [anchor for anchor in anchors if anchor.wall_ns >= EARLIEST_WALL_NS]
        best = known or (plausible[-1] if plausible else None)
        self.is_known = known is not None
        self._zero_s = best.zero_ns / 1e9 if best else math.nan

    def unix_s(self, time_s: float) -> float:
        inside_s = min(max(time_s, self.times_s[0]), self.times_s[-1])
        monotonic_s = np.interp(inside_s, self.times_s, self.monotonic_s) + time_s - inside_s
        return float(monotonic_s + self._zero_s)

    def move(self, time_s: float, unix_s: float) -> None:
        """Set the zero so that this time of the sample clock is at that wall time."""
        self._zero_s = 0.0
        self._zero_s = unix_s - self.unix_s(time_s)


class WallClock:
    """Converts times of the sample clock to local time."""

    def __init__(
        self, entries: Sequence[Entry], time_zone: str, start: datetime | None = None
    ) -> None:
        """`start`, in local time, takes the place of the anchors."""
        anchors = [entry for entry in entries if isinstance(entry, Anchor) and is_plausible(entry)]
        start_ns = corrected_start_ns(entries)
        if start:
            wall_ns = round(start.replace(tzinfo=zone(time_zone)).timestamp()) * 10**9
            anchors = [Anchor(0, 0, wall_ns, "", False)]
        elif start_ns and not anchors:
            anchors = [Anchor(0, 0, start_ns, "", False)]
        self._boots = [
            _Boot(sorted(group, key=lambda anchor: anchor.sample), last_known(entries, boot))
            for boot, group in itertools.groupby(anchors, key=lambda anchor: anchor.boot)
        ]
        self._zone = zone(time_zone)
        self.is_start_known = bool(start_ns or (self._boots and self._boots[0].is_known))
        if start_ns:
            self._begin_at(start_ns / 1e9)
        for earlier, boot in itertools.pairwise(self._boots):
            # A box that wakes on a time saved long before must not take the night backward.
            at_s = float(boot.times_s[0])
            if not boot.is_known and boot.unix_s(at_s) < earlier.unix_s(at_s):
                boot.move(at_s, earlier.unix_s(at_s))

    @property
    def unsure_restart_s(self) -> float | None:
        """Where the signal first goes on after a restart with a clock that nothing had set."""
        return next((float(boot.times_s[0]) for boot in self._boots[1:] if not boot.is_known), None)

    @property
    def is_end_known(self) -> bool:
        return self._boots[-1].is_known if len(self._boots) > 1 else self.is_start_known

    def _begin_at(self, unix_s: float) -> None:
        """Move the first boot, and with it each later one whose clock was no better."""
        first = self._boots[0]
        shift_s = unix_s - first.unix_s(0.0)
        first.move(0.0, unix_s)
        for earlier, boot in itertools.pairwise(self._boots):
            if boot.is_known and not first.is_known:
                break
            at_s = float(boot.times_s[0])
            moved_s = boot.unix_s(at_s) + shift_s
            boot.move(at_s, earlier.unix_s(at_s) if math.isnan(moved_s) else moved_s)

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
