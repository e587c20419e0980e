"""The sound process: decides on cues as samples come, and plays them.

It is apart from the recorder, so that a card or a library that hangs or crashes costs no sample.
"""

from __future__ import annotations

import contextlib
import select
import socket
import sys
import time

import msgspec
import numpy as np

from appliance.analysis.pipeline import describe
from appliance.hardware.triggers import PULSE_S, CuePin
from appliance.signals import SAMPLE_RATE_HZ
from appliance.sound import messages
from appliance.sound.cues import CueRules, Stop
from appliance.sound.messages import Begin, Moved, Samples, Staged
from appliance.sound.output import Player, open_device
from appliance.sound.waveforms import Sounds
from appliance.storage.night.journal import Cue

_BETWEEN_SAMPLES_S = 0.02
_NO_SAMPLES_S = 0.5


class LiveSound:
    """The rules, the player and the pulse of one night. `said` gathers what there is to report."""

    def __init__(self, begin: Begin, sounds: Sounds, player: Player | None, pin: CuePin | None):
        self.said: list[messages.FromProcess] = []
        self._begin, self._sounds, self._player, self._pin = begin, sounds, player, pin
        self._rules: CueRules | None = None
        self._early: list[Staged | Moved] = []
        self._next_sample = 0
        self._zero_s = self._heard_s = 0.0
        """The monotonic time at which the card must start a sound of time 0; of the last sample."""
        self._asked: Cue | None = None
        self._sounding: Cue | None = None
        self._edges: list[tuple[float, bool]] = []

    def take(self, message: Samples | Staged | Moved) -> None:
        if isinstance(message, Samples):
            self._feed(message)
        elif self._rules:
            self._rules.note(message)
        else:
            self._early.append(message)

    def pump(self) -> float:
        """Keep the card and the pin going. Gives the longest wait before the next call."""
        now_s = time.monotonic()
        if self._player and now_s - self._heard_s > _NO_SAMPLES_S:
            self._stop(0.0)
        for what, at_s in self._player.pump() if self._player else ():
            if what == "cut":
                self._cut(at_s - self._zero_s)
            elif what == "late":
                self.said.append(messages.Missed())
            elif cue := self._asked:
                self._sounding = cue
                self.said.append(messages.Played(cue, at_s - self._zero_s - cue.time_s))
                heard_s = at_s + self._begin.settings.device_latency_ms / 1e3
                self._edges += [(heard_s, True), (heard_s + PULSE_S, False)] if self._pin else []
        if self._pin and self._edges and self._edges[0][0] <= now_s:
            self._pin.set(self._edges.pop(0)[1])
        waits_s = [1.25 * _BETWEEN_SAMPLES_S, *(at_s - now_s for at_s, _ in self._edges[:1])]
        return max(0.0, min(waits_s))

    def _feed(self, samples: Samples) -> None:
        begin, eeg_uv = self._begin, np.frombuffer(samples.eeg_uv)
        if not self._rules:
            start_s = samples.first // SAMPLE_RATE_HZ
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
            for news in self._early:
                self._rules.note(news)
        if hole := samples.first - self._next_sample:
            eeg_uv = np.concatenate([np.full(hole, np.nan), eeg_uv])
        self._next_sample += len(eeg_uv)
        self._heard_s = samples.last_s
        last_s = (self._next_sample - 1) / SAMPLE_RATE_HZ
        self._zero_s = samples.last_s - last_s - begin.settings.device_latency_ms / 1e3
        for decided in self._rules.feed(eeg_uv):
            if isinstance(decided, Stop):
                self._stop(decided.time_s)
            elif self._player:
                # A sham cue goes the same way, so that it is as often too late.
                sound = self._sounds.by_name[decided.sound] * (not decided.sham)
                self._stop(decided.time_s)
                self._asked = decided
                self._player.play(sound, self._zero_s + decided.time_s)
            else:
                self._sounding = msgspec.structs.replace(decided, sham=True)
                self.said.append(messages.Played(self._sounding))

    def _stop(self, time_s: float) -> None:
        self._cut(self._player.stop() - self._zero_s if self._player else time_s)

    def _cut(self, time_s: float) -> None:
        cue, self._sounding = self._sounding, None
        if cue and time_s < cue.time_s + cue.duration_s:
            self.said.append(messages.Played(cue.cut_at(time_s)))


def serve(link: socket.socket) -> None:
    """Work until the supervisor closes its end."""
    decode = msgspec.msgpack.Decoder(messages.ToProcess).decode
    begin = decode(link.recv(messages.PACKET_BYTES))
    assert isinstance(begin, messages.Begin)
    settings, player, pin = begin.settings, None, None
    sounds = Sounds(settings)
    # The first call loads much of SciPy, which must not happen while the card waits.
    CueRules(settings, begin.channel).feed(np.zeros(SAMPLE_RATE_HZ))
    with contextlib.ExitStack() as stack:
        if begin.is_real_time:
            assert settings.volume_db is not None
            ahead_s = settings.latency_ms / 1e3 - _BETWEEN_SAMPLES_S
            player = Player(open_device(settings.device), settings.volume_db, ahead_s)
            stack.callback(player.close)
        if begin.board and settings.cue_gpio is not None:
            stack.callback((pin := CuePin(begin.board, settings.cue_gpio)).close)
        live = LiveSound(begin, sounds, player, pin)
        live.said.append(messages.Ready())
        while True:
            wait_s = live.pump()
            while live.said:
                link.send(msgspec.msgpack.encode(live.said.pop(0)))
            if select.select([link], [], [], wait_s)[0]:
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
