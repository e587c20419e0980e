"""The `microstructure` table: each lead's waves by stage, and their coupling."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from appliance.schema.events import EventColumns, MicrostructureColumns, SleepEventColumns
from appliance.signals import EPOCH_S, Bools, Floats, Stage

DEEP = "N3+N4"
N2_AND_DEEPER = "N2+N3+N4"
_STAGES = ("W", "N1", "N2", "N3", "N4", "R", DEEP, N2_AND_DEEPER)
_KINDS = ("spindle", "slow_wave", "k_complex", "vertex_wave", "sawtooth_wave")
_MOST_ARTIFACT_S = EPOCH_S / 2
_LEAST_COUPLED = 10
"""Fewer phases than this seem to agree by chance alone."""


def readable_epochs(events: EventColumns, channel: str, count: int) -> Bools:
    """The epochs in which artifacts hide no more than half of a lead."""
    rows = (events.kind == "artifact") & (events.channel == channel)
    if not rows.any():
        return np.ones(count, bool)
    onsets_s, lengths_s = events.onset_s[rows], events.duration_s[rows]
    edges_s = np.maximum.accumulate(np.column_stack([onsets_s, onsets_s + lengths_s]).ravel())
    so_far_s = np.r_[0, np.cumsum(np.diff(edges_s) * (np.arange(len(edges_s) - 1) % 2 == 0))]
    hidden_s = np.diff(np.interp(np.arange(count + 1) * EPOCH_S, edges_s, so_far_s))
    return np.asarray(hidden_s <= _MOST_ARTIFACT_S)


def microstructure(
    events: SleepEventColumns, stages: Sequence[Stage], in_bed: tuple[int, int]
) -> MicrostructureColumns:
    """The table, for each lead that has any wave, over the epochs `in_bed`."""
    names = np.array([str(stage) for stage in stages], object)
    names[: in_bed[0]] = names[in_bed[1] :] = ""
    rows: list[tuple[object, ...]] = []
    events = replace(events, slow_phase_deg=events.slow_phase_deg.copy())
    is_wave = np.any([events.kind == kind for kind in _KINDS], axis=0)
    for channel in sorted(set(events.channel[is_wave])):
        readable = readable_epochs(events, channel, len(stages))
        within = (events.onset_s >= 0) & (events.onset_s < len(stages) * EPOCH_S)
        kinds = list(_by_kind(events, (events.channel == channel) & within))
        for stage in _STAGES:
            counted = readable & np.isin(names, stage.split("+"))
            if not (time_min := counted.sum() * EPOCH_S / 60):
                continue
            for kind, waves in kinds:
                chosen = events.select(
                    waves[counted[(events.onset_s[waves] // EPOCH_S).astype(int)]]
                )
                rows.append((channel, stage, kind, time_min, *_figures(chosen, time_min)))
    cells = np.array(rows, object).reshape(-1, len(MicrostructureColumns.specs()))
    return MicrostructureColumns.from_table(
        dict(zip(MicrostructureColumns.__struct_fields__, cells.T, strict=True))
    )


def _by_kind(events: SleepEventColumns, rows: Bools) -> Iterator[tuple[str, NDArray[np.intp]]]:
    """The rows of one lead's waves. It clears the phase of a spindle that peaks in no slow wave."""
    by_kind = {kind: np.flatnonzero(rows & (events.kind == kind)) for kind in _KINDS}
    spindles, slow = by_kind.pop("spindle"), by_kind["slow_wave"]
    onsets_s, peaks_s = events.onset_s[slow], events.sigma_peak_s[spindles]
    ends_s = np.r_[-math.inf, onsets_s + events.duration_s[slow]]
    rides = peaks_s < ends_s[onsets_s.searchsorted(peaks_s, "right")]
    events.slow_phase_deg[spindles[~rides]] = np.nan
    yield "spindle", spindles
    # Results from before the types were told apart have none.
    if ((types := events.spindle_type[spindles]) != "").all():
        for speed in ("slow", "fast"):
            yield f"{speed}_spindle", spindles[types == speed]
    yield from by_kind.items()


def _figures(waves: SleepEventColumns, time_min: float) -> tuple[float, ...]:
    def mean(values: Floats) -> float:
        known = values[np.isfinite(values)]
        return round(float(known.mean()), 2) if len(known) else math.nan

    phases = np.radians(waves.slow_phase_deg[np.isfinite(waves.slow_phase_deg)])
    vector = np.exp(1j * phases).mean() if len(phases) >= _LEAST_COUPLED else complex("nan+nanj")
    return (
        len(waves),
        round(len(waves) / float(time_min), 2),
        *map(mean, (waves.duration_s, waves.amplitude_uv, waves.frequency_hz, waves.slope_uv_s)),
        len(phases) if np.isfinite(waves.sigma_peak_s).any() else math.nan,
        round(math.degrees(np.angle(vector)), 0),
        round(abs(vector), 3),
    )
