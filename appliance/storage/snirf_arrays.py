"""A SNIRF file's datasets and its clock, read within limits: compressed, it can claim any size."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.signals import Floats
from appliance.storage import limits

_MOST_CHUNK_BYTES = 256 * 2**20
_MOST_NUMBERS_AS_TEXT = 64
LONGEST_S = 14 * 86_400
MOST_FRAMES = LONGEST_S * 100
_RATES_HZ = (1.0, 10_000.0)
_PAUSE_PERIODS = 1.5
_PIECE_FRAMES = 1_000_000


class SnirfError(Exception):
    """Why a SNIRF file is refused, and the remedy. The reader adds the file's name."""


def check_claim(claimed: float, limit: int, what: str) -> None:
    if not claimed <= limit:
        raise SnirfError(
            f"it claims {claimed:,.0f} {what}, and the limit is {limit:,}; "
            "the file is probably damaged, so export it again, or split it"
        )


def checked(dataset: Any, most: int) -> Any:
    """A dataset of at most so many values, none of which costs much to read."""
    if not hasattr(dataset, "dtype"):
        raise SnirfError(f"has a group at {dataset.name}, where values belong; export it again")
    if dataset.dtype.kind in "SO":
        most, most_bytes = min(most, _MOST_NUMBERS_AS_TEXT), limits.MAX_LINE_CHARACTERS
    else:
        most_bytes = 16
    check_claim(math.prod(dataset.shape or ()), most, f"values in {dataset.name}")
    check_claim(dataset.dtype.itemsize, most_bytes, f"bytes in a value of {dataset.name}")
    # A chunk is unpacked whole, however little of it is asked for.
    chunk_bytes = math.prod(dataset.chunks or ()) * dataset.dtype.itemsize
    check_claim(chunk_bytes, _MOST_CHUNK_BYTES, f"bytes in a chunk of {dataset.name}")
    return dataset


def numbers(group: Any, name: str, most: int) -> Floats:
    """A dataset's values; none if it is absent."""
    if name not in group or checked(group[name], most).shape is None:
        return np.empty(0)
    return np.asarray(group[name][()]).astype(float)


def text(group: Any, name: str) -> str:
    """A string, whether stored as a scalar or in an array, of fixed length or not."""
    if name not in group or not (dataset := checked(group[name], _MOST_NUMBERS_AS_TEXT)).size:
        return ""
    value = dataset[(0,) * dataset.ndim]
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip("\0 ")


@dataclass(frozen=True)
class FrameClock:
    """A file's times as an even clock: jitter is evened out, and a pause is left empty."""

    first_s: float
    rate_hz: float
    run_rows: NDArray[np.int64]
    """The file's row at which each run without a pause begins; last, the number of rows."""
    run_frames: NDArray[np.int64]
    """The frame of the even clock at which each run begins."""

    @property
    def duration_s(self) -> float:
        return float(self.run_frames[-1] + self.run_rows[-1] - self.run_rows[-2]) / self.rate_hz

    def row_at(self, frame: int) -> int:
        """The first row at or after a frame."""
        run = np.searchsorted(self.run_frames, frame, "right") - 1
        return int(min(self.run_rows[run] + frame - self.run_frames[run], self.run_rows[run + 1]))

    def frames_of(self, first_row: int, stop_row: int) -> NDArray[np.int64]:
        rows = np.arange(first_row, stop_row)
        runs = np.searchsorted(self.run_rows, rows, "right") - 1
        return np.asarray(self.run_frames[runs] + rows - self.run_rows[runs])


def read_clock(data: Any, count: int, seconds_per_unit: float, notes: list[str]) -> FrameClock:
    if not 2 <= count <= MOST_FRAMES:
        raise SnirfError(f"has {count} frames, which is no recording; export it again")
    times = _times(checked(data["time"], MOST_FRAMES), count, seconds_per_unit)
    step = count // _PIECE_FRAMES + 1
    some_s = np.concatenate([periods_s[::step].copy() for _, periods_s in _periods(times, count)])
    longest_s = _PAUSE_PERIODS * np.quantile(some_s, 0.75)
    rows, pauses_s, steady_s = [], [], 0.0
    for first, periods_s in _periods(times, count):
        paused = periods_s > longest_s
        rows.append(first + 1 + np.flatnonzero(paused))
        pauses_s.append(periods_s[paused])
        steady_s += periods_s[~paused].sum()
        check_claim(sum(map(len, rows)), limits.MAX_ANNOTATIONS, "pauses of its clock")
    pause_count = sum(map(len, rows))
    period_s = steady_s / (count - 1 - pause_count)
    first_s = float(times(0, 1)[0])
    span_s = float(times(count - 1, count)[0]) - first_s
    if not _RATES_HZ[0] - 1e-9 <= 1 / period_s <= _RATES_HZ[1] or span_s > LONGEST_S:
        raise SnirfError(
            f"has {1 / period_s:.3g} frames a second for {span_s:.0f} s; "
            f"{_RATES_HZ[0]:g} to {_RATES_HZ[1]:g} a second for up to 14 days can be read, "
            "so check its TimeUnit"
        )
    if pause_count:
        notes.append(f"The file's clock skips {pause_count} times; those spans are empty.")
    run_rows = np.concatenate([[0], *rows, [count]])
    skipped = np.cumsum(np.append(0, np.round(np.concatenate(pauses_s) / period_s) - 1))
    rate_hz = float(f"{(count - 1 + skipped[-1]) / span_s:.12g}")
    return FrameClock(first_s, rate_hz, run_rows, run_rows[:-1] + skipped.astype(np.int64))


def _times(time: Any, count: int, seconds_per_unit: float) -> Callable[[int, int], Floats]:
    """What gives the seconds of a range of rows."""
    if time.size == 2 and count > 2:  # The short form: the start and the spacing.
        start, spacing = np.ravel(time).astype(float)
        return lambda first, stop: (start + spacing * np.arange(first, stop)) * seconds_per_unit
    if time.size != count or count not in time.shape:
        raise SnirfError(f"has {time.size} times for {count} frames; export it again")

    def read(first: int, stop: int) -> Floats:
        where = tuple(slice(first, stop) if size == count else 0 for size in time.shape)
        return np.asarray(time[where].astype(float) * seconds_per_unit)

    return read


def _periods(times: Callable[[int, int], Floats], count: int) -> Iterator[tuple[int, Floats]]:
    """In pieces: a row, and the time from it and each later row to the next."""
    for first in range(0, count - 1, _PIECE_FRAMES):
        times_s = times(first, min(first + _PIECE_FRAMES + 1, count))
        if not (np.isfinite(times_s).all() and ((periods_s := np.diff(times_s)) > 0).all()):
            raise SnirfError("has times that do not rise; export it again")
        yield first, periods_s
