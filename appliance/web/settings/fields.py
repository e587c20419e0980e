"""The settings that the page offers as a choice, a switch, a number or a text. One is one row."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from appliance.config import Config
from appliance.schema.first_release import Key
from appliance.schema.identity import SEXES
from appliance.signals import InputError
from appliance.storage.delimited import number
from appliance.web.messages import SettingField, SettingValue

BOARD_CARD = "Board and montage"
_WHO_CARD = "Who sleeps"


@dataclass(frozen=True)
class Field:
    """A key of the config file. Each `card` title makes a card with a Save button of its own."""

    key: Key
    label: str
    card: str
    choices: Mapping[SettingValue, str] = field(default_factory=dict)
    """Each value and its words. With none, the present value's type decides the control."""
    hint: str = ""
    is_optional_number: bool = False
    """It is typed as text, so that it can be left empty."""

    @property
    def name(self) -> str:
        return ".".join(self.key)

    def value(self, config: Config) -> SettingValue:
        value: SettingValue = functools.reduce(getattr, self.key, config)  # type: ignore[assignment]
        if self.is_optional_number:
            return "" if value is None else f"{value:g}"
        return value


_SWITCH: dict[SettingValue, str] = {None: "As usual for the board", True: "On", False: "Off"}
FIELDS = (
    Field(("board", "mains_hz"), "Mains frequency", BOARD_CARD, {50: "50 Hz", 60: "60 Hz"}),
    Field(("board", "bias"), "Bias drive", BOARD_CARD, _SWITCH),
    Field(("board", "lead_off"), "Contact sensing", BOARD_CARD, _SWITCH),
    Field(("study", "subject"), "Subject", _WHO_CARD, hint="A code, for every night from now on."),
    Field(("study", "session"), "Session", _WHO_CARD),
    Field(("study", "condition"), "Condition", _WHO_CARD),
    Field(("study", "age_years"), "Age in years", _WHO_CARD, is_optional_number=True),
    Field(("study", "sex"), "Sex", _WHO_CARD, {"": "Not given", **{s: s.title() for s in SEXES}}),
)


def shown(config: Config) -> list[SettingField]:
    return [
        SettingField(f.name, f.label, f.card, f.hint, [*f.choices.items()], f.value(config))
        for f in FIELDS
    ]


def changed(values: Mapping[str, SettingValue], config: Config) -> dict[Key, SettingValue]:
    """Those of these values, by their field's name, that differ from the present ones."""
    known, changes = {each.name: each for each in FIELDS}, {}
    for name, value in values.items():
        if not (each := known.get(name)):
            raise InputError(f"the page cannot set {name[:80]!r}; load it again")
        if each.choices and value not in each.choices:
            raise InputError(f"{each.label}: choose from {', '.join(each.choices.values())}")
        if _kind(value) is not _kind(each.value(config)) and not each.choices:
            raise InputError(f"{each.label}: that is not a value for it; type it again")
        if value != each.value(config):
            changes[each.key] = _optional_number(each, value) if each.is_optional_number else value
    return changes


def _optional_number(each: Field, value: SettingValue) -> float | None:
    if (text := str(value).strip()) and math.isnan(number(text)):
        raise InputError(f"{each.label}: type a number, or nothing")
    return number(text) if text else None


def _kind(value: SettingValue) -> type:
    return float if type(value) is int else type(value)
