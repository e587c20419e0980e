"""Sleep statistics and sleep cycles from a night's stages, whoever scored them."""

from __future__ import annotations

import itertools
import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from appliance.analysis.base import ScoredRecording
from appliance.analysis.events.by_stage import microstructure, readable_epochs
from appliance.schema.events import EventColumns, MicrostructureColumns, SleepEventColumns
from appliance.schema.sleep import AASM_STAGES, AasmStage, SleepCycle, SleepSection
from appliance.schema.staging import StageColumns, StagingSection
from appliance.signals import EPOCH_S, Bools, Floats, Mark, Stage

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
    "Slow-wave activity": "Mean EEG power from 0.5 to 4 Hz over N2, N3 and N4, in one lead.",
}

NREM = (Stage.N1, Stage.N2, Stage.N3, Stage.N4)
# Less NREM than this between two REM epochs is a break within one REM period.
_LEAST_NREM_EPOCHS = 15 * 60 // EPOCH_S
# Only the night's first REM period may be shorter.
_LEAST_REM_EPOCHS = 5 * 60 // EPOCH_S
_EPOCH_MIN = EPOCH_S / 60
_SLEEP = (*NREM, Stage.R)
_DEEP = (Stage.N3, Stage.N4)
_SPINDLE_STAGES = (Stage.N2, *_DEEP)
_LATENCIES = {"N1": (Stage.N1,), "N2": (Stage.N2,), "N3": _DEEP, "R": (Stage.R,)}
# The whole text, so that a note that merely begins so does not count. EDF+ may add `@@channel`.
_LIGHTS = re.compile(
    r"[\W\d_]*lights?[\W_]*(off|out|on)(?:[\W\d_]*\d ?[ap]\.?m)?[\W\d_]*?(@@.*)?", re.IGNORECASE
)
_LIGHTS_IN_A_NOTE = re.compile(r"(?<![a-z])lights?[\W_]*(off|out|on)(?![a-z])", re.IGNORECASE)
_QUOTED_CHARACTERS = 60
_LEAST_SLEEP_OUTSIDE_EPOCHS = 2
_SLEEP_OUTSIDE = "Sleep lies outside the time in bed"
_ONLY_A_NOTE = "A note does not bound the time in bed"
IN_BED_WARNINGS = (_SLEEP_OUTSIDE, _ONLY_A_NOTE)
"""How each of `in_bed_warnings` begins."""


def sleep_summary(scored: ScoredRecording) -> SleepSection:
    """The sleep statistics of a scored recording, from lights off to lights on."""
    count = len(scored.stages)
    first, stop = in_bed(scored.marks, count)
    stages = [Stage(stage) for stage in scored.stages[first:stop]]
    staging = StagingSection.read(scored.summary) or StagingSection()
    epochs = StageColumns.read(scored.tables)
    activity_uv2 = _by_epoch(epochs.slow_wave_activity_uv2, count)[first:stop]
    arousals, spindles = _event_counts(scored, staging, epochs)
    sleep_arousals = _known_in(arousals[first:stop], stages, _SLEEP)
    spindles_per_min = spindles[first:stop] / _EPOCH_MIN

    counts = Counter(stages)
    staged = len(stages) - counts[Stage.UNKNOWN]
    deep = sum(counts[stage] for stage in _DEEP)
    asleep = [epoch for epoch, stage in enumerate(stages) if stage in _SLEEP]
    period = stages[asleep[0] : asleep[-1] + 1] if asleep else []
    return SleepSection(
        lights_off_s=first * EPOCH_S,
        lights_on_s=stop * EPOCH_S,
        recording_time_min=len(stages) * _EPOCH_MIN,
        unscored_min=counts[Stage.UNKNOWN] * _EPOCH_MIN,
        sleep_time_min=len(asleep) * _EPOCH_MIN if staged else None,
        efficiency_pct=_ratio(100 * len(asleep), staged),
        sleep_onset_s=(first + asleep[0]) * EPOCH_S if asleep else None,
        sleep_latency_min=asleep[0] * _EPOCH_MIN if asleep else None,
        sleep_period_min=len(period) * _EPOCH_MIN if asleep else None,
        waso_min=stages[asleep[0] :].count(Stage.W) * _EPOCH_MIN if asleep else None,
        awakenings=_awakenings(period) if asleep else None,
        rem_latency_min=_latency_min(period, (Stage.R,)),
        latency_min={name: _latency_min(period, wanted) for name, wanted in _LATENCIES.items()},
        stage_min={stage.value: counts[stage] * _EPOCH_MIN for stage in (Stage.W, *_SLEEP)},
        stage_pct={stage.value: _ratio(100 * counts[stage], len(asleep)) for stage in _SLEEP},
        deep_min=deep * _EPOCH_MIN,
        deep_pct=_ratio(100 * deep, len(asleep)),
        arousals=int(sleep_arousals.sum()) if len(sleep_arousals) else None,
        arousal_index=_ratio(float(sleep_arousals.sum()), len(sleep_arousals) * EPOCH_S / 3600),
        spindle_channel=staging.main_channel,
        spindle_density_per_min=_mean_in(spindles_per_min, stages, (Stage.N2,)),
        spindle_density_by_stage=_mean_by_stage(spindles_per_min, stages),
        slow_wave_activity_uv2=_mean_in(activity_uv2, stages, _SPINDLE_STAGES),
        slow_wave_activity_by_stage=_mean_by_stage(activity_uv2, stages),
        cycles=[_describe(cycle, stages, first, activity_uv2) for cycle in find_cycles(stages)],
        aasm_stages={
            name: AasmStage(
                time_min=(held := sum(counts[stage] for stage in group)) * _EPOCH_MIN,
                sleep_pct=None if name == Stage.W else _ratio(100 * held, len(asleep)),
                spindle_density_per_min=_mean_in(spindles_per_min, stages, group),
                slow_wave_activity_uv2=_mean_in(activity_uv2, stages, group),
            )
            for name, group in AASM_STAGES.items()
        },
    )


