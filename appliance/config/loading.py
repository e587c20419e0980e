"""Reading the config file, also as Notepad, a word processor or a spreadsheet saved it."""

from __future__ import annotations

import contextlib
import difflib
import functools
import logging
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from appliance.config.sections import Config
from appliance.schema import first_release
from appliance.schema.first_release import Key
from appliance.signals import InputError
from appliance.storage.text import quoted, read_text

CONFIG_VARIABLE = "SOMNOBOX_CONFIG"
MAX_CONFIG_BYTES = 2**16
_TYPOGRAPHY = str.maketrans("“”„‘’\u00a0−", '"""\'\' -')  # noqa: RUF001
_VALUE_END = r"(\s*(?:#.*)?)$"
_MENDS = (
    (r"^([^#]*?[^#\s;,])[;\t ]*;[;\t ]*$|^[;,\s]+$", r"\1"),  # A spreadsheet's empty cells.
    (r"(=\s*-?\d+),(\d{1,2}|\d{4,})" + _VALUE_END, r"\1.\2\3"),  # 1,000 could be either.
    (r"(?i)(=\s*)true" + _VALUE_END, r"\1true\2"),
    (r"(?i)(=\s*)false" + _VALUE_END, r"\1false\2"),
)
_DEEPEST_SECTION = 8
_Kind = TypeVar("_Kind", bound=msgspec.Struct)
_type_info = functools.cache(inspect.type_info)
log = logging.getLogger("somnobox")


def config_path(path: Path | str | None = None) -> Path | None:
    """The file that was named, else the one in `SOMNOBOX_CONFIG`, else none."""
    chosen = path or os.environ.get(CONFIG_VARIABLE)
    return Path(chosen) if chosen else None


def companion_path(path: Path) -> Path:
    """Where the settings that 0.1.0 refuses are kept: `config.newer.toml` for `config.toml`."""
    return path.with_name(f"{path.stem}.newer.toml")


def read_companion(path: Path) -> dict[str, Any]:
    """The content of this config file's `.newer.toml`, if it has one."""
    companion = companion_path(path)
    if not os.path.lexists(companion):
        return {}
    with _explained(companion):
        return tomllib.loads(as_toml(read_text(companion, MAX_CONFIG_BYTES)))


def load_config(path: Path | str | None = None) -> Config:
    if not (file := config_path(path)):
        return Config()
    text, newer = read_text(file, MAX_CONFIG_BYTES), {}
    try:
        newer = read_companion(file)
    except InputError as error:
        _warn_once(f"{error}. Its settings are ignored meanwhile.")
    config, ignored = parse_with_companion(text, newer, file)
    warn_of(str(companion_path(file)), ignored)
    return config


def parse_config(text: str, path: Path) -> Config:
    """The settings in a file's text. Folders that it names are relative to the file."""
    return parse_with_companion(text, {}, path)[0]


def parse_with_companion(
    text: str, newer: Mapping[str, Any], path: Path
) -> tuple[Config, dict[Key, str]]:
    """The settings of both files, and why any of the companion's are ignored."""
    with _explained(path):
        document = _spelled(tomllib.loads(as_toml(text)), _type_info(Config), "")
        config, ignored = merge(document, newer, Config)
    used = [key[0].lower() for key in leaves(newer) if len(key) == 1 and key not in ignored]
    folders = {
        name: str(path.parent / os.path.expanduser(getattr(config, name)))
        for name in ("data", "state")
        if name in document or name in used
    }
    if any("\0" in folder for folder in folders.values()):
        raise InputError(f"{path}: a folder's name holds a zero byte; correct it")
    files = tuple(str(path.parent / os.path.expanduser(name)) for name in config.sound.files)
    sound = msgspec.structs.replace(config.sound, files=files)
    return msgspec.structs.replace(config, sound=sound, **folders), ignored


def merge(
    document: Mapping[str, Any], newer: Mapping[str, Any], kind: type[_Kind]
) -> tuple[_Kind, dict[Key, str]]:
    """`document` with as much of `newer` as this release can use, and why it cannot use the rest.

    A value in `document` stands, unless it is only the stand-in for the newer one.
    """
    values, wanted, ignored = leaves(document), {}, {}
    for written, value in leaves(newer).items():
        try:
            ((key, value),) = leaves(
                _spelled(nested({written: value}), _type_info(kind), "")
            ).items()
            if key == first_release.PROFILE:
                _check_profile(value)
        except (ValueError, InputError) as error:
            ignored[written] = _cause(error)
            continue
        if values.get(key) in (None, first_release.stand_in(key, value)):
            wanted[key] = value
    with contextlib.suppress(ValueError):
        return msgspec.convert(nested(values | wanted), kind), ignored
    # Twice, since one value may be valid only beside another that comes later.
    for key in [*wanted, *wanted]:
        try:
            msgspec.convert(nested(values | {key: wanted[key]}), kind)
        except ValueError as error:
            ignored[key] = _cause(error)
        else:
            values[key] = wanted[key]
            ignored.pop(key, None)
    return msgspec.convert(nested(values), kind), ignored


