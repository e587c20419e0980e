"""Apneas, reductions and desaturations, from a recording's airflow, belts and oximeter.

A baseline needs the minutes after an event too, so these are found when the recording ends.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from appliance.analysis.base import AnalyzerOutput
from appliance.analysis.quality import faults
from appliance.analysis.respiration import excursion, oximetry
from appliance.analysis.respiration.breathing import LEAST_BELT_HZ, belt_row, names_a_belt
from appliance.analysis.respiration.excursion import RATE_HZ, StepRange, reduced_spans
from appliance.dsp.gaps import runs
from appliance.dsp.growable import GrowableArray
from appliance.dsp.windowing import SampleBuffer
from appliance.schema.apnea import (
    APNEA_KINDS,
    DESATURATION,
    REDUCTION,
    BreathingColumns,
    BreathingSensorsSection,
)
from appliance.schema.events import EventColumns
from appliance.signals import Block, Channel, Event, Floats, Kind, Setup

APNEA_SHARE, HYPOPNEA_SHARE = 0.1, 0.7
"""The AASM's falls of airflow by 90 % and by 30 %."""
BELT_SHARE = 0.5
"""Nothing confirms a belt's reduction, so it must be by half, as in the AASM's rule of 1999."""
_EFFORT_SHARE = 0.15
"""A belt that moves less shows only the heartbeat."""
_KEPT_HZ = 10
_BATCH_S = 30
_MOST_OF_A_KIND = 2
_THERMAL = re.compile(r"therm|termist|oro", re.IGNORECASE)
_OBSTRUCTIVE, _CENTRAL, _MIXED, _UNCLASSIFIED = APNEA_KINDS


