"""Scored spans, and how they fall on the recording's 30 s epochs."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from itertools import accumulate, pairwise
from pathlib import Path
from typing import NamedTuple

from appliance.signals import EPOCH_S, InputError, Stage
from appliance.storage import limits
from appliance.storage.hypnograms.labels import resembles_stage
from appliance.storage.limits import check_limit
from appliance.storage.text import quoted

DAY_S = 86_400
ROLES = ("start", "end", "duration", "epoch", "skip")
UNITS_S = {"s": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0}
SLACK_S = 1.01
"""Rows that miss each other by no more than this adjoin: times are often whole seconds."""


class NoStagesError(InputError):
    """The file is no hypnogram at all."""


@dataclass(frozen=True)
class HypnogramRequest:
    """A hypnogram to read, with what is known of its recording and what the user has said."""

    path: Path
    start: datetime | None = None
    duration_s: float | None = None
    epoch_s: float = EPOCH_S
    roles: tuple[str, ...] = ()
    """What the columns of times are, from the left."""
    unit_s: float | None = None
    is_clock: bool | None = None
    is_found: bool = False
    """Nobody named the file as a hypnogram, so its events may be a task's triggers."""

    @classmethod
    def of(
        cls,
        path: Path,
        start: datetime | None,
        duration_s: float | None,
        epoch_s: float,
        times: str | None,
        is_found: bool,
    ) -> HypnogramRequest:
        """With `times` as the value of `--hypnogram-times`."""
        words = (times or "").lower().replace(",", " ").split()
        units, clocks = UNITS_S | {"epochs": epoch_s}, {"clock": True, "elapsed": False}
        if unknown := [word for word in words if word not in (*ROLES, *units, *clocks)]:
            raise InputError(
                f"--hypnogram-times: {quoted(unknown[0])} is not understood; "
                f"give some of {', '.join((*ROLES, *units, *clocks))}"
            )
        roles = tuple(word for word in words if word in ROLES)
        unit_s = next((units[word] for word in words if word in units), None)
        is_clock = next((clocks[word] for word in words if word in clocks), None)
        return cls(path, start, duration_s, epoch_s, roles, unit_s, is_clock, is_found)


class Span(NamedTuple):
    """A stage over a span of time. One of unknown duration lasts until the next."""

    onset_s: float
    duration_s: float | None
    stage: Stage
    line: int = 0


class OtherEvent(NamedTuple):
    """A row among the stages whose label is no stage."""

    onset_s: float
    duration_s: float | None
    label: str
    line: int = 0


@dataclass
class ScoredSpans:
    """What a file says. Onsets count from `clock_s` after midnight, or else from the recording."""

    spans: list[Span]
    form: str
    """How the file was read, in a user's words."""
    clock_s: float | None = None
    notes: list[str] = field(default_factory=list)
    may_be_elapsed: bool = False
    """Nothing in the file says that its hh:mm:ss are times of day."""
    dates: Sequence[date] = ()
    """The days that `clock_s` may be on, by each reading of the file's date."""
    lasts_to_end: bool = False
    """The last stage has no end but the recording's."""
    others: Sequence[OtherEvent] = ()
    assumed_codes: Mapping[int, Stage] | None = None


def seconds_of_day(moment: datetime) -> float:
    return moment.hour * 3600 + moment.minute * 60 + moment.second + moment.microsecond / 1e6


def lists_changes(onsets_s: Sequence[float], stages: Sequence[Stage]) -> bool:
    """Whether there is a row for each change of stage, rather than for each epoch."""
    steps_s = {round(b - a) for a, b in pairwise(onsets_s)}
    is_uneven = len(steps_s) > 1 or max(steps_s, default=0) > 2 * EPOCH_S
    return is_uneven and all(a is not b for a, b in pairwise(stages))


def keeps_to_epochs(onsets_s: Sequence[float]) -> bool:
    """Whether nearly all lie a multiple of 5 s apart, as stages do and triggers do not."""
    steps_s = [b - a for a, b in pairwise(sorted(onsets_s))]
    return sum(abs((step_s + 2.5) % 5 - 2.5) < 0.1 for step_s in steps_s) >= 0.8 * len(steps_s)


