"""The text of OpenBCI's GUI and of BrainFlow. A night is a gigabyte, so it is read in chunks."""

from __future__ import annotations

import contextlib
import csv
import io
import math
import re
import warnings
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from appliance.signals import Channel, Floats, InputError, Kind, Mark, sample_at
from appliance.storage import delimited, limits
from appliance.storage.brainflow import UNIX_TIMES_S, board_of, is_brainflow
from appliance.storage.limits import check_limit
from appliance.storage.text import open_input, wide_encoding

_TITLE = re.compile(r"%\s*(?:openbci|obci)", re.IGNORECASE)
_RATE = re.compile(r"sample ?rate\W+(\d+(?:[.,]\d+)?)", re.IGNORECASE)
_CHANNEL_COUNT = re.compile(r"number of channels\W+(\d{1,9})", re.IGNORECASE)
_DATA_ROW = re.compile(
    r'[\s"]*\d[\d.]*(?:[eE][-+]?\d+)?(?:,0+(?=[;\t"]))?[\s"]*([,;\t|])[\s"]*[-+\d]'
)
_SPACED_DECIMAL_COMMA = re.compile(r"\s*\d+(?:,0+)?, -?\d+,\d+, ")
_NAMED_TIME = re.compile(r"\d{4}-\d\d-\d\d_\d\d-\d\d-\d\d")
_HEADER_LINES = 100
_CHUNK_CHARACTERS = 2**19
_BOARD_CHANNELS = (16, 8, 4)
_CYTON_RAIL_UV = 187_500.0
"""At the default gain of 24. The Ganglion, with four channels, has another converter."""
_COUNTER_PERIOD = 256
_GANGLION_CHANNELS = 4
_GANGLION_LAST_COUNT = 200
_PAUSE_S = 1.0
"""Radio packets arrive in bursts, so the time stamps tell only of longer breaks."""
_STALE_ROWS = 64
"""A new stream begins at zero within so many rows, if the dongle still held some of the last."""
_LAST_COUNTS = (0, 99, 100, 199, 200, 254, 255)
"""What a zero follows in an unbroken stream, on one board or another."""
_TIMED_ROWS = 3000


def is_openbci(head: str) -> bool:
    return bool(_TITLE.search(head)) or is_brainflow(head)


@dataclass(frozen=True)
class _TextFormat:
    """What the lines above the samples and the first row of them say."""

    rate_hz: float
    channel_count: int
    separator: str
    width: int
    marker_column: int | None
    time_column: int | None
    time_unit_s: float
    start: datetime | None
    notes: tuple[str, ...] = ()

    @property
    def columns(self) -> list[int]:
        """The counter and the channels, then marker and time. The counter fills in for those."""
        return [*range(self.channel_count + 1), self.marker_column or 0, self.time_column or 0]


@dataclass(frozen=True)
class _TextBlock:
    position: int
    previous_row: Floats | None
    first_sample: int


