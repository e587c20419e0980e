"""Sound in the supervisor, on the simulated board."""

import time
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.io import wavfile

from appliance.analysis.registry import ANALYZERS
from appliance.feed import Client
from appliance.hardware.settings import BoardSettings
from appliance.report.results import Results
from appliance.results.analyze import analyze
from appliance.results.cues import night_cues, unblind
from appliance.signals import Channel, Kind, Setup
from appliance.simulation.board import open_simulated_board
from appliance.simulation.settings import SimulationSettings
from appliance.sound import messages
from appliance.storage.exports.source import ExportSource
from appliance.storage.night import Night, journal
from appliance.supervisor import stimuli
from tests.hardware.boards import Formula
from tests.supervisor.harness import running

ASLEEP = """
[sound]
mode = "stage"
files = ["tone.wav"]
stages = ["W", "N1", "N2", "N3", "R"]
stable_epochs = 1
resume_after_s = 1
sham = "cues"
blind = true
"""


def test_cues_reach_the_feed_journal_tables_report_and_exports(tmp_path, endpoint):

    wavfile.write(tmp_path / "tone.wav", 8000, np.sin(np.arange(4000.0)))
    with running(tmp_path, endpoint, ASLEEP, analyzers=ANALYZERS[:1]) as box:
        with Client(endpoint, ["cue"], timeout_s=120) as client:
            first = next(iter(client))
        box.status_when(lambda status: status["time_s"] > 700)
        folder = box.close_night().path
    night = Night(folder)
    cues = journal.cues_in(night.journal)
    assert len(cues) > 1 and (first["time_s"], first["sham"]) == (cues[0].time_s, None)
    analyze(folder, folder, parts=["quality", "report"])
    results = Results.load(folder)
    assert list(results.tables["cues"]["time_s"]) == [cue.time_s for cue in cues]
    assert "sham is hidden" in (folder / "report.html").read_text()
    assert [e.kind for e in ExportSource(Night(folder), "", print).events()].count("cue") == len(
        cues
    )
    unblind(folder)
    analyze(folder, folder, parts=["quality", "report"])
    assert "sham_cue" in Results.load(folder).tables["events"]["kind"]


@pytest.mark.parametrize(
    ("lines", "cause"),
    [("", "volume_db is not set"), ('volume_db = -40\ndevice = "absent"', "sound fell silent")],
)
def test_a_failure_is_silence_and_costs_no_sample(lines, cause, tmp_path, endpoint):
    with running(tmp_path, endpoint, f'[sound]\nmode = "spindle"\n{lines}', speed=1.0) as box:
        box.past(box.warned(cause)["time_s"] + 1)
        night = box.close_night()
    assert not journal.cues_in(night.journal)
    # Stopping pads the last second, and nothing else may be missing.
    for gap in (entry for entry in night.journal if isinstance(entry, journal.Gap)):
        assert gap.reason == "not recording" and gap.onset_s > night.duration_s - 1
    assert any(isinstance(entry, journal.Fault) and cause in entry.text for entry in night.journal)


def test_cues_follow_a_replayed_lead_and_not_an_idle_input(tmp_path, endpoint):
    file = Formula(Setup((Channel("EEG Fpz-Cz", Kind.EEG, 100),)), 600, (np.sin,))
    board = open_simulated_board(BoardSettings(), SimulationSettings(), replay=file)
    settings = '[sound]\nmode = "spindle"\nvolume_db = -40\ndevice = "null"'
    with running(tmp_path, endpoint, settings, speed=1.0, open_board=lambda: board) as box:
        box.past(1)
        night = box.close_night()
    assert len(night.setup.indices(Kind.EEG)) > 1
    assert night_cues(night).summary["sound"]["channel"] == "EEG Fpz-Cz"


@pytest.mark.parametrize(
    ("duration_s", "played_s", "lengths_s"),
    [(20, 13.0, [20, 3]), (20, 8.0, [20, 0]), (20, 29.8, [20]), (0.05, 8.0, [0.05])],
)
def test_a_cue_ends_in_the_journal_where_a_failed_process_left_it(
    duration_s, played_s, lengths_s, tmp_path, endpoint, monkeypatch
):
    cue = journal.Cue(10.0, "stage", False, duration_s, "tone.wav")
    said = [messages.Played(cue), messages.Ready(played_s), messages.Ready()]
    said.append(messages.Failed("it hangs"))
    process = SimpleNamespace(descriptor=1, send=bool, receive=lambda: said, close=lambda: None)
    monkeypatch.setattr(stimuli, "SoundProcess", lambda *_: process)
    settings = '[sound]\nmode = "spindle"\nvolume_db = -40'
    with running(tmp_path, endpoint, settings, speed=1.0) as box:
        box.warned("it hangs")
        night = box.close_night()
    assert [e.duration_s for e in night.journal if isinstance(e, journal.Cue)] == lengths_s


def test_raw_topics_carry_the_time_of_their_samples(tmp_path, endpoint):
    with running(tmp_path, endpoint, speed=1.0) as box:
        box.in_state("recording")
        with Client(endpoint, ["signals", "optics"], timeout_s=120) as client:
            got = [message for message, _ in zip(client, range(20), strict=False)]
    zeros_s = [message["monotonic_s"] - message["time_s"] for message in got]
    assert {message.topic for message in got} == {"signals", "optics"}
    assert max(zeros_s) - min(zeros_s) < 0.005
    offset_s = time.time() - time.monotonic()
    assert got[0]["wall_s"] - got[0]["monotonic_s"] == pytest.approx(offset_s, abs=1)
