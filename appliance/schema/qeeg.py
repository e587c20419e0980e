"""The tables that `somnobox qeeg` writes."""

from __future__ import annotations

from typing import Annotated, ClassVar

from appliance.schema.base import Columns, Texts
from appliance.signals import Floats


class MeasureColumns(Columns):
    """One row for each channel and measure."""

    table: ClassVar[str] = "measures"

    channel: Annotated[Texts, "The channel's label"]
    measure: Annotated[Texts, "What was measured"]
    band: Annotated[Texts, "The band, for a measure that has one"]
    value: Annotated[Floats, "The result"]
    unit: Annotated[Texts, "The result's unit"]


class DensityColumns(Columns):
    """One row for each channel and 1 µV bin."""

    table: ClassVar[str] = "densities"

    channel: Annotated[Texts, "The channel's label"]
    of: Annotated[Texts, "amplitude or envelope"]
    amplitude_uv: Annotated[Floats, "The bin's center"]
    density_per_uv: Annotated[Floats, "The probability density"]


class PowerSpectrumColumns(Columns):
    """One row for each channel, method and frequency."""

    table: ClassVar[str] = "spectra"

    channel: Annotated[Texts, "The channel's label"]
    method: Annotated[Texts, "welch, or a model"]
    frequency_hz: Annotated[Floats, "The frequency"]
    density_uv2_hz: Annotated[Floats, "The power density"]


class ModelColumns(Columns):
    """One row for each coefficient of a channel's models."""

    table: ClassVar[str] = "models"

    channel: Annotated[Texts, "The channel's label"]
    model: Annotated[Texts, "levinson, burg, ma or arma"]
    term: Annotated[Texts, "a, b or noise_variance"]
    lag: Annotated[Floats, "In samples"]
    value: Annotated[Floats, "The coefficient"]
    rate_hz: Annotated[Floats, "The rate that the model was fitted at"]


class CorrelationColumns(Columns):
    """One row for each pair and lag."""

    table: ClassVar[str] = "correlations"

    channel: Annotated[Texts, "The first channel"]
    other: Annotated[Texts, "The second channel, or the first again"]
    lag_s: Annotated[Floats, "How far the second lags"]
    r: Annotated[Floats, "The correlation coefficient"]


class CoherenceColumns(Columns):
    """One row for each pair and frequency."""

    table: ClassVar[str] = "coherence"

    channel: Annotated[Texts, "The first channel"]
    other: Annotated[Texts, "The second channel"]
    frequency_hz: Annotated[Floats, "The frequency"]
    coherence: Annotated[Floats, "The magnitude-squared coherence"]


class PairColumns(Columns):
    """One row for each pair and measure."""

    table: ClassVar[str] = "pairs"

    channel: Annotated[Texts, "The first channel"]
    other: Annotated[Texts, "The second channel"]
    measure: Annotated[Texts, "r, peak_r, peak_lag_s or coherence"]
    band: Annotated[Texts, "The band of a coherence"]
    value: Annotated[Floats, "The result"]


QEEG_TABLES: tuple[type[Columns], ...] = (
    MeasureColumns,
    DensityColumns,
    PowerSpectrumColumns,
    ModelColumns,
    CorrelationColumns,
    CoherenceColumns,
    PairColumns,
)
