"""Where on a recording a scoring lies: by the clock, or by the time that has elapsed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import timedelta

from appliance.signals import EPOCH_S, InputError, Stage
from appliance.storage.hypnograms.scoring import (
    DAY_S,
    SLACK_S,
    HypnogramRequest,
    ScoredSpans,
    closed_spans,
    seconds_of_day,
)

_BY_CLOCK = "by the clock"
_BY_ELAPSED = "by the time since the recording began"


def place(request: HypnogramRequest, scoring: ScoredSpans) -> tuple[float, str]:
    """The recording's time at the scoring's zero, and by what that was found."""
    zero_s = scoring.clock_s
    if zero_s is None:
        return 0.0, _BY_ELAPSED
    closed = closed_spans(request.path, scoring.spans)
    staged = [each for each in closed if each[2].stage is not Stage.UNKNOWN] or closed
    if not staged:
        return 0.0, _BY_ELAPSED
    extent_s = (staged[0][0], max(end_s for _, end_s, _ in staged))
    by_clock_s = _clock_shift_s(request, scoring, zero_s, extent_s)
    is_clock = request.is_clock
    if is_clock is None:
        is_clock = not scoring.may_be_elapsed or _is_clock(request, zero_s, by_clock_s, extent_s)
    if not is_clock:
        return zero_s, _BY_ELAPSED
    if by_clock_s is None:
        if request.duration_s:
            scoring.notes.append(
                "The recording has no time of day, so the first row is taken to begin with it."
            )
        return 0.0, "from its first row"
    if abs(by_clock_s) >= 1:
        side = "after" if by_clock_s > 0 else "before"
        scoring.notes.append(
            f"By its clock it begins {abs(by_clock_s):.0f} s {side} the recording."
        )
    return by_clock_s, _BY_CLOCK


def describe_placement(request: HypnogramRequest, stages: Sequence[Stage], means: str) -> str:
    """Where the stages lie, and how much of the recording they cover."""
    count = epoch_count(request.duration_s) if request.duration_s else len(stages)
    scored = [epoch for epoch, stage in enumerate(stages[:count]) if stage is not Stage.UNKNOWN]
    if not scored:
        return "It scores no epoch."
    edges = [timedelta(seconds=epoch * EPOCH_S) for epoch in (scored[0], scored[-1] + 1)]
    span = f"from {edges[0]} to {edges[1]}"
    if request.start:
        span += " ({:%H:%M:%S} to {:%H:%M:%S})".format(*(request.start + edge for edge in edges))
    whose = "the recording's" if request.duration_s else "its"
    return (
        f"Placed {means}, {span}, it scores {len(scored)} of {whose} {count} epochs "
        f"({100 * len(scored) // count} %)."
    )


def epoch_count(duration_s: float) -> int:
    """How many whole epochs a recording has."""
    return int(duration_s / EPOCH_S + 1e-9)


def _outside_s(extent_s: tuple[float, float], shift_s: float, duration_s: float) -> float:
    first_s, last_s = extent_s
    return last_s - first_s - max(min(last_s + shift_s, duration_s) - max(first_s + shift_s, 0), 0)


def _clock_shift_s(
    request: HypnogramRequest, scoring: ScoredSpans, zero_s: float, extent_s: tuple[float, float]
) -> float | None:
    """By time of day, since dates are often withheld or replaced in one file of a pair."""
    start, duration_s = request.start, request.duration_s
    if start is None:
        return None
    same_day_s = zero_s - seconds_of_day(start)
    nearest_s = (same_day_s + DAY_S / 2) % DAY_S - DAY_S / 2
    if not duration_s:
        return nearest_s
    days = (0, *range(1, math.ceil(duration_s / DAY_S) + 1), -1)
    shifts_s = [nearest_s + day * DAY_S for day in days]
    outside_s = [_outside_s(extent_s, shift_s, duration_s) for shift_s in shifts_s]
    fitting = [
        shift_s
        for shift_s, lost_s in zip(shifts_s, outside_s, strict=True)
        if lost_s <= min(outside_s) + EPOCH_S
    ]
    for day in scoring.dates:
        dated_s = same_day_s + (day - start.date()).days * DAY_S
        if any(abs(dated_s - shift_s) < 1 for shift_s in fitting):
            return dated_s
    if len(fitting) > 1 and min(outside_s) <= EPOCH_S < duration_s - DAY_S:
        scoring.notes.append("Its times fit several days of the recording; the first is taken.")
    return fitting[0]


def _is_clock(
    request: HypnogramRequest,
    zero_s: float,
    by_clock_s: float | None,
    extent_s: tuple[float, float],
) -> bool:
    """Whether hh:mm:ss are times of day, by which reading fits the recording."""
    if not request.duration_s or (by_clock_s is None and not zero_s):
        return zero_s > 0
    length_s = extent_s[1] - extent_s[0]
    as_clock_s, as_elapsed_s = (
        _outside_s(extent_s, shift_s, request.duration_s) for shift_s in (by_clock_s or 0, zero_s)
    )
    if by_clock_s is None:
        if as_elapsed_s > EPOCH_S:
            return True
    elif as_elapsed_s >= length_s or abs(by_clock_s) < SLACK_S or abs(by_clock_s - zero_s) < 1:
        return True
    elif as_clock_s >= length_s:
        return False
    elif (as_clock_s < EPOCH_S) != (as_elapsed_s < EPOCH_S):
        return as_clock_s < EPOCH_S
    # A clock that shows midnight between two of the recording's epochs is a stopwatch.
    elif not zero_s and SLACK_S < by_clock_s % EPOCH_S < EPOCH_S - SLACK_S:
        return False
    raise InputError(
        f"{request.path}: its first time, {timedelta(seconds=round(zero_s))}, may be the time of "
        "day or the time since the recording began; say which with --hypnogram-times clock or "
        "--hypnogram-times elapsed"
    )
