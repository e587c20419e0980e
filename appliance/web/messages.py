"""Every reply of the page's routes, and every message of its socket.

`static/server.d.ts` is generated from these, so the scripts' type check follows a change here.
Bytes travel as base64.
"""

from __future__ import annotations

from datetime import date, datetime
from typing import Any, Generic, Literal, TypeAlias, TypeVar

import msgspec
from msgspec import UNSET, UnsetType

from appliance.hardware.settings import LeadSettings
from appliance.schema.apnea import ApneaSection
from appliance.schema.events import EventColumns
from appliance.schema.heart import BeatMessage, HeartSection, HrvMessage
from appliance.schema.hemoglobin import HemoglobinMessage
from appliance.schema.identity import Identity
from appliance.schema.info import InfoMessage
from appliance.schema.protocols import ProtocolOutcome
from appliance.schema.quality import QualityMessage, QualitySection
from appliance.schema.respiration import BreathMessage, BreathSection, CalmMessage, PauseMessage
from appliance.schema.sleep import SleepSection
from appliance.schema.spectrum import MapMessage, SpectrumMessage
from appliance.schema.staging import StageColumns, StageMessage
from appliance.schema.status import StatusMessage
from appliance.signals import Channel, Mark, Stage
from appliance.storage.night.journal import Gap

_T = TypeVar("_T")
Series: TypeAlias = list[float | None]
NightState: TypeAlias = Literal["recording", "unanalyzed", "mending", "done"]


class Relayed(dict[str, Any], Generic[_T]):
    """A feed message as it came: the envelope, and the fields that the type argument declares.

    It is not decoded, so that a recorder of another release cannot silence the page.
    """


class Row(dict[str, Any], Generic[_T]):
    """One row of the table that the type argument declares. Any column may be absent."""


class Envelope(msgspec.Struct):
    """The fields that the feed adds to each message."""

    version: int
    night: str | None
    run: str
    seq: int
    time_s: float


class Done(msgspec.Struct):
    """The reply of a route that has nothing to tell."""


class ErrorReply(msgspec.Struct):
    """The cause of a failure, and its remedy."""

    error: str


class MarkReply(msgspec.Struct):
    onset_s: float


class SignalBlock(msgspec.Struct):
    """Consecutive samples of every channel, row by row, as float32."""

    start_s: float
    channels: int
    samples: bytes


class Spectra(msgspec.Struct):
    """One channel's spectra over time: rows of `bins` bytes, of which 0 is unknown."""

    channel: str
    channels: list[str]
    step_hz: float
    bins: int
    levels: bytes
    lowest_db: int
    steps_per_db: int


class Trends(msgspec.Struct):
    """Hemoglobin by site, heart rate and breathing rate, with one value every `step_s`."""

    step_s: int
    hbo_um: dict[str, Series]
    hbr_um: dict[str, Series]
    heart_bpm: Series
    breaths_per_min: Series


# Recorded nights


class BreathingEvent(msgspec.Struct):
    onset_s: float
    duration_s: float
    kind: str


class ListedNight(msgspec.Struct):
    name: str
    number: int
    state: NightState
    source: str
    start: datetime | None
    duration_s: float
    size_bytes: int
    sleep: SleepSection | None
    heart_bpm: float | None
    end: datetime | None
    evening: date | None
    """The date that the night goes by."""
    is_cut: bool
    in_trends: bool
    identity: Identity
    start_unsure: bool
    end_unsure: bool
    """Nothing had set the box's clock."""


class DamagedNight(msgspec.Struct, tag_field="state", tag="damaged"):
    """A damaged night in the list. Its figures may be wrong, so it has none."""

    name: str
    number: int
    problem: str
    opens: bool
    has_signals: bool


class NightList(msgspec.Struct):
    nights: list[ListedNight | DamagedNight]
    free_bytes: int | None


class Scoring(msgspec.Struct):
    """The stages, marks and sleep figures, with every change so far."""

    stages: list[Stage]
    corrected: list[int]
    sleep: SleepSection | None
    marks: list[Mark]
    in_bed_warnings: list[str]


class NightOverview(Trends):
    """A night's description and results. `local_s` is the bedroom's clock at each epoch."""

    name: str
    source: str
    state: NightState
    problems: list[str]
    duration_s: float
    local_s: Series
    rate_hz: int
    mains_hz: float | None
    channels: tuple[Channel, ...]
    has_light: bool
    marks: list[Mark]
    gaps: list[Gap]
    definitions: dict[str, str]
    has_report: bool
    warnings: list[str] | None
    notes: list[str] | None
    quality: QualitySection | None
    heart: HeartSection | None
    breath: BreathSection | None
    apnea: ApneaSection | None
    p_apnea: Series
    """For each minute."""
    breathing_events: list[BreathingEvent]
    """Those that are counted."""
    machine_stages: list[Stage]
    stages: list[Stage]
    corrected: list[int]
    sleep: SleepSection | None
    in_bed_warnings: list[str]
    doubtful: list[int]
    """The epochs whose stage by the model should be reviewed."""
    evening: date | None
    start_unsure: bool
    start_corrected: bool
    date_notes: list[str]
    """How it was dated, if that was done afterward."""
    time_zone: str
    cut: str | None
    """How the recording broke off, if it did."""
    analyzed_s: float | None
    """The length of the signals from which the results were made."""