def lights(mark: Mark) -> str | None:
    """`off` or `on` for a mark that bounds the time in bed, and None for any other."""
    return _state(_LIGHTS.fullmatch(mark.text))


def _state(found: re.Match[str] | None) -> str | None:
    return found[1].lower().replace("out", "off") if found else None


def in_bed_warnings(
    stages: Sequence[Stage], sleep: SleepSection, marks: Sequence[Mark]
) -> list[str]:
    """The reasons to think that the time in bed is not the one that was meant."""
    return _sleep_outside(stages, sleep) + _notes_on_lights(marks)


def _notes_on_lights(marks: Sequence[Mark]) -> list[str]:
    """A warning for a note that speaks of the lights, where no mark that counts says the same."""
    warnings, settled = [], {None, *map(lights, marks)}
    for mark in marks:
        if (state := _state(_LIGHTS_IN_A_NOTE.search(mark.text))) not in settled:
            settled.add(state)
            text = mark.text[:_QUOTED_CHARACTERS] + "…" * (len(mark.text) > _QUOTED_CHARACTERS)
            warnings.append(
                f"{_ONLY_A_NOTE}: “{text}”. If it should, make it say “lights {state}” and no more."
            )
    return warnings


def _sleep_outside(stages: Sequence[Stage], sleep: SleepSection) -> list[str]:
    """A warning if the figures leave sleep out, as they do when a lights mark is amiss."""
    outside = {
        "before lights off": stages[: sleep.lights_off_s // EPOCH_S],
        "after lights on": stages[sleep.lights_on_s // EPOCH_S :],
    }
    counts = {where: sum(stage in _SLEEP for stage in part) for where, part in outside.items()}
    if sum(counts.values()) < _LEAST_SLEEP_OUTSIDE_EPOCHS:
        return []
    spans = " and ".join(f"{n * _EPOCH_MIN:g} min {where}" for where, n in counts.items() if n)
    return [f"{_SLEEP_OUTSIDE}: {spans}. The figures leave it out. Check the marks."]


def sleep_tables(scored: ScoredRecording, sleep: SleepSection) -> list[MicrostructureColumns]:
    """The `microstructure` table, if there are stages and any waves."""
    epochs = sleep.lights_off_s // EPOCH_S, sleep.lights_on_s // EPOCH_S
    table = microstructure(SleepEventColumns.read(scored.tables), scored.stages, epochs)
    return [table] if len(table) else []


def in_bed(marks: Sequence[Mark], epochs: int) -> tuple[int, int]:
    """The epochs from the first lights off to the last lights on, unless they went off again."""

    def marked(state: str) -> list[float]:
        return sorted(mark.onset_s for mark in marks if lights(mark) == state)

    offs = [onset_s for onset_s in marked("off") if onset_s < epochs * EPOCH_S]
    ons = [onset_s for onset_s in marked("on") if onset_s > max(offs, default=EPOCH_S)]
    first = max(0, math.floor(offs[0] / EPOCH_S + 0.5)) if offs else 0
    return first, min(epochs, math.floor(ons[-1] / EPOCH_S + 0.5)) if ons else epochs


@dataclass(frozen=True)
class Cycle:
    """A sleep cycle, as epochs `first` up to `stop`. The last may end before any REM period."""

    first: int
    stop: int
    complete: bool


def find_cycles(stages: Sequence[Stage]) -> list[Cycle]:
    """The sleep cycles, after Feinberg & Floyd (1979): NREM sleep and the REM that ends it."""
    nrem = [epoch for epoch, stage in enumerate(stages) if stage in NREM]
    cycles: list[Cycle] = []
    taken = 0
    for period in _rem_periods(stages):
        long_enough = not cycles or len(period.epochs) >= _LEAST_REM_EPOCHS
        if long_enough and period.nrem_before - taken >= _LEAST_NREM_EPOCHS:
            cycles.append(Cycle(nrem[taken], period.epochs[-1] + 1, complete=True))
            taken = period.nrem_through
    if len(nrem) - taken >= _LEAST_NREM_EPOCHS:
        last = max(epoch for epoch, stage in enumerate(stages) if stage in (*NREM, Stage.R))
        cycles.append(Cycle(nrem[taken], last + 1, complete=False))
    return cycles


@dataclass
class _RemPeriod:
    """REM epochs, and how many NREM epochs the night has had at the first and at the last."""

    epochs: list[int]
    nrem_before: int
    nrem_through: int


def _rem_periods(stages: Sequence[Stage]) -> list[_RemPeriod]:
    periods: list[_RemPeriod] = []
    nrem = 0
    for epoch, stage in enumerate(stages):
        nrem += stage in NREM
        if stage is Stage.R:
            if not periods or nrem - periods[-1].nrem_through >= _LEAST_NREM_EPOCHS:
                periods.append(_RemPeriod([], nrem, nrem))
            periods[-1].epochs.append(epoch)
            periods[-1].nrem_through = nrem
    return periods


def _describe(cycle: Cycle, stages: list[Stage], first: int, activity_uv2: Floats) -> SleepCycle:
    span = slice(cycle.first, cycle.stop)
    within = stages[span]
    return SleepCycle(
        onset_s=(first + cycle.first) * EPOCH_S,
        duration_min=len(within) * _EPOCH_MIN,
        nrem_min=sum(stage in NREM for stage in within) * _EPOCH_MIN,
        rem_min=within.count(Stage.R) * _EPOCH_MIN,
        complete=cycle.complete,
        slow_wave_activity_uv2=_mean_in(activity_uv2[span], within, _SPINDLE_STAGES),
    )


def _latency_min(period: list[Stage], wanted: Collection[Stage]) -> float | None:
    return next((at * _EPOCH_MIN for at, stage in enumerate(period) if stage in wanted), None)


def _awakenings(period: list[Stage]) -> int:
    known = [stage for stage in period if stage is not Stage.UNKNOWN]
    return sum(b is Stage.W and a is not Stage.W for a, b in itertools.pairwise(known))


def _event_counts(
    scored: ScoredRecording, staging: StagingSection, epochs: StageColumns
) -> tuple[Floats, Floats]:
    """The arousals and the spindles in each epoch, or NaN where they were not looked for."""
    count, channel = len(scored.stages), staging.main_channel
    if not staging.events_detected:
        return np.full(count, np.nan), np.full(count, np.nan)

    events = EventColumns.read(scored.tables)
    # An arousal that wakes the sleeper begins in an epoch that is scored as wake.
    asleep = np.array([stage in _SLEEP for stage in scored.stages], bool)
    arousals = _event_epochs(events, "arousal", None, count)
    arousals = np.where(asleep[arousals], arousals, np.maximum(arousals - 1, 0))
    spindles = _event_epochs(events, "spindle", channel, count)
    # If we staged nothing, one good lead must do.
    staged = np.isfinite(_by_epoch(epochs.p_w, count))
    readable = readable_epochs(events, channel, count) if channel else False
    return (
        np.where(
            staged if staged.any() else bool(channel),
            np.bincount(arousals, minlength=count),
            np.nan,
        ),
        np.where(readable, np.bincount(spindles, minlength=count), np.nan),
    )


def _event_epochs(
    events: EventColumns, kind: str, channel: str | None, count: int
) -> NDArray[np.intp]:
    wanted = events.kind == kind
    if channel is not None:
        wanted &= events.channel == channel
    at = (events.onset_s[wanted] // EPOCH_S).astype(np.intp)
    return np.asarray(at[(at >= 0) & (at < count)])


def _by_epoch(column: Floats, count: int) -> Floats:
    return np.concatenate([column[:count], np.full(max(0, count - len(column)), np.nan)])


def _mean_by_stage(values: Floats, stages: list[Stage]) -> dict[str, float | None]:
    return {stage.value: _mean_in(values, stages, (stage,)) for stage in _SLEEP}


def _known_in(values: Floats, stages: list[Stage], wanted: Collection[Stage]) -> Floats:
    chosen: Bools = np.array([stage in wanted for stage in stages], bool) & np.isfinite(values)
    return values[chosen]


def _mean_in(values: Floats, stages: list[Stage], wanted: Collection[Stage]) -> float | None:
    known = _known_in(values, stages, wanted)
    return _ratio(float(known.sum()), len(known))


def _ratio(part: float, whole: float) -> float | None:
    return round(part / whole, 2) if whole else None
