import numpy as np
import pytest
import somnobox
from msgspec.structs import replace

from appliance.analysis.events.polarity import is_inverted
from appliance.analysis.registry import AnalysisSettings
from appliance.cli.main import main
from appliance.config import Config
from appliance.dsp.inversion import inverted_setup
from appliance.report.results import Results
from appliance.results import cues
from appliance.results.inputs import DEFAULT_OBSERVER, ReadOptions, open_input
from appliance.results.polarity import FOUND_INVERTED, with_polarity
from appliance.signals import Channel, InputError, Kind, Setup
from appliance.supervisor import RunResult
from tests.analysis.events.drawn import background, k_complex, plus, spindle
from tests.analysis.events.found import detect

ONSETS_S = list(range(10, 660, 15))
WAVE = plus(np.pad(k_complex(), (0, 50)), spindle(13, 30, 0.7), 0.5)
EEG = plus(background(660), WAVE, *ONSETS_S)


def analyzed(eeg, polarity=None, parts="stages,events"):
    recording = somnobox.from_arrays({"EEG C4": eeg}, 100)
    settings = with_polarity(AnalysisSettings(), polarity)
    return somnobox.analyze(recording, parts=parts, settings=settings)


@pytest.mark.parametrize("polarity", [None, "inverted"])
def test_an_inverted_recording_gives_the_upright_ones_events_from_its_first_second(polarity):
    upright, found = analyzed(EEG), analyzed(-EEG, polarity)
    events = found.tables["events"]
    for column in events.keys() - {"stage"}:
        np.testing.assert_equal(events[column], upright.tables["events"][column])
    if polarity:
        np.testing.assert_equal(dict(found.tables), dict(upright.tables))
    assert events["onset_s"][events["kind"] == "k_complex"] == pytest.approx(ONSETS_S, abs=0.4)
    assert (FOUND_INVERTED in found.summary["warnings"]) == (polarity is None)
    assert not any("upside down" in text for text in upright.summary["warnings"])


@pytest.mark.parametrize("parts", ["stages", "stages,events"])
def test_what_auto_finds_changes_no_stage(parts):
    auto, stored, upright = (
        analyzed(-EEG, polarity, parts).tables["epochs"]
        for polarity in ("auto", "normal", "inverted")
    )
    for column in ("live_stage", "stage", "rule_stage", "slow_wave_share", "confidence"):
        np.testing.assert_equal(auto[column], stored[column])
    assert list(auto["confidence"]) != list(upright["confidence"])
    if "events" in parts:
        assert list(auto["slow_wave_share"]) != list(upright["slow_wave_share"])


def test_a_stream_keeps_its_sign_throughout_and_warns_if_that_looks_wrong():
    found = detect({"EEG C4": -EEG})
    assert found.of("k_complex") == []
    assert "upside down" in found.warnings[0]
    assert found.warnings[0] in analyzed(-EEG, "normal").summary["warnings"]


def test_eeg_without_slow_waves_tells_no_polarity():
    assert is_inverted(somnobox.from_arrays({"EEG C4": background(660)}, 100)) is None


def test_the_limits_turn_over_with_the_eeg_alone():
    eeg, ecg = (Channel("", kind, 100, limits=(-1, 9)) for kind in (Kind.EEG, Kind.ECG))
    assert [c.limits for c in inverted_setup(Setup((eeg, ecg))).channels] == [(-9, 1), (-1, 9)]


def test_a_file_is_read_upright_on_request(data):
    path = data / "sleep/ucddb018.edf"

    def read(polarity):
        options = replace(ReadOptions(), polarity=polarity)
        return open_input(path, options, DEFAULT_OBSERVER).read(0, 10).signals[0]

    np.testing.assert_array_equal(read("normal"), read(None))
    np.testing.assert_array_equal(read("inverted"), -read(None))
    with pytest.warns(UserWarning, match="upside down"):
        np.testing.assert_array_equal(read("auto"), -read(None))
    with pytest.raises(InputError, match="no polarity"):
        read("up")


def test_the_flag_replaces_the_setting(data, tmp_path):
    config = tmp_path / "box.toml"
    config.write_text('[sleep]\npolarity = "inverted"\n')

    def slow_waves(*flags):
        path, out = data / "sleep/full_montage.edf", tmp_path / "out"
        chosen = ["--eeg", "C4", "--eog", "none", "--emg", "none", "--only", "events"]
        assert main(["analyze", str(path), "--out", str(out), *chosen, *flags]) == 0
        events = Results.load(out).tables["events"]
        return events["onset_s"][events["kind"] == "slow_wave"].tolist()

    normal = slow_waves("--config", str(config), "--polarity", "normal")
    assert slow_waves("--config", str(config)) == slow_waves("--polarity", "inverted") != normal


@pytest.mark.parametrize("polarity", ["auto", "normal", "inverted"])
def test_a_replay_is_played_as_stored_and_the_flag_replaces_the_setting(
    polarity, data, tmp_path, monkeypatch
):
    path, config, runs = data / "sleep/ucddb018.edf", tmp_path / "box.toml", []
    config.write_text('[sleep]\npolarity = "inverted"\n')
    monkeypatch.setattr("appliance.cli.run.supervise", lambda run: runs.append(run) or RunResult())
    monkeypatch.setattr(
        "appliance.simulation.board.open_simulated_board", lambda *_, replay, speed: replay
    )
    main(["run", "--replay", str(path), "--config", str(config), "--polarity", polarity])
    stored = open_input(path, ReadOptions(), DEFAULT_OBSERVER).read(0, 10).signals[0]
    np.testing.assert_array_equal(runs[0].open_board().read(0, 10).signals[0], stored)
    assert runs[0].config.sleep.polarity == polarity


@pytest.mark.parametrize(("polarity", "sign"), [("auto", 1), ("inverted", -1)])
def test_a_rehearsal_stages_by_no_polarity_that_it_found(polarity, sign, tmp_path, monkeypatch):
    staged = []
    monkeypatch.setattr(cues, "is_inverted", lambda _: True)
    monkeypatch.setattr(cues, "live_news", lambda recording, _: staged.append(recording) or [])
    config = replace(Config(), sleep=replace(Config().sleep, polarity=polarity))
    with pytest.warns(UserWarning, match="no cue|upside down"):
        cues.rehearse(
            somnobox.from_arrays({"EEG C4": EEG}, 100), "", config, tmp_path, DEFAULT_OBSERVER
        )
    np.testing.assert_allclose(staged[0].read(0, 10).signals[0], sign * EEG[:1000], atol=1e-3)
