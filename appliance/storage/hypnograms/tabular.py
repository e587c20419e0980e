"""Stages in rows: one a line, BIDS events, and the tables of RemLogic, MNE, Visbrain and U-Time."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from appliance.signals import EPOCH_S, InputError, Stage
from appliance.storage import bids_dataset, delimited, limits
from appliance.storage.channels import plain
from appliance.storage.delimited import TextRow
from appliance.storage.hypnograms import codes, labels, luna
from appliance.storage.hypnograms.layout import Layout, find_layout, is_header, no_stages
from appliance.storage.hypnograms.scoring import (
    DAY_S,
    SLACK_S,
    HypnogramRequest,
    OtherEvent,
    ScoredSpans,
    Span,
    lists_changes,
    seconds_of_day,
)
from appliance.storage.hypnograms.times import Roles, edges_s, find_roles, read_column
from appliance.storage.limits import check_limit
from appliance.storage.text import quoted, read_text

_MAX_SIDECAR_BYTES = 2**20
_SHORTEST_EPOCH_S = 0.9
_OTHER_EPOCHS_S = (1, 2, 4, 5, 10, 15, 20)
_NOT_GIVEN = ("", "n/a", "na", "nan", ".", "-")
_MNE_ORIGIN = re.compile(r"orig_time\s*:\s*(\S+[ T][\d:.]+)", re.IGNORECASE)
_TITLE_START = re.compile(
    r"\b(?:start|begin|d[eé]but|ini[cz]io)[^\n]{0,40}?(?<![\d:])(\d\d?:\d\d:\d\d(?: ?[ap]m)?)",
    re.IGNORECASE,
)
_TITLE_EPOCH = re.compile(
    r"\bepoch[ _]?(?:length|duration|size)[ :=,]{1,4}(\d{1,3})(?:\.0+)? ?(?:s|secs?|seconds)?,*$",
    re.IGNORECASE | re.MULTILINE,
)
_LEAST_UNIX_TIME_S = 4e8
_MNE_NO_DATE = "1970-01-0"
_VISBRAIN_STAGES = {"Wake", "N1", "N2", "N3", "REM", "Art"}
_STAGE_AND_TIME = re.compile(r"(\S+) +[\d.,:]+")


def read_table_scoring(
    request: HypnogramRequest, text: str, given_codes: str | None, column: str | None
) -> ScoredSpans:
    path = request.path
    check_limit(path, text.count("\n"), limits.MAX_ANNOTATIONS, "lines")
    rows = _rows(request, text)
    if not request.roles and not column and (annotations := _luna_rows(request, text, rows)):
        return luna.read_annot(request, annotations)
    notes: list[str] = []
    layout = find_layout(path, rows, column, notes)
    titles, body = rows[: layout.first_row], rows[layout.first_row :]
    preamble = "\n".join([*delimited.comments(text), *(",".join(r.cells) for r in titles)])
    legend, epoch_s = _sidecar(request, layout.stage_name)
    stated = _TITLE_EPOCH.search(preamble) if epoch_s == EPOCH_S and not request.roles else None
    if stated and int(stated[1]) not in (0, EPOCH_S):
        epoch_s = float(stated[1])
        notes.append(f"An epoch lasts {epoch_s:g} s, as its title says.")
    request = replace(request, epoch_s=epoch_s)
    staged, events = _split_events(request, body, layout)
    if not staged:
        if body:
            raise no_stages(path)
        return ScoredSpans([], "an empty table")

    used = [code for row in staged if (code := labels.code_in(row.cell(layout.stage))) is not None]
    legend, assumed = labels.legend_in(preamble) or legend, None
    is_told = given_codes or legend or column
    if request.is_found and used and layout.times and layout.may_list_events and not is_told:
        raise no_stages(path)
    if given_codes:
        meanings = codes.parse_codes(given_codes)
    elif codes.explains(legend, used):
        meanings = labels.SHARED_CODES | legend
    else:
        meanings = assumed = codes.assume_codes(path, used)
    if assumed:
        notes.append(f"Numbers are read as {codes.spelled(assumed)}; --stage-codes changes that.")
    stages = [_stage(request, row, layout.stage, meanings) for row in staged]

    roles = find_roles(request, layout, staged, _is_visbrain(titles, staged, layout))
    scoring = _timed(request, layout, roles, staged, stages, events)
    origin = None if request.is_clock is False else _MNE_ORIGIN.search(preamble)
    if origin and scoring.clock_s is None and math.isfinite(delimited.clock_s(origin[1])):
        scoring.clock_s, scoring.dates = delimited.clock_s(origin[1]), delimited.dates(origin[1])
    elif scoring.clock_s is None:
        scoring.clock_s = _title_start_s(request, preamble)
    scoring.notes, scoring.assumed_codes = notes, assumed or None
    return scoring


def _title_start_s(request: HypnogramRequest, preamble: str) -> float | None:
    """The time of day in a title, if the user says that the rows count from it."""
    stated = _TITLE_START.search(preamble)
    if not (stated and request.start) or request.is_clock is False:
        return None
    clock_s = delimited.clock_s(stated[1])
    if request.is_clock and math.isfinite(clock_s):
        return clock_s
    if EPOCH_S / 2 <= (clock_s - seconds_of_day(request.start)) % DAY_S <= DAY_S - EPOCH_S / 2:
        raise InputError(
            f"{request.path}: its title gives the start {stated[1]}, and the recording begins at "
            f"{request.start:%H:%M:%S}; say which its rows count from, with --hypnogram-times "
            "clock (the title's) or --hypnogram-times elapsed (the recording's)"
        )
    return None


def _rows(request: HypnogramRequest, text: str) -> list[TextRow]:
    rows = list(delimited.rows(request.path, text, lone_fractions=False))
    last = rows[-1].cells if rows else []
    spaced = _STAGE_AND_TIME.fullmatch(last[0]) if len(last) == 1 else None
    if spaced and labels.stage_named(spaced[1]) and not labels.stage_named(last[0]):
        rows = list(delimited.rows(request.path, text, separator=" "))
    if "stage" in map(str.lower, last):
        rows = [TextRow(row.line, _joined(row.cells)) for row in rows]
    # MNE and NumPy write the header as a comment.
    for comment in delimited.comments(text)[-1:]:
        names = re.split(r"\s*[,;\t]\s*", comment.strip('#%/," \t\n;'))
        names = names if len(names) > 1 else names[0].split()
        if rows and is_header(names) and not any(is_header(row.cells) for row in rows[:10]):
            rows.insert(0, TextRow(0, names))
    return rows


def _joined(cells: list[str]) -> list[str]:
    """Between spaces, `Sleep stage 2` has fallen into three cells."""
    for first in range(len(cells)):
        for stop in (first + 3, first + 2):
            label = " ".join(cells[first:stop])
            if "stage" in label.lower() and labels.stage_named(label):
                return [*cells[:first], label, *cells[stop:]]
    return cells


def _luna_rows(request: HypnogramRequest, text: str, rows: Sequence[TextRow]) -> Sequence[TextRow]:
    """Luna takes any white space between its columns, and has `|` and `,` within them."""
    if found := luna.annot_rows(request, rows):
        return found
    if not rows or not any(" " in cell for row in rows[-3:] for cell in row.cells):
        return ()
    spaced = delimited.rows(request.path, text.replace("\t", " "), separator=" ")
    return luna.annot_rows(request, list(spaced))


def _is_visbrain(titles: Sequence[TextRow], rows: Sequence[TextRow], layout: Layout) -> bool:
    """Visbrain writes each stage and the time at which it ends, under titles that have a `*`."""
    names = [row.cells[0] for row in rows]
    is_own = {*names} <= _VISBRAIN_STAGES and all(a != b for a, b in pairwise(names))
    is_titled = any(row.cells[0].startswith("*") for row in titles)
    is_typical = is_own and "Wake" in names and "." in rows[0].cell(1)
    return layout.stage == 0 and len(rows[0].cells) == 2 and (is_titled or is_typical)


def _split_events(
    request: HypnogramRequest, rows: Sequence[TextRow], layout: Layout
) -> tuple[Sequence[TextRow], Sequence[TextRow]]:
    """The rows of stages, and of other events. Numbers are stages only if no row names one."""
    cells = [row.cell(layout.stage) for row in rows]
    stages = labels.stages_among_events(cells)
    has_names = any(stage and stage is not Stage.UNKNOWN for stage in stages)
    width = len(layout.header) or Counter(len(row.cells) for row in rows[:200]).most_common(1)[0][0]
    is_timed = layout.times.keys() & {"start", "time"} or (has_names and width > 2)
    if not (is_timed and layout.may_list_events):
        return rows, ()
    staged, events = list[TextRow](), list[TextRow]()
    for row, cell, stage in zip(rows, cells, stages, strict=True):
        is_staged = stage if has_names else labels.is_stage(cell)
        (staged if is_staged else events).append(row)
        is_shifted = not is_staged and len(row.cells) != width and not labels.stage_named(cell)
        if is_shifted and labels.stage_named(row.cells[-1]) not in (None, Stage.UNKNOWN):
            raise InputError(
                f"{request.path}: line {row.line} has {len(row.cells)} values and the others "
                f"{width}; correct it, and write numbers without a thousands separator"
            )
    return staged, events


def _stage(
    request: HypnogramRequest, row: TextRow, column: int, meanings: Mapping[int, Stage]
) -> Stage:
    cell = row.cell(column)
    code = labels.code_in(cell)
    stage = labels.stage_named(cell or "?") if code is None else meanings.get(code)
    if stage is None:
        remedy = "use W, N1 to N4, R or ?" if code is None else "explain it with --stage-codes"
        raise InputError(f"{request.path}: line {row.line}: {quoted(cell)} is no stage; {remedy}")
    return stage


def _sidecar(request: HypnogramRequest, column: str) -> tuple[dict[int, Stage], float]:
    """The legend and the epoch's length, from BIDS's `Levels` or Visbrain's description."""
    path, epoch_s = request.path, request.epoch_s
    described = bids_dataset.sidecar(path).get(column)
    levels = described.get("Levels") if isinstance(described, dict) else None
    pairs = [
        (code, str(name.get("Description") if isinstance(name, dict) else name))
        for code, name in (levels.items() if isinstance(levels, dict) else ())
    ]
    if not pairs and (description := path.with_name(f"{path.stem}_description.txt")).is_file():
        lines = read_text(description, _MAX_SIDECAR_BYTES).split("\n")
        values = {name: value for name, _, value in (line.strip().partition(" ") for line in lines)}
        if (stated_s := delimited.number(values.get("time", ""))) > 0 and epoch_s == EPOCH_S:
            epoch_s = stated_s
        pairs = [(code, name) for name, code in values.items()]
    legend = {labels.code_in(code): labels.stage_named(name) for code, name in pairs}
    return {code: stage for code, stage in legend.items() if code is not None and stage}, epoch_s


