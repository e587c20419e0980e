"""One row about each stored night, as `somnobox nights` lists them."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import msgspec

from appliance.schema.identity import NOBODY, Identity
from appliance.schema.sleep import SleepSection
from appliance.signals import InputError
from appliance.storage.night import Night, store
from appliance.storage.night.description import NewerFormatError
from appliance.storage.night.rebuilding import stored_number


class NightRow(msgspec.Struct):
    """A night that can be opened."""

    name: str
    number: int
    path: str
    state: str
    """recording, interrupted, closed, analyzed or damaged."""
    source: str
    start: str | None
    duration_s: float
    gaps: int
    sleep_time_min: float | None
    bytes: int
    damage: list[str]
    identity: Identity = NOBODY
    start_unsure: bool = False
    """Nothing had set the box's clock."""
    end_unsure: bool = False
    """The same at its end, as after a power cut."""


class UnreadableNight(msgspec.Struct):
    """A night that cannot be opened."""

    name: str
    number: int
    path: str
    state: Literal["unreadable"]
    error: str
    damage: list[str]


class NewerNight(UnreadableNight):
    """A night that cannot be opened only because a later release wrote it."""


def describe_nights(folders: Iterable[Path | str]) -> list[NightRow | UnreadableNight]:
    """A row for each night's folder, in the order of recording."""
    return sorted((_describe(Path(folder)) for folder in folders), key=lambda row: row.number)


def _describe(folder: Path) -> NightRow | UnreadableNight:
    damage = store.find_damage(folder)
    try:
        night = Night(folder)
        state = "closed" if night.end else "interrupted"
        state = "analyzed" if store.is_analyzed(night) else state
        try:
            sleep = SleepSection.read(night.summary)
        except InputError as error:  # The recording itself can still be read.
            sleep, damage = None, damage or [str(error)]
        return NightRow(
            name=night.name,
            number=night.description.number,
            path=str(folder),
            state="recording" if night.is_recording else "damaged" if damage else state,
            source=night.acquisition.source,
            start=night.start.isoformat(timespec="seconds") if night.start else None,
            duration_s=night.duration_s,
            gaps=len(night.breaks),
            sleep_time_min=sleep.sleep_time_min if sleep else None,
            bytes=sum(path.stat().st_size for path in folder.iterdir() if path.is_file()),
            damage=damage,
            identity=night.identity,
            start_unsure=night.start_unsure,
            end_unsure=night.end_unsure,
        )
    except Exception as error:  # One night must never stop the listing of the others.
        row = NewerNight if isinstance(error, NewerFormatError) else UnreadableNight
        number, cause = stored_number(folder) or 0, str(error)
        return row(folder.name, number, str(folder), "unreadable", cause, damage or [cause])
