"""The sound process: decides on cues as samples come, and plays them.

It is apart from the recorder, so that a card or a library that hangs or crashes costs no sample.
It spends its time in native/sound/listener.c, which returns when there is something to decide.
"""

from __future__ import annotations

import contextlib
import gc
import math
import os
import resource
import socket
import sys
import time

import msgspec
import numpy as np

from appliance.analysis.pipeline import describe
from appliance.hardware.native import ffi, lib
from appliance.hardware.triggers import PULSE_S, CuePin
from appliance.signals import SAMPLE_RATE_HZ
from appliance.sound import messages
from appliance.sound.alsa import open_device
from appliance.sound.cues import CueRules, Stop
from appliance.sound.messages import Begin, Moved, Samples, Staged, Tapped
from appliance.sound.output import Player
from appliance.sound.waveforms import Sounds
from appliance.storage.night.journal import Cue

LEAST_QUEUED_S = 0.02
"""While samples come in time, the queue reaches further: to the first cue not yet decided."""
_PRIORITY = 10
"""Over every ordinary process, and under the kernel's interrupts and the sampling loop."""
_LONGEST_RUN_US = 2_000_000


class LiveSound:
    """The rules, the player and the pulse of one night. `said` gathers what there is to report."""

    def __init__(self, begin: Begin, sounds: Sounds, player: Player | None, pin: CuePin | None):
        self.said: list[messages.FromProcess] = []
        self.listener = ffi.new("struct listener *")
        self.listener.player = player.state if player else ffi.NULL
        self.listener.device_latency_s = begin.settings.device_latency_ms / 1e3
        self._begin, self._sounds, self._player, self._pin = begin, sounds, player, pin
        self._rules: CueRules | None = None
        self._early: list[Staged | Moved | messages.AlarmDue] = []
        self._next_sample = 0
        self._asked: Cue | None = None
        self._sounding: Cue | None = None
        self._edges: list[tuple[float, bool]] = []
        self._ready, self._ready_at_s = messages.Ready(), -math.inf

    def take(self, message: Samples | Tapped | Staged | Moved | messages.AlarmDue) -> None:
        if isinstance(message, Samples):
            self._feed(message)
        elif isinstance(message, Tapped):
            self._tap(message)
        elif self._rules:
            self._rules.note(message)
        else:
            self._early.append(message)

    def attend(self) -> float:
        """Do what the listener has left to Python. Gives the time by which to call again."""
        if self._rules:
            self._carry_out(self._rules.decide())
        if self._player and self._player.state.outcomes:
            self._report(self._player)
        if self._pin and self._edges and self._edges[0][0] <= time.monotonic():
            self._pin.set(self._edges.pop(0)[1])
        return self._edges[0][0] if self._edges else math.inf

    def show_life(self, now_s: float) -> float:
        """Say `Ready` if it is due. Gives the time by which to call again."""
        if now_s >= self._ready_at_s + self._ready_every_s():
            if self._player and self.listener.heard_s:
                self._ready = messages.Ready(self._player.state.next_s - self.listener.zero_s)
            self.said.append(self._ready)
            self._ready_at_s = now_s
        return self._ready_at_s + self._ready_every_s()

    def _ready_every_s(self) -> float:
        cue = self._sounding if self._player else None
        is_playing = cue and messages.is_unfinished(cue, self._ready.played_s)
        return messages.PROGRESS_EVERY_S if is_playing else messages.READY_EVERY_S

    def _report(self, player: Player) -> None:
        zero_s = self.listener.zero_s
        for what, at_s in player.take_outcomes():
            if what == "cut":
                self._cut(at_s - zero_s)
            elif what == "late":
                self.said.append(messages.Missed())
            elif cue := self._asked:
                self._sounding, late_s = cue, at_s - zero_s - cue.time_s
                self.said.append(messages.Played(cue, late_s, player.state.spare_s))
                heard_s = at_s + self.listener.device_latency_s
                self._edges += [(heard_s, True), (heard_s + PULSE_S, False)] if self._pin else []

    def _start_rules(self, start_s: int) -> CueRules:
        begin = self._begin
        self._rules = CueRules(
            begin.settings,
            begin.channel,
            begin.mains_hz,
            files=self._sounds.files,
            night=begin.night,
            start_s=start_s,
            alarm_s=begin.alarm_s,
        )
        self._next_sample = start_s * SAMPLE_RATE_HZ
        self.listener.detector = self._rules.detector
        for news in self._early:
            self._rules.note(news)
        return self._rules

    def _tap(self, tapped: Tapped) -> None:
        listener, start_s = self.listener, tapped.sample // SAMPLE_RATE_HZ
        if (tap := lib.tap_map(tapped.descriptor)) == ffi.NULL:
            raise OSError(ffi.errno, f"the samples cannot be read: {os.strerror(ffi.errno)}")
        self._start_rules(start_s)
        listener.tap = self._mapped = ffi.gc(tap, lib.tap_unmap)
        listener.wiring = (*msgspec.structs.astuple(tapped.wiring), tapped.uv_per_code)
        listener.first_number = tapped.number - tapped.sample % SAMPLE_RATE_HZ
        listener.first_s, listener.clock_shift_ns = start_s, tapped.clock_shift_ns

    def _feed(self, samples: Samples) -> None:
        rules = self._rules or self._start_rules(samples.first // SAMPLE_RATE_HZ)
        listener, eeg_uv = self.listener, np.frombuffer(samples.eeg_uv)
        if hole := samples.first - self._next_sample:
            eeg_uv = np.concatenate([np.full(hole, np.nan), eeg_uv])
        self._next_sample += len(eeg_uv)
        last_s = (self._next_sample - 1) / SAMPLE_RATE_HZ
        listener.heard_s = samples.last_s
        listener.zero_s = samples.last_s - last_s - listener.device_latency_s
        self._carry_out(rules.feed(eeg_uv))

    def _carry_out(self, decisions: list[Cue | Stop]) -> None:
        zero_s = self.listener.zero_s
        for decided in decisions:
            if isinstance(decided, Stop):
                self._cut(self._player.stop() - zero_s if self._player else decided.time_s)
            elif self._player:
                if self._player.state.waiting.samples:  # Samples came in a heap.
                    self.said.append(messages.Missed())
                self._cut(self._player.stop() - zero_s)
                # A sham cue goes the same way, so that it is as often too late.
                self._asked, sound = decided, self._sounds.by_name[decided.sound]
                self._player.play(sound, zero_s + decided.time_s, silently=decided.sham)
            else:
                self._sounding = msgspec.structs.replace(decided, sham=True)
                self.said.append(messages.Played(self._sounding))

    def _cut(self, time_s: float) -> None:
        cue, self._sounding = self._sounding, None
        if cue and time_s < cue.time_s + cue.duration_s:
            self.said.append(messages.Played(cue.cut_at(time_s)))


def _claim_priority() -> None:
    """Run ahead of ordinary processes, where that is allowed. The kernel ends one that spins."""
    gc.freeze()  # A full collection would walk all of SciPy while the card waits.
    with contextlib.suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_RTTIME, (_LONGEST_RUN_US, _LONGEST_RUN_US))
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(_PRIORITY))


