"""The rules that decide on cues. They do no I/O, and run alike in a night and on a recording."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from appliance.hardware.native import ffi, lib
from appliance.signals import EPOCH_S, Channel, Floats
from appliance.sound.gate import STAGE_DELAY_S, Gate, is_surely_in
from appliance.sound.messages import AlarmDue, Moved, Staged
from appliance.sound.phase import PhaseForecast
from appliance.sound.settings import SoundSettings
from appliance.sound.spindles import SpindleOnsets
from appliance.sound.ticks import TICK_HZ, WINDOW_TICKS, Ticker
from appliance.sound.waveforms import ALARM, ALARM_S, BURST
from appliance.storage.night.journal import Cue

_LEARN_EVERY = EPOCH_S * TICK_HZ // 3
_LIGHT_STAGES = ("W", "N1", "N2")


class Stop(NamedTuple):
    """The cue that is sounding must end."""

    time_s: float


class CueRules:
    """Takes one upright EEG lead and the live stages, and gives the cues to play.

    The first sample lies at `start_s`, a whole second. `files` has each file's name and length.
    `night` is what `sham = "nights"` draws by, and `alarm_s` the time when the alarm is due.

    `detector` does the work of each tick, in C, and halts at those that need a decision here.
    """

    def __init__(
        self,
        settings: SoundSettings,
        channel: Channel,
        mains_hz: float | None = None,
        *,
        files: Sequence[tuple[str, float]] = (),
        night: str = "",
        start_s: int = 0,
        alarm_s: float | None = None,
    ) -> None:
        self._settings, self._files, self._night = settings, files, night
        self.detector = detector = ffi.new("struct detector *")
        detector.tick, detector.lead_s = start_s * TICK_HZ, settings.lead_s
        detector.free_at_s = detector.ends_at_s = -math.inf
        ticker = Ticker(detector.ticker, channel, mains_hz)
        self._gate = Gate(detector.gate, settings, channel.label, detector.tick)
        self._target: PhaseForecast | SpindleOnsets | None = None
        if settings.mode == "slow_wave":
            aim = settings.lead_s, settings.phase_deg, settings.phase_sd_deg
            detector.aim = lib.AIM_PHASE
            self._target = PhaseForecast(detector.forecast, ticker, *aim)
        elif settings.mode == "spindle":
            detector.aim, self._target = lib.AIM_SPINDLE, SpindleOnsets(detector.spindles)
        elif files:
            detector.aim = lib.AIM_ANY_TIME
        self._count = self._rung = 0
        self._alarm_s = math.inf if alarm_s is None else alarm_s
        self._ring_tick = math.inf
        self._follow_stages()
        self._plan()

    def note(self, news: Staged | Moved | AlarmDue) -> None:
        """What the analysis has found. It counts from a fixed time, however early it comes."""
        if not isinstance(news, AlarmDue):
            self._gate.note(news)
        elif not self._rung:
            self._alarm_s = news.time_s
        self._follow_stages()
        self._plan()

    def feed(self, samples: Floats) -> list[Cue | Stop]:
        samples_uv = ffi.from_buffer("double[]", np.ascontiguousarray(samples, float))
        decided: list[Cue | Stop] = []
        taken = 0
        while taken < len(samples_uv):
            taken += lib.detector_feed(self.detector, samples_uv + taken, len(samples_uv) - taken)
            decided += self.decide()
        return decided

    def decide(self) -> list[Cue | Stop]:
        """What the tick at which the detector has halted calls for, if it has."""
        detector = self.detector
        if not detector.is_due:
            return []
        detector.is_due, tick = False, detector.tick
        at_s = tick / TICK_HZ + detector.lead_s
        decided: list[Cue | Stop] = []
        if tick >= self._ring_tick:
            decided.append(self._ring(tick, at_s))
        elif not detector.gate.open_ticks:
            if at_s < detector.ends_at_s:
                detector.ends_at_s = at_s
                decided.append(Stop(round(at_s, 4)))
        elif (at_s := at_s + detector.wait_s) >= detector.free_at_s:
            decided += self._cue(at_s)
        if tick >= detector.decide_at_tick:
            if tick == _learning_tick(tick):
                self._learn()
                self._follow_stages()
            self._plan()
        return decided

    def _plan(self) -> None:
        """Have the detector halt where something changes that it does not know of."""
        coming = self.detector.tick + 1
        before_motion = self._gate.follow_motion(coming) - 1
        self.detector.decide_at_tick = min(_learning_tick(coming), before_motion, self._ring_tick)

    def _follow_stages(self) -> None:
        """The alarm begins at light sleep within its window, or else when it is due."""
        coming = self.detector.tick + 1
        self._gate.follow_stages(coming)
        if not self._rung and self._alarm_s < math.inf:
            epoch = self._gate.epoch_at(coming)
            is_light = bool(epoch and is_surely_in(epoch, _LIGHT_STAGES))
            ring_s = self._alarm_s - is_light * 60 * self._settings.alarm_window_min
            self._ring_tick = math.ceil(ring_s * TICK_HZ)

    def _learn(self) -> None:
        detector = self.detector
        eeg_uv, fast_uv2 = (
            np.roll(np.frombuffer(ffi.buffer(ring)), -1 - detector.tick)
            for ring in (detector.eeg_uv, detector.fast_uv2)
        )
        self._gate.learn(fast_uv2[-_LEARN_EVERY:])
        if self._target and detector.gate.open_ticks >= WINDOW_TICKS:
            self._target.learn(eeg_uv)

    def _cue(self, at_s: float) -> list[Cue]:
        settings, detector = self._settings, self.detector
        block, within_s = divmod(at_s, period_s := settings.block_on_s + settings.block_off_s)
        is_off = within_s >= settings.block_on_s
        if is_off and settings.sham != "off_blocks":
            detector.free_at_s = (block + 1) * period_s
            return []
        sound, duration_s = BURST, settings.burst_ms / 1e3
        if not self._target:
            sound, duration_s = self._files[self._count % len(self._files)]
        drawn_by = {"cues": f"cue {self._count}", "blocks": f"block {block:.0f}", "nights": ""}
        is_sham = is_off or settings.sham == "all"
        if settings.sham in drawn_by:
            draw = f"{settings.seed} {self._night} {drawn_by[settings.sham]}"
            is_sham = hashlib.sha256(draw.encode()).digest()[0] % 2 == 1
        self._count += 1
        detector.ends_at_s = at_s + duration_s
        detector.free_at_s = detector.ends_at_s + settings.pause_s
        return [Cue(round(at_s, 4), settings.mode, is_sham, round(duration_s, 4), sound)]

    def _ring(self, tick: int, at_s: float) -> Cue:
        """Once the alarm has begun, there is no other cue for the rest of the night."""
        self.detector.free_at_s, self.detector.ends_at_s = math.inf, -math.inf
        self._rung += 1
        is_over = self._rung * 2 * ALARM_S >= self._settings.alarm_for_s
        self._ring_tick = math.inf if is_over else tick + round(2 * ALARM_S * TICK_HZ)
        return Cue(round(at_s, 4), ALARM, False, ALARM_S, ALARM)


def _learning_tick(tick: int) -> int:
    """The first from `tick` on after which the rules learn. Stages change only there, too."""
    return tick + (round(STAGE_DELAY_S * TICK_HZ) - 1 - tick) % _LEARN_EVERY
