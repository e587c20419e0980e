"""Sleep stages: the `stage` topic, their columns of `epochs.csv` and the `staging` section."""

from __future__ import annotations

from typing import Annotated, ClassVar

import msgspec
from msgspec import UNSET, UnsetType

from appliance.schema.base import Columns, Retention, Section, Texts, Topic, TopicMessage
from appliance.signals import Bools, Floats


class StageMessage(TopicMessage, frozen=True):
    """The live stage of the epoch that has just ended."""

    topic: ClassVar[Topic] = Topic("stage", "1 in 30 s", "none", Retention.NIGHT, retain_last=True)

    stage: Annotated[str, "W, N1, N2, N3, N4, R, or ? where no EEG is usable"]
    probabilities: Annotated[dict[str, float | None], "Of W, N1, N2, N3 (with N4) and R"]
    rule_stage: Annotated[str | None, "The stage by a scorer's rules, if events are detected"]
    evidence: Annotated[dict[str, float | str | None], "The evidence columns of epochs.csv"]
    leads: Annotated[list[str], "The leads that the stage rests on"]
    left_out: Annotated[dict[str, str], "Why each bad lead was left out"]
    gain: Annotated[str | None, "low or high, if the EEG's amplitude is unusual"]
    confidence: Annotated[float | None, "The chance that an expert would give this stage"] = None
    review: Annotated[bool, "Whether the stage is doubtful, and a person should look"] = False
    doubts: Annotated[list[str], "A sentence for each fault of the signal that casts doubt"] = (
        msgspec.field(default_factory=list)
    )


_PROBABILITY_NAMES = {"p_w": "p_W", "p_n1": "p_N1", "p_n2": "p_N2", "p_n3": "p_N3", "p_r": "p_R"}


class StageColumns(Columns, rename=_PROBABILITY_NAMES):
    """The stager's columns: each epoch's stages, their probabilities, and the evidence."""

    table: ClassVar[str] = "epochs"

    onset_s: Annotated[Floats, "When the epoch began"]
    stage: Annotated[Texts, "The final stage, from the whole night"]
    live_stage: Annotated[Texts, "The stage given as the epoch ended"]
    p_w: Annotated[Floats, "The final probability of wake"]
    p_n1: Annotated[Floats, "The final probability of N1"]
    p_n2: Annotated[Floats, "The final probability of N2"]
    p_n3: Annotated[Floats, "The final probability of N3 or N4"]
    p_r: Annotated[Floats, "The final probability of REM"]
    rule_stage: Annotated[Texts, "The stage by a scorer's rules, applied to the events"]
    alpha_share: Annotated[Floats, "The share of the epoch in alpha runs"]
    slow_wave_share: Annotated[Floats, "The share that slow waves fill"]
    fast_share: Annotated[Floats, "The share in which beta is as strong as in wake"]
    artifact_share: Annotated[Floats, "The share lost to artifact"]
    spindles: Annotated[Floats, "The number of spindles"]
    k_complexes: Annotated[Floats, "The number of K-complexes"]
    vertex_waves: Annotated[Floats, "The number of vertex waves"]
    sawtooth_waves: Annotated[Floats, "The number of trains of sawtooth waves"]
    rapid_eye_movements: Annotated[Floats, "The number of rapid eye movements"]
    slow_eye_movements: Annotated[Floats, "The number of slow eye movements"]
    blinks: Annotated[Floats, "The number of blinks"]
    arousals: Annotated[Floats, "The number of arousals"]
    chin_tone_uv: Annotated[Floats, "The median RMS of the chin at 20-95 Hz"]
    chin_tone_ratio: Annotated[Floats, "Chin tone over the night's third lowest so far"]
    evidence_channel: Annotated[Texts, "The EEG lead that the evidence was read from"]
    slow_wave_activity_uv2: Annotated[Floats, "The main lead's power from 0.5 to 4 Hz"]
    confidence: Annotated[Floats, "The chance that an expert would give the final stage"]
    review: Annotated[Bools, "Whether the final stage is doubtful, and a person should look"]
    doubt: Annotated[Texts, "A word for each fault of the signal that casts doubt on the stage"]


class ScoringColumns(Columns):
    """A person's stages. Each column is in the file only if someone gave such stages."""

    table: ClassVar[str] = "epochs"

    onset_s: Annotated[Floats, "When the epoch began"]
    scorer_stage: Annotated[Texts, "The stage in a scorer's hypnogram, which replaces ours"]
    corrected_stage: Annotated[Texts, "A correction of one epoch, which replaces both"]


class LeadUse(msgspec.Struct):
    """How much of one lead went into the stages."""

    channel: Annotated[str, "The lead's label"]
    kind: Annotated[str, "eeg, eog or emg"]
    used_pct: Annotated[float | None, "The share of the epochs in which it was used"]
    left_out: Annotated[dict[str, int], "The number of epochs left out, by reason"]


class StagingSection(Section):
    """What the stages and events rest on. What may be unset is absent if nothing was staged."""

    section: ClassVar[str] = "staging"

    model: Annotated[str | UnsetType, "The hash of the staging model"] = UNSET
    leads: Annotated[list[LeadUse] | UnsetType, "The leads that the stager read"] = UNSET
    eeg_spread_uv: Annotated[
        float | UnsetType | None, "The interquartile range of the EEG's quieter epochs"
    ] = UNSET
    gain: Annotated[str | UnsetType | None, "low or high, if that range is unusual"] = UNSET
    main_channel: Annotated[str | None, "The EEG lead behind the one-lead figures"] = None
    events_detected: Annotated[bool, "Whether events were looked for"] = False
    models: Annotated[list[str] | UnsetType, "The names of the models behind that hash"] = UNSET
    review_pct: Annotated[float | UnsetType | None, "The staged epochs flagged for review"] = UNSET
    doubts: Annotated[dict[str, int] | UnsetType, "The number of epochs with each doubt"] = UNSET
