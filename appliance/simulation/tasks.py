"""The simulated sleeper's response to the blocks of a protocol that is run during a night."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from appliance.analysis.protocols.schedule import PROTOCOLS
from appliance.schema.protocols import broken_off
from appliance.signals import SAMPLE_RATE_HZ, Floats
from appliance.simulation.sleeper import Sleeper

_WORK = frozenset(name for name, protocol in PROTOCOLS.items() if protocol.topic == "hemoglobin")


class WorkBlock(NamedTuple):
    """A block of work, or with a `sign` of -1 the part of one that was left undone."""

    onset_s: float
    duration_s: float
    sign: int = 1


class Tasks:
    """The blocks that have been marked. The signal is made ahead, so they are factors on it."""

    def __init__(self, sleeper: Sleeper) -> None:
        self._sleeper = sleeper
        self.so_far: list[WorkBlock] = []

    def add(self, now_s: float, text: str, duration_s: float) -> list[WorkBlock]:
        """Takes a mark, and gives the task that it begins or ends, if any."""
        before, last = len(self.so_far), self.so_far[-1] if self.so_far else WorkBlock(0, 0)
        left_s = last.onset_s + last.duration_s - now_s
        if text in _WORK and duration_s:
            self.so_far.append(WorkBlock(now_s, duration_s))
        elif text in map(broken_off, _WORK) and last.sign > 0 and left_s > 0:
            self.so_far.append(WorkBlock(now_s, left_s, -1))
        return self.so_far[before:]

    def transmission(self, task: WorkBlock, first: int, stop: int) -> Floats:
        """The factor on each LED's light, for these samples."""
        times_s = np.arange(first, stop) / SAMPLE_RATE_HZ
        return self._sleeper.task_transmission(task.onset_s, task.duration_s, times_s) ** task.sign
