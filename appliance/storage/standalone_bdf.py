"""A night's `signals.bdf` that was copied out of its folder."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from appliance.signals import (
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
from appliance.storage.edf.header import MISPLACED_RECORDS, Header, damaged
from appliance.storage.edf.reader import EdfFile
from appliance.storage.night.journal import Gap
from appliance.storage.standalone_checks import check_header, has_our_records, intact_records

_LONG_SLOTS_HZ = 25.0
"""The frame rate at which the LEDs leak into the sleep band."""
_USUAL_DISTANCE_MM = 25.0
_LIT_LABEL = re.compile(r"Lit (.+) (\d{3}(?:\.\d+)?)")


def is_lone_night(header: Header) -> bool:
    """By its labels; or by its checksums, since a label may be damaged."""
    return _has_our_labels(header) or (
        has_our_records(header) and intact_records(header, 8).any().item()
    )


def _has_our_labels(header: Header) -> bool:
    labels = [signal.label for signal in header.signals if not signal.is_annotations]
    return "Lead-off" in labels[1:] and "Faults" in labels and labels[-1] == "Checksum"


class StandaloneBdf:
    """The flags become missing samples, and the slots light, as they do in a whole night.

    So does a record that fails its checksum.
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
        distance_mm = distance_mm or _USUAL_DISTANCE_MM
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
            crosstalk_hz = optics.rate_hz if optics.rate_hz == _LONG_SLOTS_HZ else None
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
        edges = np.flatnonzero(np.diff(self._spoiled, prepend=False, append=False))
        spans_s += [(float(first), float(stop)) for first, stop in edges.reshape(-1, 2)]
        joined: list[list[float]] = []
        for onset_s, end_s in sorted(spans_s):
            if joined and onset_s < joined[-1][1] + 0.5 / SAMPLE_RATE_HZ:
                joined[-1][1] = max(joined[-1][1], end_s)
            else:
                joined.append([onset_s, end_s])
        return [Gap(onset_s, round(end_s - onset_s, 3), "no signal") for onset_s, end_s in joined]


def _spoiled_records(header: Header) -> tuple[Bools, list[str]]:
    """For each record, whether it fails its checksum; and a note on them."""
    if not has_our_records(header):
        if header.notes:
            raise damaged(header.path, MISPLACED_RECORDS)
        check_header(header, as_recorded=False)
        note = "Another program has rewritten it, so its checksums cannot be checked."
        return np.zeros(header.record_count, bool), [note]
    check_header(header, as_recorded=True)
    spoiled = ~intact_records(header, header.record_count)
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
