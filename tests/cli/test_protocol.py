import json
import subprocess
import sys

import pytest

from appliance.analysis.protocols.schedule import PROTOCOLS
from appliance.cli.main import main
from appliance.feed import Client
from appliance.results.protocol_runner import run_protocol
from appliance.signals import InputError, Mark
from appliance.simulation.sleeper import Sleeper
from appliance.storage.night import Night
from appliance.storage.tables import read_table
from tests.nights import SETUP, make_night


def protocol(*words):
    return main(["protocol", *map(str, words)])


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    marks = [Mark(5, "lights off"), Mark(40, "Squat", 60), Mark(120, "cough")]
    sleeper = Sleeper(SETUP, stages=["W"], tasks=[(40, 60)])
    return make_night(tmp_path_factory.mktemp("n") / "night", [sleeper.next(300)], marks=marks).path


def test_a_simulated_person_is_shown_subtractions_and_passes(capsys, tmp_path):
    assert protocol("arithmetic", "--simulate", "--out", tmp_path) == 0
    shown = capsys.readouterr().out
    assert (shown.count("Subtract in your head"), shown.count(" - ")) == (4, 40)
    assert "Block average" in shown
    assert json.loads((tmp_path / "protocol.json").read_text())["verdicts"][0]["blocks"] == 4
    course = read_table(tmp_path / "block_average.csv")
    assert course["hbo_mean_um"][course["time_s"] == 30] == pytest.approx([1, 1], abs=0.3)


def test_a_simulated_probe_that_does_not_respond_fails(capsys):
    assert protocol("squat", "--simulate", "--response-um", 0) == 1
    assert "Failed: HbO did not rise" in capsys.readouterr().out


def test_a_night_is_judged_by_the_marks_that_bear_the_protocols_name(night, capsys):
    assert protocol("squat", night) == 0
    assert "(1 × 60 s" in capsys.readouterr().out
    assert protocol("blocks", night, "--mark", "cough", "--block-s", 40) == 1


def test_rest_gives_the_correlations_of_breathing_with_the_eeg(night, capsys):
    assert protocol("rest", night) == 0
    assert capsys.readouterr().out.count(" r = ") == 6


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["arithmetic"], "give --mark one of 'lights off', 'squat', 'cough'"),
        (["blocks", "--mark", "tap"], "no mark says 'tap'"),
        (["squat", "--simulate"], "either a file or --simulate"),
        (["squat", "--dpf", "0"], "dpf is 0"),
    ],
)
def test_bad_input_gets_its_cause(night, capsys, words, cause):
    assert protocol(words[0], night, *words[1:]) == 2
    assert cause in capsys.readouterr().err


class FailingBox:
    def __init__(self, interrupted):
        self.interrupted, self.marks = interrupted, []

    def mark(self, text, duration_s=0.0):
        self.marks.append(text)
        return 0.0

    def clock(self, log):
        yield from range(70)
        if self.interrupted:
            raise KeyboardInterrupt


def test_a_protocol_that_is_cut_short_gives_no_verdict_and_ctrl_c_leaves_a_mark():
    with pytest.raises(InputError, match="stopped recording"):
        run_protocol(PROTOCOLS["squat"], FailingBox(False), lambda cue: None, 0)
    with pytest.raises(KeyboardInterrupt):
        run_protocol(PROTOCOLS["squat"], box := FailingBox(True), lambda cue: None, 0)
    assert box.marks == ["squat", "squat broken off"]


def test_a_running_box_gets_the_marks_and_a_sleeper_who_does_no_squat_fails(endpoint, tmp_path):
    words = ["run", "--simulate", "--speed", "30", "--data", tmp_path, "--feed", endpoint]
    deaf = (
        "import sys, appliance.cli.main as cli, appliance.simulation.board as board;"
        "del board.SimulatedBoard.respond_to; cli.main(sys.argv[1:])"
    )
    with subprocess.Popen([sys.executable, "-c", deaf, *words]) as box:
        try:
            with Client(endpoint, ["hemoglobin"]) as client:
                assert client.receive(120)
            status = protocol("squat", "--feed", endpoint, "--out", tmp_path / "out")
        finally:
            box.terminate()
    verdict = json.loads((tmp_path / "out/protocol.json").read_text())["verdicts"][0]
    assert (status, list(verdict["sites"])) == (1, ["Fp1", "Fp2"])
    marks = Night(next(tmp_path.glob("*/night.json")).parent).marks
    assert [(mark.text, mark.duration_s) for mark in marks] == [("squat", 60)]
