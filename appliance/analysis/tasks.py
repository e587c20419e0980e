"""An analyzer's calls and their failures, for the supervisor too, which loads no analysis."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Task:
    """One call of an analyzer. Building and finishing have no `stop_s`; finishing starts last."""

    analyzer: str
    start_s: float = 0.0
    stop_s: float = 0.0

    @property
    def span_s(self) -> float:
        return max(0.0, self.stop_s - self.start_s)


@dataclass(frozen=True)
class Failure:
    """A call that failed, and why."""

    task: Task
    cause: str

    def __str__(self) -> str:
        span = f" at {self.task.start_s:.0f} s" if self.task.stop_s else ""
        return f"The {self.task.analyzer} analyzer failed{span} ({self.cause})."
