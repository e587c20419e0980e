"""When a cue may sound: in a stable stage, with no arousal, motion or bad lead."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from appliance.analysis.quality.faults import SPOILED_SHARE, rms_limits
from appliance.signals import EPOCH_S, Bools, Floats, Kind
from appliance.sound.messages import Moved, Staged
from appliance.sound.settings import SoundSettings
from appliance.sound.ticks import TICK_HZ, Ticks

STAGE_DELAY_S = 2.0
"""A stage counts from this long after its epoch, by when the live stager has given it."""
MOTION_DELAY_S = 6.0
"""The same for the probe's motion, from the start of its second."""
_AROUSAL_OVER_USUAL = 4.0
_DEAD_UNDER_USUAL = 25.0
_LARGEST_UV = 400.0
_REMEMBERED_WINDOWS = 18


class Gate:
    """Open only while all is known to be well: a stage that does not arrive closes it."""

    def __init__(self, settings: SoundSettings) -> None:
        self._settings = settings
        self._stages: dict[int, str] = {}
        self._moved_s: deque[float] = deque()
        self._usual_uv2: deque[float] = deque(maxlen=_REMEMBERED_WINDOWS)
        self._fast_uv2 = (math.inf, 0.0)
        self._disturbed_s = -math.inf

    def note(self, news: Staged | Moved) -> None:
        if isinstance(news, Moved):
            self._moved_s.append(news.time_s + MOTION_DELAY_S)
        else:
            self._stages[round(news.onset_s / EPOCH_S)] = news.stage.replace("N4", "N3")

    def stage_at(self, time_s: float, epochs_back: int = 0) -> str | None:
        """The newest stage that counts at this time, or an earlier one."""
        return self._stages.get(math.floor((time_s - STAGE_DELAY_S) / EPOCH_S) - 1 - epochs_back)

    def learn(self, fast_uv2: Floats) -> None:
        """Take in the latest fast power, whatever the state."""
        self._usual_uv2.append(float(np.median(fast_uv2)))
        usual_uv2 = float(np.median(self._usual_uv2))
        # A small part of a lead's power lies in the fast band.
        least_uv2 = max(usual_uv2, rms_limits(Kind.EEG).flat ** 2) / _DEAD_UNDER_USUAL
        self._fast_uv2 = least_uv2, _AROUSAL_OVER_USUAL * usual_uv2

    def __call__(self, ticks: Ticks, times_s: Floats) -> Bools:
        """Which ticks are open. They must lie within one stage's time."""
        low, high = self._fast_uv2
        is_calm = (low < ticks.fast_uv2) & (ticks.fast_uv2 < high)
        is_calm &= (ticks.missing < SPOILED_SHARE) & (np.abs(ticks.eeg_uv) < _LARGEST_UV)
        while self._moved_s and self._moved_s[0] <= times_s[-1] + 0.5 / TICK_HZ:
            is_calm[np.searchsorted(times_s, self._moved_s.popleft() - 0.5 / TICK_HZ)] = False
        disturbed_s = np.maximum.accumulate(np.where(is_calm, self._disturbed_s, times_s))
        self._disturbed_s = float(disturbed_s[-1])
        is_stable = all(
            self.stage_at(times_s[0], back) in self._settings.stages
            for back in range(self._settings.stable_epochs)
        )
        return np.asarray((times_s - disturbed_s > self._settings.resume_after_s) & is_stable)
