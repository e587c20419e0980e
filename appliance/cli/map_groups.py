"""The people behind a map: each one's spectra, from a recording or from a saved group."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import msgspec
import numpy as np

from appliance.analysis.eeg import electrodes, scalp, topography
from appliance.analysis.eeg.segment import Segment
from appliance.analysis.eeg.settings import SpectrumSettings
from appliance.cli import eeg_options
from appliance.cli.progress import Progress
from appliance.signals import InputError
from appliance.storage.atomic import write_bytes
from appliance.storage.recordings import night_folder
from appliance.storage.text import read_text

_ADVISED_S = 50.0
"""About the minute that an averaged spectrum needs to settle."""


class Member(msgspec.Struct):
    """One recording's density in µV²/Hz at each working electrode, from 0 to 40 Hz."""

    source: str
    spectra: dict[str, list[float]]


class Group(msgspec.Struct):
    """A saved group. It holds spectra, so that it serves every band and measure."""

    somnobox_group: Literal[1]
    reference: str
    step_hz: float
    members: list[Member]


def open_placed(
    path: Path, arguments: argparse.Namespace, settings: SpectrumSettings, least: int
) -> tuple[Segment, list[str]]:
    """The channels that have a place on the scalp, and their electrodes' names."""
    excerpt = eeg_options.open_excerpt(path, arguments, settings)
    placed = electrodes.place(excerpt.labels)
    if len(placed) < least:
        found = f" ({', '.join(placed.values())})" if placed else ""
        raise InputError(
            f"{path}: too few electrodes for an honest map: it needs {least} with 10-10 names and "
            f"one reference, and this has {len(placed)}{found}; record more, or use 'somnobox qeeg'"
        )
    if others := [label for row, label in enumerate(excerpt.labels) if row not in placed]:
        eeg_options.tell(f"{path.name}: no place of their own on the map: {', '.join(others)}")
    excerpt = eeg_options.rereferenced(path, excerpt, arguments.reference, list(placed))
    return excerpt, list(placed.values())


def working(path: Path, names: Sequence[str], values: np.ndarray, least: int) -> dict[str, int]:
    """The rows that hold values, by electrode. Too few of them are refused."""
    rows = {name: row for row, name in enumerate(names) if np.isfinite(values[row]).all()}
    if len(rows) < scalp.WORKING_SHARE * least:
        raise InputError(
            f"{path}: only {len(rows)} electrodes give enough signal without artifact; choose "
            "another or a longer span, or raise --gate-uv"
        )
    if others := [name for name in names if name not in rows]:
        eeg_options.tell(f"{path.name}: left out for artifact: {', '.join(others)}")
    return rows


def read_members(
    paths: Sequence[Path], arguments: argparse.Namespace, settings: SpectrumSettings
) -> list[Member]:
    """One member for each recording, and all those of each saved group."""
    members = []
    for path in paths:
        if path.suffix.lower() == ".json" and not night_folder(path):
            members += _load(path, arguments.reference)
        else:
            members.append(_measure(path, arguments, settings))
    return members


def _measure(path: Path, arguments: argparse.Namespace, settings: SpectrumSettings) -> Member:
    excerpt, names = open_placed(path, arguments, settings, scalp.SPECTRAL_ELECTRODES)
    with Progress(path.name) as progress:
        density = topography.mean_spectra(excerpt, progress)
    rows = working(path, names, density, scalp.SPECTRAL_ELECTRODES)
    if excerpt.duration_s < _ADVISED_S:
        eeg_options.tell(
            f"{path.name}: {excerpt.duration_s:g} s give a noisy map; 60 s are better."
        )
    return Member(path.resolve().name, {name: density[row].tolist() for name, row in rows.items()})


def save(path: Path, members: list[Member], reference: str) -> None:
    group = Group(1, reference, float(topography.FREQUENCIES_HZ[1]), members)
    write_bytes(path, msgspec.json.encode(group))


def _load(path: Path, reference: str) -> list[Member]:
    remedy = "build it with 'somnobox map FILE... --out group.json'"
    try:
        group = msgspec.json.decode(read_text(path), type=Group)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path}: this is no saved group ({error}); {remedy}") from error
    spectra = [item for member in group.members for item in member.spectra.items()]
    sound = group.step_hz == topography.FREQUENCIES_HZ[1] and all(
        name in electrodes.POSITIONS
        and len(density) == len(topography.FREQUENCIES_HZ)
        and min(density) >= 0
        for name, density in spectra
    )
    if not (spectra and sound):
        raise InputError(f"{path}: the group's spectra are damaged; {remedy}")
    if group.reference != reference:
        raise InputError(
            f"{path}: the group has the {group.reference!r} reference and this map {reference!r}; "
            "give the same --reference to both"
        )
    return group.members


def shared_electrodes(members: Sequence[Member]) -> list[str]:
    """The electrodes that work in every member: only they make maps comparable."""
    names = [name for name in members[0].spectra if all(name in m.spectra for m in members)]
    if len(names) < scalp.WORKING_SHARE * scalp.SPECTRAL_ELECTRODES:
        poorest = min(members, key=lambda member: len(member.spectra))
        raise InputError(
            f"{poorest.source}: the recordings share only {len(names)} working electrodes; "
            "leave this one out, or compare recordings of one montage"
        )
    return names
