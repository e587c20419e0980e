"""The computer's clocks, and the anchors that tie the sample clock to them."""

from __future__ import annotations

import contextlib
import os
import secrets
import time
from datetime import datetime
from pathlib import Path

import numpy as np

from appliance.signals import SAMPLE_RATE_HZ, Frames, SampleFlag
from appliance.storage.night.journal import Anchor
from appliance.storage.night.wall_clock import zone
from appliance.storage.system_clock import EARLIEST_WALL_NS, ClockSources

ANCHOR_EVERY_S = 60
CLOCK_SLACK_S = 5
"""How far two known clocks may disagree."""
_READINGS = 3


class SystemClock(ClockSources):
    """The monotonic and wall clocks. Nothing here reads the disk once it has been made."""

    def __init__(self) -> None:
        super().__init__()
        try:
            self.boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        except OSError:
            self.boot = secrets.token_hex(16)
        self.time_zone = _time_zone()

    def monotonic_ns(self) -> int:
        return time.monotonic_ns()

    def wall_offset_ns(self) -> int:
        """Wall less monotonic time. A pause between two readings only ever makes it smaller."""
        return max(self.wall_ns() - self.monotonic_ns() for _ in range(_READINGS))

    def now(self) -> datetime | None:
        """Local time, or None if the clock has never been set."""
        wall_ns = self.wall_ns()
        if wall_ns < EARLIEST_WALL_NS:
            return None
        return datetime.fromtimestamp(wall_ns / 1e9, zone(self.time_zone))

    def anchor(self, sample: int, monotonic_ns: int) -> Anchor:
        known_by = self.known_by() or ""  # First, or it could vouch for the time before a step.
        wall_ns, synced = monotonic_ns + self.wall_offset_ns(), known_by == "network"
        return Anchor(sample, monotonic_ns, wall_ns, self.boot, synced, "" if synced else known_by)


def elapsed_s(earlier: Anchor, later: Anchor) -> float | None:
    """The time between two anchors, or None if a reboot lies between and a clock was unsure."""
    spans_ns = []
    if earlier.boot == later.boot:
        spans_ns.append(later.monotonic_ns - earlier.monotonic_ns)
    if earlier.known_by and later.known_by:  # Unlike the monotonic clock, it runs during suspend.
        spans_ns.append(later.wall_ns - earlier.wall_ns)
    return max(spans_ns) / 1e9 if spans_ns and max(spans_ns) > -CLOCK_SLACK_S * 1e9 else None


def _time_zone() -> str:
    """The zone's name, so that a change for daylight saving is known; else today's offset."""
    name = os.environ.get("TZ", "").removeprefix(":")
    if not name or name.startswith("/"):
        name = os.path.realpath(name or "/etc/localtime").rpartition("/zoneinfo/")[2]
    with contextlib.suppress(ValueError):
        if name and not name.startswith("/") and str(zone(name)) == name:
            return name
    return time.strftime("%z")


class ClockSync:
    """Anchors the first sample, one a minute, and both edges of every long gap."""

    def __init__(self, clock: SystemClock, shift_ns: int = 0) -> None:
        self._clock, self._shift_ns = clock, shift_ns
        self._latest: tuple[int, int] | None = None
        self._anchored: list[Anchor] = []

    def anchors_for(
        self, first_sample: int, frames: Frames, board_shift_ns: int = 0
    ) -> list[Anchor]:
        good = np.flatnonzero((frames.flags & SampleFlag.NO_SIGNAL) == 0)
        if not len(good):
            return []
        samples, times_ns = good + first_sample, frames.drdy_ns[good] + board_shift_ns
        if self._latest:
            samples = np.concatenate([self._latest[:1], samples])
            times_ns = np.concatenate([self._latest[1:], times_ns])
        self._latest = (int(samples[-1]), int(times_ns[-1]))
        before_gaps = np.flatnonzero(np.diff(samples) > SAMPLE_RATE_HZ)
        minutes = np.flatnonzero(np.diff(samples // (ANCHOR_EVERY_S * SAMPLE_RATE_HZ))) + 1
        chosen = {*before_gaps, *(before_gaps + 1), *minutes, *([] if self._anchored else [0])}
        return self._anchor([(int(samples[i]), int(times_ns[i])) for i in sorted(chosen)])

    def close(self) -> list[Anchor]:
        return self._anchor([self._latest] if self._latest else [])

    @property
    def rate_hz(self) -> float | None:
        """The chip's true rate between the last two anchors."""
        if len(self._anchored) < 2:
            return None
        earlier, later = self._anchored
        span_ns = max(later.monotonic_ns - earlier.monotonic_ns, 1)
        return round((later.sample - earlier.sample) * 1e9 / span_ns, 3)

    def _anchor(self, points: list[tuple[int, int]]) -> list[Anchor]:
        done = self._anchored[-1].sample if self._anchored else -1
        anchors = [
            self._clock.anchor(sample, time_ns + self._shift_ns)
            for sample, time_ns in points
            if sample > done
        ]
        self._anchored = [*self._anchored, *anchors][-2:]
        return anchors