def closed_spans(path: Path, spans: Sequence[Span]) -> list[tuple[float, float, Span]]:
    """The onset and the end of each, in order of time."""
    ordered = sorted(spans, key=lambda span: span.onset_s)
    onsets_s = [span.onset_s for span in ordered]
    closed = []
    for span in ordered:
        later = bisect_right(onsets_s, span.onset_s)
        next_s = onsets_s[later] if later < len(ordered) else span.onset_s + EPOCH_S
        end_s = span.onset_s + span.duration_s if span.duration_s else next_s
        check_limit(path, max(abs(span.onset_s), end_s), limits.MAX_DURATION_S, "seconds")
        closed.append((span.onset_s, end_s, span))
    return closed


def to_epochs(request: HypnogramRequest, scoring: ScoredSpans, shift_s: float) -> list[Stage]:
    """Each epoch takes the stage at its middle. An unscored span yields to a stage."""
    closed = closed_spans(request.path, scoring.spans)
    _check_others(request.path, closed, scoring.others)
    if closed and scoring.lasts_to_end and request.duration_s:
        onset_s, end_s, last = closed[-1]
        if onset_s + shift_s >= 0 and request.duration_s - shift_s >= end_s + EPOCH_S:
            closed[-1] = (onset_s, request.duration_s - shift_s, last)
            scoring.notes.append(
                f"Its last stage, {last.stage}, has no end, and lasts to the recording's."
            )

    def epoch_at(time_s: float) -> int:
        return max(math.ceil((time_s + shift_s) / EPOCH_S - 0.5), 0)

    stages: list[Stage] = []
    reach_s, reaching = -math.inf, None
    for onset_s, end_s, span in closed:
        if span.stage is Stage.UNKNOWN:
            continue
        if reaching and reaching.stage is not span.stage:
            if min(reach_s, end_s) - onset_s > EPOCH_S / 2 or reach_s - end_s > SLACK_S:
                raise _overlap(request.path, reaching, span)
            del stages[epoch_at(onset_s) :]
        stages += [Stage.UNKNOWN] * (epoch_at(onset_s) - len(stages))
        stages += [span.stage] * (epoch_at(end_s) - len(stages))
        if end_s > reach_s - SLACK_S:
            reach_s, reaching = end_s, span
    count = max((epoch_at(end_s) for _, end_s, _ in closed), default=0)
    return stages + [Stage.UNKNOWN] * (count - len(stages))


def _overlap(path: Path, first: Span, second: Span) -> InputError:
    place = f"lines {first.line} and {second.line}: " if first.line else ""
    return InputError(
        f"{path}: {place}{first.stage} and {second.stage} both claim the time at "
        f"{second.onset_s:.10g} s; delete one, or say what the columns are with --hypnogram-times"
    )


def _check_others(
    path: Path, closed: Sequence[tuple[float, float, Span]], others: Sequence[OtherEvent]
) -> None:
    """An event that stands where a stage is missing is a stage that was not understood."""
    timed = [(onset_s, end_s) for onset_s, end_s, span in closed if span.duration_s]
    onsets_s = [onset_s for onset_s, _ in timed]
    reaches_s = list(accumulate((end_s for _, end_s in timed), max))
    edges_s = {0, *(round(edge_s) for pair in timed for edge_s in pair)}
    begun_s = {round(onset_s) for onset_s, _, _ in closed}
    grid_s = {onset_s % EPOCH_S for onset_s in begun_s}
    is_untimed = not any(other.duration_s for other in others)
    for other in others:
        if not math.isfinite(other.onset_s):
            continue
        before = bisect_right(onsets_s, other.onset_s + SLACK_S)
        if before and reaches_s[before - 1] > other.onset_s + SLACK_S:
            continue
        first_s, length_s = round(other.onset_s), other.duration_s
        if length_s is None or first_s in begun_s or first_s % EPOCH_S not in grid_s:
            takes_epochs = False
        elif length_s > 0:
            takes_epochs = length_s % EPOCH_S == 0 and bool({first_s, first_s + length_s} & edges_s)
        else:  # Where stages have no duration either, it could be one of them.
            takes_epochs = is_untimed
        if resembles_stage(other.label, takes_epochs):
            place = f"line {other.line}" if other.line else f"at {other.onset_s:.10g} s"
            raise InputError(
                f"{path}: {place}: {quoted(other.label)} is no stage, but stands where one is "
                "missing; use W, N1 to N4, R or ?"
            )
