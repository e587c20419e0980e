"""The hold after a night of the longest length outlasts a short break, and no other."""

import pytest

from appliance.supervisor.hold import HOLD_FILE, HoldFile
from appliance.supervisor.machine import State
from tests.supervisor.harness import SetClock, until
from tests.supervisor.test_bounds import LIMIT_36_S, stays_waiting
from tests.supervisor.test_unattended import TODAY_S


def booted(after_s, synced=True, boot="second"):
    return SetClock(TODAY_S + after_s, synced, boot, uptime_s=20)


def leave_hold(folder, clock):
    hold = HoldFile(folder, clock, 1800)
    hold.set(True)
    hold.close()
    return hold


def found(folder, clock):
    hold = HoldFile(folder, clock, 1800)
    hold.poll()
    hold.close()
    return hold


@pytest.mark.parametrize(
    ("was_synced", "clock", "applies"),
    [
        (False, lambda: SetClock(0, False, "first", uptime_s=30), True),
        (False, lambda: SetClock(0, False, "first", uptime_s=40_000), False),
        (True, lambda: booted(1700), True),
        (True, lambda: booted(1900), False),
        (True, lambda: booted(-9000), False),
        (True, lambda: booted(60, synced=False), False),
        (False, lambda: booted(60), False),
    ],
    ids=["restart", "long stop", "short cut", "long cut", "set back", "no clock", "none before"],
)
def test_it_applies_only_after_a_break_that_is_known_to_be_short(
    tmp_path, was_synced, clock, applies
):
    leave_hold(tmp_path, booted(0, was_synced, "first"))
    assert found(tmp_path, clock()).is_set == applies


@pytest.mark.parametrize("content", [b"", b"{", b"\xff\xfe", b"[]", b'{"sample": 0}'])
def test_a_file_that_tells_no_time_holds_nothing(tmp_path, content):
    (tmp_path / HOLD_FILE).write_bytes(content)
    assert not found(tmp_path, booted(0)).is_set


def test_a_clock_that_syncs_late_still_shows_that_the_cut_was_short(tmp_path):
    leave_hold(tmp_path, booted(0, boot="first"))
    hold = found(tmp_path, clock := booted(-TODAY_S, synced=False))
    clock.zero_s, clock.synced = TODAY_S + 120, True
    hold.poll()
    hold.close()
    assert hold.is_set


def test_the_break_counts_from_the_power_cut_and_not_from_the_end_of_the_night(tmp_path):
    hold = leave_hold(tmp_path, clock := booted(0, boot="first"))
    stamp = (tmp_path / HOLD_FILE).read_bytes()
    clock._booted_ns -= 5 * 3600 * 10**9
    hold.poll()
    until(lambda: (tmp_path / HOLD_FILE).read_bytes() != stamp)
    assert found(tmp_path, booted(5 * 3600 + 120)).is_set


@pytest.mark.parametrize("synced", [True, False])
def test_the_next_evening_is_recorded_though_the_electrodes_went_on_first(box, synced):
    with box(LIMIT_36_S, speed=100, wait=True, clock=booted(0, boot="first")) as running:
        until(lambda: running.supervisor.state is State.HELD)
    with box(speed=100, wait=True, clock=booted(300)) as running:
        assert stays_waiting(running)
    with box(speed=100, wait=True, clock=booted(40_000, synced, "third")) as running:
        running.in_state("recording")
    assert len(running.nights()) == 2
    assert not (running.config.data_folder / HOLD_FILE).exists()
