"""The rules, on made-up EEG whose phase is known."""

import json
from datetime import datetime
from zoneinfo import ZoneInfo

import msgspec
import numpy as np
import pytest
from pyedflib import highlevel
from scipy import signal

from appliance.cli.main import main
from appliance.config import parse_config
from appliance.hardware.native import ffi
from appliance.results import cues as results
from appliance.results.cues import as_played
from appliance.schema.staging import StageMessage
from appliance.signals import Channel, InputError, Kind
from appliance.sound.cues import CueRules
from appliance.sound.messages import AlarmDue, Moved, Staged, news_in
from appliance.sound.phase import circular, phases_deg
from appliance.sound.settings import SoundSettings
from appliance.sound.ticks import Ticker
from appliance.storage.tables import read_table
from tests.recordings import DATA

FILES = {"mode": "stage", "files": ("a.wav",)}


def eeg(rate_hz=250, seconds=240):
    """A wave of 0.9 Hz, on an electrode's offset and drift, with hum and noise."""
    t = np.arange(seconds * rate_hz) / rate_hz
    noise = np.random.default_rng(1).normal(0, 4, len(t))
    hum = 30 * np.sin(2 * np.pi * 50.02 * t)
    return 70 * np.cos(2 * np.pi * 0.9 * t) + noise + hum + 20_000 + 5 * t


def cues(samples, stages=("N3",) * 8, rate_hz=250, edges=(), news=(), alarm_s=None, **settings):
    rules = CueRules(
        SoundSettings(**{"mode": "slow_wave", **settings}),
        Channel("C3", Kind.EEG, rate_hz, limits=(-187_500, 187_500)),
        files=[("a.wav", 20.0)] * ("files" in settings),
        alarm_s=alarm_s,
    )
    for each in [*(Staged(30.0 * at, stage) for at, stage in enumerate(stages)), *news]:
        rules.note(each)
    return as_played(each for piece in np.split(samples, edges) for each in rules.feed(piece))


def times(found):
    return np.array([cue.time_s for cue in found])


@pytest.mark.parametrize(("rate_hz", "target", "late_ms"), [(250, -45, 0), (128, 180, 120)])
def test_cues_hit_the_target_across_the_latency(rate_hz, target, late_ms):
    at_s = times(cues(eeg(rate_hz), rate_hz=rate_hz, phase_deg=target, device_latency_ms=late_ms))
    hit = circular(360 * 0.9 * at_s - target)
    assert len(at_s) > 30 and abs(hit.mean_deg) < 10 and hit.sd_deg < 10
    assert np.diff(at_s).min() >= 2.5
    measured = phases_deg(eeg(rate_hz), rate_hz, at_s[:-3])
    assert abs(circular(measured - 360 * 0.9 * at_s[:-3]).mean_deg) < 1


@pytest.mark.parametrize("rate_hz", [250, 128])
def test_cues_depend_neither_on_blocks_nor_on_later_samples(rate_hz):
    samples = eeg(rate_hz, 120)
    whole = cues(samples, rate_hz=rate_hz)
    edges = np.sort(np.random.default_rng(2).integers(0, len(samples), 1500))
    assert whole and cues(samples, rate_hz=rate_hz, edges=edges) == whole
    known = int((whole[5].time_s - 0.06) * rate_hz) + 1
    assert cues(samples[:known], rate_hz=rate_hz) == whole[:6]


def test_cues_need_a_stable_stage_that_is_still_known():
    at_s = times(cues(eeg(), ["N2", "W", "N2", "N4", "R", "N2"]))
    assert len(at_s) and at_s.min() > 122 and at_s.max() < 152.1
    assert times(cues(eeg(), ["N2", "N2"])).max() < 92.1


def told(onset_s, stage="N3", **fields):
    """What the gate makes of a message of the stager."""
    message = StageMessage(stage, {stage: 1.0}, None, {}, ["C3"], {}, None)
    return news_in("stage", onset_s, msgspec.to_builtins(message) | fields)


