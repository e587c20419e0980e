"""Marks on the feed, in the journal and in the time in bed."""

import pytest

from appliance.analysis.staging.statistics import in_bed
from appliance.cli.main import main
from appliance.feed import Client, RefusedError
from appliance.signals import InputError, Mark
from appliance.simulation.sleeper import Sleeper
from appliance.storage.night import Night
from tests.nights import SETUP, make_night
from tests.supervisor.harness import PATIENCE_S, running


def test_marks_may_give_their_onset_and_reach_late_clients_also_after_a_restart(tmp_path, endpoint):
    def heard(count):
        with Client(endpoint, ["mark"], timeout_s=PATIENCE_S) as late:
            messages = [late.receive(PATIENCE_S) for _ in range(count)]
        return [Mark(each.time_s, each["text"], each["duration_s"]) for each in messages]

    with running(tmp_path, endpoint, speed=5, wait=True) as box:
        box.past(3)
        marks = [Mark(box.client.mark("now"), "now"), Mark(1.25, "before", 2.0)]
        assert main(["mark", "--onset=1.25", "--duration=2", "before", "--feed", endpoint]) == 0
        for onset_s, words in ((1.7e9, "at most 10 s ahead"), (-1, "onset_s")):
            with pytest.raises(RefusedError, match=words):
                box.client.mark("amiss", onset_s=onset_s)
        assert heard(2) == marks
        assert box.close_night().marks == marks[::-1]
    with running(tmp_path, endpoint, speed=5, wait=True) as box:
        box.in_state("recording")
        assert heard(2) == marks[::-1]


def test_a_mark_is_added_moved_and_removed_through_the_journal(tmp_path):
    first, moved = Mark(1.0, "lights off"), Mark(3.0, "lights off")
    night = make_night(tmp_path / "night", [Sleeper(SETUP, 1).next(5)], marks=[first])
    recorded = (night.path / "journal.jsonl").read_bytes()
    for old, new in ((first, moved), (moved, None), (None, first), (first, moved)):
        night.change_mark(old, new)
        assert Night(night.path).marks == ([new] if new else [])
    for old, new in ((first, None), (None, Mark(6.0, "late")), (None, Mark(1.0, " "))):
        with pytest.raises(InputError):
            night.change_mark(old, new)
    assert (night.path / "journal.jsonl").read_bytes().startswith(recorded)


@pytest.mark.parametrize(
    ("text", "counts"),
    [
        ("Lights on", True),
        (" LIGHT-ON! ", True),
        ("Lights on (06:30)", True),
        ("Lights on@@EEG F4-A1", True),
        ("LightsOn", True),
        ("lights on 6:30 a.m.", True),
        ("Light on in the hallway woke me", False),
        ("lights on briefly", False),
        ("Light only", False),
    ],
)
def test_only_a_mark_that_says_lights_on_and_no_more_ends_the_time_in_bed(text, counts):
    assert in_bed([Mark(300, text)], 20) == (0, 10 if counts else 20)
