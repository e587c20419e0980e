"""Which of a table's columns is a start, an end, a duration or an epoch's number.

The user's word decides, then the header, then a tool's known form, and last whether the rows tile
the night. Where two readings remain, the user is asked.
"""

from __future__ import annotations

import math
import re
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise, permutations
from typing import TypeAlias

from appliance.signals import EPOCH_S, InputError
from appliance.storage import delimited
from appliance.storage.delimited import TextRow
from appliance.storage.hypnograms.layout import Layout
from appliance.storage.hypnograms.scoring import (
    DAY_S,
    SLACK_S,
    UNITS_S,
    HypnogramRequest,
    seconds_of_day,
)

_MOST_COLUMNS = 6
"""So many columns of numbers are tried in pairs."""
_LEAST_TIME = 10
"""A column that stays below this holds flags or probabilities."""
_MOST_RISING_DURATIONS = 6


@dataclass(frozen=True)
class TimeValues:
    """A column's values, in seconds where its unit is known. NaN is a cell that is no time."""

    position: int
    values: Sequence[float]
    is_clock: bool = False
    unit: str = ""

    @property
    def moments_s(self) -> Sequence[float]:
        """A clock's values run on past midnight."""
        known = [value for value in self.values if not math.isnan(value)]
        if not self.is_clock or not known:
            return self.values
        since_s = delimited.since_first_s(known)
        zero_s = (known[0] + min(since_s)) % DAY_S - min(since_s) if min(since_s) < 0 else known[0]
        unwrapped = iter(since_s)
        return [value if math.isnan(value) else zero_s + next(unwrapped) for value in self.values]


Roles: TypeAlias = Mapping[str, TimeValues]


def read_column(
    request: HypnogramRequest, rows: Sequence[TextRow], position: int, unit: str = ""
) -> TimeValues:
    cells = [row.cell(position) for row in rows]
    if any(not math.isnan(delimited.clock_s(cell)) for cell in cells[:3]):
        return TimeValues(position, [delimited.clock_s(cell) for cell in cells], is_clock=True)
    unit_s = request.unit_s or (UNITS_S | {"epochs": request.epoch_s}).get(unit, 1.0)
    return TimeValues(position, [value * unit_s for value in delimited.numbers(cells)], unit=unit)


def find_roles(
    request: HypnogramRequest, layout: Layout, rows: Sequence[TextRow], is_visbrain: bool
) -> Roles:
    """The columns that place these rows of stages. With none, each row is the next epoch."""
    named = {
        role: read_column(request, rows, time.position, time.unit)
        for role, time in layout.times.items()
        if time.position != layout.stage
    }
    if request.roles:
        columns = list(named.values()) or _numeric(request, layout, rows)
        return _as_told(request, sorted(columns, key=lambda column: column.position))
    if "time" in named:
        vague = named.pop("time")
        is_number = not vague.is_clock and _is_whole(vague)
        if not named and is_number and (request.duration_s or is_visbrain):
            return _lone_role(request, vague, is_visbrain, may_be_duration=False)
        if not named:
            _check_not_ends(request, vague)
        if "epoch" not in named or math.isfinite(vague.values[0]):
            named.setdefault("start", vague)
    if named.keys() & {"start", "end"}:
        named.pop("epoch", None)
    if {"start", "duration"} <= named.keys():
        named.pop("end", None)
    if named.keys() - {"duration"}:
        return named
    roles = _by_content(request, _numeric(request, layout, rows), layout, is_visbrain) or named
    for cell in () if roles else rows[-1].cells:
        if re.fullmatch(r"\d+:\d\d(?: ?[ap]m)?", cell, re.IGNORECASE):
            raise InputError(
                f"{request.path}: line {rows[-1].line}: {cell!r} may be hours and minutes, or "
                "minutes and seconds; give seconds, or hh:mm:ss throughout"
            )
    return roles


def edges_s(
    request: HypnogramRequest, roles: Roles, count: int
) -> tuple[list[float], list[float] | None]:
    """Each row's onset and, if the table gives them, their durations."""
    start, end, duration, epoch = map(roles.get, ("start", "end", "duration", "epoch"))
    lengths_s = list(duration.values) if duration else None
    if start:
        onsets_s = _from_first_epoch(request, start)
        if end:
            pairs = zip(start.values, end.values, strict=True)
            lengths_s = [(b - a) % DAY_S if end.is_clock else b - a for a, b in pairs]
            if "epochs" in (end.unit, start.unit):  # The last epoch is a part of the span.
                is_shared = set(start.values) & set(end.values) and min(lengths_s) > 0
                lengths_s = [length_s + request.epoch_s * (not is_shared) for length_s in lengths_s]
    elif end:
        ends_s = end.moments_s
        if lengths_s is None:
            first_s = ends_s[0] - request.epoch_s if _is_time_of_day(request, end) else 0.0
            lengths_s = [b - a for a, b in pairwise([first_s, *ends_s])]
        onsets_s = [b - length_s for b, length_s in zip(ends_s, lengths_s, strict=True)]
    elif epoch:
        numbers = [value / (request.unit_s or 1) for value in epoch.values]
        first = min(1, *(number for number in numbers if not math.isnan(number)), 1)
        onsets_s = [(number - first) * request.epoch_s for number in numbers]
    else:
        lengths_s = lengths_s or [request.epoch_s] * count
        onsets_s = [0.0, *accumulate(lengths_s)][:-1]
    return onsets_s, lengths_s


