"""Scored spans, and how they fall on the recording's 30 s epochs."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from appliance.signals import EPOCH_S, InputError, Stage
from appliance.storage import limits
from appliance.storage.limits import check_limit

DAY_S = 86_400


class Span(NamedTuple):
    """A stage over a span of time. One of unknown duration lasts until the next."""

    onset_s: float
    duration_s: float | None
    stage: Stage


@dataclass
class ScoredSpans:
    """What a file says. Onsets count from `clock_s` after midnight, or else from the recording."""

    spans: list[Span]
    clock_s: float | None = None
    notes: list[str] = field(default_factory=list)


def seconds_of_day(moment: datetime) -> float:
    return moment.hour * 3600 + moment.minute * 60 + moment.second + moment.microsecond / 1e6


def to_epochs(path: Path, scoring: ScoredSpans, start: datetime | None) -> list[Stage]:
    """Each epoch takes the stage at its middle. A later span ends the one before it."""
    spans = sorted(scoring.spans, key=lambda span: span.onset_s)
    shift_s = _shift_s(scoring, start)
    stages: list[Stage] = []
    for span, following in zip(spans, [*spans[1:], None], strict=False):
        next_s = following.onset_s if following else math.inf
        duration_s = span.duration_s or (math.inf if following else EPOCH_S)
        end_s = min(span.onset_s + duration_s, next_s)
        check_limit(path, max(abs(span.onset_s), end_s), limits.MAX_DURATION_S, "seconds")
        first, stop = (math.ceil((s + shift_s) / EPOCH_S - 0.5) for s in (span.onset_s, end_s))
        stages += [Stage.UNKNOWN] * (first - len(stages))
        stages += [span.stage] * (stop - len(stages))
    if spans and not stages:
        raise InputError(
            f"{path}: its stages cover no epoch of the recording; check that they belong together"
        )
    return stages


def _shift_s(scoring: ScoredSpans, start: datetime | None) -> float:
    """By time of day alone, since dates are often withheld or replaced in one file of a pair."""
    if scoring.clock_s is None or start is None:
        return 0.0
    shift_s = (scoring.clock_s - seconds_of_day(start) + DAY_S / 2) % DAY_S - DAY_S / 2
    if abs(shift_s) >= 1:
        side = "after" if shift_s > 0 else "before"
        scoring.notes.append(f"By its clock it begins {abs(shift_s):.0f} s {side} the recording.")
    return shift_s
