"""A recording whose samples are in memory."""

from __future__ import annotations

import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from appliance.signals import (
    Block,
    Channel,
    Floats,
    InputError,
    Kind,
    Light,
    Mark,
    Setup,
    sample_at,
)
from appliance.storage.channels import kinds_of
from appliance.storage.derivations import derive, is_mastoid
from appliance.storage.montage import choose_leads
from appliance.storage.recording_base import RecordingBase

_MAX_RATE_HZ = 100_000
# The quietest amplifier has more noise than this in µV, and no scalp has this much in volts.
_LEAST_SD_UV = 0.005


@dataclass(frozen=True, repr=False, eq=False)
class ArrayRecording(RecordingBase):
    """One array for each of the setup's channels, and the light as channels by frames."""

    setup: Setup
    signals: tuple[Floats, ...] = ()
    light: Floats | None = None
    start: datetime | None = None
    marks: Sequence[Mark] = ()
    notes: Sequence[str] = ()

    @property
    def duration_s(self) -> float:
        pairs = zip(self.signals, self.setup.channels, strict=True)
        lengths_s = [len(samples) / channel.rate_hz for samples, channel in pairs]
        if self.setup.optics and self.light is not None:
            lengths_s.append(self.light.shape[1] / self.setup.optics.rate_hz)
        return min(lengths_s)

    def read(self, start_s: float, stop_s: float) -> Block:
        start_s = min(max(start_s, 0.0), self.duration_s)
        stop_s = min(max(stop_s, start_s), self.duration_s)

        def cut(samples: Floats, rate_hz: float) -> Floats:
            piece = samples[..., sample_at(start_s, rate_hz) : sample_at(stop_s, rate_hz)]
            return np.where(np.isfinite(piece), piece, np.nan)

        pairs = zip(self.signals, self.setup.channels, strict=True)
        signals = tuple(cut(samples, channel.rate_hz) for samples, channel in pairs)
        if self.setup.optics and self.light is not None:
            return Block(signals, Light(cut(self.light, self.setup.optics.rate_hz)))
        return Block(signals)


def from_arrays(
    signals: Mapping[str, ArrayLike],
    rate_hz: float | Mapping[str, float],
    *,
    kinds: Mapping[str, Kind | str] | None = None,
    start: datetime | None = None,
    marks: Sequence[Mark] = (),
    as_recorded: bool = False,
) -> ArrayRecording:
    """A recording from arrays in memory.

    Parameters
    ----------
    signals : mapping of str to array_like
        Each channel's samples by label, in µV. Breathing may have any unit. NaN is no signal.
    rate_hz : float or mapping of str to float
        The sample rate of all channels, or of each.
    kinds : mapping of str to str, optional
        "eeg", "eog", "emg", "ecg", "breath" or "other", where the label does not tell.
    start : datetime, optional
        The time of the first sample.
    marks : sequence of Mark, optional
        Notes such as "lights off".
    as_recorded : bool, optional
        Form none of the AASM's derivations. None are formed for a kind that `kinds` names.

    Returns
    -------
    Recording

    Examples
    --------
    >>> from_arrays({"C3-M2": np.zeros(6000), "ECG": np.zeros(6000)}, rate_hz=100)
    <Recording: 0:01:00, 2 channels>
    """
    if not hasattr(signals, "keys") or not len(signals.keys()):
        raise InputError('give the signals by label, as in {"C3-M2": samples}')
    labels = [str(label) for label in signals]
    chosen = dict(zip(labels, kinds_of(labels), strict=True))
    for label, kind in (kinds or {}).items():
        if label not in chosen:
            raise InputError(f"kinds names {label!r}, which is none of: {', '.join(labels)}")
        if kind.lower() not in set(Kind):
            raise InputError(f"{kind!r} is no kind of channel; choose from {', '.join(Kind)}")
        chosen[label] = Kind(kind.lower())
    channels, arrays = [], []
    for label, key in zip(labels, signals, strict=True):
        rate = rate_hz.get(key, math.nan) if isinstance(rate_hz, Mapping) else rate_hz
        unit = "uV" if chosen[label] in (Kind.EEG, Kind.EOG, Kind.EMG, Kind.ECG) else ""
        channels.append(Channel(label, chosen[label], checked_rate_hz(rate, label), unit))
        arrays.append(as_samples(signals[key], label))
        if chosen[label] in (Kind.EEG, Kind.EOG, Kind.EMG):
            _check_microvolts(arrays[-1], label)
    lengths_s = [len(x) / channel.rate_hz for x, channel in zip(arrays, channels, strict=True)]
    if max(lengths_s) - min(lengths_s) > 1 / min(channel.rate_hz for channel in channels):
        spans = ", ".join(f"{a} {s:g} s" for a, s in zip(labels, lengths_s, strict=True))
        raise InputError(f"the channels differ in length ({spans}); check rate_hz, or cut them")
    notes = [
        f"{label} is not used, as its label does not say what it is; give its kind."
        for label in labels
        if chosen[label] is Kind.OTHER and label not in (kinds or {}) and not is_mastoid(label)
    ]
    found = ArrayRecording(Setup(tuple(channels)), tuple(arrays), None, start, list(marks), notes)
    told = {label: chosen[label] for label in kinds or {}}
    unused = [label for label, kind in told.items() if kind is Kind.OTHER]
    return found if as_recorded else with_derivations(found, set(told.values()), unused)