def _from_first_epoch(request: HypnogramRequest, start: TimeValues) -> list[float]:
    """Epochs count from 1, unless there is a 0."""
    moments_s = start.moments_s
    counts_epochs = start.unit == "epochs" or request.unit_s == request.epoch_s != UNITS_S["min"]
    back_s = request.epoch_s if counts_epochs and 0 not in moments_s else 0
    return [moment_s - back_s for moment_s in moments_s]


def _is_time_of_day(request: HypnogramRequest, end: TimeValues) -> bool:
    """Whether the first of a column of ends may be something else than the first stage's length."""
    is_late = end.values[0] > (request.duration_s or DAY_S / 4)
    if request.start and request.duration_s and (zero_s := seconds_of_day(request.start)):
        # After midnight, times of day are small enough to be elapsed times too.
        last_s = zero_s + request.duration_s + EPOCH_S
        is_late |= zero_s < end.values[0] <= end.values[-1] <= last_s
    return end.is_clock and (is_late if request.is_clock is None else request.is_clock)


def _is_whole(column: TimeValues) -> bool:
    return all(map(math.isfinite, column.values))


def _numeric(
    request: HypnogramRequest, layout: Layout, rows: Sequence[TextRow]
) -> list[TimeValues]:
    """The columns of numbers or clock times. A few bad cells are found out later, by their line."""
    width = max(len(row.cells) for row in rows[:10])
    positions = (c for c in range(width) if c != layout.stage)
    columns = (read_column(request, rows, position) for position in positions)
    return [c for c in columns if sum(map(math.isfinite, c.values)) > len(rows) / 2]


def _as_told(request: HypnogramRequest, columns: Sequence[TimeValues]) -> Roles:
    if not columns and request.roles == ("epoch",):
        return {}
    told = [role for role in request.roles if role != "skip"]
    if len(request.roles) > len(columns) or len(set(told)) < len(told):
        raise InputError(
            f"{request.path}: it has {len(columns)} columns of times, and --hypnogram-times says "
            f"{','.join(request.roles)}; give each from the left its own word, or skip"
        )
    pairs = zip(request.roles, columns, strict=False)
    return {role: column for role, column in pairs if role != "skip"}


def _by_content(
    request: HypnogramRequest, numeric: Sequence[TimeValues], layout: Layout, is_visbrain: bool
) -> Roles:
    has_names = bool(layout.header)
    for column in numeric:
        if not has_names and not _is_whole(column):
            return {"start": column}  # For the bad cell to be named.
    whole = list(filter(_is_whole, numeric))
    counters = [column for column in whole if _counts_rows(column)]
    # Hours stay small too, but they rise. So may a measure, over a few rows.
    may_be_hours = not has_names or any(len(c.values) > _MOST_RISING_DURATIONS for c in whole)
    columns = [
        c
        for c in whole
        if c.is_clock
        or max(c.values) >= _LEAST_TIME
        or (may_be_hours and len(c.values) > 2 and _rises(c))
    ]
    columns = [column for column in columns if column not in counters][:_MOST_COLUMNS]
    numbering = [a for a, b in permutations(columns, 2) if _numbers_epochs(request, a, b)]
    columns = [column for column in columns if column not in numbering]

    fits = _fitting_pairs(request, columns)
    if len(fits) > 1:
        raise _question(request, [_flag(numeric, roles) for roles in fits])
    if fits:
        return fits[0]
    if has_names:  # Any measure may stand beside the stages, so only what runs like time counts.
        columns = [c for c in columns if c.is_clock or _rises(c) or _sums_up(request, c)][:1]
    if len(columns) > 1:
        raise InputError(
            f"{request.path}: its rows overlap or leave the night empty, by any reading of their "
            f"{len(numeric)} columns of numbers; correct them, or say what each is, as in "
            "--hypnogram-times start,duration or start,skip"
        )
    if counters and not (columns and (_rises(columns[0]) or _sums_up(request, columns[0]))):
        return {"epoch": counters[0]}
    return _lone_role(request, columns[0], is_visbrain) if columns else {}


def _counts_rows(column: TimeValues) -> bool:
    steps = [b - a for a, b in pairwise(column.values)]
    return (
        not column.is_clock
        and bool(steps)
        and statistics.median_low(steps) == 1
        and min(steps) >= 0
    )


def _numbers_epochs(request: HypnogramRequest, numbers: TimeValues, times: TimeValues) -> bool:
    pairs = zip(numbers.values, times.moments_s, strict=True)
    lags_s = {round(time_s - number * request.epoch_s) for number, time_s in pairs}
    return len(lags_s) == 1 and len(set(numbers.values)) > 1


