"""Events found in the signals: the `event` topic and `events.csv`."""

from __future__ import annotations

from typing import Annotated, ClassVar

from appliance.schema.base import Columns, Retention, Texts, Topic, TopicMessage
from appliance.signals import Floats

SLEEP_EVENT_KINDS = (
    *("spindle", "k_complex", "slow_wave", "vertex_wave", "sawtooth_wave", "alpha_run", "arousal"),
    *("rapid_eye_movement", "slow_eye_movement", "blink", "artifact"),
)
"""What the detectors find in the EEG and EOG."""


class EventMessage(TopicMessage, frozen=True):
    """One event, timed at its onset."""

    topic: ClassVar[Topic] = Topic("event", "as found", "40 s", Retention.NIGHT)

    duration_s: Annotated[float, "How long it lasted"]
    kind: Annotated[str, "What it is, such as spindle or arousal"]
    channel: Annotated[str, "The lead or optical site that shows it"]
    amplitude_uv: Annotated[float | None, "Its size, peak to peak"]
    frequency_hz: Annotated[float | None, "Its frequency"]


class EventColumns(Columns):
    """One row for each event, pooled over all analyzers."""

    table: ClassVar[str] = "events"

    onset_s: Annotated[Floats, "When it began"]
    duration_s: Annotated[Floats, "How long it lasted"]
    kind: Annotated[Texts, "What it is, such as spindle or gap"]
    channel: Annotated[Texts, "The lead or optical site that shows it"]
    amplitude_uv: Annotated[Floats, "Its size, peak to peak"]
    frequency_hz: Annotated[Floats, "Its frequency"]


class SleepEventColumns(EventColumns):
    """The events of the EEG and EOG, with the microstructure of slow waves and spindles."""

    trough_s: Annotated[Floats, "When a slow wave or K-complex was lowest"]
    slope_uv_s: Annotated[Floats, "Its slope from the trough up to the baseline"]
    spindle_type: Annotated[Texts, "slow under 13 Hz, else fast"]
    sigma_peak_s: Annotated[Floats, "When sigma peaked in a spindle, or within 1 s of a trough"]
    slow_phase_deg: Annotated[Floats, "The slow oscillation's phase then: 0 peak, ±180 trough"]


class EventStageColumns(Columns):
    """The stage that counts at each event's onset."""

    table: ClassVar[str] = "events"

    stage: Annotated[Texts, "One of the six stages, or ? where there is none"]
    aasm_stage: Annotated[Texts, "One of the AASM's five, whose N3 is N3 and N4"]


class MicrostructureColumns(Columns):
    """One row for each EEG lead, stage and kind of wave, from lights off to lights on."""

    table: ClassVar[str] = "microstructure"

    channel: Annotated[Texts, "The lead"]
    stage: Annotated[Texts, "One of the six stages, N3+N4 (the AASM's N3) or N2+N3+N4"]
    kind: Annotated[Texts, "A kind of event, slow_spindle or fast_spindle"]
    time_min: Annotated[Floats, "The stage's epochs in which the lead could be read"]
    count: Annotated[Floats, "The waves that begin in them"]
    density_per_min: Annotated[Floats, "Their number in a minute"]
    duration_s: Annotated[Floats, "Their mean duration"]
    amplitude_uv: Annotated[Floats, "Their mean size, peak to peak"]
    frequency_hz: Annotated[Floats, "Their mean frequency"]
    slope_uv_s: Annotated[Floats, "Their mean slope"]
    coupled: Annotated[Floats, "Slow waves with a phase; spindles that peak within a slow wave"]
    coupling_phase_deg: Annotated[Floats, "The circular mean of their slow_phase_deg"]
    coupling_strength: Annotated[Floats, "Its vector length: 0 for any phase, 1 for always one"]