def with_derivations(
    recording: ArrayRecording, kept: Container[Kind], bad: Container[str]
) -> ArrayRecording:
    """With the leads that its file would get, but for the `kept` kinds. Mastoids are in µV."""
    channels = [
        replace(channel, unit="uV") if is_mastoid(channel.label) else channel
        for channel in recording.setup.channels
    ]
    derived = derive(channels, kept, bad)
    if not (derived.formed or derived.doubled):
        return recording
    named = {
        kind: [channel.label for channel in channels if channel.kind is kind]
        for kind in (Kind.EEG, Kind.EOG, Kind.EMG)
        if kind in kept
    }
    leads, notes = choose_leads(Path("the signals"), channels, named, None, bad=bad)
    return replace(
        recording,
        setup=replace(recording.setup, channels=tuple(lead.channel for lead in leads)),
        signals=tuple(lead.of(_equally_long(recording.signals, lead.weights)) for lead in leads),
        notes=[*recording.notes, *notes],
    )


def _equally_long(signals: Sequence[Floats], weights: Sequence[tuple[int, float]]) -> list[Floats]:
    """A caller's channels may differ by a sample."""
    count = min(len(signals[index]) for index, _ in weights)
    return [samples[:count] for samples in signals]


def checked_rate_hz(rate_hz: float, label: str) -> float:
    """A sample rate that a caller gave, or an error that says why it cannot be one."""
    if not isinstance(rate_hz, int | float | np.number) or not 0 < rate_hz <= _MAX_RATE_HZ:
        raise InputError(f"{label}: rate_hz is {rate_hz!r}; give the samples in a second")
    return float(rate_hz)


def as_samples(values: ArrayLike, label: str, dimensions: int | None = 1) -> Floats:
    """A caller's samples as floats. A masked one is NaN, and so is pandas' NA."""
    try:
        if to_numpy := hasattr(values, "iloc") and getattr(values, "to_numpy", None):
            values = to_numpy(dtype=np.float64, na_value=np.nan)
        samples = np.ma.filled(np.ma.asarray(values, dtype=np.float64), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{label}: its samples are not an array of numbers") from None
    if dimensions not in (None, samples.ndim) or not samples.size:
        wanted = "one row of samples" if dimensions == 1 else "rows of samples"
        raise InputError(f"{label}: its shape is {samples.shape}; give {wanted}")
    return np.asarray(samples)


def _check_microvolts(samples: Floats, label: str) -> None:
    some = samples[:: max(1, len(samples) // 100_000)]
    some = some[np.isfinite(some)]
    if len(some) and 0 < (sd := some.std()) < _LEAST_SD_UV and np.ptp(some):
        raise InputError(
            f"{label}: its SD is {sd:.2g}, so it seems to be in volts; give µV (multiply by 1e6)"
        )
