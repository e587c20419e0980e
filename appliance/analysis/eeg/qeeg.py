"""Quantitative EEG: every measure of a segment, gathered a stretch at a time, as tidy tables."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import signal

from appliance.analysis.eeg import amplitude, coupling, models, references, spectra
from appliance.analysis.eeg.references import Pair
from appliance.analysis.eeg.settings import SpectrumSettings
from appliance.schema.base import Columns
from appliance.schema.qeeg import (
    QEEG_TABLES,
    CoherenceColumns,
    CorrelationColumns,
    DensityColumns,
    MeasureColumns,
    ModelColumns,
    PairColumns,
    PowerSpectrumColumns,
)
from appliance.signals import Floats, Table

_EDGES_UV = np.arange(-1000.0, 1001.0)
_LAST_LAG_S = 1.0
_ALL_PAIRS_CHANNELS = 8
"""With more channels, the tables of all pairs would be too long to be of use."""
_MOMENT_UNITS = {
    "mean": "uV",
    "variance": "uV^2",
    "sd": "uV",
    "rms": "uV",
    "skewness": "",
    "kurtosis": "",
}
_MOST_S = 1200.0
"""The models see at most this much, from all over the segment: ample for a few dozen terms."""
_LEAST_PIECE_S = 4.0
_LEAST_SAMPLES_PER_TERM = 40
_RESAMPLER_REACH = 10
"""In samples of the slower rate. Within it of a stretch's end, the resampler sees zeros."""

_Rows = Iterator[tuple[Any, ...]]
"""A table's class, then its cells. An array among them stands for as many rows."""


def default_pairs(labels: Sequence[str]) -> list[Pair]:
    """Every pair of a small montage. Of a large one, left with right, or each with the next."""
    rows = range(len(labels))
    if len(labels) <= _ALL_PAIRS_CHANNELS:
        return list(itertools.combinations(rows, 2))
    return references.mirror_pairs(labels) or list(itertools.pairwise(rows))


@dataclass
class _Mean:
    """A weighted mean that passes over stretches without a value."""

    total: Any = 0.0
    weight: float = 0.0

    def add(self, value: Any, weight: float) -> None:
        if np.isfinite(value).all():
            self.total = self.total + np.multiply(value, weight)
            self.weight += weight

    @property
    def value(self) -> Any:
        return self.total / (self.weight or math.nan)


class _Amplitudes:
    """One channel's measures in the time domain."""

    def __init__(self, rate_hz: float, settings: SpectrumSettings) -> None:
        self._rate_hz = rate_hz
        self._bands_hz = settings.bands.edges_hz
        self.moments = amplitude.Moments()
        self._peak_to_peak, self._envelope, self._mean_deviation = _Mean(), _Mean(), _Mean()
        self._amplitude_density, self._envelope_density = _Mean(), _Mean()
        self._occupancy = {band: _Mean() for band in self._bands_hz}

    def feed(self, samples: Floats) -> None:
        moments = amplitude.moments(samples)
        if moments.count == 0:
            return
        self.moments += moments
        envelope = amplitude.envelope(samples)
        self._peak_to_peak.add(amplitude.mean_peak_to_peak(samples), moments.count)
        self._envelope.add(np.nanmean(envelope), moments.count)
        self._mean_deviation.add(amplitude.mean_deviation(samples), moments.count)
        for density, values in (
            (self._amplitude_density, samples - moments.mean),
            (self._envelope_density, envelope),
        ):
            density.add(amplitude.probability_density(values, _EDGES_UV), moments.count)
        shares = amplitude.rhythm_occupancy(samples, self._rate_hz, self._bands_hz)
        for band, share in shares.items():
            self._occupancy[band].add(share, moments.count)

    def rows(self, label: str) -> _Rows:
        yield MeasureColumns, label, "used", "", self.moments.count / self._rate_hz, "s"
        for name, unit in _MOMENT_UNITS.items():
            yield MeasureColumns, label, name, "", getattr(self.moments, name), unit
        for name, mean in (
            ("peak_to_peak", self._peak_to_peak),
            ("envelope", self._envelope),
            ("mean_deviation", self._mean_deviation),
        ):
            yield MeasureColumns, label, name, "", mean.value, "uV"
        for band, share in self._occupancy.items():
            yield MeasureColumns, label, "occupancy", band, 100 * share.value, "%"
        for name, density in (
            ("amplitude", self._amplitude_density),
            ("envelope", self._envelope_density),
        ):
            filled = np.flatnonzero(density.total)
            if len(filled):
                kept = slice(filled[0], filled[-1] + 1)
                yield DensityColumns, label, name, _EDGES_UV[kept] + 0.5, density.value[kept]


