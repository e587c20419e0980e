"""Random access to the samples of an EDF or BDF file, with no more in memory than was asked for."""

from __future__ import annotations

import mmap
import os
from collections.abc import Container, Sequence
from datetime import timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from appliance.signals import Channel, Floats, InputError, Kind, Mark, sample_at
from appliance.storage.channels import kinds_of
from appliance.storage.edf.annotations import (
    GAP_TEXT,
    NO_SIGNAL_TEXT,
    ContinuousRecords,
    read_timeline,
)
from appliance.storage.edf.header import Signal, damaged, read_header
from appliance.storage.text import open_input


class EdfFile:
    """An EDF or BDF file: each signal at its own rate, in its own unit. Gaps read as NaN.

    The annotations of the `spoiled` data records are passed over.
    """

    def __init__(self, path: Path, spoiled: Container[int] = ()) -> None:
        self._header = header = read_header(path)
        self._signals = [s for s in header.signals if s.samples_per_record and not s.is_annotations]
        if not self._signals:
            raise InputError(
                f"{path}: it holds annotations but no signal; "
                "name the recording, and give this file with --hypnogram"
            )
        timeline = read_timeline(header, spoiled)
        self._runs = timeline.runs
        self._run_onsets_s = np.array([run.onset_s for run in self._runs])
        self.duration_s = self._end_s(self._runs[-1])
        self.start = header.start and header.start + timedelta(seconds=timeline.offset_s)
        gaps = [
            Mark(self._end_s(run), GAP_TEXT, following.onset_s - self._end_s(run))
            for run, following in pairwise(self._runs)
        ]
        self.marks = sorted([*timeline.marks, *gaps], key=lambda mark: mark.onset_s)
        self._blanks = _blank_spans(timeline.marks)
        kinds = kinds_of([s.label for s in self._signals], [s.transducer for s in self._signals])
        self.channels = [self._channel(*pair) for pair in zip(self._signals, kinds, strict=True)]
        self.notes = [*header.notes]
        if gaps:
            missing_s = sum(gap.duration_s for gap in gaps)
            self.notes.append(f"Gaps in the recording: {len(gaps)}, of {missing_s:g} s in all.")
        if timeline.unreadable:
            self.notes.append(f"Damaged annotations left out: {timeline.unreadable}.")
        unscaled = [signal.label for signal in self._signals if signal.gain is None]
        if len(unscaled) == len(self._signals):
            raise damaged(path, "no signal's physical and digital ranges give a scale")
        if unscaled:
            self.notes.append(f"Not used, as the header gives no scale: {', '.join(unscaled)}.")

    def read(self, start_s: float, stop_s: float) -> list[Floats]:
        spans = [
            (sample_at(start_s, channel.rate_hz), sample_at(stop_s, channel.rate_hz))
            for channel in self.channels
        ]
        arrays = [np.full(stop - first, np.nan) for first, stop in spans]
        # Rounding to a slow channel's samples may move a run by up to half a record.
        reach_s = self._header.record_s
        low, high = np.searchsorted(self._run_onsets_s, [start_s - reach_s, stop_s + reach_s])
        for run in self._runs[max(low - 1, 0) : high]:
            self._fill(run, spans, arrays)
        for channel, (first, _), array in zip(self.channels, spans, arrays, strict=True):
            for text in (GAP_TEXT, NO_SIGNAL_TEXT + channel.label):
                if text in self._blanks:
                    _blank(array, first, channel.rate_hz, self._blanks[text])
        return arrays

    def _end_s(self, run: ContinuousRecords) -> float:
        return run.onset_s + run.record_count * self._header.record_s

    def _channel(self, signal: Signal, kind: Kind) -> Channel:
        rate_hz = round(signal.samples_per_record / self._header.record_s, 12)
        if signal.gain is None:
            return Channel(signal.label, Kind.OTHER, rate_hz, "")
        low, high = sorted(signal.physical_range)
        return Channel(signal.label, kind, rate_hz, signal.unit, (low, high))

    def _fill(
        self, run: ContinuousRecords, spans: Sequence[tuple[int, int]], arrays: Sequence[Floats]
    ) -> None:
        """Copy the part of a run that lies in each channel's span of samples."""
        wanted = []
        for signal, channel, (first, stop), array in zip(
            self._signals, self.channels, spans, arrays, strict=True
        ):
            origin = round(run.onset_s * channel.rate_hz)
            low = max(first - origin, 0)
            high = min(stop - origin, run.record_count * signal.samples_per_record)
            if low < high:
                wanted.append((signal, low, array[low + origin - first : high + origin - first]))
        if not wanted:
            return
        first = min(low // signal.samples_per_record for signal, low, _ in wanted)
        last = max((low + len(out) - 1) // s.samples_per_record for s, low, out in wanted)
        records = self._map(run.first_record + first, last - first + 1)
        for signal, low, out in wanted:
            self._decode(records, signal, low - first * signal.samples_per_record, out)

    def _map(self, first_record: int, count: int) -> memoryview:
        """Some records, from one byte before them. A map serves records of any size."""
        header = self._header
        begin = header.record_position(first_record) - 1
        end = header.record_position(first_record + count)
        page = begin - begin % mmap.ALLOCATIONGRANULARITY
        with open_input(header.path) as file:
            if os.fstat(file.fileno()).st_size < end:
                raise InputError(f"{header.path}: it shrank while being read; try again")
            mapped = mmap.mmap(file.fileno(), end - page, access=mmap.ACCESS_READ, offset=page)
        return memoryview(mapped)[begin - page :]

    def _decode(self, records: memoryview, signal: Signal, first: int, out: Floats) -> None:
        width, per_record = self._header.sample_bytes, signal.samples_per_record
        # A 24-bit code is read with the byte before it, which the shift then drops.
        dtype, lead_bytes = ("<i4", 1) if width == 3 else ("<i2", 0)
        grid: NDArray[np.int32] = np.ndarray(
            shape=(len(records) // self._header.record_bytes, per_record),
            dtype=dtype,
            buffer=records,
            offset=1 + signal.first_byte - lead_bytes,
            strides=(self._header.record_bytes, width),
        )
        codes = _flat_slice(grid, first, first + len(out))
        out[:] = codes >> 8 if lead_bytes else codes
        if (gain := signal.gain) is not None:
            out *= gain
            out += signal.physical_range[0] - signal.digital_range[0] * gain


def _flat_slice(grid: NDArray[np.int32], first: int, stop: int) -> NDArray[np.int32]:
    """`grid.ravel()[first:stop]`, without copying the rest of a long row."""
    top, left = divmod(first, grid.shape[1])
    bottom, right = divmod(stop - 1, grid.shape[1])
    if top == bottom:
        return grid[top, left : right + 1]
    middle = grid[top + 1 : bottom].ravel()
    return np.concatenate([grid[top, left:], middle, grid[bottom, : right + 1]])


def _blank_spans(marks: Sequence[Mark]) -> dict[str, Floats]:
    """The onsets and ends of padded spans, by the annotation's text."""
    spans: dict[str, list[tuple[float, float]]] = {}
    for mark in marks:
        if mark.text == GAP_TEXT or mark.text.startswith(NO_SIGNAL_TEXT):
            spans.setdefault(mark.text, []).append((mark.onset_s, mark.onset_s + mark.duration_s))
    return {text: np.array(pairs) for text, pairs in spans.items()}


def _blank(array: Floats, first: int, rate_hz: float, spans_s: Floats) -> None:
    spans = np.clip(np.rint(spans_s * rate_hz) - first, 0, len(array)).astype(int)
    for low, high in spans[spans[:, 0] < spans[:, 1]]:
        array[low:high] = np.nan
