"""A box that wakes on its last saved time, and is told the true one later."""

import json
from collections import deque
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from appliance.cli.main import main
from appliance.config import parse_config
from appliance.sound.messages import AlarmDue
from appliance.storage.night import Night, store
from appliance.storage.system_clock import ClockSources
from appliance.supervisor.options import RunOptions
from appliance.supervisor.stimuli import NightSound
from tests.nights import acquisition_for
from tests.supervisor.harness import SetClock, running, until

SAVED = datetime(2026, 3, 1, 22, 30, tzinfo=UTC)
OFF_S = 3 * 86_400


def offline():
    clock = SetClock(SAVED.timestamp(), synced=False, uptime_s=0)
    clock.wakes_on_saved_time, clock.time_zone = True, "UTC"
    return clock


def set_by_owner(clock, step_s=OFF_S):
    clock.zero_s += step_s
    clock.set_by = "owner"


def test_a_clock_that_is_set_during_a_night_dates_it_and_costs_no_sample(tmp_path, endpoint):
    with running(tmp_path, endpoint, speed=50, clock=(clock := offline())) as box:
        assert box.warned("The clock is unsure")["clock"]["unsure"]
        until(lambda: box.nights() and box.nights()[0].start_unsure)
        set_by_owner(clock)
        status = box.status_when(lambda status: status["clock"]["known_by"] == "owner")
        assert not status["clock"]["synced"] and "unsure" not in str(status["warnings"])
        box.past(status["time_s"] + 5)
        night = box.close_night()
    assert (night.start.day, night.start_unsure, night.breaks) == (4, False, [])
    assert night.recorded_start == night.start and not store.find_damage(night.path)


def test_a_clock_that_is_set_in_the_morning_dates_the_night_and_its_results(
    tmp_path, endpoint, monkeypatch
):
    monkeypatch.setattr("appliance.supervisor.monitors.has_been_suspended", lambda: False)
    monkeypatch.setattr("appliance.supervisor.monitors.LOOK_EVERY_S", 0.1)
    with running(tmp_path, endpoint, speed=20, clock=(clock := offline()), wait=True) as box:
        box.in_state("recording")
        box.past(5)
        box.client.request("stop")
        box.in_state("waiting")
        folder = box.nights()[0].path
        assert until(lambda: Night(folder).summary)["start_unsure"]
        set_by_owner(clock)
        until(lambda: Night(folder).summary.get("start_unsure") is False)
    assert Night(folder).summary["start"].startswith("2026-03-04")
    assert not store.find_damage(folder)


def test_a_container_that_simulates_is_not_warned_and_not_called_well(tmp_path, endpoint):
    (clock := offline()).wakes_on_saved_time = False
    with running(tmp_path, endpoint, speed=20, clock=clock) as box:
        status = box.in_state("recording")
        box.close_night()
    levels = [item["level"] for item in status["health"]["items"] if "clock" in item["text"]]
    assert levels == ["unknown"] and "clock" not in str(status["warnings"])


@pytest.mark.parametrize(("step_s", "due_s"), [(OFF_S - 3600, 5400), (600, 1200), (2000, -200)])
def test_the_alarm_follows_the_clock_and_a_small_step_does_not_skip_it(tmp_path, step_s, due_s):
    config = parse_config('[sound]\nmode = "stage"\nalarm_at = "23:00"', tmp_path / "config.toml")
    (clock := offline()).monotonic_ns = lambda: 0
    faults = {}
    night = SimpleNamespace(
        time_s=0.0, folder=tmp_path, note=deque().append, note_fault=faults.setdefault
    )
    options = RunOptions(config, open_board=None, at_full_speed=True, clock=clock)
    sound = NightSound(options, SimpleNamespace(acquisition=acquisition_for()), night)
    sound._tries_left = 0  # So that the news stays here.
    set_by_owner(clock, step_s)
    sound.poll([])
    assert "unsure" in faults["alarm"] and list(sound._news) == [AlarmDue(due_s)]


@pytest.mark.parametrize(("known_by", "verdict"), [("rtc", "ok"), (None, "warn")])
def test_the_doctor_says_whether_the_clock_is_known(monkeypatch, capsys, known_by, verdict):
    monkeypatch.setattr(ClockSources, "known_by", lambda self: known_by)
    monkeypatch.setattr("appliance.cli.doctor._checks", lambda *_: iter(()))
    assert main(["doctor", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["verdict"] == verdict
