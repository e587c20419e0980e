"""Luna's `.annot`: class, instance, channel, start, stop and meta, or four or three of them."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Sequence
from datetime import date

from appliance.signals import EPOCH_S, InputError, Stage
from appliance.storage import delimited
from appliance.storage.channels import plain
from appliance.storage.delimited import TextRow
from appliance.storage.hypnograms.labels import stages_among_events
from appliance.storage.hypnograms.scoring import (
    DAY_S,
    HypnogramRequest,
    NoStagesError,
    OtherEvent,
    ScoredSpans,
    Span,
    seconds_of_day,
)
from appliance.storage.text import quoted

_HEADERS = (
    "class start stop",
    "class instance start stop",
    "class instance channel start stop",
    "class instance channel start stop meta",
)
_START_COLUMNS = {3: 1, 4: 2}
_FULL_START_COLUMN = 3
_ELLIPSES = ("...", "…")
_NOTHING = (".", "", "-")
_EPOCH = re.compile(r"e:(\d{1,9})(?::(\d{1,6}(?:\.\d+)?))?(?::(\d{1,6}(?:\.\d+)?))?", re.IGNORECASE)
_DATED = re.compile(r"(?:d(\d{1,3})|(\d\d?)[-/.](\d\d?)[-/.](\d{2,4}))[- ](\d\d?[:.]\d\d[:.].+)")
_OWN_SIGNS = re.compile(r"e:\d.*|0?\+\d.*|\.\.\.|…|\.", re.IGNORECASE)
_HOLDS_STAGES = ("edf annot", "sleepstage", "sleep stage", "stage")
"""Classes whose instances are the stages."""
_POSITION = re.compile(r"pos|body|lage", re.IGNORECASE)
_SAMPLED_ROWS = 200
_MAX_TITLE_ROWS = 10


def annot_rows(request: HypnogramRequest, rows: Sequence[TextRow]) -> Sequence[TextRow]:
    """The rows of data, if this is Luna's form. Three bare columns of seconds may be any tool's."""
    for index, row in enumerate(rows[:_MAX_TITLE_ROWS]):
        if " ".join(row.cells).lower() in _HEADERS and len(row.cells) > 1:
            return rows[index + 1 :]
    titles = next((i for i, row in enumerate(rows[:_MAX_TITLE_ROWS]) if len(row.cells) > 2), 0)
    sample = rows[titles : titles + _SAMPLED_ROWS]
    fitting = [
        row
        for row in sample
        if len(row.cells) in (3, 4, 6)
        and not _is_time(row.cells[0])
        and _is_time(row.cell(_start_column(row)))
    ]
    if len(fitting) <= len(sample) / 2 or fitting[0] is not sample[0]:
        return ()
    has_signs = any(_OWN_SIGNS.fullmatch(cell) for row in fitting for cell in row.cells[1:])
    return rows[titles:] if has_signs or request.path.suffix.lower() == ".annot" else ()


def read_annot(request: HypnogramRequest, rows: Sequence[TextRow]) -> ScoredSpans:
    """Ways of giving times may be mixed, so each is brought to seconds of the recording."""
    labels = [row.cell(1) if plain(row.cells[0]) in _HOLDS_STAGES else row.cells[0] for row in rows]
    stages = stages_among_events(labels)
    channels = [row.cell(2) if len(row.cells) > 4 else "." for row in rows]
    # A single letter may be anything, unless it is where the longer names of stages are.
    staged_on = {
        channel
        for channel, label, stage in zip(channels, labels, stages, strict=True)
        if stage and stage is not Stage.UNKNOWN and label.upper() != "R"
    }
    times = _Times(request, rows)
    spans, others, lasts_to_end = [], [], False
    for index, (row, label, stage) in enumerate(zip(rows, labels, stages, strict=True)):
        onset_s, end_s = times.of(index)
        described = " ".join(row.cells[1 : _start_column(row)])
        if _POSITION.search(described) or (stage and channels[index] not in {".", *staged_on}):
            continue
        duration_s = end_s - onset_s if math.isfinite(end_s) else None
        if not stage:
            others.append(OtherEvent(onset_s, duration_s, label, row.line))
            continue
        if math.isnan(onset_s + end_s) or end_s < onset_s:
            cells = " to ".join(quoted(row.cell(_start_column(row) + n)) for n in (0, 1))
            raise InputError(
                f"{request.path}: line {row.line}: {cells} is no span of time; correct it"
            )
        lasts_to_end = end_s == math.inf
        spans.append(Span(onset_s, duration_s, stage, row.line))
    if not spans:
        raise NoStagesError(
            f"{request.path}: no stages found among its {len(rows)} annotations; "
            "name the file that holds the scoring"
        )
    return ScoredSpans(
        spans, "Luna's annotations", times.clock_s, lasts_to_end=lasts_to_end, others=others
    )


def _start_column(row: TextRow) -> int:
    return _START_COLUMNS.get(len(row.cells), _FULL_START_COLUMN)


def _is_time(cell: str) -> bool:
    if _EPOCH.fullmatch(cell) or _DATED.fullmatch(cell):
        return True
    return not math.isnan(delimited.clock_s(cell.removeprefix("0+"))) or not math.isnan(
        delimited.number(cell)
    )


class _Times:
    """The start and the stop of each row. NaN is a cell that cannot be read."""

    def __init__(self, request: HypnogramRequest, rows: Sequence[TextRow]) -> None:
        self._request = request
        self._cells = [row.cell(_start_column(row) + n) for row in rows for n in (0, 1)]
        self._numbers = delimited.numbers([cell.removeprefix("+") for cell in self._cells])
        clocks_s = [
            clock_s for cell in self._cells[::2] if not math.isnan(clock_s := _clock_s(cell))
        ]
        self.clock_s: float | None = None
        self._zero_s = 0.0
        if request.is_clock is False or not clocks_s:
            return
        if request.start:
            self._zero_s = seconds_of_day(request.start)
            self.clock_s = self._zero_s if len(clocks_s) == len(rows) else None
        elif len(clocks_s) == len(rows):
            self.clock_s = self._zero_s = clocks_s[0] + min(delimited.since_first_s(clocks_s))
        else:
            raise InputError(
                f"{request.path}: it mixes times of day with elapsed times, and there is no "
                "recording's start to relate them; give all as seconds"
            )

    def of(self, row: int) -> tuple[float, float]:
        start, stop = self._cells[2 * row : 2 * row + 2]
        onset_s = self._moment_s(2 * row)
        if stop in _ELLIPSES:
            is_last = 2 * row + 2 == len(self._cells)
            return onset_s, math.inf if is_last else self._moment_s(2 * row + 2)
        if epoch := _EPOCH.fullmatch(start if stop in _NOTHING else stop):
            return onset_s, _epoch_onset_s(epoch) + float(epoch[2] or EPOCH_S)
        if stop in _NOTHING:
            return onset_s, onset_s
        if stop.startswith("+"):
            return onset_s, onset_s + self._numbers[2 * row + 1]
        return onset_s, self._moment_s(2 * row + 1)

    def _moment_s(self, index: int) -> float:
        cell, request = self._cells[index], self._request
        if epoch := _EPOCH.fullmatch(cell):
            return _epoch_onset_s(epoch)
        if cell.startswith("0+"):
            return delimited.clock_s(cell[2:])
        if math.isnan(clock_s := _clock_s(cell)):
            return self._numbers[index] * (request.unit_s or 1)
        since_s, reach_s = clock_s - self._zero_s, max(request.duration_s or 0, 0.75 * DAY_S)
        if dated := _DATED.fullmatch(cell):
            dated_s = since_s + self._days(dated) * DAY_S
            if -DAY_S / 4 < dated_s <= reach_s or dated[1]:
                return dated_s
        # A time just short of the recording's start is before it, and not on the next day.
        since_s %= DAY_S
        return since_s - DAY_S if since_s > reach_s + EPOCH_S else since_s

    def _days(self, dated: re.Match[str]) -> float:
        if dated[1]:
            return int(dated[1]) - 1
        if start := self._request.start:
            year = int(dated[4]) if len(dated[4]) > 2 else 1985 + (int(dated[4]) - 85) % 100
            with contextlib.suppress(ValueError):
                return (date(year, int(dated[3]), int(dated[2])) - start.date()).days
        return math.nan


def _clock_s(cell: str) -> float:
    return delimited.clock_s(dated[5] if (dated := _DATED.fullmatch(cell)) else cell)


def _epoch_onset_s(epoch: re.Match[str]) -> float:
    return (int(epoch[1]) - 1) * float(epoch[3] or epoch[2] or EPOCH_S)