def convert_section(values: dict[str, Any], kind: type[_Kind], name: str) -> _Kind:
    """One section, checked. A ValueError names the key and the remedy."""
    spelled = _spelled(values, _type_info(kind), f"{name}.")
    try:
        return msgspec.convert(spelled, kind)
    except ValueError as error:
        raise ValueError(f"[{name}] {_cause(error)}") from None


def leaves(document: Mapping[str, Any]) -> dict[Key, Any]:
    """Each value by its key. A list, or an empty section, is one value."""
    found: dict[Key, Any] = {}
    sections: list[tuple[Key, Mapping[str, Any]]] = [((), document)]
    for place, section in sections:
        for name, value in section.items():
            if isinstance(value, Mapping) and value and len(place) < _DEEPEST_SECTION:
                sections.append(((*place, name), value))
            else:
                found[*place, name] = value
    return found


def nested(values: Mapping[Key, Any]) -> dict[str, Any]:
    """The reverse of `leaves`."""
    document: dict[str, Any] = {}
    for (*place, name), value in values.items():
        section = document
        for step in place:
            if not isinstance(section := section.setdefault(step, {}), dict):
                raise ValueError(f"{step} is given as both a value and a section; keep one")
        if value == {}:
            section.setdefault(name, {})
        else:
            section[name] = value
    return document


def warn_of(origin: str, ignored: Mapping[Key, str]) -> None:
    for key, cause in ignored.items():
        _warn_once(f"{origin}: {quoted('.'.join(key), 80)} is ignored: {cause}")


@functools.lru_cache(1024)
def _warn_once(text: str) -> None:
    log.warning(text)


def _check_profile(name: object) -> None:
    from appliance.hardware.profile import load_profile

    load_profile(str(name))


def _cause(error: Exception) -> str:
    cause, _, place = str(error).replace("`", "").partition(" - at $.")
    remedy = "" if ";" in cause else "; correct or remove it"
    return f"{place}{': ' if place else ''}{cause}{remedy}"


@contextlib.contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: not valid TOML: {error}; write key = value, with text in quotes"
        ) from None
    except RecursionError:
        raise InputError(f"{path}: its brackets are nested too deeply; remove them") from None
    except ValueError as error:
        raise InputError(f"{path}: {_cause(error)}") from None


def as_toml(text: str) -> str:
    """The text as valid TOML. If it is not, unambiguous typing errors are corrected."""
    try:
        tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        lines = text.translate(_TYPOGRAPHY).split("\n")
        for pattern, mended in _MENDS:
            lines = [re.sub(pattern, mended, line) if len(line) < 1000 else line for line in lines]
        first, *others = [number for number, line in enumerate(lines) if line.strip()] or [0]
        if others and _is_title(lines[first]):
            lines[first] = "# " + lines[first]
        return "\n".join(lines)
    return text


def _is_title(line: str) -> bool:
    """Whether a line is a title: words that cannot be a mistyped key or section."""
    word = re.split(r"\W", line.strip())[0].lower()
    return not re.search(r"[=\[\]]", line) and word not in Config.__struct_fields__


def _spelled(value: Any, expected: inspect.Type, place: str) -> Any:
    """A value with its keys and choices in the letter case that we use."""
    for kind in expected.types if isinstance(expected, inspect.UnionType) else (expected,):
        if isinstance(value, dict) and isinstance(kind, inspect.StructType) and not kind.tag:
            return _section(value, kind, place)
        if isinstance(value, dict) and place.startswith("plugins.") and place.count(".") < 3:
            return _plugin_names(value, kind, place)
        if isinstance(value, list) and isinstance(kind, inspect.CollectionType):
            return [_spelled(item, kind.item_type, place) for item in value]
        if isinstance(value, str) and isinstance(kind, inspect.LiteralType | inspect.EnumType):
            choices = kind.values if isinstance(kind, inspect.LiteralType) else list(kind.cls)
            spellings = {str(choice).lower(): choice for choice in choices}
            if value.lower() not in spellings:
                names = ", ".join(map(str, choices))
                raise ValueError(f"{place[:-1]} is {quoted(value)}; choose from {names}")
            return spellings[value.lower()]
    return value


def _plugin_names(values: dict[str, Any], kind: inspect.Type, place: str) -> dict[str, Any]:
    """The plug-ins' names, or one's keys. Which of those exist is not known here."""
    section = {}
    for key, value in values.items():
        if (name := key.lower().replace("-", "_")) in section:
            raise ValueError(f"{place}{name} is given twice; keep one")
        section[name] = _spelled(value, kind, f"{place}{name}.")
    return section


def _section(values: dict[str, Any], kind: inspect.StructType, place: str) -> dict[str, Any]:
    fields = {field.encode_name: field.type for field in kind.fields}
    section = {}
    for key, value in values.items():
        name = key.lower().replace("-", "_")
        if name not in fields:
            near = difflib.get_close_matches(name, fields, n=1)
            remedy = (
                f"did you mean {near[0]}?" if near else f"the keys here are {', '.join(fields)}"
            )
            raise ValueError(f"unknown key {quoted(place + key, 80)}; {remedy}")
        if name in section:
            raise ValueError(f"{place}{name} is given twice; keep one")
        section[name] = _spelled(value, fields[name], f"{place}{name}.")
    return section
