"""The onsets of a recording's events and marks by kind, as the event-response model takes them."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from appliance.analysis.event_response import AFTER_S, BEFORE_S, FEWEST_EVENTS, MOST_LAGS
from appliance.schema.events import EventColumns
from appliance.signals import Floats, Mark

MARK_PREFIX = "mark: "
"""Keeps a mark apart from a detected event of the same name, and from being a formula."""
_LONGEST_EVENT_S = 90
_BRIEF_S = 3
"""An event shorter than this does not lengthen its window."""
_JITTER_S = 2
_MOST_MARK_KINDS = 12
_SECONDS_PER_LAG = 3


@dataclass
class Onsets:
    """By kind, the onsets and how long to follow each; and the kinds that there was no room for."""

    onsets_s: dict[str, Floats] = field(default_factory=dict)
    after_s: dict[str, int] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)


def distinct_onsets_s(events: EventColumns, kind: str) -> Floats:
    """One kind's onsets. What begins on another lead before an event has ended is that event."""
    rows = np.flatnonzero((events.kind == kind) & np.isfinite(events.onset_s))
    rows = rows[np.argsort(events.onset_s[rows], kind="stable")]
    onsets_s, end_s, leads = [], -math.inf, set[str]()
    columns = (events.onset_s, np.nan_to_num(events.duration_s), events.channel)
    for onset_s, duration_s, lead in zip(*(c[rows].tolist() for c in columns), strict=True):
        if onset_s > end_s or lead in leads:
            onsets_s.append(onset_s)
            end_s, leads = onset_s + duration_s, set()
        leads.add(lead)
    return np.array(onsets_s, float)


def gather_onsets(
    events: EventColumns, kinds: Collection[str], marks: Sequence[Mark], duration_s: float
) -> Onsets:
    """These kinds of event, then the most frequent marks. A window outlasts its kind's events."""
    candidates = {
        kind: (distinct_onsets_s(events, kind), events.duration_s[events.kind == kind])
        for kind in kinds
    }
    by_text: dict[str, set[tuple[float, float]]] = {}
    for mark in marks:
        text = " ".join(mark.text.split()).lower()
        if not text.startswith(("sleep stage", "bad_", "no signal")):
            by_text.setdefault(MARK_PREFIX + text, set()).add((mark.onset_s, mark.duration_s))
    frequent = [kind for kind, found in by_text.items() if len(found) >= FEWEST_EVENTS]
    frequent.sort(key=lambda kind: -len(by_text[kind]))
    for kind in frequent[:_MOST_MARK_KINDS]:
        onsets_s, durations_s = np.array(sorted(by_text[kind])).T
        candidates[kind] = onsets_s, durations_s
    found = Onsets(left_out=frequent[_MOST_MARK_KINDS:])
    room_s = min(MOST_LAGS, duration_s / _SECONDS_PER_LAG)
    for kind, (onsets_s, durations_s) in candidates.items():
        if len(onsets_s) < FEWEST_EVENTS:
            continue
        usual_s = min(float(np.median(np.nan_to_num(durations_s))), _LONGEST_EVENT_S)
        after_s = AFTER_S + (math.ceil(usual_s) if usual_s >= _BRIEF_S else 0)
        # Events at a fixed interval cannot be followed past the next one.
        short_s, long_s = np.percentile(np.diff(onsets_s), [25, 75])
        if long_s - short_s <= _JITTER_S and short_s >= 2 * BEFORE_S:
            after_s = min(after_s, round(short_s) - BEFORE_S - _JITTER_S)
        if BEFORE_S + after_s > room_s:
            found.left_out.append(kind)
            continue
        room_s -= BEFORE_S + after_s
        found.onsets_s[kind], found.after_s[kind] = onsets_s, after_s
    return found
