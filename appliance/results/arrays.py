"""Single analyses of plain arrays, by the same path that a night takes."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from appliance.analysis.base import ScoredRecording
from appliance.analysis.registry import AnalysisSettings
from appliance.report.results import Results
from appliance.results.analyze import analyze
from appliance.results.inputs import as_stages
from appliance.schema.base import Columns, to_json
from appliance.schema.events import SLEEP_EVENT_KINDS, EventColumns
from appliance.schema.heart import BeatColumns
from appliance.schema.hemoglobin import HemoglobinColumns
from appliance.schema.staging import StageColumns
from appliance.schema.summary import Summary
from appliance.signals import (
    EPOCH_S,
    Floats,
    InputError,
    Kind,
    LightChannel,
    Mark,
    Optics,
    Recording,
    Setup,
    Table,
)
from appliance.storage.array_recording import (
    ArrayRecording,
    as_samples,
    checked_rate_hz,
    from_arrays,
)
from appliance.storage.mne_raw import is_raw

Leads = ArrayLike | Mapping[str, ArrayLike]
"""One lead, leads by samples, or leads by label: a mapping or a DataFrame."""
_MOST_LEADS = 512


def stage_sleep(
    eeg: Leads,
    rate_hz: float,
    *,
    eog: Leads | None = None,
    emg: Leads | None = None,
    settings: AnalysisSettings | None = None,
) -> Table:
    """Sleep stages for each 30 s epoch.

    Parameters
    ----------
    eeg : array_like or mapping of str to array_like
        One lead, leads by samples, or leads by label, in µV. Central leads serve best.
    rate_hz : float
        The sample rate of all leads.
    eog, emg : array_like or mapping, optional
        Eye and chin leads in µV, in the same forms.
    settings : AnalysisSettings, optional

    Returns
    -------
    dict of ndarray
        The columns of `epochs.csv`, among them `onset_s`, `stage` and `p_W` to `p_R`. N3 and N4
        together are the AASM's N3.

    Examples
    --------
    >>> stages = stage_sleep(eeg_uv, 100, eog=eog_uv)["stage"]  # doctest: +SKIP
    """
    recording = _recording(rate_hz, {Kind.EEG: eeg, Kind.EOG: eog, Kind.EMG: emg})
    if recording.duration_s < EPOCH_S:
        raise InputError(f"the signal lasts {recording.duration_s:g} s; an epoch needs {EPOCH_S}")
    return _table(_analyzed(recording, ["stages"], settings), StageColumns)


def detect_events(
    eeg: Leads | None,
    rate_hz: float,
    *,
    eog: Leads | None = None,
    emg: Leads | None = None,
    kinds: str | Collection[str] | None = None,
    settings: AnalysisSettings | None = None,
) -> Table:
    """Spindles, slow waves, K-complexes, arousals, eye movements and the other sleep events.

    Parameters
    ----------
    eeg : array_like, mapping of str to array_like, or None
        One lead, leads by samples, or leads by label, in µV. None looks at the eyes alone.
    rate_hz : float
        The sample rate of all leads.
    eog, emg : array_like or mapping, optional
        Eye and chin leads in µV, in the same forms.
    kinds : str or collection of str, optional
        Which events to keep, such as "spindle". The default is all.
    settings : AnalysisSettings, optional

    Returns
    -------
    dict of ndarray
        The columns of `events.csv`, among them `onset_s`, `duration_s`, `kind` and `channel`.

    Examples
    --------
    >>> spindles = detect_events(eeg_uv, 200, kinds="spindle")  # doctest: +SKIP
    """
    wanted = [kinds] if isinstance(kinds, str) else list(kinds or SLEEP_EVENT_KINDS)
    if unknown := [kind for kind in wanted if kind not in SLEEP_EVENT_KINDS]:
        choices = ", ".join(SLEEP_EVENT_KINDS)
        raise InputError(f"{unknown[0]!r} is no kind of event; choose from {choices}")
    recording = _recording(rate_hz, {Kind.EEG: eeg, Kind.EOG: eog, Kind.EMG: emg})
    results = _analyzed(recording, ["events"], settings)
    keep = np.isin(EventColumns.read(results.tables).kind, wanted)
    return {name: values[keep] for name, values in _table(results, EventColumns).items()}


def detect_beats(
    ecg: ArrayLike, rate_hz: float, *, settings: AnalysisSettings | None = None
) -> Floats:
    """The times of the heartbeats in an ECG.

    Parameters
    ----------
    ecg : array_like
        One lead, of any unit and either polarity.
    rate_hz : float
        Its sample rate, 50 Hz or more.
    settings : AnalysisSettings, optional

    Returns
    -------
    ndarray
        Each R peak, in seconds from the first sample.

    Examples
    --------
    >>> rate_bpm = 60 / np.diff(detect_beats(ecg, 360))  # doctest: +SKIP
    """
    results = _analyzed(from_arrays({"ECG": ecg}, rate_hz), ["heart"], settings)
    return BeatColumns.from_table(_table(results, BeatColumns)).time_s


def hemoglobin(
    intensity: ArrayLike,
    rate_hz: float,
    *,
    wavelengths_nm: Sequence[float],
    distance_mm: float,
    settings: AnalysisSettings | None = None,
) -> Table:
    """Changes of hemoglobin at one site, for each second, by the modified Beer-Lambert law.

    Parameters
    ----------
    intensity : array_like
        Wavelengths by samples: the detected light, in any unit, less the ambient light.
    rate_hz : float
        The sample rate.
    wavelengths_nm : sequence of float
        One for each row.
    distance_mm : float
        From the source to the detector.
    settings : AnalysisSettings, optional
        Its `nirs` section has the path-length factor.

    Returns
    -------
    dict of ndarray
        The columns of `hemoglobin.csv`, among them `time_s`, `hbo_um` and `hbr_um` in µM, and
        `hbo_clean_um` and `hbr_clean_um` after motion correction.

    Examples
    --------
    >>> hemoglobin(light, 50, wavelengths_nm=[730, 850], distance_mm=25)  # doctest: +SKIP
    """
    light = as_samples(intensity, "intensity", dimensions=2)
    if len(light) != len(wavelengths_nm):
        raise InputError(
            f"intensity has {len(light)} rows for {len(wavelengths_nm)} wavelengths; "
            "give wavelengths by samples"
        )
    if not 1 <= distance_mm <= 100:
        raise InputError(f"distance_mm is {distance_mm:g}; give 1 to 100, in millimeters")
    channels = tuple(LightChannel("S1_D1", float(nm), float(distance_mm)) for nm in wavelengths_nm)
    setup = Setup(optics=Optics(channels, checked_rate_hz(rate_hz, "intensity")))
    results = _analyzed(ArrayRecording(setup, light=light), ["nirs"], settings)
    return _table(results, HemoglobinColumns)


def sleep_statistics(stages: Iterable[str], *, marks: Sequence[Mark] = ()) -> dict[str, Any]:
    """The AASM's figures for a hypnogram: sleep time, latencies, efficiency and cycles.

    Parameters
    ----------
    stages : iterable of str
        One of W, N1, N2, N3, N4, R or ? for each 30 s epoch. WAKE and REM are understood too.
    marks : sequence of Mark, optional
        "lights off" and "lights on" bound the time in bed.

    Returns
    -------
    dict
        The `sleep` section of `summary.json`. What did not happen, or needs the signals, is None.

    Examples
    --------
    >>> sleep_statistics(["W", "N1", "N2", "N2"])["efficiency_pct"]
    75.0
    """
    from appliance.analysis.staging.statistics import sleep_summary

    scored = as_stages(stages)
    section = sleep_summary(ScoredRecording(scored, {}, {}, marks, len(scored) * EPOCH_S))
    return msgspec.json.decode(to_json(section), type=dict[str, Any])


def _recording(rate_hz: float, leads: Mapping[Kind, Leads | None]) -> ArrayRecording:
    signals: dict[str, ArrayLike] = {}
    kinds: dict[str, Kind] = {}
    for kind, given in leads.items():
        for label, samples in _by_label(kind, given).items():
            if label in signals:
                raise InputError(f"two leads are called {label!r}; give each its own label")
            signals[label], kinds[label] = samples, kind
    return from_arrays(signals, rate_hz, kinds=kinds)


def _by_label(kind: Kind, leads: Leads | None) -> Mapping[str, ArrayLike]:
    if leads is None or isinstance(leads, Mapping):
        return leads or {}
    name = kind.upper()
    if is_raw(leads):
        raise InputError(f"{name}: give an MNE Raw to analyze, or here raw.get_data(units='uV')")
    frame: Any = leads
    if hasattr(frame, "columns") and len(frame) > len(frame.columns):  # A column for each lead.
        return {str(label): frame[label] for label in frame.columns}
    rows = np.atleast_2d(as_samples(leads, name, dimensions=None))
    if rows.ndim > 2 or len(rows) > min(rows.shape[1], _MOST_LEADS):
        raise InputError(f"{name}: its shape is {rows.shape}; give leads by samples")
    return {f"{name} {n}" if len(rows) > 1 else name: row for n, row in enumerate(rows, 1)}


def _analyzed(recording: Recording, parts: list[str], settings: AnalysisSettings | None) -> Results:
    results = analyze(recording, parts=parts, settings=settings)
    # With no report to show them in, they would otherwise be lost.
    for text in Summary.read(results.summary).warnings:
        warnings.warn(text, stacklevel=3)
    return results


def _table(results: Results, columns: type[Columns]) -> Table:
    if columns.table not in results.tables:
        raise InputError(f"no {columns.table} could be computed; check rate_hz and the signal")
    return results.tables[columns.table]
