"""EEG spectra: the `spectrum` and `map` topics, and `spectrum.csv`."""

from __future__ import annotations

from typing import Annotated, ClassVar

from appliance.schema.base import (
    Columns,
    FloatGroup,
    NamePattern,
    Retention,
    Texts,
    Topic,
    TopicMessage,
)
from appliance.signals import Floats


class SpectrumMessage(TopicMessage, frozen=True):
    """One second of every EEG channel. Each list has one item for each channel."""

    topic: ClassVar[Topic] = Topic(
        "spectrum",
        "1 a second",
        "0.58 s",
        Retention.SPARSE,
        "channels by frequencies from 0 to 30 Hz, µV²/Hz",
    )

    channels: Annotated[list[str], "The channels' labels"]
    step_hz: Annotated[float, "The spacing of the array's frequencies"]
    dominant_hz: Annotated[list[float | None], "The highest peak; null in an artifact"]
    total_power_uv2: Annotated[list[float | None], "Power up to 30 Hz; null in an artifact"]
    artifact: Annotated[list[bool], "Whether the second was gated, missing, railed or flat"]


class MapMessage(TopicMessage, frozen=True):
    """Scalp maps of each band's mean power over the last seconds."""

    topic: ClassVar[Topic] = Topic(
        "map",
        "1 in 2 s, with 12 electrodes",
        "0.58 s",
        Retention.NOTHING,
        "bands by the 64 × 64 pixels of a map, row by row from the nose, µV²",
    )

    duration_s: Annotated[int, "The seconds that were averaged"]
    bands: Annotated[list[str], "The bands' names"]
    size: Annotated[int, "Pixels along each side of a map"]
    electrodes: Annotated[list[str], "The electrodes that the maps are drawn from"]
    left_out: Annotated[list[str], "The electrodes with too much artifact"]
    power_uv2: Annotated[list[list[float]], "Bands by electrodes"]


class SpectrumColumns(Columns):
    """One row for each epoch and EEG channel: Welch's mean spectrum, without artifacts."""

    table: ClassVar[str] = "spectrum"

    onset_s: Annotated[Floats, "When the epoch began"]
    channel: Annotated[Texts, "The channel's label"]
    artifact_pct: Annotated[Floats, "The share of the epoch in no window that was kept"]
    total_power_uv2: Annotated[Floats, "Power up to 30 Hz"]
    delta_uv2: Annotated[Floats, "Power in the delta band"]
    theta_uv2: Annotated[Floats, "Power in the theta band"]
    alpha_uv2: Annotated[Floats, "Power in the alpha band"]
    beta_uv2: Annotated[Floats, "Power in the beta band"]
    density_db: Annotated[
        FloatGroup, NamePattern(prefix="db_"), "Density at each half hertz, in dB over 1 µV²/Hz"
    ]
    sigma_uv2: Annotated[Floats, "Power in the sigma band"]
    extra_uv2: Annotated[FloatGroup, NamePattern(suffix="_uv2"), "Power in each band of your own"]