def _rises(column: TimeValues) -> bool:
    return all(a < b for a, b in pairwise(column.moments_s))


def _sums_up(request: HypnogramRequest, column: TimeValues) -> bool:
    """Whether, as durations, these fill the recording."""
    return abs(sum(column.values) - (request.duration_s or math.inf)) <= EPOCH_S


def _fitting_pairs(request: HypnogramRequest, columns: Sequence[TimeValues]) -> list[Roles]:
    """The readings that differ: those that tile the night or, if none does, that mostly fill it."""
    tiling: dict[tuple[tuple[float, float], ...], Roles] = {}
    holed: dict[tuple[tuple[float, float], ...], Roles] = {}
    for start, other in permutations(columns, 2):
        for role in ("end", "duration") if start.is_clock == other.is_clock else ("duration",):
            if other.is_clock and not start.is_clock:
                continue
            roles = {"start": start, role: other}
            onsets_s, lengths_s = edges_s(request, roles, len(start.values))
            spans = tuple(sorted(set(zip(onsets_s, lengths_s or (), strict=True))))
            gaps_s = [b - a - length_s for (a, length_s), (b, _) in pairwise(spans)]
            if min(length_s for _, length_s in spans) <= 0 or min(gaps_s, default=0) < -SLACK_S:
                continue
            if len(spans) < len(onsets_s) / 2:
                continue
            if max(gaps_s, default=0) <= SLACK_S:
                tiling.setdefault(spans, roles)
            elif sum(gaps_s) <= sum(length_s for _, length_s in spans):
                holed.setdefault(spans, roles)
    return list((tiling or holed).values())


def _lone_role(
    request: HypnogramRequest, column: TimeValues, is_visbrain: bool, may_be_duration: bool = True
) -> Roles:
    values, night_s = column.moments_s, request.duration_s
    steps_s = sorted(b - a for a, b in pairwise(sorted(values)))
    _check_not_ends(request, column)
    if (
        (column.is_clock and _rises(column))
        or min(values) <= 0
        or (not steps_s and not is_visbrain)
    ):
        return {"start": column}
    # A row for each epoch, from somewhere in the night.
    if len(steps_s) > 2 and 0 < steps_s[0] == steps_s[len(steps_s) // 2] <= EPOCH_S:
        is_late = abs(min(values) - steps_s[0]) > SLACK_S
        if is_late and len(values) * steps_s[0] > (max(values) - min(values)) * 0.9:
            return {"start": column}
    if _rises(column):
        last_epoch_s = night_s - night_s % EPOCH_S - SLACK_S if night_s else math.inf
        reaches_end = last_epoch_s <= values[-1] <= (night_s or 0) + EPOCH_S
        if reaches_end or (is_visbrain and not night_s):
            return {"end": column}
        roles = ["start", "end", *["duration"] * (len(values) <= _MOST_RISING_DURATIONS)]
    else:
        roles = ["duration", *["start"] * (steps_s[0] > 0)]
    if not may_be_duration:
        roles = [role for role in roles if role != "duration"] or ["start"]
    if len(roles) == 1 or ("duration" in roles and _sums_up(request, column)):
        role = "duration" if "duration" in roles else roles[0]
        return {role: replace(column, is_clock=column.is_clock and role != "duration")}
    raise _question(request, roles, ", with epochs added if they count epochs")


def _check_not_ends(request: HypnogramRequest, column: TimeValues) -> None:
    """A clock or a stopwatch that begins late and stops with the recording may give the ends."""
    if not (column.is_clock and request.duration_s and _is_whole(column)):
        return
    zeros_s = [0.0] * (not request.is_clock)
    if request.start and request.is_clock is not False:
        zeros_s.append(seconds_of_day(request.start))
    moments_s = column.moments_s
    steps_s = sorted(b - a for a, b in pairwise(moments_s))
    is_uneven = bool(steps_s) and steps_s[len(steps_s) // 2] > EPOCH_S + SLACK_S
    for zero_s in zeros_s:
        first_s = (moments_s[0] - zero_s) % DAY_S
        left_s = request.duration_s - (first_s + moments_s[-1] - moments_s[0])
        is_late = first_s > SLACK_S if is_uneven else abs(first_s - EPOCH_S) < SLACK_S
        if is_late and -SLACK_S < left_s < EPOCH_S - SLACK_S:
            raise _question(request, ["start", "end"])


def _flag(numeric: Sequence[TimeValues], roles: Roles) -> str:
    by_position = {column.position: role for role, column in roles.items()}
    return ",".join(by_position.get(column.position, "skip") for column in numeric)


def _question(request: HypnogramRequest, flags: Sequence[str], more: str = "") -> InputError:
    choices = " or ".join(f"--hypnogram-times {flag}" for flag in flags[:3])
    cause = f"its times can be read in {len(flags)} ways"
    return InputError(f"{request.path}: {cause}; say which with {choices}{more}")
