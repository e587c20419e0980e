"""The player on a simulated card, the files, the doctor's measure and the trigger pin."""

from ctypes.util import find_library
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.io import wavfile

from appliance.cli.main import main
from appliance.config import parse_config
from appliance.hardware import linux
from appliance.hardware.bring_up import bring_up
from appliance.hardware.native import ffi, lib
from appliance.hardware.settings import BoardSettings
from appliance.hardware.triggers import TriggerPin
from appliance.signals import Channel, InputError, Kind
from appliance.simulation.board import connect_simulated
from appliance.sound import alsa, latency, messages, process
from appliance.sound.output import Player
from appliance.sound.settings import SoundSettings
from appliance.sound.waveforms import RATE_HZ, Sounds, read_wav
from tests.supervisor.harness import fault

needs_alsa = pytest.mark.skipif(not find_library("asound"), reason="ALSA is not installed")


class Card:
    """Its crystal is 0.1 % fast. `heard` gives each sample that was not silence, with its time."""

    def __init__(self):
        self.now_s = self._next_s = 100.0
        self._rate_hz, self._heard = RATE_HZ * 1.001, [np.zeros((2, 0))]

    def open(self):
        calls = {
            "writei": ffi.callback("long(void *, void *, unsigned long)", self._write),
            "htimestamp": ffi.callback("int(void *, unsigned long *, void *)", self._stamp),
        }
        return alsa.Card({**calls, "buffer_frames": 19_200}, lambda: None)

    def _stamp(self, _, free_frames, timespec):
        free_frames[0] = 19_200 - max(0, round((self._next_s - self.now_s) * self._rate_hz))
        ffi.cast("long *", timespec)[0:2] = int(self.now_s), int(self.now_s % 1 * 1e9)
        return 0

    def _write(self, _, frames, count):
        left = np.frombuffer(ffi.buffer(frames, 4 * count), "<i2")[::2]
        times_s = max(self._next_s, self.now_s) + np.arange(count + 1) / self._rate_hz
        self._heard.append(np.array([times_s[:-1], left])[:, left != 0])
        self._next_s = times_s[-1]
        return count

    def heard(self):
        return np.hstack(self._heard)

    def run(self, player, seconds):
        outcomes = []
        for _ in range(round(seconds / 0.02)):
            outcomes += player.pump()
            self.now_s += 0.02
        return [outcome.what for outcome in outcomes]


def playing(volume_db=-20):
    card = Card()
    player = Player(card.open(), volume_db, 0.04, lambda: card.now_s)
    card.run(player, 20)
    return card, player


def test_a_sound_starts_on_time_by_the_cards_own_clock_and_never_passes_the_ceiling():
    card, player = playing(volume_db=40)
    player.play(np.full(2400, 7.0), at_s := card.now_s + 0.047)
    assert card.run(player, 1) == ["started"]
    times_s, values = card.heard()
    assert times_s[0] == pytest.approx(at_s, abs=2e-4) and len(values) == 2400
    assert values.max() == int(32767 * 10 ** (-6 / 20))


def test_a_late_sound_is_not_played():
    card, player = playing()
    player.play(np.ones(2400), card.now_s + 0.01)
    assert card.run(player, 1) == ["late"] and not card.heard().size


@pytest.mark.parametrize("stalls", [False, True])
def test_a_sound_ends_at_a_stop_and_does_not_resume_after_a_stall(stalls):
    card, player = playing()
    player.play(np.ones(5 * RATE_HZ), card.now_s + 0.05)
    card.run(player, 1)
    stopped_s = card.now_s
    if stalls:
        card.now_s += 0.5
    else:
        player.stop()
    assert card.run(player, 1) == ["cut"] * stalls
    assert 0 < card.heard()[0, -1] - stopped_s < 0.03


@pytest.mark.parametrize("sham", ["none", "all"])
def test_live_cues_are_heard_and_pulsed_when_the_log_says(sham, monkeypatch):
    card, edges = Card(), []
    monkeypatch.setattr(process, "time", SimpleNamespace(monotonic=lambda: card.now_s))
    settings = SoundSettings("slow_wave", stable_epochs=1, device_latency_ms=30, sham=sham)
    begin = messages.Begin(settings, Channel("C3", Kind.EEG, 250), 50, "", None, True)
    pin = SimpleNamespace(set=lambda high: edges.append(card.now_s) if high else None)
    player = Player(card.open(), -20, process.LEAST_QUEUED_S, lambda: card.now_s)
    live = process.LiveSound(begin, Sounds(settings), player, pin)
    for onset_s in (0, 30):
        live.take(messages.Staged(onset_s, "N2"))
    eeg_uv = 70 * np.cos(np.arange(22_000) / 40) + np.random.default_rng(0).normal(0, 4, 22_000)
    for first in range(0, len(eeg_uv), 5):
        last_s = 100 + (first + 4) / 250
        card.now_s = last_s + 0.01
        live.take(messages.Samples(first, eeg_uv[first : first + 5].tobytes(), last_s))
        lib.listener_turn(live.listener, card.now_s)
        if (edge_s := live.attend()) < card.now_s + 0.02:
            card.now_s = max(card.now_s, edge_s + 1e-6)
            live.attend()
    logged_s = np.array([100 + said.cue.time_s for said in live.said])
    assert len(logged_s) > 3 and edges == pytest.approx(logged_s, abs=1e-3)
    times_s = card.heard()[0]
    onsets_s = times_s[np.diff(times_s, prepend=0) > 1]
    assert onsets_s + 0.03 == pytest.approx(logged_s if sham == "none" else [], abs=1e-3)


