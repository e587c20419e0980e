"""Which events the timeline shows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from appliance.report.results import Results
from appliance.signals import EPOCH_S, Bools, Floats, Stage

_ROWS = {
    "spindle": ("Spindles", "N2"),
    "k_complex": ("K-complexes", "N3"),
    "slow_wave": ("Slow waves", "N4"),
    "rapid_eye_movement": ("Rapid eye", "R"),
    "arousal": ("Arousals", "W"),
    "pause": ("Pauses", "breath"),
    "motion": ("Motion", "muted"),
}
_IN_EVERY_LEAD = {"spindle", "k_complex", "slow_wave"}
_ONLY_IN_SLEEP = {*_IN_EVERY_LEAD, "rapid_eye_movement", "arousal"}


def event_rows(results: Results) -> list[tuple[str, str, Floats]]:
    """The label, color and onsets of each kind that occurred."""
    marks = ("Marks", "ink", np.array([mark["onset_s"] for mark in results.summary["marks"]]))
    return [row for row in (*_detected(results), marks) if len(row[2])]


def _detected(results: Results) -> Iterator[tuple[str, str, Floats]]:
    if not (events := results.tables.get("events")):
        return
    main = results.summary.get("staging", {}).get("main_channel")
    awake = np.array([*(stage is Stage.W for stage in results.stages), False])
    for kind, (label, color) in _ROWS.items():
        wanted = events["kind"] == kind
        if main and kind in _IN_EVERY_LEAD:
            wanted &= events["channel"] == main
        onsets_s = events["onset_s"][wanted]
        if kind in _ONLY_IN_SLEEP:
            onsets_s = onsets_s[~_in_wake(onsets_s, awake, wakes=kind == "arousal")]
        yield label, color, onsets_s


def _in_wake(onsets_s: Floats, awake: Bools, *, wakes: bool) -> Bools:
    """What `wakes` the sleeper begins in an epoch that is scored as wake, and still counts."""
    epochs = (onsets_s // EPOCH_S).astype(int).clip(0, len(awake) - 1)
    return np.asarray(awake[epochs] & awake[np.maximum(epochs - wakes, 0)])
