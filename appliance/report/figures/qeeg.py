"""Figures of the quantitative EEG, drawn from its tidy tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from appliance.report.figures.style import COLORS, DENSITY_LABEL, panels
from appliance.schema.qeeg import (
    CoherenceColumns,
    CorrelationColumns,
    DensityColumns,
    MeasureColumns,
    PairColumns,
    PowerSpectrumColumns,
)
from appliance.signals import Floats, Table

_MOST_PAIRS = len(COLORS)
_METHODS = {
    "welch": "Welch",
    "levinson": "AR, Levinson-Durbin",
    "burg": "AR, Burg",
    "ma": "MA",
    "arma": "ARMA",
}
_SIZES = {
    "peak_to_peak": "Peak to peak",
    "envelope": "Envelope",
    "rms": "RMS",
    "sd": "SD",
    "mean_deviation": "Mean deviation",
}
_BAND_MEASURES = {
    "power": "Power (µV²)",
    "peak_frequency": "Peak frequency (Hz)",
    "bandwidth": "Bandwidth (Hz)",
    "occupancy": "Dominant rhythm (% of the time)",
}
_DENSITY_TAIL = 0.001

Tables = Mapping[str, Table]


def _bars(ax: Axes, names: Sequence[str], heights: Mapping[str, Floats], label: str) -> None:
    width = 0.8 / len(heights)
    for place, (channel, values) in enumerate(heights.items()):
        ax.bar(np.arange(len(names)) - 0.4 + (place + 0.5) * width, values, width, label=channel)
    ax.set_xticks(range(len(names)), [name.replace(" ", "\n", 1) for name in names])
    ax.set(ylabel=label, xlim=(-0.5, len(names) - 0.5))


def _legend(figure: Figure, ax: Axes) -> None:
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=5)


def _values(tables: Tables, channel: str, measures: Sequence[str]) -> Floats:
    rows = MeasureColumns.read(tables)
    own = rows.select(rows.channel == channel)
    return np.concatenate([own.value[own.measure == measure] for measure in measures])


def amplitudes(tables: Tables, channels: Sequence[str], title: str) -> Figure:
    """The amplitude measures, the shape of the distribution, and both densities."""
    figure, (sizes, shapes, *densities) = panels(title, 4, 2, (4.2, 2.7))
    heights = {channel: _values(tables, channel, list(_SIZES)) for channel in channels}
    _bars(sizes, list(_SIZES.values()), heights, "µV")
    heights = {channel: _values(tables, channel, ["skewness", "kurtosis"]) for channel in channels}
    _bars(shapes, ["Skewness", "Excess kurtosis"], heights, "0 for a normal distribution")
    bins = DensityColumns.read(tables)
    for ax, of in zip(densities, ("amplitude", "envelope"), strict=True):
        for channel in channels:
            rows = bins.select((bins.channel == channel) & (bins.of == of))
            below = np.cumsum(rows.density_per_uv)
            shown = (below > _DENSITY_TAIL) & (below - rows.density_per_uv < 1 - _DENSITY_TAIL)
            ax.plot(rows.amplitude_uv[shown], rows.density_per_uv[shown])
        ax.set(xlabel=f"{of.capitalize()} (µV)", ylabel="Probability density (1/µV)")
    _legend(figure, sizes)
    return figure


def bands(tables: Tables, channels: Sequence[str], title: str) -> Figure:
    """Each band's power, peak, bandwidth and occupancy."""
    figure, axes = panels(title, len(_BAND_MEASURES), 2, (4.2, 2.7))
    rows = MeasureColumns.read(tables)
    for ax, (measure, label) in zip(axes, _BAND_MEASURES.items(), strict=True):
        names = list(rows.band[(rows.channel == channels[0]) & (rows.measure == measure)])
        heights = {channel: _values(tables, channel, [measure]) for channel in channels}
        _bars(ax, names, heights, label)
    _legend(figure, axes[0])
    return figure


def spectra(tables: Tables, channels: Sequence[str], title: str) -> Figure:
    """Welch's spectrum of each channel, with those of its models."""
    figure, axes = panels(title, len(channels), 2, (4.2, 2.5), sharex=True, sharey=True)
    every = PowerSpectrumColumns.read(tables)
    for ax, channel in zip(axes, channels, strict=True):
        for method, name in _METHODS.items():
            rows = every.select((every.channel == channel) & (every.method == method))
            style = {"color": "#999999", "linewidth": 2.2} if method == "welch" else {}
            decibels = 10 * np.log10(np.maximum(rows.density_uv2_hz, 1e-9))
            ax.plot(rows.frequency_hz, decibels, label=name, **style)  # type: ignore[arg-type]
        ax.set_title(channel)
    for ax in axes[-2:]:
        ax.set_xlabel("Frequency (Hz)")
    figure.supylabel(DENSITY_LABEL, fontsize=9)
    _legend(figure, axes[0])
    return figure


def correlations(tables: Tables, channels: Sequence[str], title: str) -> Figure:
    """Autocorrelation, and the cross-correlation and coherence of these channels' pairs."""
    paired, lagged = PairColumns.read(tables), CorrelationColumns.read(tables)
    coherent = CoherenceColumns.read(tables)
    pairs = zip(paired.channel, paired.other, strict=True)
    shown = sorted(dict.fromkeys(pairs), key=lambda pair: -len({*pair} & {*channels}))[:_MOST_PAIRS]
    figure, (own, *others) = panels(title, 3 if shown else 1, 1, (8, 2.4))
    for channel in channels:
        rows = lagged.select((lagged.channel == channel) & (lagged.other == channel))
        own.plot(rows.lag_s, rows.r, label=channel)
    own.set(xlabel="Lag (s)", ylabel="Autocorrelation")
    for channel, other in shown:
        rows = lagged.select((lagged.channel == channel) & (lagged.other == other))
        others[0].plot(rows.lag_s, rows.r, label=f"{channel} with {other}")
        bins = coherent.select((coherent.channel == channel) & (coherent.other == other))
        others[1].plot(bins.frequency_hz, bins.coherence)
        others[0].set(xlabel="Lag of the second channel (s)", ylabel="Cross-correlation")
        others[1].set(xlabel="Frequency (Hz)", ylabel="Coherence", ylim=(0, 1))
    for ax in [own, *others[:1]]:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)
    return figure


FIGURES = {
    "amplitudes": amplitudes,
    "bands": bands,
    "spectra": spectra,
    "correlations": correlations,
}
