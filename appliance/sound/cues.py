"""The rules that decide on cues. They do no I/O, and run alike in a night and on a recording."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from appliance.signals import EPOCH_S, Bools, Channel, Floats
from appliance.sound.gate import STAGE_DELAY_S, Gate
from appliance.sound.messages import Moved, Staged
from appliance.sound.phase import WINDOW_TICKS, PhaseForecast
from appliance.sound.settings import SoundSettings
from appliance.sound.spindles import SpindleOnsets
from appliance.sound.ticks import TICK_HZ, Ticker, Ticks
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
        self._ticker, self._gate = Ticker(channel, mains_hz), Gate(settings)
        self._detector: PhaseForecast | SpindleOnsets | None = None
        if settings.mode == "slow_wave":
            aim = settings.lead_s, settings.phase_deg, settings.phase_sd_deg
            self._detector = PhaseForecast(self._ticker, *aim)
        elif settings.mode == "spindle":
            self._detector = SpindleOnsets()
        self._first_tick = start_s * TICK_HZ
        self._recent = np.zeros((3, WINDOW_TICKS))
        """Of the latest ticks: the EEG, its fast power, and whether the gate was open."""
        self._count = 0
        self._free_at_s = self._ends_at_s = -math.inf
        self._alarm_s = math.inf if alarm_s is None else alarm_s
        self._rung = 0

    def note(self, news: Staged | Moved) -> None:
        """What the analysis has found. It counts from a fixed time, however early it comes."""
        self._gate.note(news)

    def feed(self, samples: Floats) -> list[Cue | Stop]:
        ticks = self._ticker(samples)
        ticks = ticks._replace(first=ticks.first + self._first_tick)
        decided: list[Cue | Stop] = []
        first = ticks.first
        while first < ticks.stop:
            # Stages change and the rules learn only between these spans.
            left = _LEARN_EVERY - (first - round(STAGE_DELAY_S * TICK_HZ)) % _LEARN_EVERY
            span = ticks.cut(first, min(first + left, ticks.stop))
            decided += self._decide(span)
            if span.stop == first + left:
                self._learn()
            first = span.stop
        return decided

    def _decide(self, ticks: Ticks) -> list[Cue | Stop]:
        times_s, count = ticks.times_s, len(ticks.eeg_uv)
        is_open = self._gate(ticks, times_s)
        self._recent[:, :-count] = self._recent[:, count:]
        self._recent[:, -count:] = ticks.eeg_uv, ticks.fast_uv2, is_open
        if self._detector:
            waits_s = self._detector(ticks.eeg_uv)
        else:
            waits_s = np.full(count, 0.0 if self._files else np.nan)
        rings = self._rings(times_s)
        matters = rings | np.where(is_open, waits_s >= 0, True)
        decided: list[Cue | Stop] = []
        for tick in np.flatnonzero(matters).tolist():
            at_s = float(times_s[tick]) + self._settings.lead_s
            if rings[tick]:
                decided += self._ring(at_s)
            elif not is_open[tick]:
                if at_s < self._ends_at_s:
                    self._ends_at_s = at_s
                    decided.append(Stop(round(at_s, 4)))
            elif (at_s := at_s + float(waits_s[tick])) >= self._free_at_s:
                decided += self._cue(at_s)
        return decided

    def _learn(self) -> None:
        eeg_uv, fast_uv2, was_open = self._recent
        self._gate.learn(fast_uv2[-_LEARN_EVERY:])
        if self._detector and was_open.all():
            self._detector.learn(eeg_uv)

    def _cue(self, at_s: float) -> list[Cue]:
        settings = self._settings
        block, within_s = divmod(at_s, settings.block_on_s + settings.block_off_s)
        is_off = within_s >= settings.block_on_s
        if is_off and settings.sham != "off_blocks":
            return []
        sound, duration_s = BURST, settings.burst_ms / 1e3
        if not self._detector:
            sound, duration_s = self._files[self._count % len(self._files)]
        drawn_by = {"cues": f"cue {self._count}", "blocks": f"block {block:.0f}", "nights": ""}
        is_sham = is_off or settings.sham == "all"
        if settings.sham in drawn_by:
            draw = f"{settings.seed} {self._night} {drawn_by[settings.sham]}"
            is_sham = hashlib.sha256(draw.encode()).digest()[0] % 2 == 1
        self._count += 1
        self._ends_at_s = at_s + duration_s
        self._free_at_s = self._ends_at_s + settings.pause_s
        return [Cue(round(at_s, 4), settings.mode, is_sham, round(duration_s, 4), sound)]

    def _rings(self, times_s: Floats) -> Bools:
        """Where the alarm has begun: at light sleep within its window, or else when it is due."""
        is_early = not self._rung and self._gate.stage_at(times_s[0]) in _LIGHT_STAGES
        return times_s >= self._alarm_s - is_early * 60 * self._settings.alarm_window_min

    def _ring(self, at_s: float) -> list[Cue]:
        """Once the alarm has begun, there is no other cue for the rest of the night."""
        if not self._rung:
            self._alarm_s, self._free_at_s = -math.inf, at_s
        if at_s < self._free_at_s or self._rung * 2 * ALARM_S >= self._settings.alarm_for_s:
            return []
        self._rung += 1
        self._free_at_s = at_s + 2 * ALARM_S - 0.5 / TICK_HZ
        return [Cue(round(at_s, 4), ALARM, False, ALARM_S, ALARM)]
