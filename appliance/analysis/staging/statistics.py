"""A night's figures from its stages, whoever scored them. What does not exist is None."""

from __future__ import annotations

import itertools
import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.analysis.base import ScoredRecording
from appliance.analysis.staging.cycles import NREM, find_cycles
from appliance.signals import EPOCH_S, Bools, Floats, Mark, Stage, Table

DEFINITIONS = {
    "Recording time": "From the 'lights off' mark to the 'lights on' mark, or the whole recording.",
    "Sleep time": "All epochs of N1 to N4 and REM within the recording time.",
    "Sleep latency": "From lights off to the first epoch of any stage of sleep.",
    "REM latency": "From the first epoch of sleep to the first epoch of REM.",
    "Wake after sleep onset": "All wake after the first epoch of sleep, the final wake included.",
    "Efficiency": "Sleep time as a share of the recording time that could be scored.",
    "Awakenings": "Changes from sleep to wake after which sleep came again.",
    "Arousal index": "Arousals that begin in or just after an epoch of sleep, per hour of sleep.",
    "Sleep cycle": "At least 15 minutes of NREM sleep, and the REM period that ends it. "
    "After the first cycle, that period needs 5 minutes of REM.",
    "Spindle density": "Spindles per minute of N2, in one lead, central if there is one.",
    "Slow-wave activity": "Mean EEG power from 0.4 to 4 Hz over N2, N3 and N4, in one lead.",
}

_EPOCH_MIN = EPOCH_S / 60
_SLEEP = (*NREM, Stage.R)
_DEEP = (Stage.N3, Stage.N4)
_SPINDLE_STAGES = (Stage.N2, *_DEEP)
_LATENCIES = {"N1": (Stage.N1,), "N2": (Stage.N2,), "N3": _DEEP, "R": (Stage.R,)}
_LIGHTS_OFF = re.compile(r"\W*lights?[\W_]*(off|out)(?![a-z])", re.IGNORECASE)
_LIGHTS_ON = re.compile(r"\W*lights?[\W_]*on(?![a-z])", re.IGNORECASE)


def sleep_summary(scored: ScoredRecording) -> dict[str, Any]:
    """The `sleep` section of `summary.json`."""
    first, stop = in_bed(scored.marks, len(scored.stages))
    stages = [Stage(stage) for stage in scored.stages[first:stop]]
    epochs = scored.tables.get("epochs", {})
    activity_uv2 = _by_epoch(epochs, "slow_wave_activity_uv2", len(scored.stages))[first:stop]
    return {
        "lights_off_s": first * EPOCH_S,
        "lights_on_s": stop * EPOCH_S,
        **_times(stages, first),
        **_shares(stages),
        **_event_rates(scored, stages, first),
        "slow_wave_activity_uv2": _mean_in(activity_uv2, stages, _SPINDLE_STAGES),
        "slow_wave_activity_by_stage": {
            stage.value: _mean_in(activity_uv2, stages, (stage,)) for stage in _SLEEP
        },
        "cycles": _cycles(stages, first, activity_uv2),
    }


def in_bed(marks: Sequence[Mark], epochs: int) -> tuple[int, int]:
    """The epochs from the first lights off to the last lights on, unless they went off again."""

    def marked(pattern: re.Pattern[str]) -> list[float]:
        return sorted(mark.onset_s for mark in marks if pattern.match(mark.text))

    offs = [onset_s for onset_s in marked(_LIGHTS_OFF) if onset_s < epochs * EPOCH_S]
    ons = [onset_s for onset_s in marked(_LIGHTS_ON) if onset_s > max(offs, default=EPOCH_S)]
    first = max(0, math.floor(offs[0] / EPOCH_S + 0.5)) if offs else 0
    return first, min(epochs, math.floor(ons[-1] / EPOCH_S + 0.5)) if ons else epochs


def _times(stages: list[Stage], first: int) -> dict[str, Any]:
    asleep = [epoch for epoch, stage in enumerate(stages) if stage in _SLEEP]
    scored = len(stages) - stages.count(Stage.UNKNOWN)

    def latency_min(wanted: Collection[Stage]) -> float | None:
        found = (epoch for epoch in asleep if stages[epoch] in wanted)
        return next(((epoch - asleep[0]) * _EPOCH_MIN for epoch in found), None)

    period = stages[asleep[0] : asleep[-1] + 1] if asleep else []
    known = [stage for stage in period if stage is not Stage.UNKNOWN]
    wakings = sum(b is Stage.W and a is not Stage.W for a, b in itertools.pairwise(known))
    return {
        "recording_time_min": len(stages) * _EPOCH_MIN,
        "unscored_min": (len(stages) - scored) * _EPOCH_MIN,
        "sleep_time_min": len(asleep) * _EPOCH_MIN if scored else None,
        "efficiency_pct": _ratio(100 * len(asleep), scored),
        "sleep_onset_s": (first + asleep[0]) * EPOCH_S if asleep else None,
        "sleep_latency_min": asleep[0] * _EPOCH_MIN if asleep else None,
        "sleep_period_min": len(period) * _EPOCH_MIN if asleep else None,
        "waso_min": stages[asleep[0] :].count(Stage.W) * _EPOCH_MIN if asleep else None,
        "awakenings": wakings if asleep else None,
        "rem_latency_min": latency_min((Stage.R,)),
        "latency_min": {name: latency_min(wanted) for name, wanted in _LATENCIES.items()},
    }


