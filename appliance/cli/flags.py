"""Command-line flags, declared once as the annotated fields of a struct.

    class Options(msgspec.Struct, kw_only=True):
        out: Annotated[Path, Flag("where the results go", "DIR")]

The field's name gives the flag, its type the conversion, and its default the default: without one
the flag is required. A field that is itself such a struct adds its flags in that place. A command
gets only the struct, so a flag that is renamed or misspelled fails the type check.
"""

from __future__ import annotations

import argparse
import math
import types
import typing
from collections.abc import Callable, Collection, Iterator
from typing import Any, Literal, NamedTuple, TypeVar

import msgspec

_Options = TypeVar("_Options", bound=msgspec.Struct)


class Group(NamedTuple):
    """A heading in the help."""

    title: str
    description: str | None = None


class Flag(NamedTuple):
    """What a field's name, type and default do not say about its flag."""

    help: str | None = None
    metavar: str | tuple[str, ...] | None = None
    parse: Callable[[str], object] | None = None
    """Converts one word, in place of the field's type."""
    choices: Collection[object] | None = None
    """A `Literal` type gives them by itself."""
    positional: bool = False
    nargs: int | Literal["+", "?"] | None = None
    repeat: Literal["append", "extend"] | None = None
    group: Group | None = None
    exclusive: bool = False
    """Only one of a group's exclusive flags may be given."""


def add_flags(parser: argparse.ArgumentParser, options: type[msgspec.Struct]) -> None:
    """Give the parser a flag for each field."""
    groups: dict[Group | None, argparse._ActionsContainer] = {None: parser}
    exclusive: dict[Group | None, argparse._ActionsContainer] = {}
    for field, kind, flag in _flags(options):
        if flag.group and flag.group not in groups:
            groups[flag.group] = parser.add_argument_group(*flag.group)
        if flag.exclusive and flag.group not in exclusive:
            exclusive[flag.group] = groups[flag.group].add_mutually_exclusive_group()
        name = field.name if flag.positional else f"--{field.name.replace('_', '-')}"
        container = (exclusive if flag.exclusive else groups)[flag.group]
        action = container.add_argument(name, **_keywords(field, kind, flag))
        # Also for a positional one: with nargs "?" or "*", a word after a flag would be refused.
        action.required = field.required


def read_flags(parsed: argparse.Namespace, options: type[_Options]) -> _Options:
    """The struct that holds what was parsed."""
    values = {
        field.name: read_flags(parsed, field.type)
        if _is_struct(field.type)
        else getattr(parsed, field.name)
        for field in msgspec.structs.fields(options)
    }
    return options(**values)


def _is_struct(kind: object) -> bool:
    return isinstance(kind, type) and issubclass(kind, msgspec.Struct)


def _flags(options: type[msgspec.Struct]) -> Iterator[tuple[msgspec.structs.FieldInfo, Any, Flag]]:
    for field in msgspec.structs.fields(options):
        if _is_struct(field.type):
            yield from _flags(field.type)
        else:
            kind, flag = typing.get_args(field.type)
            yield field, kind, flag


def _keywords(field: msgspec.structs.FieldInfo, kind: Any, flag: Flag) -> dict[str, Any]:
    if kind is bool:
        return {"action": "store_true", "help": flag.help}
    choices = flag.choices
    while origin := typing.get_origin(kind):  # Down to the type of one word.
        members = [member for member in typing.get_args(kind) if member is not types.NoneType]
        if origin is Literal:
            choices, kind = members, type(members[0])
        else:
            kind = members[0]
    return {
        "action": flag.repeat,
        "nargs": flag.nargs,
        "type": flag.parse or kind,
        "choices": choices,
        "default": None if field.required else field.default,
        "metavar": flag.metavar,
        "help": flag.help,
    }


def _float(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def finite(text: str) -> float:
    """A finite number, with a decimal point or comma."""
    if not math.isfinite(value := _float(text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number")
    return value


def not_negative(text: str) -> float:
    if not 0 <= (value := _float(text)) < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of 0 or more")
    return value


def positive(text: str) -> float:
    if not 0 < (value := _float(text)) < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0")
    return value


def speed(text: str) -> float:
    """A multiple of real time; `max` is infinity."""
    if not (value := math.inf if text.lower() == "max" else not_negative(text)):
        raise argparse.ArgumentTypeError("give a speed above 0, or max")
    return value
