"""When a cue may sound: in a stable stage that is beyond doubt, with no arousal or bad lead."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

import numpy as np

from appliance.analysis.quality.faults import SPOILED_SHARE, rms_limits
from appliance.analysis.staging.confidence import REVIEW_BELOW
from appliance.signals import EPOCH_S, Floats, Kind
from appliance.sound.messages import Moved, Staged
from appliance.sound.settings import SoundSettings
from appliance.sound.ticks import TICK_HZ

STAGE_DELAY_S = 2.0
"""A stage counts from this long after its epoch, by when the live stager has given it."""
MOTION_DELAY_S = 6.0
"""The same for the probe's motion, from the start of its second."""
_AROUSAL_OVER_USUAL = 4.0
_DEAD_UNDER_USUAL = 25.0
_LARGEST_UV = 400.0
_REMEMBERED_WINDOWS = 18


def is_surely_in(staged: Staged, stages: tuple[str, ...]) -> bool:
    """Whether an epoch is in these stages, beyond doubt. Which of them it is may be unsure."""
    given = staged.probabilities
    is_likely = not given or sum(given.get(stage, 0.0) for stage in {*stages}) >= REVIEW_BELOW
    return staged.is_in(stages) and is_likely and not staged.doubts


class Gate:
    """Keeps a `struct gate` open only while all is known to be well. A missing stage closes it."""

    def __init__(self, state: Any, settings: SoundSettings, label: str, first_tick: int) -> None:
        self._state, self._settings, self._label = state, settings, label
        self._epochs: dict[int, Staged] = {}
        self._moved_ticks: deque[int] = deque()
        self._usual_uv2: deque[float] = deque(maxlen=_REMEMBERED_WINDOWS)
        state.most_missing, state.largest_uv = SPOILED_SHARE, _LARGEST_UV
        state.resume_ticks = round(settings.resume_after_s * TICK_HZ)
        state.disturbed_tick = first_tick

    def note(self, news: Staged | Moved) -> None:
        if isinstance(news, Moved):
            self._moved_ticks.append(round((news.time_s + MOTION_DELAY_S) * TICK_HZ))
        else:
            self._epochs[round(news.onset_s / EPOCH_S)] = news

    def epoch_at(self, tick: int, epochs_back: int = 0) -> Staged | None:
        """The newest epoch that counts at this tick, or an earlier one."""
        newest = math.floor((tick / TICK_HZ - STAGE_DELAY_S) / EPOCH_S) - 1
        return self._epochs.get(newest - epochs_back)

    def learn(self, fast_uv2: Floats) -> None:
        """Take in the latest power of beta and muscle, whatever the state."""
        self._usual_uv2.append(float(np.median(fast_uv2)))
        usual_uv2 = float(np.median(self._usual_uv2))
        # A small part of a lead's power lies in the fast band.
        least_uv2 = max(usual_uv2, rms_limits(Kind.EEG).flat ** 2) / _DEAD_UNDER_USUAL
        self._state.least_fast_uv2 = least_uv2
        self._state.most_fast_uv2 = _AROUSAL_OVER_USUAL * usual_uv2

    def follow_stages(self, tick: int) -> None:
        """Apply the stages that count at the coming tick."""
        stages = self._settings.stages
        epochs = (self.epoch_at(tick, back) for back in range(self._settings.stable_epochs))
        self._state.is_stable = all(
            each and is_surely_in(each, stages) and not each.has_fault(self._label)
            for each in epochs
        )

    def follow_motion(self, tick: int) -> float:
        """Apply the motion that counts at the coming tick. Gives the tick of the next."""
        while self._moved_ticks and self._moved_ticks[0] <= tick:
            self._moved_ticks.popleft()
            self._state.disturbed_tick = tick
        return self._moved_ticks[0] if self._moved_ticks else math.inf
