"""Streams of biopotentials, light and markers as one `SampleSource`."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from appliance.hardware.lsl.inlet import Receiver, clock_s
from appliance.hardware.lsl.interpolation import Interpolator
from appliance.hardware.lsl.metadata import printable
from appliance.hardware.lsl.timing import HOLD_S, Dejitter, SenderClocks, StampMapper
from appliance.schema.info import ResampledStream
from appliance.schema.status import SourceCounters
from appliance.signals import (
    ADS1299_CODE_LIMIT,
    SAMPLE_RATE_HZ,
    Acquisition,
    Floats,
    Frames,
    Kind,
    LightFlag,
    Mark,
    SampleFlag,
)

MOST_LEADS = 24
"""A night has this many bits for the leads that are without signal."""
SIGNALS_PATIENCE_S = 20.0
"""How long a silent stream is waited for, before its time is written as a gap."""
LIGHT_PATIENCE_S = 5.0
_SILENT_S = HOLD_S + 1
_SIGNAL_LOBES, _LIGHT_LOBES = 16, 4
_NOMINAL_CURRENT_UA = 1000
"""The analysis divides light by its LED's current, which a stream does not give."""
_LONGEST_MARK = 500
_MOST_WAITING_MARKS = 10_000

Weights = tuple[tuple[int, float], ...]
"""A recorded channel as a weighted sum of a stream's channels, by their positions."""


@dataclass(frozen=True)
class Input:
    """A stream, and what is recorded of it."""

    receiver: Receiver
    rows: tuple[Weights, ...]


class _Track:
    """One stream on its way from chunks to the night's clock."""

    def __init__(self, given: Input, clocks: SenderClocks, resampler: Interpolator) -> None:
        self.receiver, self.resampler = given.receiver, resampler
        self._rows, self.mapper = given.rows, StampMapper(clocks)
        self._dejitter = Dejitter(given.receiver.metadata.rate_hz)
        self._untimed = np.empty((len(given.rows), 0))
        self._told_dropped = 0

    @property
    def silent_s(self) -> float:
        return 0.0 if self.receiver.chunks else clock_s() - self.receiver.heard_s

    @property
    def warnings(self) -> list[str]:
        stream = self.receiver.metadata
        texts = {
            f"{stream.name} has sent nothing for {self.silent_s:.0f} s.": self.silent_s > _SILENT_S,
            f"{self.resampler.dropped / stream.rate_hz:.1f} s of {stream.name} came too late, or "
            "with times that had passed, and are left out.": self.resampler.dropped,
        }
        return [*self._conditions(), *(text for text, holds in texts.items() if holds)]

    def take_faults(self) -> list[str]:
        name, dropped = self.receiver.metadata.name, self.resampler.dropped
        has_dropped, self._told_dropped = dropped > self._told_dropped, dropped
        late = f"Samples of {name} came too late, or with times that had passed, and are left out."
        return self._conditions() + [late] * has_dropped

    def _conditions(self) -> list[str]:
        stream = self.receiver.metadata
        texts = {
            self.receiver.trouble: self.receiver.trouble,
            f"{stream.name} came back under another source id. Check that it is the same "
            "device.": self.receiver.has_new_id,
            f"The time stamps of {stream.name} are not on the LSL clock. They were set by their "
            "arrival, so other streams may be out of step with it.": self.mapper.offset_s,
            f"{stream.name} declares {stream.rate_hz:g} Hz, but its time stamps give "
            f"{1 / self._dejitter.period_s:.1f} Hz. The stamps count.": self._dejitter.is_off_rate,
        }
        return [text for text, holds in texts.items() if holds]

    def advance(self, until_s: float) -> float:
        """Take chunks as far as needed, and give the time up to which values are known."""
        while self.receiver.chunks and self.resampler.known_s < until_s:
            chunk = self.receiver.take()
            if not (good := np.isfinite(chunk.stamps_s)).any():
                continue
            values = chunk.values[good].astype(float)
            values[~np.isfinite(values)] = np.nan
            rows = [sum(values[:, at] * weight for at, weight in row) for row in self._rows]
            self._untimed = np.hstack([self._untimed, np.array(rows)])
            self._time(self.mapper(chunk.stamps_s[good], chunk.arrived_s))
        if self.silent_s < _SILENT_S:
            return self.resampler.known_s
        self._time(np.empty(0), flush=True)
        return self.resampler.last_s + self._dejitter.period_s / 2

    def _time(self, stamps_s: Floats, flush: bool = False) -> None:
        for timed in self._dejitter.push(stamps_s, flush=flush):
            count = len(timed.times_s)
            self.resampler.add(timed.times_s, self._untimed[:, :count], timed.follows_gap)
            self._untimed = self._untimed[:, count:]


