"""Which of a file's channels serve as what: found by label, or named by the user."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from appliance.signals import Channel, Floats, InputError, Kind
from appliance.storage.channels import is_abdominal, microvolts_per, plain
from appliance.storage.derivations import Derivations, derive
from appliance.storage.text import quoted

KIND_NAMES = {
    Kind.EEG: "EEG",
    Kind.EOG: "EOG",
    Kind.EMG: "EMG",
    Kind.ECG: "ECG",
    Kind.BREATH: "breathing",
    Kind.ABDOMEN: "abdominal belt",
    Kind.AIRFLOW: "airflow",
    Kind.SPO2: "SpO2",
}
_NEEDS_MICROVOLTS = (Kind.EEG, Kind.EOG, Kind.EMG)
_LEAST_WAVEFORM_HZ = 20
"""A slower biopotential is an envelope or a trend, as Sleep-EDF's 1 Hz EMG is."""
_LISTED_LABELS = 24
_TYPE_PREFIX = re.compile(r"^(?:eeg|eog|emg|ecg|resp) ")


@dataclass(frozen=True)
class FileLead:
    """A channel as analysis sees it: a weighted sum of one or two of the file's signals."""

    channel: Channel
    weights: tuple[tuple[int, float], ...]

    def of(self, signals: Sequence[Floats]) -> Floats:
        (index, weight), *others = self.weights
        values = signals[index] if weight == 1 else signals[index] * weight
        for index, weight in others:
            values = values + signals[index] * weight
        return values


def choose_leads(
    path: Path,
    found: Sequence[Channel],
    named: Mapping[Kind, Sequence[str]],
    unit: str | None,
    *,
    as_recorded: bool = False,
    bad: Container[str] = (),
) -> tuple[list[FileLead], list[str]]:
    """The file's channels in order, then any derivations, with notes on what was decided.

    Naming channels for a kind takes that kind from all others. The AASM's derivations are formed
    for the other kinds, unless the channels are wanted `as_recorded`, and with no `bad` reference.
    """
    channels, notes = _with_unique_labels(found)
    if Kind.BREATH in named:
        named = {Kind.ABDOMEN: (), **named}
    elif not named.get(Kind.ABDOMEN):
        channels = _with_second_belt(channels)
    if Kind.BREATH in named and not named[Kind.BREATH]:  # Airflow would give breaths too.
        named = {Kind.AIRFLOW: (), **named}
    recipes: dict[tuple[int, ...], Kind] = {
        (index,): Kind.OTHER if channel.kind in named else channel.kind
        for index, channel in enumerate(channels)
    }
    asked: dict[tuple[int, ...], Kind] = {}
    for kind, names in named.items():
        for name in names:
            if asked.setdefault(_find(path, channels, name, kind), kind) is not kind:
                raise InputError(f"{path}: {quoted(name)} is named for two kinds; keep one flag")
    derived = Derivations() if as_recorded else derive(_assuming(channels, unit), named, bad)
    recipes |= {(index,): Kind.OTHER for index in derived.replaced | derived.doubled}
    recipes.update(derived.formed.items())
    recipes |= asked
    if unit is not None:
        used = {i for recipe, kind in recipes.items() if kind in _NEEDS_MICROVOLTS for i in recipe}
        notes += _impose_unit(channels, sorted(used), unit)

    leads = []
    for recipe, kind in recipes.items():
        parts = [channels[index] for index in recipe]
        if recipe not in asked and (flaw := _flaw(parts[0], kind)):
            notes.append(f"{parts[0].label} is not used as {KIND_NAMES[kind]}: {flaw}.")
            kind = Kind.OTHER
        if recipe in derived.formed and recipe not in asked:
            parts = _without_shared_reference(*parts)
        leads.append(_lead(path, recipe, parts, kind))
    return leads, notes + _derivation_notes(channels, leads, derived)


def _with_second_belt(channels: list[Channel]) -> list[Channel]:
    """Beside another belt, the abdomen's is of its own kind."""
    belts = [channel for channel in channels if channel.kind is Kind.BREATH]
    second = [belt for belt in belts if is_abdominal(belt.label)]
    if len(second) == len(belts):
        return channels
    return [replace(each, kind=Kind.ABDOMEN) if each in second else each for each in channels]


def _without_shared_reference(*parts: Channel) -> list[Channel]:
    """`C3-REF` less `A2-REF` is `C3-A2`."""
    split = [re.fullmatch(r"(.*\w)\s*[-:_]\s*(\w+)", part.label) for part in parts]
    ends = {match and match[2].lower() for match in split}
    if len(ends) > 1:
        return list(parts)
    return [replace(p, label=m[1]) if m else p for p, m in zip(parts, split, strict=True)]


def _assuming(channels: Sequence[Channel], unit: str | None) -> list[Channel]:
    return [c if microvolts_per(c.unit) else replace(c, unit=unit or c.unit) for c in channels]


def _derivation_notes(
    channels: Sequence[Channel], leads: Sequence[FileLead], derived: Derivations
) -> list[str]:
    notes = []
    formed = [lead.channel for lead in leads if tuple(i for i, _ in lead.weights) in derived.formed]
    if formed:
        notes.append(
            f"It holds bare electrodes, so these derivations are formed: {list_labels(formed)}. "
            "Name a channel, as in --eeg C3, to use it as it is."
        )
    if doubled := [
        channels[i] for i in sorted(derived.doubled) if leads[i].channel.kind is Kind.OTHER
    ]:
        notes.append(
            f"Not used, as another channel has the same electrode: {list_labels(doubled)}."
        )
    return notes


