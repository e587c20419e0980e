"""The sleeper's apneas and hypopneas, and what they do to its body. They test the plumbing only."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from appliance.signals import EPOCH_S, Event, Floats, Stage

MOST_PER_H = 60.0
AROUSAL_S = 7.0
# The share of events, and what is left of the airflow and of the belt's movement.
_KINDS = {
    "obstructive_apnea": (0.5, 0.02, 0.35),
    "central_apnea": (0.15, 0.02, 0.02),
    "hypopnea": (0.35, 0.4, 0.4),
}
_LENGTH_S = (20.0, 40.0)
"""Of an event, and of the breathing between two of a run."""
_RUN = 10
_AFTERMATH_S = 60.0
_CIRCULATION_S, _RESATURATION_S = 10.0, 10.0
_FALL_PCT_PER_S = 0.3
_SLOWING_BPM, _SURGE_BPM = 9.0, 20.0


@dataclass(frozen=True)
class Apneas:
    """The events that bear on one epoch."""

    events: Sequence[Event] = ()

    def airflow(self, times_s: Floats) -> Floats:
        """The depth of the airflow, where 1 is usual."""
        return self._depth(times_s, 1)

    def effort(self, times_s: Floats) -> Floats:
        return self._depth(times_s, 2)

    def arousal(self, times_s: Floats) -> Floats:
        """1 during the arousal that ends each event."""
        total = np.zeros(len(times_s))
        for event in self.events:
            total += _inside(times_s, event.onset_s + event.duration_s, AROUSAL_S)
        return total

    def heart_bpm(self, times_s: Floats) -> Floats:
        """The heart slows during an event, and races after it."""
        total = np.zeros(len(times_s))
        for event in self.events:
            end_s = event.onset_s + event.duration_s
            course_s = (event.onset_s, end_s - 2, end_s + 6, end_s + 20)
            total += np.interp(times_s, course_s, (0, -_SLOWING_BPM, _SURGE_BPM, 0))
        return total

    def desaturation_pct(self, times_s: Floats) -> Floats:
        total = np.zeros(len(times_s))
        for event in self.events:
            course_s = np.cumsum(
                [event.onset_s + _CIRCULATION_S, event.duration_s, _RESATURATION_S]
            )
            total += np.interp(times_s, course_s, (0, _FALL_PCT_PER_S * event.duration_s, 0))
        return total

    def _depth(self, times_s: Floats, column: int) -> Floats:
        depth = np.ones(len(times_s))
        for event in self.events:
            left = _KINDS[event.kind][column]
            depth -= (1 - left) * _inside(times_s, event.onset_s, event.duration_s)
        return depth


class ApneaSchedule:
    """Draws events in runs, at a mean rate for each hour of sleep."""

    def __init__(self, per_h: float, rng: np.random.Generator) -> None:
        if not 0 <= per_h <= MOST_PER_H:
            raise ValueError(f"apnea_per_h is {per_h:g}; give 0 to {MOST_PER_H:g}")
        self._rng, self._count = rng, 0
        self._rest_s = _RUN * (3600 / per_h - sum(_LENGTH_S)) if per_h else np.inf
        self._next_s = EPOCH_S + self._rest_s * rng.uniform(0.1, 0.5)
        self._events: list[Event] = []

    def __call__(self, stage: Stage, start_s: float) -> Apneas:
        rng = self._rng
        if stage is Stage.W:
            self._next_s += EPOCH_S
        while self._next_s < start_s + EPOCH_S:
            kind = str(rng.choice(list(_KINDS), p=[share for share, _, _ in _KINDS.values()]))
            duration_s, between_s = rng.uniform(*_LENGTH_S, 2).tolist()
            self._events.append(Event(self._next_s, duration_s, kind))
            self._count += 1
            self._next_s += duration_s + between_s
            if self._count % _RUN == 0:
                self._next_s += self._rest_s * rng.uniform(0.7, 1.3)
        self._events = [
            e for e in self._events if e.onset_s + e.duration_s + _AFTERMATH_S > start_s
        ]
        return Apneas(tuple(self._events))


def _inside(times_s: Floats, onset_s: float, duration_s: float) -> Floats:
    """1 within a span, which begins and ends over a second."""
    return np.asarray(np.minimum(times_s - onset_s, onset_s + duration_s - times_s).clip(0, 1))
