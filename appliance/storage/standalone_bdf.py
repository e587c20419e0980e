"""A night's `signals.bdf` apart from its folder: reading it, and checking its header."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from appliance.dsp.gaps import runs
from appliance.signals import (
    ADS1299_CODE_LIMIT,
    SAMPLE_RATE_HZ,
    Block,
    Bools,
    Floats,
    Light,
    LightChannel,
    Optics,
    SampleFlag,
    Setup,
    sample_at,
)
from appliance.storage.edf.annotations import GAP_TEXT
from appliance.storage.edf.header import MISPLACED_RECORDS, Header, Signal, damaged
from appliance.storage.edf.reader import EdfFile
from appliance.storage.night.journal import Gap
from appliance.storage.night.layout import (
    ANNOTATION_BYTES,
    LONG_SLOTS_HZ,
    USUAL_DISTANCE_MM,
    header_source,
    is_intact,
)
from appliance.storage.text import open_input, quoted

_LIT_LABEL = re.compile(r"Lit (.+) (\d{3}(?:\.\d+)?)")
_CODES = (-ADS1299_CODE_LIMIT - 1, ADS1299_CODE_LIMIT)
_LARGEST_RECORD_BYTES = 2**20
_LIGHT_GROUPS = ("Lit", "Amb", "LED")


def is_lone_night(header: Header) -> bool:
    """Whether a file is a night's `signals.bdf`, by its labels or else by its checksums."""
    return _has_our_labels(header) or (
        _has_our_records(header) and _intact_records(header, 8).any().item()
    )


def _has_our_labels(header: Header) -> bool:
    labels = [signal.label for signal in header.signals if not signal.is_annotations]
    return "Lead-off" in labels[1:] and "Faults" in labels and labels[-1] == "Checksum"