def channel_index(channels: Sequence[Channel], name: str) -> int:
    """The place of the one channel that a name fits: its label, or the electrode that leads it."""
    hits = _matches(channels, name) or [
        index
        for index, channel in enumerate(channels)
        if _TYPE_PREFIX.sub("", plain(channel.label)).startswith(f"{plain(name)} ")
    ]
    if len(hits) != 1:
        cause = "several channels fit" if hits else "there is no channel"
        choices = list_labels([channels[index] for index in hits] or channels)
        raise InputError(f"{cause} {quoted(name)}; choose from: {choices}")
    return hits[0]


def list_labels(channels: Sequence[Channel]) -> str:
    """Labels for a message, cut short for a large cap."""
    labels = [channel.label for channel in channels]
    more = f" and {len(labels) - _LISTED_LABELS} more" if len(labels) > _LISTED_LABELS else ""
    return ", ".join(labels[:_LISTED_LABELS]) + more


def _with_unique_labels(found: Sequence[Channel]) -> tuple[list[Channel], list[str]]:
    channels, notes = [], []
    taken = {channel.label for channel in found}
    seen: Counter[str] = Counter()
    for number, channel in enumerate(found, 1):
        base = label = channel.label or f"Channel {number}"
        seen[base] += 1
        if seen[base] > 1:
            while (label := f"{base} #{seen[base]}") in taken:
                seen[base] += 1
            notes.append(f"Channel {number} repeats the label {base}, and is called {label}.")
        channels.append(replace(channel, label=label))
    return channels, notes


def _matches(channels: Sequence[Channel], name: str) -> list[int]:
    """The channels that a name fits, by the strictest reading that fits any."""
    for spell in (str.strip, plain, lambda label: _TYPE_PREFIX.sub("", plain(label))):
        hits = [i for i, channel in enumerate(channels) if spell(channel.label) == spell(name)]
        if hits:
            return hits
    return []


def _find(path: Path, channels: Sequence[Channel], name: str, kind: Kind) -> tuple[int, ...]:
    """One channel, or the two whose difference a name such as `C4-M1` asks for."""
    hits = _matches(channels, name)
    if len(hits) == 1:
        return (hits[0],)
    for dash in () if hits else re.finditer("-", name):
        plus = _matches(channels, name[: dash.start()])
        minus = _matches(channels, name[dash.end() :])
        if len(plus) == len(minus) == 1:
            if channels[plus[0]].rate_hz != channels[minus[0]].rate_hz:
                raise InputError(
                    f"{path}: the two channels of {quoted(name)} differ in rate; name only one"
                )
            return (plus[0], minus[0])
    cause = "several channels fit" if hits else "there is no channel"
    choices = [channels[index] for index in hits] or channels
    raise InputError(
        f"{path}: {cause} {quoted(name)}; give --{kind} one of: {list_labels(choices)}"
    )


def _impose_unit(channels: list[Channel], used: Sequence[int], unit: str) -> list[str]:
    """The user's unit fills in for unknown ones, or else corrects the header."""
    if microvolts_per(unit) is None:
        raise InputError(f"{quoted(unit)} is no unit of voltage; give --unit V, mV or uV")
    changed = [index for index in used if microvolts_per(channels[index].unit) is None] or used
    for index in changed:
        channels[index] = replace(channels[index], unit=unit)
    return [f"Taken to be in {unit}: {list_labels([channels[i] for i in changed])}."] * bool(used)


def _flaw(channel: Channel, kind: Kind) -> str | None:
    if kind in (*_NEEDS_MICROVOLTS, Kind.ECG) and channel.rate_hz < _LEAST_WAVEFORM_HZ:
        return f"{channel.rate_hz:g} Hz is too slow for a waveform"
    if kind in (Kind.EOG, Kind.EMG) and microvolts_per(channel.unit) is None:
        return f"its unit {quoted(channel.unit)} is not known, and --unit would give it"
    return None


def _lead(path: Path, recipe: tuple[int, ...], parts: Sequence[Channel], kind: Kind) -> FileLead:
    scales = [microvolts_per(part.unit) or 0.0 for part in parts]
    if kind in _NEEDS_MICROVOLTS and not all(scales):
        part = parts[scales.index(0.0)]
        given = f"the unknown unit {quoted(part.unit)}" if part.unit else "no unit"
        raise InputError(
            f"{path}: {part.label} has {given}; say which it is with --unit uV, mV or V, "
            f"or choose other channels with --{kind}"
        )
    channel = replace(parts[0], kind=kind)
    if kind in (*_NEEDS_MICROVOLTS, Kind.ECG) and all(scales):
        limits = channel.limits and (channel.limits[0] * scales[0], channel.limits[1] * scales[0])
        channel = replace(channel, unit="uV", limits=limits)
    else:
        scales = [1.0] * len(parts)
    if len(parts) == 1:
        return FileLead(channel, ((recipe[0], scales[0]),))
    reference = re.sub(r"(?i)^(?:eeg|eog|emg|ecg) ", "", parts[1].label)
    channel = replace(channel, label=f"{parts[0].label}-{reference}", limits=None)
    return FileLead(channel, ((recipe[0], scales[0]), (recipe[1], -scales[1])))
