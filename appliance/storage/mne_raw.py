"""Recordings to and from MNE's `Raw`, which is in volts where we are in µV."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, timedelta
from typing import Any

import numpy as np

from appliance.dsp.gaps import forward_fill, runs
from appliance.signals import (
    Event,
    Floats,
    InputError,
    Kind,
    LightChannel,
    Mark,
    Optics,
    Recording,
    Setup,
    read_channels,
    sample_at,
)
from appliance.storage.array_recording import ArrayRecording, from_arrays, with_derivations
from appliance.storage.channels import kinds_of, microvolts_per
from appliance.storage.derivations import is_mastoid
from appliance.storage.montage import channel_index
from appliance.storage.night.dating import UNSURE_MARK, is_unsure

MNE_TYPES = {
    Kind.EEG: "eeg",
    Kind.EOG: "eog",
    Kind.EMG: "emg",
    Kind.ECG: "ecg",
    Kind.BREATH: "resp",
    Kind.ABDOMEN: "resp",
    Kind.AIRFLOW: "resp",
}
"""Any other kind is `misc`."""
BAD_SPAN = "BAD_no_signal"
_KINDS = {name: kind for kind, name in reversed(MNE_TYPES.items())}
_UV_PER_V = 1e6
_MOST_MISSING_SHARE = 0.5


def to_raw(recording: Recording, labels: Sequence[str] | None, events: Sequence[Event]) -> Any:
    """See `RecordingBase.to_mne`."""
    try:
        import mne
    except ImportError:
        raise InputError("MNE is not installed; run 'pip install mne'") from None

    every = recording.setup.channels
    labels = [labels] if isinstance(labels, str) else labels
    picks = range(len(every)) if labels is None else [channel_index(every, x) for x in labels]
    channels = [every[index] for index in picks]
    if not channels or not recording.duration_s:
        raise InputError("the recording has no samples but light; export it as SNIRF for MNE")
    rate_hz = max(channel.rate_hz for channel in channels)
    data = np.zeros((len(channels), sample_at(recording.duration_s, rate_hz)))
    spans: dict[tuple[float, float], list[str]] = {}
    bads = []
    signals = read_channels(recording, picks, 0.0, recording.duration_s)
    for row, channel, samples in zip(data, channels, signals, strict=True):
        missing = ~np.isfinite(samples)
        if missing.mean() > _MOST_MISSING_SHARE:
            bads.append(channel.label)
        else:
            for first, stop in runs(missing):
                span = (first / channel.rate_hz, (stop - first) / channel.rate_hz)
                spans.setdefault(span, []).append(channel.label)
        filled = forward_fill(samples, missing, 0.0 if missing.all() else samples[missing.argmin()])
        row[:] = _at_rate(filled, channel.rate_hz, rate_hz, len(row))
        row *= (microvolts_per(channel.unit) or _UV_PER_V) / _UV_PER_V
    names = [channel.label for channel in channels]
    info = mne.create_info(names, rate_hz, [MNE_TYPES.get(c.kind, "misc") for c in channels])
    info["bads"], info["line_freq"] = bads, recording.setup.mains_hz
    raw = mne.io.RawArray(data, info, verbose=False)
    if start := recording.start:
        # As MNE's own readers do, a time without a zone is taken for UTC.
        raw.set_meas_date(start.astimezone(UTC) if start.tzinfo else start.replace(tzinfo=UTC))
        if is_unsure(recording):
            raw.info["description"] = UNSURE_MARK
    rows = [
        (e.onset_s, e.duration_s, e.kind, [e.channel] if e.channel in names else []) for e in events
    ]
    rows += [(*span, BAD_SPAN, struck) for span, struck in spans.items()]
    onsets_s, durations_s, texts, leads = zip(*rows, strict=True) if rows else ([], [], [], [])
    annotations = mne.Annotations(onsets_s, durations_s, texts, ch_names=list(map(tuple, leads)))
    return raw.set_annotations(annotations, emit_warning=False, verbose=False)


def from_mne(raw: Any, *, as_recorded: bool = False) -> ArrayRecording:
    """A recording from an MNE `Raw`.

    A channel's type gives its kind. MNE calls every channel of an EDF file EEG, so there the label
    decides, as it does for `misc`. Channels in `info["bads"]` are not used. Spans annotated
    `BAD_no_signal` or `BAD_ACQ_SKIP` are no signal, and other annotations become marks. Raw
    fNIRS amplitudes become the light.

    Parameters
    ----------
    raw : mne.io.Raw
        In volts, as MNE keeps it. It is not changed.
    as_recorded : bool, optional
        Leave bare electrodes as they are, and form none of the AASM's derivations.

    Returns
    -------
    Recording

    Examples
    --------
    >>> from_mne(mne.io.read_raw("night.edf"))  # doctest: +SKIP
    """
    if not is_raw(raw):
        raise InputError(f"this is a {type(raw).__name__}; give an MNE Raw")
    names, rate_hz = list(raw.ch_names), float(raw.info["sfreq"])
    data, marks = np.array(raw.get_data(picks="all"), float), []
    for note in raw.annotations:
        onset_s, duration_s = float(note["onset"] - raw.first_time), float(note["duration"])
        if note["description"] in (BAD_SPAN, "BAD_ACQ_SKIP"):
            rows = [names.index(name) for name in note.get("ch_names") or names]
            first, stop = (max(0, round(t * rate_hz)) for t in (onset_s, onset_s + duration_s))
            data[rows, first:stop] = np.nan
        else:
            marks.append(Mark(onset_s, str(note["description"]), duration_s))
    types = raw.get_channel_types(picks="all")
    kinds = {
        name: Kind.OTHER if name in raw.info["bads"] else _kind(mne_type, by_label)
        for name, mne_type, by_label in zip(names, types, kinds_of(names), strict=True)
        if not mne_type.startswith(("fnirs", "hb"))
    }
    recording = ArrayRecording(Setup())
    if kinds:
        scales = {
            name: _UV_PER_V
            if mne_type in _KINDS or kinds.get(name) in MNE_TYPES or is_mastoid(name)
            else 1.0
            for name, mne_type in zip(names, types, strict=True)
        }
        signals = {name: data[names.index(name)] * scales[name] for name in kinds}
        recording = from_arrays(signals, rate_hz, kinds=kinds, as_recorded=True)
        if not as_recorded:
            recording = with_derivations(recording, (), raw.info["bads"])
    lit = [row for row, mne_type in enumerate(types) if mne_type == "fnirs_cw_amplitude"]
    if not kinds and not lit:
        raise InputError("the Raw has only processed fNIRS; give it as it was read, in amplitudes")
    data[[row for row in lit if names[row] in raw.info["bads"]]] = np.nan
    optics = Optics(tuple(_light_channel(raw.info["chs"][row]) for row in lit), rate_hz)
    setup = replace(recording.setup, optics=optics if lit else None, mains_hz=raw.info["line_freq"])
    unused = [
        name
        for name, kind in kinds.items()
        if kind is Kind.OTHER and (name in raw.info["bads"] or not is_mastoid(name))
    ]
    notes = [f"Not used, by type, label or as bad: {', '.join(unused)}."] if unused else []
    notes += recording.notes
    if bad := sorted({mark.text for mark in marks if mark.text.lower().startswith("bad")}):
        # MNE's own functions skip these spans, so its users expect that.
        notes.append(
            f"Spans annotated {', '.join(bad)} are analyzed; "
            f"rename them to {BAD_SPAN} to leave them out."
        )
        warnings.warn(notes[-1], stacklevel=2)
    return replace(
        recording,
        setup=setup,
        light=data[lit] if lit else None,
        start=_start(raw),
        marks=marks,
        notes=notes,
    )


def is_raw(source: object) -> bool:
    """Whether this is an MNE `Raw`, found without importing MNE."""
    return any(kind.__name__ == "BaseRaw" for kind in type(source).__mro__)


def _kind(mne_type: str, by_label: Kind) -> Kind:
    if mne_type == "resp" and by_label in (Kind.AIRFLOW, Kind.SPO2):
        return by_label
    return by_label if mne_type in ("eeg", "misc", "bio") else _KINDS.get(mne_type, Kind.OTHER)


def _start(raw: Any) -> Any:
    measured = raw.info["meas_date"]
    return measured and measured + timedelta(seconds=raw.first_time)


def _light_channel(channel: Any) -> LightChannel:
    """MNE's `loc` holds the source and the detector in meters, then the wavelength."""
    place = channel["loc"]
    distance_mm = 1e3 * math.dist(place[3:6], place[6:9])
    if not distance_mm > 0:
        raise InputError(f"{channel['ch_name']}: it has no source and detector positions")
    return LightChannel(channel["ch_name"].rpartition(" ")[0], float(place[9]), distance_mm)


def _at_rate(samples: Floats, from_hz: float, to_hz: float, count: int) -> Floats:
    if from_hz == to_hz and len(samples) == count:
        return samples
    from scipy.interpolate import CubicSpline

    times_s = np.arange(len(samples)) / from_hz
    return np.asarray(
        CubicSpline(times_s, samples)(np.minimum(np.arange(count) / to_hz, times_s[-1]))
    )
