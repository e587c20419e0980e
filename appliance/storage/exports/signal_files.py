"""A night as BDF+ with the chip's own codes, or as EDF+ after a high-pass."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance import __version__
from appliance.dsp.gaps import ForwardFill
from appliance.signals import (
    ADS1299_CODE_LIMIT,
    RAIL_MARGIN,
    SAMPLE_RATE_HZ,
    Bools,
    Channel,
    Event,
    Floats,
    Kind,
    Mark,
    SampleFlag,
)
from appliance.storage.edf.annotations import GAP_TEXT, NO_SIGNAL_TEXT
from appliance.storage.edf.header import SIGNAL_FIELDS
from appliance.storage.edf.writer import (
    BDF,
    EDF,
    FileHeader,
    SignalHeader,
    Variant,
    ascii_text,
    write_edf,
)
from appliance.storage.exports.requantize import HIGH_PASS_HZ, HighPass, choose_limit_uv, round_up
from appliance.storage.exports.source import GAP_JOIN_S, ExportSource, SpanFinder

_PREFIXES = {
    Kind.EEG: "EEG",
    Kind.EOG: "EOG",
    Kind.EMG: "EMG",
    Kind.ECG: "ECG",
    Kind.BREATH: "Resp",
    Kind.ABDOMEN: "Resp",
    Kind.AIRFLOW: "Resp",
}
NO_SIGNAL = NO_SIGNAL_TEXT.removesuffix("@@")
_CLIPPED = "Clipped"
_CHANNEL_JOIN_S = 1.0
"""A loose electrode flickers."""
_RAILED_CODE = (1 - 2 * RAIL_MARGIN) * ADS1299_CODE_LIMIT
_HEMOGLOBIN_LIMITS_UM = (10.0, 500.0)
"""A sleeper's changes are a few µM. Beyond the upper limit the probe has moved."""


@dataclass(frozen=True)
class _CodedBlock:
    codes: NDArray[np.int32]
    gap: Bools
    detached: Bools


def write_signal_file(
    path: Path, source: ExportSource, variant: Variant, *, with_hemoglobin: bool = True
) -> tuple[list[str], list[Event]]:
    """Returns the file's labels, and its events with their channels so labeled."""
    source.expect_passes(2)
    channels = source.night.setup.channels
    hemoglobin = source.hemoglobin() if with_hemoglobin else {}
    labels = _unique([*map(_standard_label, channels), *hemoglobin])
    coder = (_FilteredCoder if variant is EDF else _RawCoder)(source, labels[: len(channels)])
    renamed = dict(zip((channel.label for channel in channels), labels, strict=False))
    events = [replace(e, channel=renamed.get(e.channel, e.channel)) for e in source.events()]
    events += _survey(source, coder, labels[: len(channels)])
    headers, clipped = coder.headers()
    events += clipped
    slow_codes = []
    for label, values in zip(labels[len(channels) :], hemoglobin.values(), strict=True):
        limit = round_up(float(np.clip(np.nanmax(np.abs(values)), *_HEMOGLOBIN_LIMITS_UM)))
        headers.append(SignalHeader.symmetric(variant, label, "uM", 1, limit))
        slow_codes.append(_quantize(np.nan_to_num(values), limit, variant))
        events += SpanFinder(1, 0).extend(np.isnan(values)).events(NO_SIGNAL, label)
        events += SpanFinder(1, 0).extend(np.abs(values) > limit).events(_CLIPPED, label)

    remarks = (source.measured_rate, source.start_caveat, source.breathing_line)
    marks = [Mark(0.0, text) for text in remarks if text]
    marks += [_mark(event, labels) for event in events]
    equipment = (f"Somnobox {__version__}", source.measured_rate, source.origin)
    header = FileHeader(variant, headers, source.seconds, source.start, source.name, equipment)
    stretches = (
        [*coder.codes(stretch), *(codes[first:stop] for codes in slow_codes)]
        for first, stop, stretch in _stretches(source)
    )
    write_edf(path, header, marks, stretches)
    return labels, events


class _RawCoder:
    """Gives every code as it was recorded, also while an electrode was reported off."""

    def __init__(self, source: ExportSource, labels: Sequence[str]) -> None:
        self._labels = labels
        self._uv_per_code = source.night.acquisition.uv_per_code
        self._units = [channel.unit for channel in source.night.setup.channels]
        self._first_codes: NDArray[Any] | None = None
        self._hold = ForwardFill(np.zeros(len(labels), np.int32))

    def survey(self, stretch: _CodedBlock) -> None:
        if self._first_codes is None and not stretch.gap.all():
            self._first_codes = stretch.codes[:, stretch.gap.argmin()].copy()
            self._hold = ForwardFill(self._first_codes)

    def headers(self) -> tuple[list[SignalHeader], list[Event]]:
        return [
            SignalHeader.symmetric(BDF, label, unit, SAMPLE_RATE_HZ, step * ADS1299_CODE_LIMIT)
            for label, unit, step in zip(self._labels, self._units, self._uv_per_code, strict=True)
        ], []

    def codes(self, stretch: _CodedBlock) -> NDArray[Any]:
        return self._hold.fill(stretch.codes, stretch.gap)


