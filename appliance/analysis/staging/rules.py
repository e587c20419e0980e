"""Stages by rule: the table of Kim & Yoo 2018, with the AASM's rules for how N2 and R go on.

A scorer may revise earlier epochs, and this may not. So the epochs before the first rapid eye
movement stay what they were, and an epoch lost to movement takes the stage before it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from appliance.analysis.events.evidence import Evidence
from appliance.signals import EPOCH_S, Event, Stage

DEEP_SHARE = 0.2
N4_SHARE = 0.5
WAKE_SHARE = 0.5
UNREADABLE_SHARE = 0.5
LOW_TONE_RATIO = 1.6
"""Up to this multiple of the night's lowest, chin tone counts as low."""
_SLACK_WAKE_SHARE = 0.8
"""The EEG of R can be nearly as fast as that of wake, so with a slack chin it takes more."""
_HALF_S = EPOCH_S / 2
_AROUSED_WITHIN_S = 1.0
"""A K-complex that an arousal follows this soon is part of it, and no sign of N2."""
_SEVERAL = 2
"""One event can be a detector's mistake."""
_CLEAR_SPINDLE_S = 0.8
_FORGET_AFTER_EPOCHS = 6
"""No stage is carried across more than three unreadable minutes."""
_NREM = (Stage.N2, Stage.N3, Stage.N4)


def split_deep(stage: Stage, slow_wave_share: float) -> Stage:
    """The stage, with the AASM's N3 turned into N4 where slow waves fill over half the epoch."""
    return Stage.N4 if stage is Stage.N3 and slow_wave_share > N4_SHARE else stage


class RuleScorer:
    """Stages one epoch after another by rule, from its evidence and the stage before it."""

    def __init__(self) -> None:
        self.stage = Stage.UNKNOWN
        """The last stage that could be scored."""
        self._unreadable = 0
        self._moved = False
        self._slept = False

    def __call__(self, evidence: Evidence, events: Sequence[Event] = ()) -> Stage:
        """The next stage. `events` are timed from the epoch's start, and reach 15 s before it."""
        if math.isnan(evidence.slow_wave_share):
            self._unreadable += 1
            if self._unreadable > _FORGET_AFTER_EPOCHS:
                self.stage = Stage.UNKNOWN
            return Stage.UNKNOWN
        self._unreadable = 0
        moved = evidence.artifact_share > UNREADABLE_SHARE
        self.stage = self._in_movement(evidence) if moved else self._score(evidence, events)
        self._moved = moved
        self._slept |= self.stage in _NREM
        return self.stage

    def _in_movement(self, evidence: Evidence) -> Stage:
        awake = evidence.alpha_share > 0 or evidence.fast_share > WAKE_SHARE
        return Stage.W if awake else self.stage

    def _score(self, evidence: Evidence, events: Sequence[Event]) -> Stage:
        if evidence.slow_wave_share >= DEEP_SHARE and evidence.fast_share <= WAKE_SHARE:
            return split_deep(Stage.N3, evidence.slow_wave_share)
        if self._is_awake(evidence):
            return Stage.W
        signs_s = _signs_of_n2_s(events)
        if self._is_rem(evidence, events, signs_s):
            return Stage.R
        if self._is_n2(events, signs_s):
            return Stage.N2
        return Stage.N1

    def _is_awake(self, evidence: Evidence) -> bool:
        slack = self._slept and evidence.chin_tone_ratio <= LOW_TONE_RATIO
        if evidence.alpha_share > WAKE_SHARE:
            return True
        if evidence.fast_share > (_SLACK_WAKE_SHARE if slack else WAKE_SHARE):
            return True
        tense = evidence.chin_tone_ratio > LOW_TONE_RATIO
        looks_around = evidence.rapid_eye_movements + evidence.blinks >= _SEVERAL
        blinks = evidence.blinks >= max(_SEVERAL, evidence.rapid_eye_movements)
        # Until the night has had some sleep, its lowest chin tone is still that of wake.
        unslept = self.stage is Stage.W and not self._slept
        return blinks or (looks_around and (tense or unslept))

    def _is_rem(self, evidence: Evidence, events: Sequence[Event], signs_s: list[float]) -> bool:
        if evidence.chin_tone_ratio > LOW_TONE_RATIO:
            return False
        signs = sum(onset_s >= 0 for onset_s in signs_s)
        seen = evidence.rapid_eye_movements
        if self.stage is not Stage.R:
            return seen >= _SEVERAL + signs or (
                seen > 0 and not signs and evidence.sawtooth_waves > 0
            )
        if seen > 0 and seen >= signs:
            return True
        if any(-_HALF_S <= onset_s < _HALF_S for onset_s in signs_s):
            return False
        disturbed_s = self._disturbed_s(events)
        return not any(s > disturbed_s for s in _onsets_s(events, "slow_eye_movement"))

    def _is_n2(self, events: Sequence[Event], signs_s: list[float]) -> bool:
        aroused_s = max(_early(_onsets_s(events, "arousal")), default=-math.inf)
        if any(onset_s > aroused_s for onset_s in _early(signs_s)):
            return True
        rolls = self._moved and bool(_onsets_s(events, "slow_eye_movement"))
        return self.stage in _NREM and aroused_s == -math.inf and not rolls

    def _disturbed_s(self, events: Sequence[Event]) -> float:
        """When an arousal or a body movement last broke the sleep that the epoch begins with."""
        otherwise_s = -_HALF_S if self._moved else math.inf
        return max(_early(_onsets_s(events, "arousal")), default=otherwise_s)


def _onsets_s(events: Sequence[Event], kind: str) -> list[float]:
    return [event.onset_s for event in events if event.kind == kind]


def _early(onsets_s: list[float]) -> list[float]:
    """Those in the first half of the epoch or the last half of the one before."""
    return [onset_s for onset_s in onsets_s if -_HALF_S <= onset_s < _HALF_S]


def _signs_of_n2_s(events: Sequence[Event]) -> list[float]:
    """The onsets of spindles, and of K-complexes that came with no arousal.

    The detector finds brief spindles in any stage, so one of them counts only among other signs.
    """
    arousals_s = _onsets_s(events, "arousal")
    signs = [event for event in events if event.kind == "spindle"] + [
        event
        for event in events
        if event.kind == "k_complex"
        and not any(
            -_AROUSED_WITHIN_S <= s - event.onset_s <= event.duration_s + _AROUSED_WITHIN_S
            for s in arousals_s
        )
    ]
    signs = [event for event in signs if event.onset_s >= -_HALF_S]
    sure = any(e.kind == "k_complex" or e.duration_s >= _CLEAR_SPINDLE_S for e in signs)
    return [event.onset_s for event in signs] if sure or len(signs) > _SEVERAL else []