def test_a_long_cues_progress_is_told_often_enough_to_know_its_length(tmp_path):
    wavfile.write(tmp_path / "a.wav", 8000, np.sin(np.arange(40_000.0)))
    settings = SoundSettings("stage", files=(str(tmp_path / "a.wav"),), stable_epochs=1, pause_s=60)
    begin = messages.Begin(settings, Channel("C3", Kind.EEG, 250), 50, "", None, True)
    card, eeg_uv = Card(), np.random.default_rng(0).normal(0, 20, 14_000)
    player = Player(card.open(), -20, process.LEAST_QUEUED_S, lambda: card.now_s)
    live = process.LiveSound(begin, Sounds(settings), player, None)
    live.take(messages.Staged(0, "N2"))
    for first in range(0, len(eeg_uv), 5):
        card.now_s = 100.01 + (first + 4) / 250
        live.take(messages.Samples(first, eeg_uv[first : first + 5].tobytes(), card.now_s - 0.01))
        lib.listener_turn(live.listener, card.now_s)
        live.attend()
        live.show_life(card.now_s)
    (cue,) = [said.cue for said in live.said if isinstance(said, messages.Played)]
    told_s = np.array([said.played_s for said in live.said if isinstance(said, messages.Ready)])
    for failed_s in cue.time_s + np.arange(0.1, 5, 0.1):
        assert failed_s - max(cue.time_s, *told_s[told_s <= failed_s]) < 0.3
    assert not messages.is_unfinished(cue, told_s[told_s < cue.time_s + 5.05][-1])
    assert told_s[-1] - told_s[-2] == pytest.approx(messages.READY_EVERY_S, abs=0.05)


@pytest.mark.parametrize(("dtype", "rate_hz"), [("u1", 8000), ("<i2", 44_100), ("<f4", 96_000)])
def test_a_wav_of_any_usual_kind_keeps_its_pitch_and_length(dtype, rate_hz, tmp_path):
    tone = 100 + 90 * np.sin(2 * np.pi * 440 * np.arange(rate_hz) / rate_hz)
    wavfile.write(tmp_path / "a.wav", rate_hz, np.column_stack([tone, tone]).astype(dtype))
    sound = read_wav(tmp_path / "a.wav")
    assert len(sound) == RATE_HZ and np.abs(np.fft.rfft(sound)).argmax() == 440
    assert np.abs(sound).max() == 1 and sound[0] == 0


def test_a_wav_that_would_play_as_another_sound_is_refused(tmp_path):
    path, tone = tmp_path / "a.wav", (9000 * np.sin(np.arange(8000.0))).astype("<i2")
    dither = np.random.default_rng(0).integers(0, 2, 8000, "<i2")
    wavfile.write(path, 8000, np.column_stack([tone, dither - tone]))
    with pytest.raises(InputError, match="channels cancel"):
        read_wav(path)
    wavfile.write(path, 8000, np.column_stack([tone, dither]))
    whole = path.read_bytes()
    path.write_bytes(whole[:4] + b"\xff" * 4 + whole[8:])  # As written to a pipe.
    assert len(read_wav(path)) == RATE_HZ
    path.write_bytes(whole[:16_044])
    with pytest.raises(InputError, match="end is missing"):
        read_wav(path)


def test_a_file_that_is_no_wav_is_named(tmp_path):
    (tmp_path / "a.wav").write_bytes(b"ID3 an MP3")
    with pytest.raises(InputError, match=r"a\.wav.*PCM WAV"):
        read_wav(tmp_path / "a.wav")


@needs_alsa
def test_the_volume_test_plays_through_alsa_and_keeps_to_the_ceiling(tmp_path, capsys):
    (tmp_path / "c.toml").write_text('[sound]\ndevice = "null"')
    command = ["sound", "test", "--config", str(tmp_path / "c.toml"), "--volume-db"]
    assert main([*command, "-10"]) == 2 and "ceiling_db" in capsys.readouterr().err
    assert main([*command, "-40"]) == 0 and "pink noise at -40 dB" in capsys.readouterr().out


