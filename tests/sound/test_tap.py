"""The samples that the sound process reads by itself, against those that are recorded."""

import math
import os
import signal
from types import SimpleNamespace

import numpy as np
import pytest

from appliance.analysis.quality.faults import unclipped
from appliance.config import parse_config
from appliance.hardware.layout import lay_out
from appliance.hardware.native import ffi, lib
from appliance.hardware.settings import BoardSettings
from appliance.signals import Channel, Kind
from appliance.simulation.board import open_simulated_board
from appliance.sound import messages
from appliance.sound.cues import CueRules
from appliance.sound.process import LiveSound
from appliance.sound.settings import SoundSettings
from appliance.sound.waveforms import Sounds
from appliance.storage.night.frames import to_block
from appliance.supervisor import stimuli
from tests.hardware.boards import drain
from tests.sound.test_output import needs_alsa
from tests.supervisor.harness import fault, running, until


def tapped(settings, folder):
    """A board that has run for 4 s, its tap, and what it recorded."""
    config = parse_config(f"simulation.hours = {4 / 3600}\n{settings}", folder / "config.toml")
    board = open_simulated_board(config.board, config.simulation, speed=None)
    descriptor = board.open_tap()
    return board, descriptor, to_block(board.acquisition, drain(board)).signals


@pytest.mark.parametrize("profile", ["somnobox-8", "somnobox-16", "pieeg-8"])
def test_the_tap_has_each_lead_as_it_is_recorded(profile, tmp_path):
    off = fault("lead_off", 2, 1, lay_out(BoardSettings(profile)).leads[0].label)
    settings = f'board.profile = "{profile}"\n{off}'
    board, descriptor, recorded = tapped(settings, tmp_path)
    tap = ffi.gc(lib.tap_map(descriptor), lib.tap_unmap)
    for lead, channel in enumerate(board.acquisition.setup.channels):
        expected = unclipped(recorded[lead], channel)
        assert np.isfinite(expected).any()
        assert np.isnan(expected).any() == (lead == 0 and board.senses_lead_off)
        wired, scale = board.wiring(lead), board.acquisition.uv_per_code[lead]
        wiring = ffi.new("struct lead *", (wired.plus, wired.minus, wired.pins, scale))
        read = [lib.tap_microvolts(tap, wiring, number) for number in range(len(expected) + 1)]
        np.testing.assert_array_equal(unclipped(np.array(read), channel), [*expected, np.nan])


def test_tapped_samples_keep_their_place_in_the_night_and_give_a_rehearsals_ticks(tmp_path):
    board, descriptor, recorded = tapped("", tmp_path)
    settings, channel = SoundSettings("slow_wave"), Channel("C3", Kind.EEG, 250)
    begin = messages.Begin(settings, channel, 50, "", None, True)
    live, scale = LiveSound(begin, Sounds(settings), None, None), board.acquisition.uv_per_code[0]
    # The board's sample 280 is the night's 30th of second 61.
    live.take(messages.Tapped(descriptor, board.wiring(0), -scale, 61 * 250 + 30, 280, 0))
    while lib.listener_turn(live.listener, 0.0):
        assert live.attend() == math.inf
    rules = CueRules(settings, channel, 50, start_s=61)
    rules.feed(-recorded[0][250:])
    assert live.listener.detector.tick == rules.detector.tick == 64 * 50
    assert list(live.listener.detector.eeg_uv) == list(rules.detector.eeg_uv)


@needs_alsa
def test_the_main_loop_passes_no_sample_and_still_sees_a_hang(tmp_path, endpoint, monkeypatch):
    seen, send = SimpleNamespace(pid=0, kinds=set()), stimuli.SoundProcess.send

    def watch(self, message):
        seen.pid = self.process.pid
        seen.kinds.add(type(message))
        return send(self, message)

    monkeypatch.setattr(stimuli.SoundProcess, "send", watch)
    settings = '[sound]\nmode = "slow_wave"\nvolume_db = -40\ndevice = "null"'
    with running(tmp_path, endpoint, settings, speed=1.0) as box:
        until(lambda: messages.Tapped in seen.kinds)
        os.kill(seen.pid, signal.SIGSTOP)
        monkeypatch.setattr(stimuli, "_HUNG_AFTER_S", 0.5)
        box.warned("its process hangs")
    assert seen.kinds == {messages.Begin, messages.Tapped}
