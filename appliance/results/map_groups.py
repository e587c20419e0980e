"""Groups of recordings for scalp maps: each member's spectra, measured or saved."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import msgspec
import numpy as np

from appliance.analysis.eeg import electrodes, scalp, topography
from appliance.analysis.eeg.segment import Segment
from appliance.results.inputs import DEFAULT_OBSERVER, Observer
from appliance.results.segments import WHOLE_RECORDING, SegmentOptions, open_segment, rereferenced
from appliance.signals import Floats, InputError
from appliance.storage.atomic import write_bytes
from appliance.storage.recordings import night_folder
from appliance.storage.text import read_text

_ADVISED_S = 50.0
"""About the minute that an averaged spectrum needs to settle."""


class Member(msgspec.Struct):
    """One recording's density in µV²/Hz at each working electrode, from 0 to 40 Hz."""

    source: str
    spectra: dict[str, list[float]]


class MapGroup(msgspec.Struct):
    """A saved group. It holds spectra, so that it serves every band and measure."""

    somnobox_group: Literal[1]
    reference: str
    step_hz: float
    members: list[Member]


def open_placed(
    path: Path, options: SegmentOptions, observer: Observer, least: int
) -> tuple[Segment, list[str]]:
    """The channels that have a place on the scalp, and their electrodes' names."""
    segment = open_segment(path, options, observer)
    placed = electrodes.place(segment.labels)
    if len(placed) < least:
        found = f" ({', '.join(placed.values())})" if placed else ""
        raise InputError(
            f"{path}: too few electrodes for an honest map: it needs {least} with 10-10 names and "
            f"one reference, and this has {len(placed)}{found}; record more, or use 'somnobox qeeg'"
        )
    if others := [label for row, label in enumerate(segment.labels) if row not in placed]:
        observer.warn(f"{path.name}: no place of their own on the map: {', '.join(others)}")
    segment = rereferenced(path, segment, options.reference, list(placed))
    return segment, list(placed.values())


def working_rows(
    path: Path, names: Sequence[str], values: Floats, least: int, observer: Observer
) -> dict[str, int]:
    """The rows that hold values, by electrode. Too few of them are refused."""
    rows = {name: row for row, name in enumerate(names) if np.isfinite(values[row]).all()}
    if len(rows) < scalp.WORKING_SHARE * least:
        raise InputError(
            f"{path}: only {len(rows)} electrodes give enough signal without artifact; choose "
            "another or a longer span, or raise --gate-uv"
        )
    if others := [name for name in names if name not in rows]:
        observer.warn(f"{path.name}: left out for artifact: {', '.join(others)}")
    return rows


def read_members(
    paths: Sequence[Path], options: SegmentOptions, observer: Observer
) -> list[Member]:
    """One member for each recording, and all those of each saved group."""
    members = []
    for path in paths:
        if path.suffix.lower() == ".json" and not night_folder(path):
            members += _load(path, options.reference)
        else:
            members.append(_measure(path, options, observer))
    return members


def _measure(path: Path, options: SegmentOptions, observer: Observer) -> Member:
    segment, names = open_placed(path, options, observer, scalp.SPECTRAL_ELECTRODES)
    with observer.progress(path.name) as progress:
        density = topography.mean_spectra(segment, progress)
    rows = working_rows(path, names, density, scalp.SPECTRAL_ELECTRODES, observer)
    if segment.duration_s < _ADVISED_S:
        observer.warn(f"{path.name}: {segment.duration_s:g} s give a noisy map; 60 s are better.")
    return Member(path.resolve().name, {name: density[row].tolist() for name, row in rows.items()})


def save_group(
    paths: Sequence[Path | str],
    out: Path | str,
    options: SegmentOptions = WHOLE_RECORDING,
    *,
    observer: Observer = DEFAULT_OBSERVER,
) -> MapGroup:
    """Measure recordings, and save their spectra as a JSON file that maps take in their place."""
    members = read_members(as_paths(paths), options, observer)
    shared_electrodes(members)
    group = MapGroup(1, options.reference, float(topography.FREQUENCIES_HZ[1]), members)
    Path(out).parent.mkdir(parents=True, exist_ok=True)
    write_bytes(Path(out), msgspec.json.encode(group))
    return group


def as_paths(paths: Sequence[Path | str] | Path) -> list[Path]:
    """One path or several, as a list that is not empty."""
    if not paths:
        raise InputError("a map needs a recording; name at least one")
    return [Path(paths)] if isinstance(paths, str | Path) else [Path(path) for path in paths]


def _load(path: Path, reference: str) -> list[Member]:
    remedy = "build it with 'somnobox map FILE... --out group.json'"
    try:
        group = msgspec.json.decode(read_text(path), type=MapGroup)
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