def serve(link: socket.socket) -> None:
    """Work until the supervisor closes its end."""
    decode = msgspec.msgpack.Decoder(messages.ToProcess).decode
    begin = decode(link.recv(messages.PACKET_BYTES))
    assert isinstance(begin, messages.Begin)
    settings, player, pin = begin.settings, None, None
    sounds = Sounds(settings)
    # The first calls load much of SciPy, which must not happen while the card waits.
    CueRules(settings, begin.channel).feed(np.zeros(3 * SAMPLE_RATE_HZ))
    with contextlib.ExitStack() as stack:
        if begin.is_real_time:
            assert settings.volume_db is not None
            player = Player(open_device(settings.device), settings.volume_db, LEAST_QUEUED_S)
            stack.callback(player.close)
            _claim_priority()
        if begin.board and settings.cue_gpio is not None:
            stack.callback((pin := CuePin(begin.board, settings.cue_gpio)).close)
        live = LiveSound(begin, sounds, player, pin)
        live.listener.link_fd = link.fileno()
        while True:
            until_s = min(live.attend(), live.show_life(time.monotonic()))
            while live.said:
                link.send(msgspec.msgpack.encode(live.said.pop(0)))
            if lib.listener_run(live.listener, until_s):
                if not (packet := link.recv(messages.PACKET_BYTES)):
                    return
                if not isinstance(message := decode(packet), messages.Begin):
                    live.take(message)


def main() -> None:
    with socket.socket(fileno=int(sys.argv[1])) as link:
        try:
            serve(link)
        except Exception as error:  # Whatever it was, the supervisor says why there is silence.
            with contextlib.suppress(OSError):
                link.send(msgspec.msgpack.encode(messages.Failed(describe(error))))
                while link.recv(messages.PACKET_BYTES):  # Closing now could lose that message.
                    pass


if __name__ == "__main__":
    main()
