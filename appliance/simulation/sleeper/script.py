"""What happens in an epoch, before any of it is turned into samples."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from appliance.signals import EPOCH_S, Event, Floats, Stage
from appliance.simulation.sleeper.apnea import Apneas

TURN_S = 6.0

# Events a minute, by stage.
_RATES = {
    Stage.W: {"blink": 8.0, "rapid_eye_movement": 4.0},
    Stage.N1: {"slow_eye_movement": 6.0, "vertex_wave": 1.0},
    Stage.N2: {"spindle": 4.5, "k_complex": 2.0},
    Stage.N3: {"spindle": 2.0},
    Stage.N4: {"spindle": 0.7},
    Stage.R: {"rapid_eye_movement": 11.0, "sawtooth_wave": 1.2},
}
# Ranges of frequency in Hz, of cycles, and of peak-to-peak amplitude in microvolts.
_FORMS = {
    "spindle": ((12.0, 14.0), (13, 22), (45, 75)),
    "k_complex": ((0.8, 1.2), (1, 1), (150, 260)),
    "vertex_wave": ((4.5, 6.0), (1, 1), (90, 130)),
    "sawtooth_wave": ((2.5, 3.5), (5, 7), (45, 65)),
    "blink": ((2.5, 3.5), (1, 1), (150, 280)),
    "rapid_eye_movement": ((0.6, 0.9), (1, 1), (120, 280)),
    "slow_eye_movement": ((0.25, 0.35), (1, 1), (90, 160)),
}
_SLOT_S = 3.0
"""An epoch is cut into slots. Each holds at most one event of the brain and one of the eyes."""
_EYE_KINDS = ("blink", "rapid_eye_movement", "slow_eye_movement")


@dataclass(frozen=True)
class EpochScript:
    """One epoch's stage, its events, and the turns in bed that touch it."""

    start_s: float
    stage: Stage
    events: Sequence[Event]
    turns_s: Sequence[float]
    apneas: Apneas = field(default_factory=Apneas)

    def times_s(self, rate_hz: float) -> Floats:
        return self.start_s + np.arange(round(EPOCH_S * rate_hz), dtype=float) / rate_hz

    def movement(self, times_s: Floats) -> Floats:
        """How hard the body moves, from 0 to about 1."""
        effort = np.zeros(len(times_s))
        for onset_s in self.turns_s:
            effort += np.sin(np.pi * np.clip((times_s - onset_s) / TURN_S, 0, 1)) ** 2
        return effort


def draw_events(stage: Stage, start_s: float, rng: np.random.Generator) -> list[Event]:
    """The events that begin in an epoch, at the stage's mean rates."""
    events = []
    for slot_s in np.arange(start_s, start_s + EPOCH_S, _SLOT_S).tolist():
        dice = rng.random(2)
        for kind, per_minute in _RATES[stage].items():
            organ = int(kind in _EYE_KINDS)
            chance = per_minute * _SLOT_S / 60
            if 0 <= dice[organ] < chance:
                events.append(_draw_event(kind, slot_s, rng))
            dice[organ] -= chance
    return sorted(events, key=lambda event: event.onset_s)


def _draw_event(kind: str, slot_s: float, rng: np.random.Generator) -> Event:
    frequencies_hz, cycles, amplitudes_uv = _FORMS[kind]
    frequency_hz = rng.uniform(*frequencies_hz)
    duration_s = int(rng.integers(*cycles, endpoint=True)) / frequency_hz
    onset_s = slot_s + rng.uniform(0, max(0.0, _SLOT_S - duration_s))
    return Event(onset_s, duration_s, kind, "", rng.uniform(*amplitudes_uv), frequency_hz)
