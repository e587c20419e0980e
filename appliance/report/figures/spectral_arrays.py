"""The compressed spectral array (CSA) and the color density spectral array (CDSA)."""

from __future__ import annotations

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, NullFormatter

from appliance.analysis.eeg.settings import TOP_HZ
from appliance.analysis.eeg.spectrogram import FREQUENCIES_HZ
from appliance.analysis.eeg.trend import Trend
from appliance.report.figures.style import ARTIFACT_COLOR, COLORS, DENSITY_LABEL, panels
from appliance.signals import Floats

_MOST_TRACES = 100
_PEAK_HEIGHT_SHARE = 0.12
"""Of the whole stack, how high a tall peak rises."""
_TALLEST = 2.5
"""Peaks are cut off at so many times that height, or one blink would hide all behind it."""
_FINE_HZ = np.linspace(0, TOP_HZ, 601)
"""Fine enough that a trace disappears where it meets the one in front."""
_SPECTRUM_SHARE = 0.66
"""Of a CDSA panel's width."""
_TIME_UNITS = (("h", 3600), ("min", 60), ("s", 1))


def _time_unit(trend: Trend) -> tuple[str, int]:
    duration_s = trend.period_s * trend.density.shape[1]
    return next((unit for unit in _TIME_UNITS if duration_s > 3 * unit[1]), _TIME_UNITS[-1])


def _percentiles(values: Floats, percents: list[float], fallback: list[float]) -> list[float]:
    known = values[np.isfinite(values)]
    return list(np.percentile(known, percents)) if len(known) else fallback


def remove_hidden(traces: Floats) -> Floats:
    """Rows from front to back, with NaN wherever a row in front rises higher."""
    horizon = np.fmax.accumulate(traces, axis=0)
    return np.where(traces >= horizon, traces, np.nan)


def csa(trend: Trend, title: str) -> Figure:
    """Amplitude spectra stacked in time, the earliest in front."""
    trend = trend.coarsened(_MOST_TRACES)
    unit, unit_s = _time_unit(trend)
    figure, axes = panels(title, len(trend.labels), 4, (2.6, 7), sharex=True, sharey=True)
    amplitude = np.sqrt(trend.density)
    (tall,) = _percentiles(amplitude.max(axis=-1), [90], [1.0])
    onsets, period = trend.onsets_s / unit_s, trend.period_s / unit_s
    rise = max(_PEAK_HEIGHT_SHARE * len(onsets), 2) * period
    for row, ax in enumerate(axes):
        heights = rise * np.minimum(amplitude[row] / tall, _TALLEST)
        _stack(ax, onsets, heights, trend.dominant_hz[row])
        ax.set(title=trend.labels[row], xlabel="Frequency (Hz)", xlim=(0, TOP_HZ))
        ax.set_ylim(onsets[0] - period, onsets[-1] + 1.5 * rise)
    for ax in axes[::4]:
        ax.set_ylabel(f"Time ({unit})")
    figure.supxlabel(
        f"One trace for every {trend.period_s} s; {tall:.2g} µV/√Hz rises by {rise:.2g} {unit}.\n"
        "Dots: dominant frequency. Gray: artifact, or not chosen.",
        fontsize=8,
    )
    return figure


def _stack(ax: Axes, onsets: Floats, heights: Floats, dominant_hz: Floats) -> None:
    fine = np.array([np.interp(_FINE_HZ, FREQUENCIES_HZ, row) for row in heights])
    visible = remove_hidden(onsets[:, None] + fine)
    lines = [np.column_stack([_FINE_HZ, trace]) for trace in visible]
    ax.add_collection(LineCollection(lines, colors="black", linewidths=0.5))
    clean = np.isfinite(dominant_hz)
    ax.hlines(onsets[~clean], 0, TOP_HZ, colors=ARTIFACT_COLOR, linewidths=1.5, zorder=0)
    tops = visible[clean, np.abs(_FINE_HZ - dominant_hz[clean, None]).argmin(axis=1)]
    ax.plot(dominant_hz[clean], tops, ".", color=COLORS[1], markersize=4, clip_on=True)


def cdsa(trend: Trend, title: str) -> Figure:
    """Spectra as colors, with time running upward and each channel's total power beside it."""
    unit, unit_s = _time_unit(trend)
    figure, axes = panels(title, len(trend.labels), 4, (2.9, 6), sharey=True)
    decibels = 10 * np.log10(np.maximum(trend.density, 1e-9))
    low, high = _percentiles(decibels, [2, 99.5], [-10.0, 30.0])
    powers = np.maximum(trend.total_power_uv2, 1e-3)
    least, most = _percentiles(powers, [0, 100], [10.0, 1000.0])
    decades = 10.0 ** np.array([np.floor(np.log10(least)), np.floor(np.log10(most)) + 1])
    edges = np.append(trend.onsets_s, trend.onsets_s[-1] + trend.period_s) / unit_s
    colors = matplotlib.colormaps["viridis"].with_extremes(bad=ARTIFACT_COLOR)
    half_step_hz = FREQUENCIES_HZ[1] / 2
    extent = (-half_step_hz, TOP_HZ + half_step_hz, edges[0], edges[-1])
    for ax, label, rows, power in zip(axes, trend.labels, decibels, powers, strict=True):
        image = ax.imshow(
            rows, colors, aspect="auto", origin="lower", extent=extent, vmin=low, vmax=high
        )
        # The total lies within the panel's own box, or the layout would leave it too little room.
        ax.set(xticks=range(0, 31, 10), xlim=(0, TOP_HZ / _SPECTRUM_SHARE), ylim=edges[[0, -1]])
        ax.set_title(label, x=_SPECTRUM_SHARE / 2)
        ax.set_xlabel("Frequency (Hz)", x=_SPECTRUM_SHARE / 2)
        ax.spines["bottom"].set_bounds(0, TOP_HZ)
        beside = ax.inset_axes((0.74, 0, 0.26, 1), sharey=ax)
        beside.plot(np.repeat(power, 2), np.repeat(edges, 2)[1:-1], linewidth=0.7)
        beside.set(xlim=decades, xscale="log", xlabel="Total (µV²)", xticks=decades)
        beside.xaxis.set_major_formatter(FormatStrFormatter("%g"))
        beside.xaxis.set_minor_formatter(NullFormatter())
        beside.tick_params(labelleft=False)
        beside.tick_params(axis="x", labelsize=7)
        for tick, side in zip(beside.get_xticklabels(), ("center", "right"), strict=True):
            tick.set(ha=side)
    for ax in axes[::4]:
        ax.set_ylabel(f"Time ({unit})")
    figure.colorbar(image, ax=axes, label=DENSITY_LABEL, aspect=40, pad=0.02)
    figure.supxlabel(
        f"One row for every {trend.period_s} s. Gray: artifact, or not chosen.", fontsize=8
    )
    return figure
