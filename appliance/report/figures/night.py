"""A night on one time axis: hypnogram, spectrogram, hemoglobin and heart rate."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from appliance.report.figures.style import COLORS, DENSITY_LABEL, styled
from appliance.schema.heart import HrvColumns
from appliance.schema.hemoglobin import HemoglobinColumns
from appliance.schema.spectrum import SpectrumColumns
from appliance.signals import EPOCH_S, InputError, Stage, Table

_HOUR_S = 3600
_TOP_DOWN = (Stage.W, Stage.R, Stage.N1, Stage.N2, Stage.N3, Stage.N4)


def night_figure(
    title: str, duration_s: float, stages: Sequence[Stage], tables: Mapping[str, Table]
) -> Figure:
    """One panel for each of the four that the tables hold."""
    panels: list[Callable[[Axes], None]] = []
    if set(stages) - {Stage.UNKNOWN}:
        panels.append(partial(_hypnogram, stages))
    if len(spectra := SpectrumColumns.read(tables)):
        panels.append(partial(_spectrogram, spectra))
    if len(hemoglobin := HemoglobinColumns.read(tables)):
        panels.append(partial(_hemoglobin, hemoglobin))
    if len(hrv := HrvColumns.read(tables)):
        panels.append(partial(_heart_rate, hrv))
    if not panels:
        raise InputError("these results have no stages, spectra, hemoglobin or heart rate to plot")
    with styled():
        figure = pyplot.figure(figsize=(10, 0.8 + 1.8 * len(panels)), layout="constrained")
        figure.suptitle(title)
        axes = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
        for draw, ax in zip(panels, axes, strict=True):
            draw(ax)
        axes[-1].set(xlim=(0, duration_s / _HOUR_S), xlabel="Hours from the first sample")
    return figure


def _hypnogram(stages: Sequence[Stage], ax: Axes) -> None:
    rows = [_TOP_DOWN.index(stage) if stage in _TOP_DOWN else np.nan for stage in stages]
    edges_h = np.arange(len(rows) + 1) * EPOCH_S / _HOUR_S
    ax.stairs(rows, edges_h, baseline=None, color="black")
    ax.set_yticks(range(len(_TOP_DOWN)), [stage.value for stage in _TOP_DOWN])
    ax.set(ylim=(len(_TOP_DOWN) - 0.5, -0.5), ylabel="Stage")


def _spectrogram(spectra: SpectrumColumns, ax: Axes) -> None:
    """Of the lead with the least artifact."""
    leads = [spectra.select(spectra.channel == label) for label in dict.fromkeys(spectra.channel)]
    lead = min(leads, key=lambda lead: np.nan_to_num(lead.artifact_pct, nan=100).mean())
    density_db = np.array(list(lead.density_db.values()))
    known = density_db[np.isfinite(density_db)]
    low, high = np.percentile(known, [5, 99]) if len(known) else (0, 1)
    times_h = (lead.onset_s + EPOCH_S / 2) / _HOUR_S
    frequencies_hz = list(map(float, lead.density_db))
    mesh = ax.pcolormesh(times_h, frequencies_hz, density_db, vmin=low, vmax=high, rasterized=True)
    ax.set(ylabel=f"{lead.channel[0]} (Hz)")
    ax.figure.colorbar(mesh, ax=ax, pad=0.01, label=DENSITY_LABEL.replace(" (", "\n("))


def _hemoglobin(table: HemoglobinColumns, ax: Axes) -> None:
    sites = list(dict.fromkeys(table.site))
    for site in sites:
        rows = table.select(table.site == site)
        times_h = rows.time_s / _HOUR_S
        opacity = max(0.25, 1 / len(sites) ** 0.5)
        hbo = ax.plot(times_h, rows.hbo_clean_um, color=COLORS[1], linewidth=0.6, alpha=opacity)
        hbr = ax.plot(times_h, rows.hbr_clean_um, color=COLORS[0], linewidth=0.6, alpha=opacity)
    ax.legend([*hbo, *hbr], ["HbO", "HbR"], loc="upper left", bbox_to_anchor=(1, 1))
    ax.set(ylabel="Change at each\nsite (µM)")


def _heart_rate(hrv: HrvColumns, ax: Axes) -> None:
    ax.plot((hrv.onset_s + EPOCH_S) / _HOUR_S, 60_000 / hrv.mean_ms, color=COLORS[3])
    ax.set(ylabel="Heart rate over the\nlast 5 min (bpm)")