def _timed(
    request: HypnogramRequest,
    layout: Layout,
    roles: Roles,
    rows: Sequence[TextRow],
    stages: Sequence[Stage],
    events: Sequence[TextRow],
) -> ScoredSpans:
    _check_cells(request, roles, rows)
    _check_hours(request, roles, rows)
    onsets_s, lengths_s = edges_s(request, roles, len(rows))
    for row, length_s in zip(rows, lengths_s or (), strict=False):
        if length_s < 0 and "end" in roles:
            raise InputError(
                f"{request.path}: line {row.line}: it ends before it begins; correct it, or say "
                "what the columns are with --hypnogram-times"
            )
    _check_scale(request, roles, onsets_s, lengths_s)
    order = sorted(range(len(rows)), key=onsets_s.__getitem__)
    is_open = not any(length_s > 0 for length_s in lengths_s or ())
    ordered_s, ordered = [onsets_s[i] for i in order], [stages[i] for i in order]
    lasts_to_end = is_open and lists_changes(ordered_s, ordered)
    if is_open and not lasts_to_end:
        step_s = request.epoch_s if "epoch" in roles else _step_s(ordered_s, request.epoch_s)
        lengths_s = [step_s] * len(rows)
        if not step_s or all(a is not b for a, b in pairwise(ordered)):
            lengths_s[order[-1]] = min(step_s or request.epoch_s, request.epoch_s)

    clock = next((roles[r] for r in ("start", "end") if r in roles and roles[r].is_clock), None)
    first_cell = rows[order[0]].cell(clock.position) if clock else ""
    zero_s = ordered_s[0] if clock and not first_cell.startswith(_MNE_NO_DATE) else None
    spans = [
        Span(onset_s - (zero_s or 0), length_s if length_s > 0 else None, stage, row.line)
        for onset_s, length_s, stage, row in zip(
            onsets_s, lengths_s or [0.0] * len(rows), stages, rows, strict=True
        )
    ]
    scoring = ScoredSpans(spans, _form(layout, roles), zero_s, lasts_to_end=lasts_to_end)
    if clock and zero_s is not None:
        names = [plain(name) for name in layout.header]
        name = names[clock.position] if clock.position < len(names) else ""
        is_remlogic = name == "time hh mm ss" and "event" in names
        says_clock = (
            is_remlogic or re.search("clock|uhr", name) or re.search("[ a-zA-Z]", first_cell)
        )
        scoring.may_be_elapsed, scoring.dates = not says_clock, delimited.dates(first_cell)
        if re.search("elapsed|relative", name) and request.is_clock is None:
            scoring.spans = [span._replace(onset_s=span.onset_s + zero_s) for span in spans]
            scoring.clock_s = zero_s = None
    if events and "start" in roles:
        scoring.others = _others(request, layout, roles, rows, events, zero_s or 0)
    elif events:
        _stage(request, events[0], layout.stage, {})
    return scoring


