"""The leads that are recorded of a stream of biopotentials."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from appliance.dsp.resampling import HIGHEST_RATE_HZ
from appliance.hardware.lsl.metadata import StreamMetadata
from appliance.hardware.lsl.source import MOST_LEADS
from appliance.hardware.montage import LABEL_LENGTH, OFF, label_flaw
from appliance.hardware.settings import LslInputSettings
from appliance.signals import Channel, InputError, Kind
from appliance.storage.channels import kinds_of, microvolts_per, plain
from appliance.storage.montage import FileLead, choose_leads, list_labels

_TYPES = {kind.value: kind for kind in Kind if kind not in (Kind.EEG, Kind.OTHER)}
_TYPES |= {"resp": Kind.BREATH, "respiration": Kind.BREATH, "ekg": Kind.ECG, "flow": Kind.AIRFLOW}
_UNIT_LENGTH = 8


def channel_entries(
    stream: StreamMetadata, labels: Sequence[str], flag: str
) -> list[dict[str, str]]:
    """Each channel's metadata, with the user's labels in place of the stream's."""
    if not 0 < stream.rate_hz <= HIGHEST_RATE_HZ:
        raise InputError(
            f"{stream.name}: its rate is {stream.rate_hz:g} Hz; "
            f"have its sender declare a regular one, up to {HIGHEST_RATE_HZ:g} Hz"
        )
    count = stream.channel_count
    entries = list(stream.channels) if len(stream.channels) == count else [{}] * count
    if not labels:
        return entries
    if len(labels) != count:
        raise InputError(
            f"{stream.name}: it has {count} channels, and {len(labels)} labels are given; "
            f"give {flag} one for each, with '{OFF}' for those to leave out"
        )
    return [each | {"label": label.strip()} for each, label in zip(entries, labels, strict=True)]


def plan_leads(
    stream: StreamMetadata, settings: LslInputSettings
) -> tuple[list[FileLead], list[str]]:
    """The leads, with weights on the stream's channels, and notes on what was decided."""
    entries = channel_entries(stream, settings.labels, "--lsl-labels")
    labels = [each.get("label") or each.get("name", "") for each in entries]
    if not any(labels):
        raise InputError(
            f"{stream.name}: it does not name its {len(labels)} channels; give them in order, "
            f"as in --lsl-labels C4-M1,EOG,{OFF}, or as labels under [lsl_input]"
        )
    places = [place for place, label in enumerate(labels) if label.lower() != OFF]
    kinds = kinds_of(labels)
    found = []
    for place in places:
        # Many senders call every channel EEG, so that type counts for less than a label.
        declared = _TYPES.get(plain(entries[place].get("type", "")).replace(" ", ""))
        by_label = settings.labels and kinds[place] is not Kind.OTHER
        kind = kinds[place] if by_label else declared or kinds[place]
        found.append(Channel(labels[place], kind, stream.rate_hz, entries[place].get("unit", "")))
    leads, notes = choose_leads(Path(stream.name), found, settings.named_channels, settings.unit)
    used = [lead for lead in leads if lead.channel.kind is not Kind.OTHER]
    if not 0 < len(used) <= MOST_LEADS:
        cause = f"a night holds {MOST_LEADS} of its {len(used)} leads"
        raise InputError(
            f"{stream.name}: {cause if used else 'no label says what its channel measures'}; "
            f"choose with --eeg, --eog and the like from: {list_labels(found)}"
        )
    spare = [lead for lead in leads if lead.channel.kind is Kind.OTHER][MOST_LEADS - len(used) :]
    if spare:
        notes.append(f"There is no room for {list_labels([lead.channel for lead in spare])}.")
    kept: list[FileLead] = []
    for lead in (lead for lead in leads if lead not in spare):
        label = _stored_label(lead.channel.label, [each.channel.label for each in kept])
        if label != lead.channel.label:
            notes.append(f"{lead.channel.label} is stored as {label}.")
        channel = replace(lead.channel, label=label, unit=_stored_unit(lead.channel))
        scale = microvolts_per(lead.channel.unit) or 1.0
        kept.append(FileLead(channel, tuple((places[i], w * scale) for i, w in lead.weights)))
    return kept, notes


def _stored_label(label: str, taken: Sequence[str]) -> str:
    short = label.encode("ascii", "replace").decode()[:LABEL_LENGTH].strip()
    stored, number = short, len(taken)
    while label_flaw(stored) or stored.lower() in map(str.lower, taken):
        number += 1
        stored = f"{short[: LABEL_LENGTH - 4]}#{number}"
    return stored


def _stored_unit(channel: Channel) -> str:
    if microvolts_per(channel.unit):
        return "uV"
    if channel.kind is Kind.SPO2 and plain(channel.unit) in ("", "percent", "pct"):
        return "%"
    return (
        channel.unit if channel.unit.isascii() and 0 < len(channel.unit) <= _UNIT_LENGTH else "au"
    )