def _shares(stages: list[Stage]) -> dict[str, Any]:
    counts = Counter(stages)
    asleep, deep = (sum(counts[stage] for stage in group) for group in (_SLEEP, _DEEP))
    return {
        "stage_min": {stage.value: counts[stage] * _EPOCH_MIN for stage in (Stage.W, *_SLEEP)},
        "stage_pct": {stage.value: _ratio(100 * counts[stage], asleep) for stage in _SLEEP},
        "deep_min": deep * _EPOCH_MIN,
        "deep_pct": _ratio(100 * deep, asleep),
    }


def _event_rates(scored: ScoredRecording, stages: list[Stage], first: int) -> dict[str, Any]:
    """Each rate counts only the epochs in which its events were looked for."""
    staging = scored.summary.get("staging", {})
    channel = staging.get("main_channel")
    events = scored.tables.get("events", {}) if staging.get("events_detected") else {}
    epochs = scored.tables.get("epochs", {})
    count, span = len(scored.stages), slice(first, first + len(stages))

    def unwatched(column: str) -> Floats | float:
        """NaN in the epochs that lack a value. If we staged nothing, one good lead must do."""
        if column in epochs:
            return 0 * _by_epoch(epochs, column, count)
        return 0.0 if channel else math.nan

    arousals = np.full(count, np.nan)
    spindles = np.full(count, np.nan)
    if staging.get("events_detected"):
        # An arousal that wakes the sleeper begins in an epoch that is scored as wake.
        asleep = np.array([stage in _SLEEP for stage in scored.stages], bool)
        at = _event_epochs(events, "arousal", None, count)
        at = np.where(asleep[at], at, np.maximum(at - 1, 0))
        arousals = np.bincount(at, minlength=count) + unwatched("p_W")
        at = _event_epochs(events, "spindle", channel, count)
        spindles = np.bincount(at, minlength=count) + unwatched("slow_wave_activity_uv2")
    in_sleep = _known_in(arousals[span], stages, _SLEEP)
    per_min = spindles[span] / _EPOCH_MIN
    return {
        "arousals": int(in_sleep.sum()) if len(in_sleep) else None,
        "arousal_index": _ratio(float(in_sleep.sum()), len(in_sleep) * EPOCH_S / 3600),
        "spindle_channel": channel,
        "spindle_density_per_min": _mean_in(per_min, stages, (Stage.N2,)),
        "spindle_density_by_stage": {
            stage.value: _mean_in(per_min, stages, (stage,)) for stage in _SLEEP
        },
    }


def _cycles(stages: list[Stage], first: int, activity_uv2: Floats) -> list[dict[str, Any]]:
    described = []
    for cycle in find_cycles(stages):
        span = slice(cycle.first, cycle.stop)
        within = stages[span]
        described.append(
            {
                "onset_s": (first + cycle.first) * EPOCH_S,
                "duration_min": len(within) * _EPOCH_MIN,
                "nrem_min": sum(stage in NREM for stage in within) * _EPOCH_MIN,
                "rem_min": within.count(Stage.R) * _EPOCH_MIN,
                "complete": cycle.complete,
                "slow_wave_activity_uv2": _mean_in(activity_uv2[span], within, _SPINDLE_STAGES),
            }
        )
    return described


def _event_epochs(events: Table, kind: str, channel: str | None, count: int) -> NDArray[np.intp]:
    if not len(events.get("onset_s", ())):
        return np.empty(0, np.intp)
    wanted = events["kind"] == kind
    if channel is not None:
        wanted &= events["channel"] == channel
    at = (events["onset_s"][wanted] // EPOCH_S).astype(np.intp)
    return np.asarray(at[(at >= 0) & (at < count)])


def _by_epoch(epochs: Table, column: str, count: int) -> Floats:
    values = np.asarray(epochs.get(column, ()), float)[:count]
    return np.concatenate([values, np.full(count - len(values), np.nan)])


def _known_in(values: Floats, stages: list[Stage], wanted: Collection[Stage]) -> Floats:
    chosen: Bools = np.array([stage in wanted for stage in stages], bool) & np.isfinite(values)
    return values[chosen]


def _mean_in(values: Floats, stages: list[Stage], wanted: Collection[Stage]) -> float | None:
    known = _known_in(values, stages, wanted)
    return _ratio(float(known.sum()), len(known))


def _ratio(part: float, whole: float) -> float | None:
    return round(part / whole, 2) if whole else None
