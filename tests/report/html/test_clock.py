from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from appliance.report.html.clock import TimeAxis

HOUR_S = 3600
BERLIN = ZoneInfo("Europe/Berlin")


def in_berlin(*start, true_s=lambda time_s: time_s):
    utc = datetime(*start, tzinfo=BERLIN).astimezone(UTC)
    return lambda time_s: (utc + timedelta(seconds=true_s(time_s))).astimezone(BERLIN)


def hours(clock):
    return [(round(time_s / HOUR_S, 3), label) for time_s, label in clock.ticks]


def test_an_hour_is_skipped_in_spring():
    clock = TimeAxis(in_berlin(2026, 3, 28, 23, 30), 5.2 * HOUR_S)
    assert hours(clock)[1:4] == [(1.5, "01:00"), (2.5, "03:00"), (3.5, "04:00")]
    assert "went forward by 1" in clock.caption


def test_an_hour_comes_twice_in_autumn():
    clock = TimeAxis(in_berlin(2026, 10, 24, 23, 30), 6 * HOUR_S)
    assert hours(clock)[2:5] == [(2.5, "02:00"), (3.5, "02:00"), (4.5, "03:00")]
    assert "went back by 1" in clock.caption


def test_ticks_follow_the_wall_clock_across_a_gap_that_took_longer_than_its_padding():
    local_time = in_berlin(2026, 1, 1, 23, true_s=lambda s: s + 2.25 * HOUR_S * (s > 1.5 * HOUR_S))
    ticks = hours(TimeAxis(local_time, 6 * HOUR_S))
    assert ticks[:4] == [(0, "23:00"), (1, "00:00"), (1.75, "03:00"), (2.75, "04:00")]


def test_ticks_follow_the_wall_clock_when_the_chip_runs_slow():
    clock = TimeAxis(in_berlin(2026, 1, 1, 22, 30, true_s=lambda s: 1.02 * s), 8 * HOUR_S)
    assert hours(clock)[-1] == (round(7.5 / 1.02, 3), "06:00")


def test_a_start_without_a_zone_is_taken_as_it_is():
    clock = TimeAxis(lambda s: datetime(1985, 1, 1, 23, 45) + timedelta(seconds=s), 8 * HOUR_S)
    assert (hours(clock)[0], clock.at(HOUR_S)) == ((0.25, "00:00"), "00:45")


def test_time_elapsed_stands_in_where_there_is_no_clock():
    assert hours(TimeAxis(lambda _: None, 8 * HOUR_S))[2] == (2, "+2:00")
    known = in_berlin(2026, 1, 1, 23)
    clock = TimeAxis(lambda s: known(s) if s < 6.5 * HOUR_S else None, 8 * HOUR_S)
    assert (clock.ticks[-1][1], clock.at(7 * HOUR_S)) == ("05:00", "+7:00")


@pytest.mark.parametrize("duration_s", [5, 29, 601, 7200, 40_000, 80 * HOUR_S, 900 * HOUR_S])
def test_any_length_has_a_few_ticks(duration_s):
    assert 3 <= len(TimeAxis(in_berlin(2026, 1, 1, 22, 17, 3), duration_s).ticks) <= 11
