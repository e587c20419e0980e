"""Sound in the supervisor, on the simulated board."""

import time

import numpy as np
import pytest
from scipy.io import wavfile

from appliance.analysis.registry import ANALYZERS
from appliance.feed import Client
from appliance.report.results import Results
from appliance.results.analyze import analyze
from appliance.results.cues import unblind
from appliance.storage.exports.source import ExportSource
from appliance.storage.night import Night, journal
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
