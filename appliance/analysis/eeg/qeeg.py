"""Every quantitative measure of an excerpt, gathered a stretch at a time, as tidy tables."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from appliance.analysis.eeg import amplitude, coupling, references, spectra
from appliance.analysis.eeg.model_fits import ModelFits
from appliance.analysis.eeg.references import Pair
from appliance.analysis.eeg.settings import SpectrumSettings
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
_COLUMNS = {
    "measures": ("channel", "measure", "band", "value", "unit"),
    "densities": ("channel", "of", "amplitude_uv", "density_per_uv"),
    "spectra": ("channel", "method", "frequency_hz", "density_uv2_hz"),
    "models": ("channel", "model", "term", "lag", "value", "rate_hz"),
    "correlations": ("channel", "other", "lag_s", "r"),
    "coherence": ("channel", "other", "frequency_hz", "coherence"),
    "pairs": ("channel", "other", "measure", "band", "value"),
}
_TEXT_COLUMNS = {"channel", "other", "measure", "band", "unit", "of", "method", "model", "term"}

_Rows = Iterator[tuple[Any, ...]]
"""A table's name, then its cells. An array among them stands for as many rows."""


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
        self._means = {name: _Mean() for name in ("peak_to_peak", "envelope", "mean_deviation")}
        self._densities = {"amplitude": _Mean(), "envelope": _Mean()}
        self._occupancy = {band: _Mean() for band in self._bands_hz}

    def add(self, samples: Floats) -> None:
        moments = amplitude.moments(samples)
        if moments.count == 0:
            return
        self.moments += moments
        envelope = amplitude.envelope(samples)
        self._means["peak_to_peak"].add(amplitude.mean_peak_to_peak(samples), moments.count)
        self._means["envelope"].add(np.nanmean(envelope), moments.count)
        self._means["mean_deviation"].add(amplitude.mean_deviation(samples), moments.count)
        for name, values in (("amplitude", samples - moments.mean), ("envelope", envelope)):
            density = amplitude.probability_density(values, _EDGES_UV)
            self._densities[name].add(density, moments.count)
        shares = amplitude.rhythm_occupancy(samples, self._rate_hz, self._bands_hz)
        for band, share in shares.items():
            self._occupancy[band].add(share, moments.count)

    def rows(self, label: str) -> _Rows:
        yield "measures", label, "used", "", self.moments.count / self._rate_hz, "s"
        for name, unit in _MOMENT_UNITS.items():
            yield "measures", label, name, "", getattr(self.moments, name), unit
        for name, mean in self._means.items():
            yield "measures", label, name, "", mean.value, "uV"
        for band, share in self._occupancy.items():
            yield "measures", label, "occupancy", band, 100 * share.value, "%"
        for name, density in self._densities.items():
            filled = np.flatnonzero(density.total)
            if len(filled):
                kept = slice(filled[0], filled[-1] + 1)
                yield "densities", label, name, _EDGES_UV[kept] + 0.5, density.value[kept]


