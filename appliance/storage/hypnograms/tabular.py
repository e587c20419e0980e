"""Stages in rows: one a line, Luna's `.eannot`, RemLogic's export, BIDS events, our own table."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from pathlib import Path

from appliance.signals import InputError, Stage
from appliance.storage import delimited, limits
from appliance.storage.delimited import Row
from appliance.storage.hypnograms import labels
from appliance.storage.hypnograms.layout import ColumnRoles, TimeColumn, find_layout
from appliance.storage.hypnograms.scoring import DAY_S, ScoredSpans, Span
from appliance.storage.limits import check_limit
from appliance.storage.text import quoted, read_text

_MAX_SIDECAR_BYTES = 2**20
_SHORTEST_EPOCH_S = 0.9
_NOT_GIVEN = ("", "n/a", "na", ".")


def read_table_scoring(
    path: Path, text: str, codes: str | None, column: str | None, epoch_s: float
) -> ScoredSpans:
    check_limit(path, text.count("\n"), limits.MAX_ANNOTATIONS, "lines")
    rows = list(delimited.rows(path, text, lone_fractions=False))
    notes: list[str] = []
    layout = find_layout(path, rows, column, notes)
    titles, body = rows[: layout.first_row], rows[layout.first_row :]
    if layout.lists_events:
        body = _stage_rows(body, layout.stage)
    cells = [row.cell(layout.stage) for row in body]

    if codes:
        meanings = labels.parse_codes(codes)
    else:
        preamble = "\n".join([*delimited.comments(text), *(",".join(r.cells) for r in titles)])
        legend = labels.legend_in(preamble) or _sidecar_legend(path, layout.stage_name)
        used = {code for cell in set(cells) if (code := labels.code_in(cell)) is not None}
        meanings = labels.infer_codes(path, used, legend, notes)
    stages = [_stage(path, row, layout.stage, meanings) for row in body]
    scoring = _timed(path, body, layout, stages, epoch_s)
    return replace(scoring, notes=notes)


def _stage_rows(rows: Sequence[Row], column: int) -> list[Row]:
    """Among events, numbers are stages only if no row names one, and an artifact is no stage."""
    named = [(row, labels.stage_named(row.cell(column))) for row in rows]
    if not any(stage and stage is not Stage.UNKNOWN for _, stage in named):
        return [row for row in rows if labels.is_stage(row.cell(column))]
    return [
        row
        for row, stage in named
        if stage and (stage is not Stage.UNKNOWN or labels.means_unscored(row.cell(column)))
    ]


def _stage(path: Path, row: Row, column: int, meanings: Mapping[int, Stage]) -> Stage:
    cell = row.cell(column)
    code = labels.code_in(cell)
    stage = labels.stage_named(cell or "?") if code is None else meanings.get(code)
    if stage is None:
        remedy = "use W, N1 to N4, R or ?" if code is None else "explain it with --stage-codes"
        raise InputError(f"{path}: line {row.line}: {quoted(cell)} is no stage; {remedy}")
    return stage


def _sidecar_legend(path: Path, column: str) -> dict[int, Stage]:
    """The `Levels` that BIDS keeps beside a table. Without them the numbers must speak alone."""
    try:
        sidecar = json.loads(read_text(path.with_suffix(".json"), _MAX_SIDECAR_BYTES))
        levels = sidecar[column]["Levels"].items()
        pairs = [(labels.code_in(code), labels.stage_named(str(name))) for code, name in levels]
    except (InputError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return {}
    return {code: stage for code, stage in pairs if code is not None and stage}


def _timed(
    path: Path, rows: Sequence[Row], layout: ColumnRoles, stages: Sequence[Stage], epoch_s: float
) -> ScoredSpans:
    clock_s = None
    durations_s: Sequence[float | None] = [epoch_s] * len(rows)
    if layout.duration is not None:
        durations_s = _durations(path, rows, layout.duration)
    if layout.onset is not None and rows:
        onsets_s, clock_s = _times(path, rows, layout.onset)
        if layout.duration is None and layout.end is not None:
            ends_s, end_clock_s = _times(path, rows, layout.end)
            lag_s = ((end_clock_s or 0) - (clock_s or 0)) % DAY_S
            durations_s = [max(b + lag_s - a, 0) for a, b in zip(onsets_s, ends_s, strict=True)]
        elif layout.duration is None:
            durations_s = _implied_durations(onsets_s, stages, epoch_s)
    elif layout.epoch is not None and rows:
        epochs = _numbers(path, rows, layout.epoch)
        onsets_s = [(epoch - min(epochs[0], 1)) * epoch_s for epoch in epochs]
    else:
        onsets_s = [0.0, *accumulate(duration_s or epoch_s for duration_s in durations_s)][:-1]
    return ScoredSpans(list(map(Span, onsets_s, durations_s, stages)), clock_s)


def _implied_durations(
    onsets_s: Sequence[float], stages: Sequence[Stage], epoch_s: float
) -> list[float | None]:
    """A list of changes never repeats a stage. In a list of epochs, a missing row is unscored."""
    steps_s = sorted(b - a for a, b in pairwise(onsets_s) if b > a)
    if not steps_s or all(a is not b for a, b in pairwise(stages)):
        return [*[None] * (len(stages) - 1), epoch_s]
    step_s = steps_s[len(steps_s) // 2]
    return [step_s if step_s == steps_s[0] else None] * len(stages)


def _numbers(path: Path, rows: Sequence[Row], column: int) -> list[float]:
    return _checked(path, rows, column, delimited.numbers([row.cell(column) for row in rows]))


def _durations(path: Path, rows: Sequence[Row], times: TimeColumn) -> list[float | None]:
    column = times.position
    given = [row for row in rows if row.cell(column).lower() not in _NOT_GIVEN]
    by_line = dict(zip((row.line for row in given), _numbers(path, given, column), strict=True))
    return [max(by_line.get(row.line, 0.0), 0.0) * times.unit_s for row in rows]


def _times(path: Path, rows: Sequence[Row], times: TimeColumn) -> tuple[list[float], float | None]:
    """Seconds, and the time of day that they count from if the column is a clock."""
    column = times.position
    if math.isnan(delimited.clock_s(rows[0].cell(column))):
        return _seconds(path, rows, times), None
    clock_s = _checked(path, rows, column, [delimited.clock_s(row.cell(column)) for row in rows])
    # Midnight shows as a step back of most of a day.
    steps_s = ((b - a + DAY_S / 4) % DAY_S - DAY_S / 4 for a, b in pairwise(clock_s))
    # A column that begins at 00:00:00 is a stopwatch.
    return [0.0, *accumulate(steps_s)], clock_s[0] or None


def _seconds(path: Path, rows: Sequence[Row], times: TimeColumn) -> list[float]:
    """Unnamed minutes, hours and a spreadsheet's days show by how close they put the rows."""
    times_s = [value * times.unit_s for value in _numbers(path, rows, times.position)]
    steps_s = sorted(b - a for a, b in pairwise(times_s) if b > a)
    if steps_s and (step_s := steps_s[len(steps_s) // 2]) < _SHORTEST_EPOCH_S:
        raise InputError(
            f"{path}: its stages would lie {step_s:.2g} s apart; "
            "give the times in seconds or as hh:mm:ss"
        )
    return times_s


def _checked(path: Path, rows: Sequence[Row], column: int, values: list[float]) -> list[float]:
    for row, value in zip(rows, values, strict=True):
        if math.isnan(value):
            raise InputError(
                f"{path}: line {row.line}: {quoted(row.cell(column))} is no time; "
                "give seconds, or hh:mm:ss throughout"
            )
    return values