class OpenBciFile:
    """A text recording of OpenBCI's GUI. Channels are numbered as on the board."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._chunks: list[_TextBlock] = []
        self._counter_step = 0
        self._packet_period = 0
        self._cache: tuple[int, NDArray[np.int64], Floats] | None = None
        self._peak_uv = 0.0
        self._counts = dict.fromkeys(("samples", "rows", "damaged", "restarts"), 0)
        self.marks: list[Mark] = []
        with self._open() as file:
            self._layout = layout = _read_layout(path, file)
            self._survey(file)
        self.start = layout.start
        self.duration_s = self._counts["samples"] / layout.rate_hz
        is_cyton = layout.channel_count > _GANGLION_CHANNELS and self._peak_uv < _CYTON_RAIL_UV + 1
        rails = (-_CYTON_RAIL_UV, _CYTON_RAIL_UV) if is_cyton else None
        self.channels = [
            Channel(f"EEG {number}", Kind.EEG, layout.rate_hz, "uV", rails)
            for number in range(1, layout.channel_count + 1)
        ]

    @property
    def notes(self) -> list[str]:
        counts = {
            "Samples that were lost, and read as no signal": (
                self._counts["samples"] - self._counts["rows"]
            ),
            "Damaged rows left out": self._counts["damaged"],
            "Restarts of the stream, with a break of unknown length": self._counts["restarts"],
        }
        return [
            "The file does not say where electrodes were; choose by number, as in --eeg 3,4.",
            *self._layout.notes,
            *(f"{what}: {count}." for what, count in counts.items() if count),
        ]

    def read(self, start_s: float, stop_s: float) -> list[Floats]:
        first, stop = (sample_at(time_s, self._layout.rate_hz) for time_s in (start_s, stop_s))
        values = np.full((len(self.channels), stop - first), np.nan)
        index = bisect_right(self._chunks, first, key=lambda chunk: chunk.first_sample) - 1
        while index < len(self._chunks) and self._chunks[index].first_sample < stop:
            samples, rows = self._load(index)
            wanted = (samples >= first) & (samples < stop)
            values[:, samples[wanted] - first] = rows[wanted, 1:-2].T
            index += 1
        return list(values)

    @contextlib.contextmanager
    def _open(self) -> Iterator[TextIO]:
        with open_input(self._path) as raw:
            encoding = wide_encoding(raw.read(4096)) or "utf-8"
            raw.seek(0)
            with io.TextIOWrapper(raw, encoding, errors="replace") as file:
                yield file

    def _survey(self, file: TextIO) -> None:
        layout, previous = self._layout, None
        while True:
            chunk = _TextBlock(file.tell(), previous, self._counts["samples"])
            if not (text := _next_text(self._path, file)):
                break
            rows, damaged = _parse(text, layout)
            self._counts["damaged"] += damaged
            check_limit(self._path, self._counts["damaged"], limits.MAX_ANNOTATIONS, "damaged rows")
            if not len(rows):
                continue
            if previous is None:
                self._counter_step = _usual_step(rows[:, 0])
                if layout.channel_count <= _GANGLION_CHANNELS:
                    self._packet_period = _packet_period(rows[:, 0])
            samples, restarts = self._place(chunk, rows)
            self._chunks.append(chunk)
            previous = rows[-1].copy()
            self._counts["samples"] = int(samples[-1]) + 1
            self._counts["rows"] += len(rows)
            self._counts["restarts"] += restarts
            self._peak_uv = max(self._peak_uv, np.abs(rows[:, 1:-2]).max())
            for row in np.flatnonzero(rows[:, -2]) if layout.marker_column else ():
                self.marks.append(Mark(samples[row] / layout.rate_hz, f"Marker {rows[row, -2]:g}"))
            check_limit(self._path, len(self.marks), limits.MAX_ANNOTATIONS, "markers")
        if self._counts["rows"] <= self._counts["damaged"]:
            raise InputError(
                f"{self._path}: most rows are not a counter and {layout.channel_count} channels; "
                "use the file as OpenBCI's GUI wrote it"
            )

    def _load(self, index: int) -> tuple[NDArray[np.int64], Floats]:
        if self._cache is None or self._cache[0] != index:
            chunk = self._chunks[index]
            with self._open() as file:
                file.seek(chunk.position)
                rows, _ = _parse(_next_text(self._path, file), self._layout)
            if not len(rows):
                raise InputError(f"{self._path}: it changed while being read; try again")
            # A stream opens with a row of zeros, which beside the leads' offsets is a huge spike.
            if index == 0 and len(rows) > 1 and not rows[0, :-2].any():
                rows[0, 1:-2] = rows[1, 1:-2]
            self._cache = (index, self._place(chunk, rows)[0], rows)
        return self._cache[1:]

    def _place(self, chunk: _TextBlock, rows: Floats) -> tuple[NDArray[np.int64], int]:
        """Each row's sample number, with room left for lost packets; and how many restarts."""
        layout, step = self._layout, self._counter_step
        before = np.vstack([rows[0] if chunk.previous_row is None else chunk.previous_row, rows])
        counts, last_counts = rows[:, 0], before[:-1, 0]
        advance = counts - last_counts
        is_cyton = layout.channel_count > _GANGLION_CHANNELS
        advance[(advance < 0) & (is_cyton | (last_counts > _GANGLION_LAST_COUNT))] %= (
            _COUNTER_PERIOD
        )
        usual = (advance >= 0) & (advance <= step)
        # A Ganglion wraps early. A new stream begins at zero too, which only time stamps show.
        wrapped = ~usual & (counts < step) & (not (is_cyton and layout.time_column))
        lost = ~usual & ~wrapped & (advance > 0) & (advance < _COUNTER_PERIOD)
        steps = np.where(lost, advance // step, 1.0)
        if self._packet_period:
            steps = _packet_steps(last_counts, counts, self._packet_period)
            usual, wrapped = steps == 1, np.zeros(len(rows), bool)
        elapsed_s = np.diff(before[:, -1]) * layout.time_unit_s
        paused = ~usual & (elapsed_s > _PAUSE_S)
        steps[paused] = np.maximum(np.rint(elapsed_s[paused] * layout.rate_hz), 1)
        samples = chunk.first_sample - 1 + np.cumsum(steps)
        check_limit(self._path, samples[-1] / layout.rate_hz, limits.MAX_DURATION_S, "seconds")
        restarted = wrapped & ~paused & (last_counts < rows[:, 0].max())
        return samples.astype(np.int64), 0 if layout.time_column else int(restarted.sum())


def _usual_step(counts: Floats) -> int:
    """With a Daisy, two packets make one sample."""
    return 2 if len(counts) > 1 and np.median(np.diff(counts)) == 2 else 1


def _packet_period(counts: Floats) -> int:
    """The samples in a round of a Ganglion's counter, if it counts packets of two; else 0.

    The first firmware sends one sample as packet 0, then 1 to 100, or 101 to 200 with the
    accelerometer off. Later ones send 0 to 99, or 100 to 199.
    """
    repeats = np.diff(counts) == 0
    if repeats.sum() < len(counts) / 3 or repeats.all():
        return 0
    is_later = (repeats & (counts[1:] == 0)).any() or (
        100 in counts and 1 not in counts and 99 not in counts
    )
    return _GANGLION_LAST_COUNT + (not is_later)


def _packet_steps(last_counts: Floats, counts: Floats, period: int) -> Floats:
    """How many samples each row lies after the one before it."""
    lone = period - _GANGLION_LAST_COUNT

    def second_sample(packets: Floats) -> Floats:
        return np.where((packets == 0) & bool(lone), 0, 2 * ((packets - lone) % 100) + 1 + lone)

    first = np.maximum(second_sample(counts) - 1, 0)
    steps = (first - second_sample(last_counts) - 1) % period + 1
    return np.where(counts == last_counts, 1.0, steps)


def _line(path: Path, file: TextIO) -> str:
    line = file.readline(limits.MAX_LINE_CHARACTERS + 1)
    check_limit(path, len(line), limits.MAX_LINE_CHARACTERS, "characters or more in a line")
    return line


def _next_text(path: Path, file: TextIO) -> str:
    return file.read(_CHUNK_CHARACTERS) + _line(path, file)


def _read_layout(path: Path, file: TextIO) -> _TextFormat:
    """Leaves the file at its first row of samples."""
    titles: list[str] = []
    for _ in range(_HEADER_LINES):
        position, line = file.tell(), _line(path, file)
        if match := _DATA_ROW.match(line):
            separator = ", " if _SPACED_DECIMAL_COMMA.match(line) else match[1]
            file.seek(position)
            stale = _stale_rows(_next_rows(path, file, separator, _STALE_ROWS))
            file.seek(position)
            _next_rows(path, file, separator, stale)
            position, notes = file.tell(), []
            is_bare = not _TITLE.search("".join(titles))
            rows = _next_rows(path, file, separator, _TIMED_ROWS if is_bare else 1)
            file.seek(position)
            if is_bare:
                name, count, rate_hz = board_of(path, rows)
                titles = [f"number of channels = {count}\nsample rate = {rate_hz}"]
                notes.append(f"By its columns it is BrainFlow's CSV of a {name}, at {rate_hz} Hz.")
            if stale:
                notes.append(f"Rows of an earlier stream left out at the start: {stale}.")
            layout = _layout(path, titles, separator, rows[0])
            if is_bare and layout.time_column == layout.width - 2:
                layout = replace(layout, marker_column=layout.width - 1)
            return replace(layout, notes=tuple(notes))
        titles.append(line)
    raise InputError(f"{path}: this OpenBCI file holds no samples; record or copy it again")


def _next_rows(path: Path, file: TextIO, separator: str, count: int) -> list[list[str]]:
    rows: list[list[str]] = []
    while len(rows) < count and (line := _line(path, file)):
        if _DATA_ROW.match(line):
            rows.append(_cells(line.rstrip(separator + "\n"), separator))
    return rows


def _stale_rows(rows: Sequence[Sequence[str]]) -> int:
    counts = [delimited.number(row[0]) for row in rows]
    starts = (
        n for n in range(1, len(rows)) if counts[n] == 0 and counts[n - 1] not in _LAST_COUNTS
    )
    return next(starts, 0)


def _layout(path: Path, titles: Sequence[str], separator: str, cells: Sequence[str]) -> _TextFormat:
    header = "".join(titles)
    rate = _RATE.search(header)
    rate_hz = float(rate[1].replace(",", ".")) if rate else 0.0
    if rate_hz < 1:
        raise InputError(f"{path}: it gives no rate; add a line such as '%Sample Rate = 250 Hz'")
    check_limit(path, rate_hz, limits.MAX_RATE_HZ, "samples a second")
    named = [line for line in titles if "exg channel" in line.lower()]
    names = [name.lower() for name in _cells(named[-1], separator[0])] if named else []
    values = [delimited.number(cell) for cell in cells]
    times = [
        (column, unit_s)
        for column, value in enumerate(values)
        for unit_s in (1.0, 1e-3)
        if column and UNIX_TIMES_S[0] < value * unit_s < UNIX_TIMES_S[1]
    ]
    time_column, time_unit_s = times[0] if times else (None, 0.0)
    stated = _CHANNEL_COUNT.search(header)
    small = sum(abs(value) < UNIX_TIMES_S[0] for value in values[1:])
    count = int(stated[1]) if stated else sum("exg" in name for name in names)
    count = count or next((n for n in _BOARD_CHANNELS if n <= small), small)
    check_limit(path, count, limits.MAX_CHANNELS, "channels")
    check_limit(path, count * rate_hz, limits.MAX_SAMPLES_PER_S, "samples a second in all")
    if not 0 < count < len(cells):
        raise InputError(f"{path}: its rows are too short for its channels; copy it again")
    marker = next((i for i, name in enumerate(names[: len(cells)]) if "marker" in name), None)
    unix_s = values[time_column] * time_unit_s if time_column else None
    start = _start(path, unix_s, cells)
    return _TextFormat(
        rate_hz, count, separator, len(cells), marker, time_column, time_unit_s, start
    )


def _start(path: Path, unix_s: float | None, cells: Sequence[str]) -> datetime | None:
    """The clock column gives the time zone, and the oldest files have a time only in their name."""
    clocks_s = [s for s in map(delimited.clock_s, cells) if not math.isnan(s)]
    if unix_s and clocks_s:
        quarters = (round((clocks_s[0] - unix_s) / 900) + 44) % 96 - 44
        return datetime.fromtimestamp(unix_s, timezone(timedelta(minutes=15 * quarters)))
    if named := _NAMED_TIME.search(path.name):
        with contextlib.suppress(ValueError):
            return datetime.strptime(named[0], "%Y-%m-%d_%H-%M-%S")
    return datetime.fromtimestamp(unix_s, UTC) if unix_s else None


def _cells(line: str, separator: str) -> list[str]:
    """With any decimal comma made a point."""
    cells = line.split(separator)
    if '"' in line:
        with contextlib.suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=separator[0], skipinitialspace=True))
    return [cell.strip().replace(",", ".") for cell in cells]


