import pytest

from appliance.analysis.protocols.runs import find_runs
from appliance.results.protocols import evaluate_recording
from appliance.schema.protocols import as_performed
from appliance.signals import InputError, Mark, Stage
from appliance.simulation.sleeper import Sleeper
from appliance.storage.night import Night
from tests.nights import SETUP, make_night

WHOLE = [Mark(onset_s, "arithmetic", 60) for onset_s in (30, 120, 210, 300)]


def ending(onset_s):
    return Mark(onset_s, "arithmetic broken off")


def test_a_block_is_as_long_as_it_was_worked():
    marks = [*WHOLE[:2], ending(124), ending(125)]
    assert [mark.duration_s for mark in as_performed(marks)] == [60, 4, 0, 0]
    assert as_performed(as_performed(marks)) == as_performed(marks)


@pytest.mark.parametrize(
    ("marks", "duration_s", "blocks"),
    [
        (WHOLE, 400, [4]),
        (WHOLE, 310, [3]),
        ([*WHOLE, ending(370)], 400, [4]),
        ([WHOLE[0], ending(34)], 400, [0]),
        ([WHOLE[0], ending(95), *WHOLE[1:]], 400, [1, 3]),
        ([WHOLE[0], Mark(900, "arithmetic", 60)], 1000, [1, 1]),
        ([Mark(5, "rest"), Mark(9, "rest", 30), Mark(50, "squat", 10)], 400, []),
    ],
)
def test_only_finished_blocks_count_toward_their_own_run(marks, duration_s, blocks):
    assert [len(run.blocks) for run in find_runs(marks, duration_s)] == blocks


def test_a_block_that_was_broken_off_is_stored_so_and_not_judged(tmp_path):
    sleeper = Sleeper(SETUP, 1, stages=[Stage.W])
    night = make_night(tmp_path / "night", [sleeper.next(100)], SETUP, [WHOLE[0], ending(34)])
    assert Night(night.path).marks[0] == Mark(30, "arithmetic", 4)
    with pytest.raises(InputError, match="each block was broken off"):
        evaluate_recording(night.path, "arithmetic")
    night.change_mark(Mark(30, "arithmetic", 4), None)
    assert Night(night.path).marks == [ending(34)]
