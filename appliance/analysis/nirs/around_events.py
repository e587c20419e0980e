"""Hemoglobin around sleep's events and a person's marks, by the event-response model."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from appliance.analysis.base import ScoredRecording
from appliance.analysis.event_onsets import Onsets, gather_onsets
from appliance.analysis.event_response import BEFORE_S, EventResponse, event_responses
from appliance.analysis.nirs.by_stage import mean_of_sites
from appliance.analysis.nirs.event_average import by_site, known_mean, padded_rows
from appliance.schema.events import EventColumns
from appliance.schema.hemoglobin import (
    ALL_SITES,
    EventResponseColumns,
    HemoglobinColumns,
    HemoglobinEventsSection,
    ResponsePeak,
)
from appliance.signals import Floats

_KINDS = (
    *("spindle", "slow_wave", "k_complex", "arousal"),
    *("pause", "apnea", "hypopnea", "desaturation", "cue"),
)
"""A kind of event is followed if its name holds one of these."""
_DECIMALS = 4


def hemoglobin_around_events(
    table: HemoglobinColumns, scored: ScoredRecording, short_sites: Collection[str] = ()
) -> tuple[EventResponseColumns, HemoglobinEventsSection] | None:
    """The responses at each site and for their mean; None without light or repeated events."""
    if not np.isfinite(table.hbo_clean_um).any():
        return None
    events = EventColumns.read(scored.tables)
    present = sorted(set(events.kind))
    kinds = dict.fromkeys(kind for name in _KINDS for kind in present if name in kind)
    onsets = gather_onsets(events, kinds, scored.marks, table.time_s.max() + 1)
    if not onsets.onsets_s and not onsets.left_out:
        return None
    columns = {"": (table.hbo_clean_um, table.hbr_clean_um)}
    if regressed := table.regressed_um:
        columns["_regressed"] = regressed["hbo"], regressed["hbr"]
    series = {
        f"{quantity}{suffix} {site}": trace[:, index]
        for suffix, pair in columns.items()
        for site, trace in _with_mean(by_site(table, *pair), short_sites).items()
        for index, quantity in enumerate(("hbo", "hbr"))
    }
    found = event_responses(series, onsets.onsets_s, scored.stages, after_s=onsets.after_s)
    fitted = {response.kind for response in found}
    section = HemoglobinEventsSection(
        responses=list(map(_peak, found)),
        repaired_um=_repaired_um(table, onsets, short_sites),
        left_out=[*(kind for kind in onsets.onsets_s if kind not in fitted), *onsets.left_out],
    )
    return _columns(found, section.responses), section


def _with_mean(traces: dict[str, Floats], short_sites: Collection[str]) -> dict[str, Floats]:
    lit = {site: trace for site, trace in traces.items() if np.isfinite(trace).any()}
    return {ALL_SITES: mean_of_sites(lit, short_sites), **lit} if lit else {}


def _repaired_um(
    table: HemoglobinColumns, onsets: Onsets, short_sites: Collection[str]
) -> dict[str, float]:
    """By kind, the largest value of the plain average of the repairs around its onsets."""
    repairs_um = table.hbo_clean_um - table.hbo_um
    if not (traces := _with_mean(by_site(table, repairs_um, repairs_um), short_sites)):
        return {}
    changes, largest = np.diff(traces[ALL_SITES][:, 0], prepend=np.nan), {}
    for kind, onsets_s in onsets.onsets_s.items():
        lags = np.arange(BEFORE_S + onsets.after_s[kind])
        padded = padded_rows(changes, -BEFORE_S, len(changes) + len(lags))
        starts = np.rint(onsets_s[(onsets_s >= 0) & (onsets_s < len(changes))]).astype(int)
        course = np.nancumsum([known_mean(padded[starts + lag]) for lag in lags])
        largest[kind] = round(float(np.abs(course - course[:BEFORE_S].mean()).max()), _DECIMALS)
    return largest


def _peak(response: EventResponse) -> ResponsePeak:
    quantity, _, site = response.series.partition(" ")
    at = response.time_s == response.peak_s
    return ResponsePeak(
        site=site,
        quantity=quantity,
        kind=response.kind,
        stage=response.stage,
        events=response.events,
        peak_um=round(response.peak, _DECIMALS),
        low_um=round(response.low[at].item(), _DECIMALS),
        high_um=round(response.high[at].item(), _DECIMALS),
        peak_s=response.peak_s,
        p=response.p,
        p_corrected=response.p_corrected,
        responds=response.responds,
    )


def _columns(found: list[EventResponse], peaks: list[ResponsePeak]) -> EventResponseColumns:
    if not found:
        return EventResponseColumns.empty()
    lengths = [len(response.time_s) for response in found]
    table = {
        name: np.repeat(np.array([getattr(peak, name) for peak in peaks], object), lengths)
        for name in ("site", "quantity", "kind", "stage", "events", "p", "p_corrected")
    }
    curves = {"time_s": "time_s", "response_um": "mean"}
    curves |= {f"{name}_um": name for name in ("low", "high", "null_low", "null_high")}
    for column, name in curves.items():
        table[column] = np.concatenate([getattr(r, name) for r in found]).round(_DECIMALS)
    return EventResponseColumns.from_table(table)