@needs_alsa
def test_alsa_is_given_the_sound_at_its_frame_and_volume_on_both_channels(tmp_path):
    now_s, path = [100.0], tmp_path / "played.raw"
    player = Player(alsa.open_device(f"file:'{path}',raw"), -20, 0.3, lambda: now_s[0])
    player.pump()
    player.play(sound := np.linspace(1, -1, 480), 100.35)
    now_s[0] += 0.1
    assert player.pump() == [("started", pytest.approx(100.35))]
    player.close()
    frames, expected = np.fromfile(path, "<i2").reshape(-1, 2), np.zeros((19_200, 2))
    expected[16_800:17_280] = 3276.7 * sound[:, None]
    assert frames == pytest.approx(expected, abs=1)


@needs_alsa
def test_a_missing_device_is_named_beside_those_that_there_are():
    with pytest.raises(InputError, match=r"'absent' cannot be opened.*one of: null"):
        alsa.open_device("absent")


def test_the_doctor_finds_a_cables_delay_and_misses_a_missing_cable():
    times_s = np.arange(750) / 250
    noise = np.random.default_rng(0).normal(5000, 30, 750) + 50 * np.sin(2 * np.pi * 50 * times_s)
    heard = noise - 1000 * latency.sweep(times_s - 1.0237).real
    assert latency.delay_ms(heard, times_s, 1.0) == pytest.approx(23.7, abs=1)
    assert latency.delay_ms(noise, times_s, 1.0) is None
    assert "device_latency_ms = 24" in latency.judge([23.7] * 5, SoundSettings()).remedy
    assert latency.judge([23.7, None, None], SoundSettings()).verdict == "fail"


@pytest.mark.parametrize(
    ("profile", "label", "faults", "finding"),
    [
        ("somnobox-8", "ECG", fault("electrodes_off", 0), "23.0 ms"),
        ("somnobox-16", "EEG T8-M1", fault("electrodes_off", 0), "23.0 ms"),
        ("pieeg-8", "ECG", fault("electrodes_off", 0), "23.0 ms"),
        ("somnobox-8", "ECG", fault("lead_off", 0, lead="EEG F4-M1"), "EEG C3-M1 has contact"),
    ],
)
def test_the_doctor_reads_the_cables_own_inputs_once_nobody_is_attached(
    profile, label, faults, finding, tmp_path, monkeypatch
):
    config = parse_config(f'board.profile = "{profile}"\n{faults}', tmp_path / "c.toml")
    connection = connect_simulated(config.board, config.simulation, speed=None)
    list(bring_up(connection))
    (cabled,) = [lead for lead in connection.layout.leads if lead.label == label]
    capture, starts_s = latency.capture, [1.0, 2.2, 3.4, 4.6, 5.8]

    def with_cable(*given):
        heard = capture(*given)
        heard.raw.drdy_ns[:] -= heard.raw.drdy_ns[0]
        sweeps = sum(latency.sweep(heard.raw.drdy_ns / 1e9 - s - 0.023).real for s in starts_s)
        heard.raw.codes[list(cabled.inputs)] = 0
        heard.raw.codes[cabled.inputs[-1]] = 1e5 * sweeps
        return heard

    played = iter(starts_s)
    monkeypatch.setattr(latency, "capture", with_cable)
    monkeypatch.setattr(latency, "open_device", lambda _: Card().open())
    monkeypatch.setattr(latency, "play_once", lambda *_: next(played))
    assert finding in list(latency.check_sound(connection, SoundSettings(), label))[-1].finding


def test_the_doctors_sweeps_keep_to_the_ceiling(monkeypatch):
    peaks = []
    monkeypatch.setattr(latency, "open_device", lambda _: Card().open())
    monkeypatch.setattr(latency, "_measure", lambda *given: peaks.append(given[1].state.peak) or [])
    list(latency.check_sound(None, SoundSettings(ceiling_db=-60), "C3"))
    assert peaks == [pytest.approx(32.767)]


def test_a_trigger_has_the_kernels_time_and_no_bounce(monkeypatch):
    events = [SimpleNamespace(timestamp_ns=ms * 10**6) for ms in (1000, 1002, 1500)]
    lines = SimpleNamespace(wait_edge_events=lambda _: True, read_edge_events=lambda: events)
    monkeypatch.setattr(linux, "request_lines", lambda *_: lines)
    assert TriggerPin(BoardSettings("pieeg-8"), 17).triggers_s() == [1.0, 1.5]
    with pytest.raises(InputError, match="used twice"):
        TriggerPin(BoardSettings(), 26)
