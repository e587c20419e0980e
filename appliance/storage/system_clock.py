"""Whether this computer's wall clock is known to be right.

A Pi has no clock battery. It wakes on the last time that it saved, which looks right and is not.
"""

from __future__ import annotations

import ctypes
import os
import time
from collections.abc import Callable
from pathlib import Path

from appliance.schema.status import ClockSource

# A Pi with no clock battery and no saved time wakes in 1970. No true time is before 2020.
EARLIEST_WALL_NS = 1_577_836_800 * 10**9
SOURCE_NAMES: dict[ClockSource, str] = {
    "network": "a time server",
    "rtc": "the real-time clock",
    "owner": "its owner",
}
_SYNCED_FLAG = "run/systemd/timesync/synchronized"
_OWNERS_FLAG = "run/somnobox-update/clock-set"
"""Root's job leaves it, and a restart removes it."""
_RTC = "sys/class/rtc/rtc0/since_epoch"
_SAVED_TIMES = ("var/lib/systemd/timesync/clock", "etc/fake-hwclock.data")
_RTC_SLACK_NS = 120 * 10**9
_TIMEX_BYTES = 512
_TIME_ERROR = 5


class ClockSources:
    """What can vouch for the wall clock. Nothing here reads the disk once it has been made."""

    def __init__(self, root: Path = Path("/")) -> None:
        self._synced_flag, self._owners_flag = root / _SYNCED_FLAG, root / _OWNERS_FLAG
        self._adjtimex: Callable[..., int] | None = getattr(ctypes.CDLL(None), "adjtimex", None)
        self._is_vouched_for = os.environ.get("SOMNOBOX_CLOCK", "").lower() == "trusted"
        self.wakes_on_saved_time = any(os.path.exists(root / path) for path in _SAVED_TIMES)
        # Only once: an added real-time clock shares its bus with the light kit.
        try:
            rtc_ns = int((root / _RTC).read_text()) * 10**9
        except (OSError, ValueError):
            rtc_ns = 0
        self._rtc_zero_ns = rtc_ns - _uptime_ns() if rtc_ns >= EARLIEST_WALL_NS else None

    def wall_ns(self) -> int:
        return time.time_ns()

    def is_synced(self) -> bool:
        # A sandboxed service may not ask the kernel, so systemd's own flag comes first.
        if os.path.exists(self._synced_flag):
            return True
        query = ctypes.create_string_buffer(_TIMEX_BYTES)
        return bool(self._adjtimex and 0 <= self._adjtimex(query) < _TIME_ERROR)

    def known_by(self) -> ClockSource | None:
        """What shows that the clock is right. With None it is unsure, or was never set."""
        if self.is_synced():
            return "network"
        wall_ns, zero_ns = self.wall_ns(), self._rtc_zero_ns
        if wall_ns < EARLIEST_WALL_NS:
            return None
        if self._is_vouched_for or os.path.exists(self._owners_flag):
            return "owner"
        # One without a battery, as in a Pi 5, starts from 1970, and so does not agree.
        if zero_ns is not None and abs(zero_ns + _uptime_ns() - wall_ns) < _RTC_SLACK_NS:
            return "rtc"
        return None

    def needs_setting(self, is_simulated: bool) -> bool:
        """Whether to warn of the clock. A container that only simulates gives no cause to."""
        has_cause = self.wakes_on_saved_time or self.wall_ns() < EARLIEST_WALL_NS
        return (has_cause or not is_simulated) and not self.known_by()


def has_been_suspended() -> bool:
    """Whether the monotonic clock has stood still since this boot, as a laptop's does."""
    return _uptime_ns() - time.monotonic_ns() > 10**9


def _uptime_ns() -> int:
    return time.clock_gettime_ns(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))