class _Trace:
    """One channel, kept at a low rate."""

    def __init__(self, row: int, channel: Channel) -> None:
        self.row, self.channel = row, channel
        self._group = max(1, int(channel.rate_hz // (1 if self._is_spo2 else _KEPT_HZ)))
        self._waiting, self._kept = SampleBuffer(), GrowableArray(dtype=np.float32)

    @property
    def _is_spo2(self) -> bool:
        return self.channel.kind is Kind.SPO2

    def feed(self, samples: Floats) -> None:
        self._waiting.extend(samples)
        if self._waiting.held >= _BATCH_S * self.channel.rate_hz:
            self.store()

    def store(self) -> None:
        stop = self._waiting.count // self._group * self._group
        groups = self._waiting.read(len(self._kept) * self._group, stop).reshape(-1, self._group)
        # A mean across an oximeter's dropout would look like a desaturation.
        self._kept.extend(groups[:, 0] if self._is_spo2 else groups.mean(axis=1))
        self._waiting.discard_before(stop)

    def shares(self, seconds: int) -> Floats:
        samples, rate_hz = self._kept.array.astype(float), self.channel.rate_hz / self._group
        # Deep breaths may be clipped, but a sensor that stays on a rail shows nothing.
        railed = faults.railed(samples, self.channel.limits)
        for first, stop in runs(railed, math.ceil(4 * rate_hz)):
            samples[first:stop] = np.nan
        samples[np.isinf(samples)] = np.nan
        return excursion.relative_excursion(samples, rate_hz, seconds)

    def each_second(self, seconds: int) -> Floats:
        places = (np.arange(seconds) * self.channel.rate_hz / self._group + 1e-6).astype(int)
        kept = np.append(self._kept.array, np.nan)
        return np.asarray(kept[places.clip(0, len(self._kept))], float)


class Disturbances:
    """Keeps the breathing channels, and finds their events at the end."""

    def __init__(self, setup: Setup) -> None:
        def rank(row: int) -> tuple[bool, ...]:
            label, kind = setup.channels[row].label, setup.channels[row].kind
            return row == belt_row(setup), kind is Kind.ABDOMEN, names_a_belt(label)

        def traces(least_hz: float, *kinds: Kind) -> list[_Trace]:
            rows = [r for k in kinds for r in setup.indices(k)]
            rows = [row for row in rows if setup.channels[row].rate_hz >= least_hz]
            rows.sort(key=rank, reverse=True)
            return [_Trace(row, setup.channels[row]) for row in rows[:_MOST_OF_A_KIND]]

        self._flows = traces(LEAST_BELT_HZ, Kind.AIRFLOW)
        self._belts = traces(LEAST_BELT_HZ, Kind.BREATH, Kind.ABDOMEN)
        self._oximeters = traces(0, Kind.SPO2)
        self._traces = [*self._flows, *self._belts, *self._oximeters]

    def feed(self, block: Block) -> None:
        for trace in self._traces:
            trace.feed(block.signals[trace.row])

    def finish(self, duration_s: float, pauses: EventColumns) -> AnalyzerOutput:
        """The section, the table of seconds, and the events, with the belt's `pauses`."""
        seconds = int(duration_s + 1e-6)
        if not self._traces or not seconds:
            return AnalyzerOutput.of()
        for trace in self._traces:
            trace.store()
        flows = _usable({t.channel.label: t.shares(seconds) for t in self._flows})
        belts = _usable({t.channel.label: t.shares(seconds) for t in self._belts})
        oximeters = _usable(
            {
                t.channel.label: oximetry.saturation_pct(t.each_second(seconds))
                for t in self._oximeters
            }
        )
        shares, events = np.full(seconds * RATE_HZ, np.nan), list[Event]()
        if flows:
            shares, events = airflow_events(flows, list(belts.values()))
        elif belts:
            label, shares = next(iter(belts.items()))
            events = belt_events(shares, label, pauses)
        oximeter, spo2_pct = next(iter(oximeters.items()), (None, np.full(seconds, np.nan)))
        events += [
            Event(fall.onset_s, fall.nadir_s - fall.onset_s, DESATURATION, oximeter or "")
            for fall in oximetry.desaturations(spo2_pct)
        ]
        table = BreathingColumns(
            np.arange(seconds, dtype=float),
            (100 * shares[RATE_HZ // 2 :: RATE_HZ]).round(),
            spo2_pct,
        )
        found = EventColumns.from_rows(events).to_table()
        pooled = {name: np.append(rows, found[name]) for name, rows in pauses.to_table().items()}
        in_order = np.argsort(pooled["onset_s"], kind="stable")
        unread = [
            f"{trace.channel.label} is not used as SpO2: it has no values from 40 to 100 %"
            for trace in self._oximeters
            if trace.channel.label not in oximeters
        ] + [
            f"{trace.channel.label} is not used as airflow: it shows no breathing"
            for trace in self._flows
            if trace.channel.label not in flows
        ]
        return AnalyzerOutput.of(
            table,
            EventColumns.from_table(pooled).select(in_order),
            BreathingSensorsSection(list(flows), list(belts), oximeter),
            warnings=unread,
        )


def airflow_events(flows: dict[str, Floats], belts: Sequence[Floats]) -> tuple[Floats, list[Event]]:
    """The airflow's depth, with its apneas and other reductions.

    Of two sensors the thermal one shows apneas and the other reductions, as the AASM asks. Each
    stands in where the other has no signal.
    """
    labels = sorted(flows, key=lambda label: not _THERMAL.search(label))
    first, last = flows[labels[0]], flows[labels[-1]]
    thermal, shares = np.where(np.isnan(first), last, first), np.where(np.isnan(last), first, last)
    apneas = reduced_spans(thermal, APNEA_SHARE)
    events = [_event(span, apnea_kind(span, belts), labels[0]) for span in apneas]
    in_apnea = np.zeros(len(shares))
    for span in apneas:
        span.of(in_apnea)[:] = 1
    reductions = [s for s in reduced_spans(shares, HYPOPNEA_SHARE) if not s.of(in_apnea).any()]
    return shares, events + [_event(span, REDUCTION, labels[-1]) for span in reductions]


def apnea_kind(span: StepRange, belts: Sequence[Floats]) -> str:
    """Central without effort, mixed if effort returns only late, and otherwise obstructive."""
    read = [span.of(belt) for belt in belts if np.isfinite(span.of(belt)).all()]
    if not read:
        return _UNCLASSIFIED
    thirds = np.array_split(np.max(read, axis=0), 3)
    early, middle, late = (np.median(third) > _EFFORT_SHARE for third in thirds)
    return _OBSTRUCTIVE if early else _MIXED if middle or late else _CENTRAL


def belt_events(shares: Floats, label: str, pauses: EventColumns) -> list[Event]:
    """A belt's reductions, but for those that hold a pause."""
    ends_s = pauses.onset_s + pauses.duration_s
    return [
        _event(span, REDUCTION, label)
        for span in reduced_spans(shares, BELT_SHARE)
        if not ((pauses.onset_s < span.stop / RATE_HZ) & (ends_s > span.onset_s)).any()
    ]


def _event(span: StepRange, kind: str, label: str) -> Event:
    return Event(span.onset_s, span.duration_s, kind, label)


def _usable(by_label: dict[str, Floats]) -> dict[str, Floats]:
    """Those with signal. One that has under half as much as another comes after it."""
    known = {label: np.isfinite(values).sum() for label, values in by_label.items()}
    labels = sorted(known, key=lambda label: 2 * known[label] < max(known.values()))
    return {label: by_label[label] for label in labels if known[label]}
