import itertools
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from appliance.signals import SampleFlag
from appliance.storage.night import frames as framing
from appliance.storage.night.wall_clock import WallClock
from appliance.supervisor.clock import ClockSync, SystemClock
from tests.nights import acquisition_for
from tests.storage.night.making import SMALL
from tests.supervisor.harness import SetClock

EVENING = datetime(2026, 3, 28, 22, 0, tzinfo=UTC)
HOURS = 8


def true_times_s():
    """A chip that is 0.5 % fast, and wanders by 0.2 % within the hour."""
    samples = np.arange(HOURS * 3600 * 250)
    return np.cumsum(1 / (250 * (1.005 + 0.002 * np.sin(samples / 250 * 2 * np.pi / 2400))))


def anchors_of(clock, times_s, on_block=lambda time_s: None, lost=slice(0, 0)):
    flags = np.zeros(len(times_s), np.int32)
    flags[lost] = SampleFlag.LOST
    blank, clock_sync, anchors = framing.padding(acquisition_for(SMALL), 7500), ClockSync(clock), []
    for first in range(0, len(times_s), 7500):
        span = slice(first, first + 7500)
        on_block(times_s[first])
        drdy_ns = (times_s[span] * 1e9).astype(np.int64)
        anchors += clock_sync.anchors_for(first, replace(blank, flags=flags[span], drdy_ns=drdy_ns))
    return anchors + clock_sync.close()


def worst_error_s(wall, times_s, samples):
    told = (wall.local_time(n / 250) - EVENING for n in samples)
    return np.abs(np.array([t.total_seconds() for t in told]) - times_s[samples]).max()


def test_wall_times_are_right_after_8_hours_of_a_wandering_chip_and_a_stop():
    times_s, stop = true_times_s(), slice(900_000, 900_000 + 90 * 250)
    times_s[stop.stop :] += 0.45  # The stop was padded at the nominal rate.
    wall = WallClock(anchors_of(SetClock(EVENING.timestamp()), times_s, lost=stop), "UTC")
    samples = [n for n in range(0, len(times_s), 997) if not stop.start <= n < stop.stop]
    assert worst_error_s(wall, times_s, samples) < 0.02
    assert wall.rate_hz == pytest.approx(251.25, abs=0.02)


def test_a_clock_that_wakes_in_1970_and_is_set_mid_night_dates_the_whole_night():
    times_s, clock = true_times_s(), SetClock(0, synced=False)

    def set_at_three(time_s):
        if time_s > 3 * 3600:
            clock.zero_s, clock.synced = EVENING.timestamp(), True

    wall = WallClock(anchors_of(clock, times_s, set_at_three), "UTC")
    assert worst_error_s(wall, times_s, range(0, len(times_s), 9973)) < 0.02


def test_a_clock_that_is_never_set_gives_no_time():
    assert WallClock(anchors_of(SetClock(0), np.arange(7500) / 250), "UTC").local_time(1) is None


def test_local_time_jumps_for_daylight_saving_and_the_night_does_not():
    times_s = np.arange(HOURS * 3600 * 250) / 250
    wall = WallClock(anchors_of(SetClock(EVENING.timestamp()), times_s), "Europe/Berlin")
    before, after = wall.local_time(3 * 3600 - 30), wall.local_time(3 * 3600 + 90)
    assert (f"{before:%H:%M}", f"{after:%H:%M}") == ("01:59", "03:01")
    assert after.astimezone(UTC) - before.astimezone(UTC) == timedelta(minutes=2)


def test_a_pause_between_the_readings_of_two_clocks_does_not_shift_an_anchor():
    clock, moments_ns = SystemClock(), itertools.chain([0], itertools.repeat(10**9))
    clock.monotonic_ns = lambda: next(moments_ns)
    clock.wall_ns = lambda: next(moments_ns) + 5
    assert clock.anchor(0, 0).wall_ns == 5


def test_the_zone_is_kept_by_name(monkeypatch):
    monkeypatch.setenv("TZ", "Europe/Berlin")
    assert SystemClock().time_zone == "Europe/Berlin"