@pytest.mark.parametrize(
    ("fields", "opens"),
    [
        ({"doubts": ["The stages are doubtful: an electrode keeps popping."]}, False),
        ({"left_out": {"C3": "noisy"}}, False),
        ({"probabilities": {"W": 0.4, "N2": 0.1, "N3": 0.5}}, False),
        ({"left_out": {"O1": "noisy"}}, True),
        ({"probabilities": {"W": 0.05, "N2": 0.45, "N3": 0.5}, "review": True}, True),
    ],
)
def test_a_doubtful_stage_or_a_bad_lead_does_not_open_the_gate(fields, opens):
    at_s = times(cues(eeg(), news=told(90.0, **fields)))
    assert ((at_s > 122.1) & (at_s < 182)).any() == opens
    assert at_s.min() < 122 and at_s.max() > 182


def test_doubtful_light_sleep_does_not_ring_the_alarm_early():
    news = told(120.0, "W", doubts=["The stages are doubtful: muscle activity never lets up."])
    found = cues(eeg(), news=news, alarm_window_min=1.5, alarm_for_s=3, alarm_s=200)
    assert (found[-1].kind, found[-1].time_s) == ("alarm", 200.06)


@pytest.mark.parametrize("rate_hz", [250, 128])
def test_the_ticks_have_the_gain_and_lag_that_scipy_gives_for_their_filters(rate_hz):
    channel, hz = Channel("C3", Kind.EEG, rate_hz), np.array([0.7, 3.0, 13.0])
    rules = CueRules(SoundSettings(), channel, 50)
    rules.feed(np.cos(2 * np.pi * np.outer(np.arange(60 * rate_hz) / rate_hz, hz)).sum(1) + 9000)
    state = ffi.new("struct ticker *")
    gains = Ticker(state, channel, 50).response(hz)
    expected = (np.exp(2j * np.pi * np.outer(np.arange(2001, 3001) / 50, hz)) @ gains).real
    assert np.roll(list(rules.detector.eeg_uv), -1) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("fault", ["arousal", "lost", "railed", "jump", "flat", "probe"])
def test_a_disturbance_cuts_the_sound_and_keeps_the_silence(fault):
    samples, span = eeg(), slice(90 * 250, 93 * 250)
    muscle = samples[span] + np.random.default_rng(3).normal(0, 30, 750)
    spoiled = {"arousal": muscle, "lost": np.nan, "railed": 187_500, "jump": samples[span] + 900}
    samples[span] = (spoiled | {"flat": samples[span][0], "probe": samples[span]})[fault]
    found = cues(samples, news=[Moved(84.0)] * (fault == "probe"), **FILES)
    cut, following = found[1:3]
    assert found[0].duration_s == 20 and following.time_s > 100
    assert 90 < cut.time_s + cut.duration_s < (92 if fault == "flat" else 90.3)


def test_a_spindle_is_cued_while_it_lasts():
    samples, t = eeg(), np.arange(250) / 250
    for onset_s in (120, 150, 200):
        burst = 25 * signal.windows.tukey(250) * np.sin(2 * np.pi * 13 * t)
        samples[onset_s * 250 : onset_s * 250 + 250] += burst
    assert times(cues(samples, mode="spindle")) - [120, 150, 200] == pytest.approx(
        [0.35] * 3, abs=0.2
    )


def test_sham_changes_no_time_and_follows_the_seed():
    real = cues(eeg())
    drawn = [cues(eeg(), sham="cues", seed=seed) for seed in (1, 1, 2)]
    assert drawn[0] == drawn[1] != drawn[2]
    assert list(times(drawn[0])) == list(times(real)) and not any(cue.sham for cue in real)
    assert 0.25 < np.mean([cue.sham for cue in drawn[0]]) < 0.75
    assert len({cue.sham for cue in cues(eeg(), sham="nights")}) == 1