class StandaloneBdf:
    """A night's `signals.bdf` as a recording, without `night.json` or the journal.

    Flagged samples, and records that fail their checksum, are read as missing.
    """

    def __init__(self, header: Header, distance_mm: float | None) -> None:
        if not _has_our_labels(header):
            raise damaged(header.path, "a label of this night's flags or checksums is changed")
        self._spoiled, checked = _spoiled_records(header)
        self._file = file = EdfFile(header.path, set(np.flatnonzero(self._spoiled).tolist()))
        labels = [channel.label for channel in file.channels]
        self._rows = {label: row for row, label in enumerate(labels)}
        self._count = labels.index("Lead-off")
        self.duration_s, self.start = file.duration_s, file.start
        self.marks = [mark for mark in file.marks if mark.text != GAP_TEXT]
        self.notes = [*file.notes, "It comes from a night's folder, which would tell more."]
        self.notes += checked
        self.breaks = self._breaks()
        if self.breaks:
            missing_s = sum(gap.duration_s for gap in self.breaks)
            self.notes.append(
                f"Gaps in the recording: {len(self.breaks)}, of {missing_s:g} s in all."
            )
        distance_mm = distance_mm or USUAL_DISTANCE_MM
        lights = tuple(
            LightChannel(match[1], float(match[2]), distance_mm)
            for match in map(_LIT_LABEL.fullmatch, labels)
            if match
        )
        first = self._count + 2
        self._light_rows = slice(first, first + 3 * len(lights) + 1)
        optics = crosstalk_hz = None
        if lights and labels[self._light_rows][-1] == "Light faults":
            optics = Optics(lights, file.channels[first].rate_hz)
            crosstalk_hz = optics.rate_hz if optics.rate_hz == LONG_SLOTS_HZ else None
            self.notes.append(
                f"Its optodes are taken to be {distance_mm:g} mm apart; --distance-mm changes that."
            )
        self.setup = Setup(tuple(file.channels[: self._count]), optics, None, crosstalk_hz)

    def read(self, start_s: float, stop_s: float) -> Block:
        start_s = min(max(start_s, 0.0), self.duration_s)
        stop_s = min(max(stop_s, start_s), self.duration_s)
        rows = self._file.read(start_s, stop_s)
        if self._spoiled[math.floor(start_s) : math.ceil(stop_s)].any():
            for row, channel in zip(rows, self._file.channels, strict=True):
                samples = sample_at(start_s, channel.rate_hz) + np.arange(len(row))
                row[self._spoiled[samples // round(channel.rate_hz)]] = np.nan
        lead_off, faults = (
            np.rint(np.nan_to_num(rows[self._rows[label]])).astype(int)
            for label in ("Lead-off", "Faults")
        )
        detached = tuple((lead_off >> channel & 1) == 1 for channel in range(self._count))
        lost = (faults & SampleFlag.NO_SIGNAL) != 0
        signals = tuple(np.where(lost | off, np.nan, rows[i]) for i, off in enumerate(detached))
        light = _light(rows[self._light_rows]) if self.setup.optics else None
        return Block(signals, light, detached)

    def _breaks(self) -> list[Gap]:
        """Annotated gaps and spoiled records, without the padding that fills the last record."""
        spans_s = [
            (mark.onset_s, mark.onset_s + mark.duration_s)
            for mark in self._file.marks
            if mark.text == GAP_TEXT
            and not (
                mark.duration_s <= 1 and mark.onset_s + mark.duration_s > self.duration_s - 1e-3
            )
        ]
        spans_s += [(float(first), float(stop)) for first, stop in runs(self._spoiled)]
        joined: list[list[float]] = []
        for onset_s, end_s in sorted(spans_s):
            if joined and onset_s < joined[-1][1] + 0.5 / SAMPLE_RATE_HZ:
                joined[-1][1] = max(joined[-1][1], end_s)
            else:
                joined.append([onset_s, end_s])
        return [Gap(onset_s, round(end_s - onset_s, 3), "no signal") for onset_s, end_s in joined]


def _spoiled_records(header: Header) -> tuple[Bools, list[str]]:
    """For each record, whether it fails its checksum; and a note on them."""
    if not _has_our_records(header):
        if header.notes:
            raise damaged(header.path, MISPLACED_RECORDS)
        _check_header(header, as_recorded=False)
        note = "Another program has rewritten it, so its checksums cannot be checked."
        return np.zeros(header.record_count, bool), [note]
    _check_header(header, as_recorded=True)
    spoiled = ~_intact_records(header, header.record_count)
    if not spoiled.any():
        return spoiled, []
    if spoiled.all():
        raise damaged(header.path, "no data record fits its checksum")
    return spoiled, [
        f"The file is damaged: {spoiled.sum()} s fail their checksum, first at "
        f"{spoiled.argmax()} s, and are read as no signal."
    ]


def _light(rows: Sequence[Floats]) -> Light:
    lit, ambient, current_ua = np.split(np.array(rows[:-1]), 3)
    lit[:, rows[-1] != 0] = ambient[:, rows[-1] != 0] = np.nan
    return Light(lit, ambient, np.nan_to_num(current_ua) / 1e3)


def _has_our_records(header: Header) -> bool:
    """Whether the records end as the box ends them, which other programs do not keep."""
    return (
        header.sample_bytes == 3
        and header.signals[-1].samples_per_record * 3 == ANNOTATION_BYTES
        and ANNOTATION_BYTES < header.record_bytes <= _LARGEST_RECORD_BYTES
    )


def _intact_records(header: Header, most: int) -> Bools:
    """For each of the first records, whether it matches its checksum."""
    with open_input(header.path) as file:
        file.seek(header.record_position(0))
        records = (file.read(header.record_bytes) for _ in range(min(most, header.record_count)))
        return np.fromiter(map(is_intact, records), bool)


def _check_header(header: Header, as_recorded: bool) -> None:
    """No checksum covers the header, but the format fixes most of it, or says it twice.

    A file that another program has rewritten may have other records and scales.
    """
    if as_recorded and header.record_s != 1:
        raise damaged(header.path, f"the header's record duration is {header.record_s:g}, not 1")
    signals = [signal for signal in header.signals if not signal.is_annotations]
    leads = [signal.label for signal in signals].index("Lead-off")
    fast, slow = signals[: leads + 2], signals[leads + 2 : -1]
    for group in (fast, slow):
        counts = [signal.samples_per_record for signal in group]
        usual = (
            SAMPLE_RATE_HZ
            if as_recorded and group is fast
            else max(counts, key=counts.count, default=0)
        )
        for signal in group:
            _expect(header, signal, "samples per record", signal.samples_per_record == usual > 0)
    _expect(header, fast[-1], "label", fast[-1].label == "Faults")
    if not as_recorded:
        return
    _expect(header, signals[-1], "samples per record", signals[-1].samples_per_record == 1)
    with header.path.open("rb") as file:
        is_lsl = header_source(file.read(256)) == "lsl"
    for index, signal in enumerate(signals):
        low, high = signal.physical_range
        is_lead = index < leads
        _expect(header, signal, "digital range", signal.digital_range == _CODES)
        is_scaled = is_lead and -low == high > 0
        _expect(header, signal, "physical range", is_scaled or (low, high) == _CODES)
        _expect(header, signal, "unit", signal.unit == "uV" or not is_lead or is_lsl)
    lights = [signal.label[3:] for signal in slow[: len(slow) // 3]]
    labels = [*(group + light for group in _LIGHT_GROUPS for light in lights), "Light faults"]
    for signal, label in zip(slow, labels, strict=False):
        _expect(header, signal, "label", signal.label == label)


def _expect(header: Header, signal: Signal, field: str, holds: bool) -> None:
    if not holds:
        cause = f"the header's {field} of {quoted(signal.label)} is not what the box writes"
        raise damaged(header.path, cause)