class _Coupling:
    """The correlation and spectra of two channels, or of one with itself."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._last_lag = round(_LAST_LAG_S * rate_hz)
        self.lags_s = np.arange(-self._last_lag, self._last_lag + 1) / rate_hz
        self._lagged = np.zeros(len(self.lags_s))
        self._energies = np.zeros(2)
        self.sums, self.windows = coupling.spectral_sums(np.empty(0), np.empty(0), rate_hz)

    def add(self, first: Floats, second: Floats) -> None:
        lagged, *energies = coupling.lagged_sums(first, second, self._last_lag)
        self._lagged += lagged
        self._energies += energies
        sums, windows = coupling.spectral_sums(first, second, self._rate_hz)
        self.sums += sums
        self.windows += windows

    @property
    def correlation(self) -> Floats:
        return coupling.normalized(self._lagged, *self._energies)


class QeegMeasures:
    """Give it stretches of channels by samples, in microvolts, and then ask for the tables."""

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
        self._grid_hz = coupling.window_frequencies(rate_hz)
        self._shown = self._grid_hz <= settings.lowpass_hz
        self._amplitudes = [_Amplitudes(rate_hz, settings) for _ in labels]
        self._selves = [_Coupling(rate_hz) for _ in labels]
        self._models = ModelFits(rate_hz, duration_s, settings)
        chosen = default_pairs(labels) if pairs is None else pairs
        self._pairs = {pair: _Coupling(rate_hz) for pair in chosen}

    def add(self, signals: Floats) -> None:
        if signals.shape[1] == 0:
            return
        for samples, amplitudes, own in zip(signals, self._amplitudes, self._selves, strict=True):
            amplitudes.add(samples)
            own.add(samples, samples)
        for (first, second), pair in self._pairs.items():
            pair.add(signals[first], signals[second])
        self._models.add(signals)

    @property
    def used_s(self) -> dict[str, float]:
        """For each channel, how much was not NaN."""
        counts = [amplitudes.moments.count for amplitudes in self._amplitudes]
        return {x: n / self._rate_hz for x, n in zip(self._labels, counts, strict=True)}

    def tables(self) -> dict[str, Table]:
        rows: dict[str, list[Sequence[Any]]] = {name: [] for name in _COLUMNS}
        sources = [self._channel_rows(row) for row in range(len(self._labels))]
        sources += [self._pair_rows(pair) for pair in self._pairs]
        for name, *cells in itertools.chain(*sources):
            rows[name].append(cells)
        return {name: _table(_COLUMNS[name], rows[name]) for name in rows}

    def _channel_rows(self, row: int) -> _Rows:
        label, own = self._labels[row], self._selves[row]
        yield from self._amplitudes[row].rows(label)
        later = own.lags_s >= 0
        yield "correlations", label, label, own.lags_s[later], own.correlation[later]
        density = own.sums[0].real / (own.windows or math.nan)
        yield "spectra", label, "welch", self._grid_hz[self._shown], density[self._shown]
        yield from self._band_rows(label, density)
        model_hz = self._models.rate_hz
        grid_hz = self._grid_hz[self._shown & (self._grid_hz <= model_hz / 2)]
        for name, model in self._models.fit(row).items():
            yield "spectra", label, name, grid_hz, model.spectrum(grid_hz, model_hz)
            for term, values in (("a", model.ar[1:]), ("b", model.ma[1:])):
                yield "models", label, name, term, np.arange(len(values)) + 1, values, model_hz
            yield "models", label, name, "noise_variance", 0, model.noise_variance, model_hz

    def _band_rows(self, label: str, density: Floats) -> _Rows:
        bands = {
            band: spectra.band_parameters(density, self._grid_hz, edges)
            for band, edges in self._bands_hz.items()
        }
        total = sum(found.power for found in bands.values()) or math.nan
        for band, found in bands.items():
            yield "measures", label, "power", band, found.power, "uV^2"
            yield "measures", label, "relative_power", band, 100 * found.power / total, "%"
            yield "measures", label, "peak_frequency", band, found.peak_hz, "Hz"
            yield "measures", label, "bandwidth", band, found.bandwidth_hz, "Hz"
            yield "measures", label, "mean_frequency", band, found.mean_hz, "Hz"
        ratio = spectra.slow_fast_ratio(density, self._grid_hz, self._bands_hz)
        yield "measures", label, "slow_fast_ratio", "", ratio, ""

    def _pair_rows(self, rows: Pair) -> _Rows:
        pair, labels = self._pairs[rows], [self._labels[row] for row in rows]
        r, coherence = pair.correlation, coupling.coherence_from(pair.sums, pair.windows)
        yield "correlations", *labels, pair.lags_s, r
        yield "coherence", *labels, self._grid_hz[self._shown], coherence[self._shown]
        top = np.abs(r).argmax()
        yield "pairs", *labels, "r", "", r[len(r) // 2]
        yield "pairs", *labels, "peak_r", "", r[top]
        yield "pairs", *labels, "peak_lag_s", "", pair.lags_s[top] + 0 * r[top]
        for band, edges in self._bands_hz.items():
            weights = spectra.band_weights(self._grid_hz, edges)
            mean = coherence[weights > 0] @ weights[weights > 0] / (weights.sum() or math.nan)
            yield "pairs", *labels, "coherence", band, mean


def _table(names: Sequence[str], rows: Iterable[Sequence[Any]]) -> Table:
    spread = [np.broadcast_arrays(*map(np.atleast_1d, cells)) for cells in rows]
    return {
        name: np.concatenate(
            [np.empty(0, object if name in _TEXT_COLUMNS else float)]
            + [cells[column] for cells in spread]
        )
        for column, name in enumerate(names)
    }