class EpochDetail(msgspec.Struct):
    events: list[Row[EventColumns]]
    row: Row[StageColumns]
    signals: SignalBlock


class Download(msgspec.Struct):
    url: str


# Settings and updates


class BoardProfile(msgspec.Struct):
    name: str
    title: str
    inputs: int
    montage: list[LeadSettings]
    by_input: list[LeadSettings | None]


SettingValue: TypeAlias = bool | int | float | str | None


class SettingField(msgspec.Struct):
    name: str
    label: str
    card: str
    hint: str
    choices: list[tuple[SettingValue, str]]
    value: SettingValue


class InputsCheck(msgspec.Struct):
    """`second_of` has, for each input, the lead whose second electrode is on it."""

    second_of: list[str | None]
    problems: list[str]
    warnings: list[str]


class Settings(msgspec.Struct):
    software: str
    can_save: bool
    profile: str
    profiles: list[BoardProfile]
    montage: list[LeadSettings]
    mains_hz: float
    share_feed: bool
    feed: str
    feed_encrypted: bool
    clients: list[str]
    has_password: bool
    tls: bool
    fingerprint: str | None
    by_input: list[LeadSettings | None]
    revision: str
    """Of the board and its montage."""
    fields: list[SettingField]
    warnings: list[str]


class SettingsSaved(msgspec.Struct):
    applies: Literal["now", "after_night", "at_start"]


class NextVersion(msgspec.Struct):
    """The version into which the box restarts."""

    version: str


# The live socket


class Subscription(msgspec.Struct, frozen=True):
    """What a browser sends: `live` asks for signals, maps and trends, with `channel`'s spectra."""

    live: bool = False
    channel: str = ""


class Place(msgspec.Struct):
    """A sensor's position on a head of radius 1."""

    label: str
    name: str
    xy: tuple[float, float]


class PlacedInfo(InfoMessage, frozen=True, kw_only=True):
    places: list[Place]


class MapImage(MapMessage, frozen=True):
    pixels: bytes


class Latest(msgspec.Struct):
    """The newest message of each topic or kind, where it has changed."""

    status: Relayed[StatusMessage] | UnsetType = UNSET
    info: Relayed[PlacedInfo] | UnsetType = UNSET
    stage: Relayed[StageMessage] | UnsetType = UNSET
    quality: Relayed[QualityMessage] | UnsetType = UNSET
    hemoglobin: Relayed[HemoglobinMessage] | UnsetType = UNSET
    spectrum: Relayed[SpectrumMessage] | UnsetType = UNSET
    map: Relayed[MapImage] | UnsetType = UNSET
    beat: Relayed[BeatMessage] | UnsetType = UNSET
    hrv: Relayed[HrvMessage] | UnsetType = UNSET
    breath: Relayed[BreathMessage] | UnsetType = UNSET
    calm: Relayed[CalmMessage] | UnsetType = UNSET
    pause: Relayed[PauseMessage] | UnsetType = UNSET


class LiveSignalBlock(SignalBlock):
    night: str | None


class TrendUpdate(Trends):
    """The night so far, from row `first` and epoch `first_epoch` on."""

    night: str | None
    first: int
    first_epoch: int
    stages: list[str]
    spectra: Spectra | None
    marks: list[Mark] | None
    """All of them, or None if they are as before."""


class ProtocolListing(msgspec.Struct):
    name: str
    purpose: str
    duration_s: float
    needs: str


class ProtocolProgress(msgspec.Struct):
    """A protocol's cue while it runs, and then its outcome or an error."""

    name: str
    instruction: str | UnsetType = UNSET
    problem: str | UnsetType = UNSET
    left_s: int | UnsetType | None = UNSET
    share: float | UnsetType = UNSET
    outcome: ProtocolOutcome | UnsetType = msgspec.field(default=UNSET, name="verdict")
    error: str | UnsetType = UNSET


class LiveUpdate(msgspec.Struct):
    """What a browser is sent: whether the recorder is heard, and whatever has changed."""

    answering: bool
    latest: Latest | UnsetType = UNSET
    protocol: ProtocolProgress | UnsetType | None = UNSET
    signals: list[LiveSignalBlock] | UnsetType = UNSET
    trends: TrendUpdate | UnsetType = msgspec.field(default=UNSET, name="digest")