class _Coupling:
    """The correlation and spectra of two channels, or of one with itself."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._last_lag = round(_LAST_LAG_S * rate_hz)
        self.lags_s = np.arange(-self._last_lag, self._last_lag + 1) / rate_hz
        self._lagged = np.zeros(len(self.lags_s))
        self._energies = np.zeros(2)
        self.sums, self.windows = coupling.spectral_sums(np.empty(0), np.empty(0), rate_hz)

    def feed(self, first: Floats, second: Floats) -> None:
        lagged, *energies = coupling.lagged_sums(first, second, self._last_lag)
        self._lagged += lagged
        self._energies += energies
        sums, windows = coupling.spectral_sums(first, second, self._rate_hz)
        self.sums += sums
        self.windows += windows

    @property
    def correlation(self) -> Floats:
        return coupling.normalized(self._lagged, *self._energies)


class _ModelFits:
    """Each channel's AR, MA and ARMA models, fitted to a resampled share of each stretch."""

    def __init__(self, rate_hz: float, duration_s: float, settings: SpectrumSettings) -> None:
        self._ratio = Fraction(min(1, settings.model_rate_hz / rate_hz)).limit_denominator(500)
        self.rate_hz = rate_hz * float(self._ratio)
        self._order = settings.order
        self._share = min(1.0, _MOST_S / duration_s)
        self._least = round(_LEAST_PIECE_S * rate_hz)
        self._pieces: list[Floats] = []

    def feed(self, signals: Floats) -> None:
        kept = signals[:, : max(self._least, math.ceil(self._share * signals.shape[1]))]
        means = np.array([amplitude.moments(samples).mean for samples in kept])
        piece = signal.resample_poly(
            kept - means[:, None], self._ratio.numerator, self._ratio.denominator, axis=1
        )
        piece[:, :_RESAMPLER_REACH] = piece[:, -_RESAMPLER_REACH:] = np.nan
        self._pieces.append(piece)

    def fit(self, row: int) -> dict[str, models.Model]:
        """One channel's models by name; none if too little of it is left."""
        samples = np.concatenate([np.empty(0), *(piece[row] for piece in self._pieces)])
        if np.isfinite(samples).sum() < _LEAST_SAMPLES_PER_TERM * self._order:
            return {}
        return {
            "levinson": models.fit_ar(samples, self._order),
            "burg": models.fit_burg(samples, self._order),
            "ma": models.fit_ma(samples, 2 * self._order),
            "arma": models.fit_arma(samples, self._order, self._order // 2),
        }


class QeegMeasures:
    """Accumulates the qEEG tables over stretches of channels by samples, in microvolts."""

    def __init__(
        self,
        labels: Sequence[str],
        rate_hz: float,
        duration_s: float,
        settings: SpectrumSettings,
        pairs: Sequence[Pair] | None = None,
    ) -> None:
        self._labels = labels
        self._rate_hz = rate_hz
        self._bands_hz = settings.bands.edges_hz
        self._all_bands_hz = settings.bands.all_edges_hz
        self._grid_hz = coupling.window_frequencies(rate_hz)
        self._shown = self._grid_hz <= settings.lowpass_hz
        self._amplitudes = [_Amplitudes(rate_hz, settings) for _ in labels]
        self._selves = [_Coupling(rate_hz) for _ in labels]
        self._models = _ModelFits(rate_hz, duration_s, settings)
        chosen = default_pairs(labels) if pairs is None else pairs
        self._pairs = {pair: _Coupling(rate_hz) for pair in chosen}

    def feed(self, signals: Floats) -> None:
        if signals.shape[1] == 0:
            return
        for samples, amplitudes, own in zip(signals, self._amplitudes, self._selves, strict=True):
            amplitudes.feed(samples)
            own.feed(samples, samples)
        for (first, second), pair in self._pairs.items():
            pair.feed(signals[first], signals[second])
        self._models.feed(signals)

    @property
    def used_s(self) -> dict[str, float]:
        """For each channel, how much was not NaN."""
        counts = [amplitudes.moments.count for amplitudes in self._amplitudes]
        return {x: n / self._rate_hz for x, n in zip(self._labels, counts, strict=True)}

    def tables(self) -> dict[str, Table]:
        """The tables of `schema.qeeg`, by name."""
        rows: dict[type[Columns], list[Sequence[Any]]] = {kind: [] for kind in QEEG_TABLES}
        sources = [self._channel_rows(row) for row in range(len(self._labels))]
        sources += [self._pair_rows(pair) for pair in self._pairs]
        for kind, *cells in itertools.chain(*sources):
            rows[kind].append(cells)
        return {kind.table: _table(kind, cells) for kind, cells in rows.items()}

    def _channel_rows(self, row: int) -> _Rows:
        label, own = self._labels[row], self._selves[row]
        yield from self._amplitudes[row].rows(label)
        later = own.lags_s >= 0
        yield CorrelationColumns, label, label, own.lags_s[later], own.correlation[later]
        density = own.sums[0].real / (own.windows or math.nan)
        yield PowerSpectrumColumns, label, "welch", self._grid_hz[self._shown], density[self._shown]
        yield from self._band_rows(label, density)
        model_hz = self._models.rate_hz
        grid_hz = self._grid_hz[self._shown & (self._grid_hz <= model_hz / 2)]
        for name, model in self._models.fit(row).items():
            yield PowerSpectrumColumns, label, name, grid_hz, model.spectrum(grid_hz, model_hz)
            for term, values in (("a", model.ar[1:]), ("b", model.ma[1:])):
                yield ModelColumns, label, name, term, np.arange(len(values)) + 1, values, model_hz
            yield ModelColumns, label, name, "noise_variance", 0, model.noise_variance, model_hz

    def _band_rows(self, label: str, density: Floats) -> _Rows:
        bands = {
            band: spectra.band_parameters(density, self._grid_hz, edges)
            for band, edges in self._all_bands_hz.items()
        }
        total = sum(bands[band].power for band in self._bands_hz) or math.nan
        for band, found in bands.items():
            yield MeasureColumns, label, "power", band, found.power, "uV^2"
            yield MeasureColumns, label, "relative_power", band, 100 * found.power / total, "%"
            yield MeasureColumns, label, "peak_frequency", band, found.peak_hz, "Hz"
            yield MeasureColumns, label, "bandwidth", band, found.bandwidth_hz, "Hz"
            yield MeasureColumns, label, "mean_frequency", band, found.mean_hz, "Hz"
        ratio = spectra.slow_fast_ratio(density, self._grid_hz, self._bands_hz)
        yield MeasureColumns, label, "slow_fast_ratio", "", ratio, ""

    def _pair_rows(self, rows: Pair) -> _Rows:
        pair, labels = self._pairs[rows], [self._labels[row] for row in rows]
        r, coherence = pair.correlation, coupling.coherence_from(pair.sums, pair.windows)
        yield CorrelationColumns, *labels, pair.lags_s, r
        yield CoherenceColumns, *labels, self._grid_hz[self._shown], coherence[self._shown]
        top = np.abs(r).argmax()
        yield PairColumns, *labels, "r", "", r[len(r) // 2]
        yield PairColumns, *labels, "peak_r", "", r[top]
        yield PairColumns, *labels, "peak_lag_s", "", pair.lags_s[top] + 0 * r[top]
        for band, edges in self._all_bands_hz.items():
            weights = spectra.band_weights(self._grid_hz, edges)
            mean = coherence[weights > 0] @ weights[weights > 0] / (weights.sum() or math.nan)
            yield PairColumns, *labels, "coherence", band, mean


def _table(kind: type[Columns], rows: Iterable[Sequence[Any]]) -> Table:
    spread = [np.broadcast_arrays(*map(np.atleast_1d, cells)) for cells in rows]
    return {
        spec.name: np.concatenate([np.empty(0, spec.dtype)] + [cells[column] for cells in spread])
        for column, spec in enumerate(kind.specs())
    }