class _FilteredCoder:
    """Gives high-passed codes in a range that suits the channel. A railed sample stays railed."""

    def __init__(self, source: ExportSource, labels: Sequence[str]) -> None:
        self._labels = labels
        self._channels = source.night.setup.channels
        self._uv_per_code = np.array(source.night.acquisition.uv_per_code)[:, None]
        self._high_pass = HighPass(len(labels))
        self._levels = source.night.setup.indices(Kind.SPO2)
        """The rows that a high-pass would rob of their meaning."""
        self._peaks_uv: list[NDArray[np.float32]] = []
        self._limits_uv = np.ones((len(labels), 1))

    def survey(self, stretch: _CodedBlock) -> None:
        seconds = self._filtered(stretch).reshape(len(self._labels), -1, SAMPLE_RATE_HZ)
        self._peaks_uv.append(np.abs(seconds).max(axis=2).astype(np.float32))

    def headers(self) -> tuple[list[SignalHeader], list[Event]]:
        """Ends the survey."""
        self._high_pass = HighPass(len(self._labels))
        headers, clipped = [], []
        for row, (label, channel) in enumerate(zip(self._labels, self._channels, strict=True)):
            peaks_uv = np.concatenate([peaks[row] for peaks in self._peaks_uv], dtype=float)
            limit = choose_limit_uv(channel.kind, peaks_uv[np.isfinite(peaks_uv)], channel.unit)
            self._limits_uv[row] = limit
            filters = "" if row in self._levels else f"HP:{HIGH_PASS_HZ}Hz"
            headers.append(
                SignalHeader.symmetric(EDF, label, channel.unit, SAMPLE_RATE_HZ, limit, filters)
            )
            clipped += (
                SpanFinder(1, _CHANNEL_JOIN_S).extend(peaks_uv > limit).events(_CLIPPED, label)
            )
        return headers, clipped

    def codes(self, stretch: _CodedBlock) -> NDArray[Any]:
        return _quantize(self._filtered(stretch), self._limits_uv, EDF)

    def _filtered(self, stretch: _CodedBlock) -> Floats:
        present = ~(stretch.gap | stretch.detached)
        railed = present & (np.abs(stretch.codes) >= _RAILED_CODE)
        values = self._high_pass.filter(stretch.codes * self._uv_per_code, present & ~railed)
        for row in self._levels:
            values[row] = stretch.codes[row] * self._uv_per_code[row] * present[row]
        values[railed] = stretch.codes[railed] * np.inf
        return values


def _stretches(source: ExportSource) -> Iterator[tuple[int, int, _CodedBlock]]:
    for first, stop in source.stretches():
        frames = source.night.frames(first, stop)
        bits = 1 << np.arange(len(frames.codes), dtype=np.int32)[:, None]
        gap = (frames.flags & SampleFlag.NO_SIGNAL) != 0
        yield first, stop, _CodedBlock(frames.codes, gap, (frames.lead_off & bits) != 0)


def _survey(
    source: ExportSource, coder: _RawCoder | _FilteredCoder, labels: Sequence[str]
) -> list[Event]:
    """A first pass, since the header must know the ranges and the room for annotations."""
    gaps = SpanFinder(SAMPLE_RATE_HZ, GAP_JOIN_S)
    detached = {label: SpanFinder(SAMPLE_RATE_HZ, _CHANNEL_JOIN_S) for label in labels}
    for _, _, stretch in _stretches(source):
        coder.survey(stretch)
        gaps.extend(stretch.gap)
        for spans, off in zip(detached.values(), stretch.detached, strict=True):
            spans.extend(off)
    off_events = (spans.events(NO_SIGNAL, label) for label, spans in detached.items())
    return [*gaps.events(GAP_TEXT), *itertools.chain.from_iterable(off_events)]


def _quantize(values: Floats, limit: float | Floats, variant: Variant) -> NDArray[np.int32]:
    top = variant.top_code
    codes: NDArray[np.int32] = np.rint(np.clip(values * (top / limit), -top, top)).astype(np.int32)
    return codes


def _standard_label(channel: Channel) -> str:
    # BIDS lists the labels in a table, where a spreadsheet would run one that begins so.
    is_formula = ascii_text(channel.label).startswith(tuple('=+-@"'))
    prefix = _PREFIXES.get(channel.kind, "Misc" if is_formula else "")
    has_prefix = channel.label.lower().startswith(prefix.lower())
    return channel.label if has_prefix else f"{prefix} {channel.label}"


def _unique(labels: Sequence[str]) -> list[str]:
    """Labels as a header holds them, numbered where cutting them short made two alike."""
    width = SIGNAL_FIELDS["label"]
    unique: list[str] = []
    for label in map(ascii_text, labels):
        endings = itertools.chain([""], (f" #{number}" for number in itertools.count(2)))
        spellings = (label[: width - len(ending)].rstrip() + ending for ending in endings)
        unique.append(next(spelling for spelling in spellings if spelling not in unique))
    return unique


def _mark(event: Event, labels: Sequence[str]) -> Mark:
    """`@@` ties an annotation to a channel, for MNE and EDFbrowser."""
    joint = "@@" if event.channel in labels else " "
    return Mark(event.onset_s, f"{event.kind}{joint}{event.channel}".strip(), event.duration_s)