def test_off_blocks_are_silent_or_sham():
    blocks = {"block_on_s": 20, "block_off_s": 20}
    assert (times(cues(eeg(), **blocks)) % 40).max() < 20
    found = cues(eeg(), sham="off_blocks", **blocks)
    assert [cue.sham for cue in found] == list(times(found) % 40 >= 20)


def test_the_alarm_moves_when_the_clock_is_set():
    found = cues(eeg(), alarm_s=9000, news=[AlarmDue(100.0)], alarm_window_min=0)
    assert next(c.time_s for c in found if c.kind == "alarm") == pytest.approx(100, abs=0.1)


@pytest.mark.parametrize(("last", "rings_s"), [("N2", 152), ("N3", 200)])
def test_the_alarm_waits_for_light_sleep_but_not_past_its_time(last, rings_s):
    alarm = {"alarm_window_min": 1.5, "alarm_for_s": 9, "sham": "all", "alarm_s": 200}
    found = cues(eeg(), ["N2", "N3", "N3", "N3", last, "N3"], **alarm)
    assert [(cue.kind, cue.sham) for cue in found[-4:]] == [("slow_wave", True)] + [
        ("alarm", False)
    ] * 3
    assert found[-3].time_s == pytest.approx(rings_s, abs=0.1)


@pytest.mark.parametrize("typed", ["06:30", "6.30", " 6:30 AM"])
def test_the_alarm_keeps_to_the_clock_when_summer_time_begins(typed):
    evening = datetime(2026, 3, 28, 23, 30, tzinfo=ZoneInfo("Europe/Berlin"))
    assert SoundSettings(alarm_at=typed).alarm_after_s(evening) == 6 * 3600


@pytest.mark.parametrize(
    "line",
    ["volume_db = -10", "ceiling_db = 0", "volume_db = nan", 'stages = ["W"]', 'alarm_at = "25"'],
)
def test_unsafe_settings_are_refused(line, tmp_path):
    with pytest.raises(InputError, match=line.split()[0]):
        parse_config(f'[sound]\nmode = "slow_wave"\n{line}', tmp_path / "config.toml")


def test_a_rehearsal_on_a_real_night_hits_the_rising_slope(tmp_path):
    if not (path := DATA / "sleep/wake-and-deep/ucddb005.edf").exists():
        pytest.skip("the public recordings are absent")
    assert (
        main(["sound", "rehearse", str(path), "--out", str(tmp_path), "--polarity=inverted"]) == 0
    )
    table = read_table(tmp_path / "cues.csv")
    found = json.loads((tmp_path / "summary.json").read_text())["sound"]
    assert list(table)[:3] == ["time_s", "kind", "sham"] and found["cues"] > 30
    assert abs(found["mean_phase_deg"] + 45) < 15 and found["phase_sd_deg"] < 35
    assert "Cues by phase" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("polarity", ["auto", "normal"])
def test_a_rehearsal_gives_no_phase_while_the_polarity_is_undecided(
    polarity, tmp_path, monkeypatch, capsys
):
    news = [Staged(30.0 * at, "N3", doubts=("popping",) * (at == 6)) for at in range(8)]
    monkeypatch.setattr(results, "live_news", lambda *_: [(0.0, 240.0, news)])
    header = highlevel.make_signal_header("C3", "uV", 250, -30_000, 30_000)
    highlevel.write_edf(str(path := tmp_path / "short.edf"), [eeg()], [header])
    out = tmp_path / "out"
    assert main(["sound", "rehearse", str(path), "--out", str(out), "--polarity", polarity]) == 0
    summary, is_known = json.loads((out / "summary.json").read_text()), polarity == "normal"
    assert summary["sound"]["cues"] > 30 and summary["sound"]["phase_sd_deg"] < 10
    assert (summary["sound"]["mean_phase_deg"] is not None) == is_known
    assert np.isfinite(read_table(out / "cues.csv")["phase_deg"]).any() == is_known
    assert ("mean phase" in capsys.readouterr().out) == is_known
    assert ("Cues by phase" in (out / "report.html").read_text()) == is_known
    assert any("withheld after 1 of" in text for text in summary["warnings"])
