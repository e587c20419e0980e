"""The protocols' schedules. The runner marks each step that has a `mark` in the recording."""

from __future__ import annotations

import itertools
import random
from dataclasses import dataclass

PROBLEM_S = 6
"""Each subtraction is shown this long."""


@dataclass(frozen=True)
class Step:
    """One instruction to the person. `onset_s` counts from the protocol's start."""

    onset_s: int
    duration_s: int
    instruction: str
    mark: str = ""


@dataclass(frozen=True)
class Cue:
    """The instruction and the problem to show at one moment."""

    step: Step
    left_s: float
    """Until the step ends."""
    problem: str = ""


@dataclass(frozen=True)
class Protocol:
    """A sequence of steps, and the feed topic that shows their effect."""

    name: str
    purpose: str
    steps: tuple[Step, ...]
    topic: str
    """The topic of the feed that the outcome is computed from."""
    wait_s: int
    """The last message that counts comes this long after the last step."""

    @property
    def part(self) -> str:
        """The part of the analysis that gives that topic."""
        return "nirs" if self.topic == "hemoglobin" else self.topic

    @property
    def duration_s(self) -> int:
        return self.steps[-1].onset_s + self.steps[-1].duration_s

    @property
    def blocks(self) -> list[Step]:
        """The steps that are marked."""
        return [step for step in self.steps if step.mark]

    def cue_at(self, elapsed_s: float, seed: int = 0) -> Cue | None:
        """The cue at a time, or None after the end. The same seed gives the same subtractions."""
        for step in self.steps:
            if (left_s := step.onset_s + step.duration_s - elapsed_s) > 0:
                problem = _subtraction(elapsed_s, seed) if step.mark == "arithmetic" else ""
                return Cue(step, left_s, problem)
        return None


def _subtraction(elapsed_s: float, seed: int) -> str:
    """Two digits from four, always with a borrow, so that none is answered at a glance."""
    dice = random.Random(f"{seed} {int(elapsed_s // PROBLEM_S)}")
    fewer, more = sorted(dice.sample(range(10), 2))
    return f"{dice.randrange(100, 1000)}{fewer} - {dice.randrange(1, 10)}{more}"


def _in_turn(*steps: tuple[int, str, str]) -> tuple[Step, ...]:
    onsets_s = itertools.accumulate((step[0] for step in steps), initial=0)
    return tuple(Step(onset_s, *step) for onset_s, step in zip(onsets_s, steps, strict=False))


_RELAX = (30, "Rest. Keep your head still and let your mind wander.", "")
_SUBTRACT = (60, "Subtract in your head, without speaking.", "arithmetic")
_STAND = (60, "Stand still, with a hand on something firm.", "")
_SQUAT = (60, "Squat, and hold it with your head level. Stop if you feel dizzy.", "squat")
_SETTLE = (30, "Sit comfortably. When the session starts, close your eyes.", "")
_REST = (1200, "Close your eyes, stay awake and breathe as you like for 20 minutes.", "rest")

PROTOCOLS = {
    protocol.name: protocol
    for protocol in (
        Protocol(
            "arithmetic",
            "Does HbO rise in mental work? Four rounds of 60 s of subtraction and 30 s of rest.",
            _in_turn(_RELAX, *(_SUBTRACT, _RELAX) * 4),
            "hemoglobin",
            wait_s=6,
        ),
        Protocol(
            "squat",
            "Does HbO rise in a squat? Stand, squat for 60 s, and stand again.",
            _in_turn(_STAND, _SQUAT, _STAND),
            "hemoglobin",
            wait_s=6,
        ),
        Protocol(
            "rest",
            "Does even breathing go with alpha in the EEG? Twenty minutes of sitting quietly.",
            _in_turn(_SETTLE, _REST),
            "breath",
            wait_s=15,
        ),
    )
}