def _parse(text: str, layout: _TextFormat) -> tuple[Floats, int]:
    """The layout's columns of each whole row, and the number of damaged rows."""
    lines = text.split("\n")
    is_cut = bool(lines[-1].strip("\x1a\0 ")) and len(_cells(lines[-1], layout.separator)) < (
        layout.width
    )
    if is_cut:
        lines.pop()
    try:
        rows = _parse_clean(lines, layout)
    except ValueError:
        rows = _parse_each(lines, layout)
    whole = (np.abs(rows[:, :-1]) < UNIX_TIMES_S[0]).all(axis=1) & np.isfinite(rows[:, -1])
    return rows[whole], int((~whole).sum()) + is_cut


def _parse_clean(lines: Sequence[str], layout: _TextFormat) -> Floats:
    separator = layout.separator
    if separator != ",":
        lines = [line.replace(separator, ";").replace(",", ".") for line in lines]
        separator = ";"
    with warnings.catch_warnings(action="ignore"):
        return np.loadtxt(lines, delimiter=separator, comments="%", usecols=layout.columns, ndmin=2)


def _parse_each(lines: Sequence[str], layout: _TextFormat) -> Floats:
    """A damaged row is NaN."""
    columns, rows = layout.columns, []
    for line in lines:
        if re.match(r"""[\s",;|]*[-+\d]""", line):
            cells = _cells(line, layout.separator)
            try:
                rows.append([float(cells[column]) for column in columns])
            except (ValueError, IndexError):
                rows.append([math.nan] * len(columns))
    return np.array(rows).reshape(-1, len(columns))