class LslSource:
    """Resamples started receivers to 250 Hz of the LSL clock, from the first biopotential on."""

    senses_lead_off = simulated_clock = finished = False

    def __init__(
        self,
        acquisition: Acquisition,
        signals: Input,
        light: Input | None = None,
        markers: Receiver | None = None,
    ) -> None:
        self.acquisition = acquisition
        setup, self._clocks = acquisition.setup, SenderClocks()
        from_hz, stepped = signals.receiver.metadata.rate_hz, setup.indices(Kind.SPO2)
        resampler = Interpolator(len(signals.rows), from_hz, SAMPLE_RATE_HZ, _SIGNAL_LOBES, stepped)
        self._signals = _Track(signals, self._clocks, resampler)
        self.resampled = [ResampledStream(signals.receiver.metadata.name, from_hz, SAMPLE_RATE_HZ)]
        self._light, self._frame = None, 1
        if light and setup.optics:
            from_hz, to_hz = light.receiver.metadata.rate_hz, setup.optics.rate_hz
            resampler = Interpolator(len(light.rows), from_hz, to_hz, _LIGHT_LOBES)
            self._light = _Track(light, self._clocks, resampler)
            self.resampled.append(ResampledStream(light.receiver.metadata.name, from_hz, to_hz))
            self._frame = round(SAMPLE_RATE_HZ / to_hz)
        self._markers = markers
        self._marks: list[Mark] = []
        self._samples = self._lost = self._light_lost = 0
        self._notices: dict[str, bool] = {}
        """Each with whether its cause has occurred since `take_faults`."""
        self._began_s = clock_s()
        self._to_monotonic_s = time.monotonic() - clock_s()
        self._zero_s: float | None = None

    @property
    def warnings(self) -> Sequence[str]:
        texts = self._signals.warnings + (self._light.warnings if self._light else [])
        texts += [self._markers.trouble] if self._markers and self._markers.trouble else []
        return [*texts, *self._notices]

    @property
    def delay_s(self) -> float:
        if self._zero_s is None:
            return 0.0
        return max(0.0, clock_s() - self._zero_s - self._samples / SAMPLE_RATE_HZ)

    def take_faults(self) -> list[str]:
        texts = self._signals.take_faults() + (self._light.take_faults() if self._light else [])
        texts += [self._markers.trouble] if self._markers and self._markers.trouble else []
        texts += [text for text, is_new in self._notices.items() if is_new]
        self._notices = dict.fromkeys(self._notices, False)
        return texts

    def read(self, max_samples: int) -> Frames:
        count = min(max_samples, self._ready(max_samples)) // self._frame * self._frame
        times_s = (self._zero_s or 0.0) + (self._samples + np.arange(count)) / SAMPLE_RATE_HZ
        self._samples += count
        codes, flags, lead_off = self._biopotentials(times_s)
        lit, light_flags = self._light_frames(times_s[:: self._frame])
        times_ns = np.rint((times_s + self._to_monotonic_s) * 1e9).astype(np.int64)
        ambient, current_ua = np.zeros_like(lit), np.full_like(lit, _NOMINAL_CURRENT_UA)
        return Frames(codes, flags, lead_off, times_ns, lit, ambient, current_ua, light_flags)

    def take_marks(self) -> list[Mark]:
        """The markers up to the last sample read, in seconds from the first."""
        if not self._markers or self._zero_s is None:
            return []
        while self._markers.chunks and len(self._marks) < _MOST_WAITING_MARKS:
            chunk = self._markers.chunks[0]
            stamp_s, usual_s = float(chunk.stamps_s[0]), self._signals.mapper.offset_s
            offset_s = self._clocks.known_offset_s(stamp_s, chunk.arrived_s, usual_s)
            waiting = self._signals.receiver.chunks
            if offset_s is None and waiting and waiting[0].arrived_s < chunk.arrived_s + HOLD_S:
                break  # It may fit once the samples that came with it have been read.
            if offset_s is None:
                self._notices["Markers on another clock are set at their arrival."] = True
            time_s = chunk.arrived_s if offset_s is None else stamp_s + offset_s
            if text := printable(self._markers.take().values[0])[:_LONGEST_MARK]:
                self._marks.append(Mark(time_s - self._zero_s, text))
        now_s = self._samples / SAMPLE_RATE_HZ
        due = [mark for mark in self._marks if mark.onset_s <= now_s]
        self._marks = [mark for mark in self._marks if mark.onset_s > now_s]
        return due

    def counters(self) -> SourceCounters:
        # Time that is still waited for will become samples, so a pause is no hang.
        due = max(self._samples, int((clock_s() - self._began_s) * SAMPLE_RATE_HZ))
        return SourceCounters(
            samples=due, waiting=due - self._samples, lost=self._lost, light_lost=self._light_lost
        )

    def start(self) -> None:
        """The receivers already run: their first samples gave the scales."""

    def set_light(self, wanted: bool) -> None:
        """The sender keeps its own lights."""

    def heartbeat(self) -> None:
        pass

    def open_panel(self) -> None:
        return None

    def stop(self) -> None:
        for receiver in (
            self._signals.receiver,
            self._light and self._light.receiver,
            self._markers,
        ):
            if receiver:
                receiver.stop()

    def _ready(self, wanted: int) -> int:
        """How many more samples are known, or no longer waited for."""
        signals, light = self._signals, self._light
        if self._zero_s is None:
            signals.advance(-1e300)  # Up to the first sample that has a time.
            self._zero_s = signals.resampler.first_s
            if self._zero_s is None and signals.silent_s > SIGNALS_PATIENCE_S:
                self._zero_s = self._began_s
            if self._zero_s is None:
                return 0
        wanted_s = self._zero_s + (self._samples + wanted) / SAMPLE_RATE_HZ
        known_s = max(signals.advance(wanted_s), self._zero_s - 1 / SAMPLE_RATE_HZ)
        known_s += max(0.0, signals.silent_s - SIGNALS_PATIENCE_S)
        if light:
            light_s = light.advance(wanted_s) + (self._frame - 1) / SAMPLE_RATE_HZ
            known_s = known_s if light.silent_s > LIGHT_PATIENCE_S else min(known_s, light_s)
        known = math.floor(max(known_s - self._zero_s, -1.0) * SAMPLE_RATE_HZ) + 1
        return max(0, known - self._samples)

    def _biopotentials(
        self, times_s: Floats
    ) -> tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.int32]]:
        channels, steps = self.acquisition.setup.channels, self.acquisition.uv_per_code
        values = self._signals.resampler.at(times_s) if len(times_s) else np.empty((len(steps), 0))
        values /= np.array(steps)[:, None]
        for row in np.flatnonzero((np.abs(values) > ADS1299_CODE_LIMIT).any(axis=1)):
            if channels[row].kind is not Kind.OTHER:
                text = f"{channels[row].label} has gone beyond its range. Check its unit."
                self._notices[text] = True
        missing = np.isnan(values)
        lost = missing.all(axis=0)
        self._lost += int(lost.sum())
        bits = np.asarray((1 << np.arange(len(steps))) @ (missing & ~lost), np.int32)
        # As a signed number of 24 bits, which is how it is stored.
        return _codes(values), np.asarray(lost * int(SampleFlag.LOST), np.int32), bits << 8 >> 8

    def _light_frames(self, times_s: Floats) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        optics = self.acquisition.setup.optics
        if not (self._light and optics and len(times_s)):
            rows = len(optics.channels) if optics else 0
            return np.zeros((rows, 0), np.int32), np.zeros(0, np.int32)
        values = self._light.resampler.at(times_s) / self.acquisition.volts_per_light_sum
        lost = np.isnan(values).all(axis=0)
        self._light_lost += int(lost.sum())
        if (clipped := values > ADS1299_CODE_LIMIT).any():
            text = "Light beyond the night's range is left out. Set light_range under [lsl_input]."
            self._notices[text] = True
            values[clipped] = np.nan
        return _codes(values), np.asarray(lost * int(LightFlag.LOST), np.int32)


def _codes(values: Floats) -> NDArray[np.int32]:
    within = np.clip(np.nan_to_num(values), -ADS1299_CODE_LIMIT - 1, ADS1299_CODE_LIMIT)
    return np.asarray(np.rint(within), np.int32)
