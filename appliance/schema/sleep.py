"""A night's sleep statistics: the `sleep` section."""

from __future__ import annotations

from typing import Annotated, ClassVar

import msgspec

from appliance.schema.base import Columns, Section, Texts
from appliance.signals import Floats, Stage

AASM_STAGES = {
    "W": (Stage.W,),
    "N1": (Stage.N1,),
    "N2": (Stage.N2,),
    "N3": (Stage.N3, Stage.N4),
    "R": (Stage.R,),
}
"""The AASM's five stages, each with those of our six that it holds."""


def aasm_stage(stage: Stage) -> Stage:
    """The stage among the AASM's five."""
    return Stage.N3 if stage == Stage.N4 else stage


class AasmStageColumns(Columns):
    """Each epoch's stage that counts, among the AASM's five."""

    table: ClassVar[str] = "epochs"

    onset_s: Annotated[Floats, "When the epoch began"]
    aasm_stage: Annotated[Texts, "A correction, else the scorer's stage, else ours; N4 is N3 here"]


class AasmStage(msgspec.Struct):
    """The figures of one of the AASM's five stages."""

    time_min: Annotated[float, "The time in it"]
    sleep_pct: Annotated[float | None, "Its share of the sleep time"]
    spindle_density_per_min: Annotated[float | None, "Spindles per minute of it"]
    slow_wave_activity_uv2: Annotated[float | None, "Its mean slow-wave activity"]


class SleepCycle(msgspec.Struct):
    """A stretch of NREM sleep and the REM period that ends it."""

    onset_s: Annotated[int, "When it began"]
    duration_min: Annotated[float, "How long it lasted, with any wake in it"]
    nrem_min: Annotated[float, "Its NREM sleep"]
    rem_min: Annotated[float, "Its REM sleep"]
    complete: Annotated[bool, "False for a last cycle that ended before any REM period"]
    slow_wave_activity_uv2: Annotated[float | None, "Its mean slow-wave activity"]


class SleepSection(Section):
    """The AASM's figures, by the stages that count. What did not happen is None, not zero."""

    section: ClassVar[str] = "sleep"

    lights_off_s: Annotated[int, "The start of the recording time"]
    lights_on_s: Annotated[int, "The end of the recording time"]
    recording_time_min: Annotated[float, "From lights off to lights on, or the whole recording"]
    unscored_min: Annotated[float, "Recording time without a stage"]
    sleep_time_min: Annotated[float | None, "All of N1 to N4 and REM; null if nothing is scored"]
    efficiency_pct: Annotated[float | None, "Sleep time over the scored recording time"]
    sleep_onset_s: Annotated[int | None, "The start of the first epoch of sleep"]
    sleep_latency_min: Annotated[float | None, "From lights off to sleep onset"]
    sleep_period_min: Annotated[float | None, "From sleep onset to the end of the last sleep"]
    waso_min: Annotated[float | None, "All wake after sleep onset, the final wake included"]
    awakenings: Annotated[int | None, "Changes from sleep to wake after which sleep came again"]
    rem_latency_min: Annotated[float | None, "From sleep onset to the first epoch of REM"]
    latency_min: Annotated[dict[str, float | None], "From sleep onset to N1, N2, N3 (or N4) and R"]
    stage_min: Annotated[dict[str, float], "The time in each of the six stages"]
    stage_pct: Annotated[dict[str, float | None], "Each stage's share of the sleep time"]
    deep_min: Annotated[float, "The time in N3 and N4, the AASM's N3"]
    deep_pct: Annotated[float | None, "Their share of the sleep time"]
    arousals: Annotated[int | None, "Arousals that begin in or just after an epoch of sleep"]
    arousal_index: Annotated[float | None, "Those arousals per hour of sleep"]
    spindle_channel: Annotated[str | None, "The lead behind spindle density and slow-wave activity"]
    spindle_density_per_min: Annotated[float | None, "Spindles per minute of N2"]
    spindle_density_by_stage: Annotated[dict[str, float | None], "Spindles per minute of a stage"]
    slow_wave_activity_uv2: Annotated[float | None, "Mean power from 0.5 to 4 Hz over N2 to N4"]
    slow_wave_activity_by_stage: Annotated[dict[str, float | None], "That power in each stage"]
    cycles: Annotated[list[SleepCycle], "The sleep cycles, after Feinberg & Floyd (1979)"]
    aasm_stages: Annotated[dict[str, AasmStage], "The five stages, whose N3 is N3 and N4"] = (
        msgspec.field(default_factory=dict)
    )