def _others(
    request: HypnogramRequest,
    layout: Layout,
    roles: Roles,
    rows: Sequence[TextRow],
    events: Sequence[TextRow],
    zero_s: float,
) -> list[OtherEvent]:
    """Read after the rows of stages, which settle the columns' notation and the clock's day."""
    both = [*rows, *events]
    columns = {role: read_column(request, both, c.position, c.unit) for role, c in roles.items()}
    onsets_s, lengths_s = edges_s(request, columns, len(both))
    return [
        OtherEvent(onset_s - zero_s, length_s, row.cell(layout.stage), row.line)
        for onset_s, length_s, row in zip(
            onsets_s, lengths_s or [0.0] * len(both), both, strict=True
        )
    ][len(rows) :]


def _form(layout: Layout, roles: Roles) -> str:
    def name(position: int) -> str:
        is_named = position < len(layout.header) and layout.header[position]
        return quoted(layout.header[position]) if is_named else f"column {position + 1}"

    if not roles:
        return "one epoch a line"
    columns = sorted([(layout.stage, "stage"), *((c.position, r) for r, c in roles.items())])
    return "a table with " + ", ".join(f"the {role} in {name(place)}" for place, role in columns)


def _step_s(onsets_s: Sequence[float], epoch_s: float) -> float:
    """In a list of epochs a missing row is unscored. Zero lets each row last until the next."""
    steps_s = sorted(b - a for a, b in pairwise(onsets_s) if b > a)
    if not steps_s:
        return epoch_s
    step_s = steps_s[len(steps_s) // 2]
    return step_s if step_s - steps_s[0] < 0.01 and step_s <= 2 * EPOCH_S else 0.0


def _check_cells(request: HypnogramRequest, roles: Roles, rows: Sequence[TextRow]) -> None:
    for role, column in roles.items():
        may_lack = role == "duration" and "start" in roles
        for row, value in zip(rows, column.values, strict=True):
            cell = row.cell(column.position)
            if math.isnan(value) and not (may_lack and cell.lower() in _NOT_GIVEN):
                raise InputError(
                    f"{request.path}: line {row.line}: {quoted(cell)} is no time; "
                    "give seconds, or hh:mm:ss throughout"
                )


def _check_hours(request: HypnogramRequest, roles: Roles, rows: Sequence[TextRow]) -> None:
    """A clock that runs from 12:59 to 1:00 has lost its AM and PM."""
    for column in (roles[role] for role in ("start", "end") if role in roles):
        hours = [value / 3600 for value in column.values]
        if not (column.is_clock and min(hours) >= 1 and max(hours) < 13 and hours[-1] < hours[0]):
            continue
        falls = [i for i in range(1, len(hours)) if hours[i] < hours[i - 1]]
        if len(falls) == 1 and hours[falls[0] - 1] - hours[falls[0]] > 8:
            row = rows[falls[0]]
            if re.fullmatch(r"[\d:.,]+", cell := row.cell(column.position)):
                raise InputError(
                    f"{request.path}: line {row.line}: at {quoted(cell)} the clock falls back, as "
                    "one of 12 hours does; add AM and PM, or write the hours from 0 to 23"
                )


def _check_scale(
    request: HypnogramRequest,
    roles: Roles,
    onsets_s: Sequence[float],
    lengths_s: Sequence[float] | None,
) -> None:
    """Times in another unit, or lines of another length, show beside the recording's length."""
    path, night_s = request.path, request.duration_s
    if min(onsets_s) > _LEAST_UNIX_TIME_S:
        raise InputError(
            f"{path}: its times seem to count from 1970, and have no time zone; "
            "give seconds since the recording began, or the time of day as hh:mm:ss"
        )
    steps_s = sorted(b - a for a, b in pairwise(sorted(onsets_s)) if b > a)
    if steps_s and (step_s := steps_s[len(steps_s) // 2]) < min(_SHORTEST_EPOCH_S, request.epoch_s):
        raise InputError(
            f"{path}: its stages would lie {step_s:.2g} s apart; give the times in seconds or as "
            "hh:mm:ss, or their unit with --hypnogram-times min or h"
        )
    if not night_s or request.unit_s or any(c.is_clock or c.unit for c in roles.values()):
        return
    end_s = max(
        a + (b if b > 0 else 0)
        for a, b in zip(onsets_s, lengths_s or [0.0] * len(onsets_s), strict=True)
    )
    if roles.keys() <= {"epoch"}:
        lines = len(onsets_s)
        for other_s in _OTHER_EPOCHS_S if request.epoch_s == EPOCH_S and not request.roles else ():
            if abs(lines * other_s - night_s) <= other_s and lines > night_s / EPOCH_S + 10:
                raise InputError(
                    f"{path}: its {lines} lines fill the recording if each lasts {other_s} s; say "
                    f"so with --hypnogram-epoch-s {other_s}, or keep 30 s with "
                    "--hypnogram-times epoch"
                )
        return
    units = {"epochs": request.epoch_s, "min": 60.0, "ms": 1e-3}
    fitting = [name for name, unit_s in units.items() if 0.7 <= end_s * unit_s / night_s <= 1.05]
    is_fine = steps_s and steps_s[len(steps_s) // 2] % EPOCH_S == 0 and "ms" not in fitting
    is_brief = (
        len(set(steps_s)) > 1 and steps_s[len(steps_s) // 2] < EPOCH_S / 3 and steps_s[0] > SLACK_S
    )
    if (
        (fitting and not is_fine)
        or is_brief
        or (steps_s and steps_s[0] > 50 * EPOCH_S and end_s > 3 * night_s)
    ):
        words = ",".join([*request.roles, (fitting or ["epochs" if is_brief else "ms"])[0]])
        raise InputError(
            f"{path}: as seconds its times end at {end_s:.10g}, and the recording at "
            f"{night_s:.10g}; give their unit (s, ms, min, h or epochs), as in "
            f"--hypnogram-times {words}"
        )
