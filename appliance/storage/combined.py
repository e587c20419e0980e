"""One device's biopotentials and another's light, as one recording on the first one's clock."""

from __future__ import annotations

import math
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from appliance.signals import Block, InputError, Light, Recording, sample_at
from appliance.storage.edf.header import FIRST_DATE
from appliance.storage.recording_base import RecordingBase

_DAY_S = 86_400
_LEAST_ZONE_S = 20 * 60
"""Starts further apart than this may differ by a time zone."""
_REMEDY = "give the seconds from the EEG's start to the light's with --nirs-offset-s"


def light_offset_s(path: Path, start: datetime | None, light_start: datetime | None) -> float:
    """How long after the EEG the light began, by their start times. `path` is the light's."""
    if start is None or light_start is None:
        whose = "the EEG file" if start is None else "it"
        raise InputError(f"{path}: {whose} has no start time; {_REMEDY}")
    if start.tzinfo and light_start.tzinfo:
        return (light_start - start).total_seconds()
    offset_s = (light_start.replace(tzinfo=None) - start.replace(tzinfo=None)).total_seconds()
    if FIRST_DATE.date() in (start.date(), light_start.date()):
        offset_s = (offset_s + _DAY_S / 2) % _DAY_S - _DAY_S / 2
    if (
        timedelta(0) in (start.utcoffset(), light_start.utcoffset())
        and abs(offset_s) > _LEAST_ZONE_S
    ):
        raise InputError(
            f"{path}: one file's start is in UTC and the other's in no stated zone, and they are "
            f"{offset_s:.0f} s apart; {_REMEDY}"
        )
    return offset_s


class CombinedRecording(RecordingBase):
    """As long as the EEG. The light moves by whole frames, and is NaN where there is none."""

    def __init__(self, eeg: Recording, light: Recording, path: Path, offset_s: float) -> None:
        optics = light.setup.optics
        if optics is None:
            raise InputError(f"{path}: it holds no light; give --nirs a SNIRF file")
        if eeg.setup.optics:
            raise InputError(f"{path}: the recording has light of its own; leave --nirs out")
        shared_s = min(eeg.duration_s, offset_s + light.duration_s) - max(offset_s, 0)
        if not (math.isfinite(offset_s) and shared_s > 0):
            raise InputError(
                f"{path}: beginning {offset_s:.0f} s after the EEG, it shares no time with it; "
                f"{_REMEDY}"
            )
        self._eeg, self._light, self._optics = eeg, light, optics
        self._lag = round(offset_s * optics.rate_hz)
        self.name = getattr(eeg, "name", None)
        self.setup = replace(eeg.setup, optics=optics)
        self.duration_s, self.start = eeg.duration_s, eeg.start
        known = {(round(mark.onset_s), mark.text) for mark in eeg.marks}
        moved = [replace(mark, onset_s=mark.onset_s + offset_s) for mark in light.marks]
        added = [
            mark
            for mark in moved
            if 0 <= mark.onset_s <= self.duration_s
            and (round(mark.onset_s), mark.text) not in known
        ]
        self.marks = sorted([*eeg.marks, *added], key=lambda mark: mark.onset_s)
        self.notes = [
            *eeg.notes,
            *light.notes,
            f"The light of {path.name} begins {abs(offset_s):.10g} s "
            f"{'before' if offset_s < 0 else 'after'} the EEG, and covers "
            f"{100 * shared_s / self.duration_s:.0f} % of it. Any drift of their clocks remains.",
        ]

    def read(self, start_s: float, stop_s: float) -> Block:
        start_s = min(max(start_s, 0.0), self.duration_s)
        stop_s = min(max(stop_s, start_s), self.duration_s)
        rate_hz = self._optics.rate_hz
        first, stop = (sample_at(time_s, rate_hz) - self._lag for time_s in (start_s, stop_s))
        lit = np.full((len(self._optics.channels), stop - first), np.nan)
        if stop > 0 and (light := self._light.read(max(first, 0) / rate_hz, stop / rate_hz).light):
            lit[:, max(-first, 0) :][:, : light.lit.shape[1]] = light.lit
        return replace(self._eeg.read(start_s, stop_s), light=Light(lit))
