"""Changing keys of the config file, with the owner's comments and other keys left as they are."""

from __future__ import annotations

from collections.abc import Mapping, MutableMapping
from pathlib import Path
from typing import Any

from appliance.config.loading import (
    MAX_CONFIG_BYTES,
    as_toml,
    companion_path,
    parse_with_companion,
    read_companion,
)
from appliance.hardware.layout import lay_out
from appliance.schema import first_release
from appliance.signals import InputError
from appliance.storage.atomic import write_bytes
from appliance.storage.text import read_text


def save(path: Path, changes: Mapping[first_release.Key, Any]) -> None:
    """Set values by section and key. Nothing is written unless the recorder could use it.

    What 0.1.0 would refuse goes into the file's companion.
    """
    import tomlkit

    before, companion = read_text(path, MAX_CONFIG_BYTES), companion_path(path)
    _, ignored_before = parse_with_companion(before, read_companion(path), path)
    newer_before = as_toml(read_text(companion, MAX_CONFIG_BYTES)) if companion.exists() else ""
    document, newer = tomlkit.parse(as_toml(before)), tomlkit.parse(newer_before)
    for key, value in changes.items():
        is_first = first_release.accepts(key, value)
        _set(document, key, value if is_first else first_release.stand_in(key, value))
        _set(newer, key, None if is_first else value)
    text, newer_text = tomlkit.dumps(document), tomlkit.dumps(newer)
    if max(len(text.encode()), len(newer_text.encode())) > MAX_CONFIG_BYTES:
        raise InputError("the config file would grow too large; shorten it")
    try:
        config, ignored = parse_with_companion(text, newer.unwrap(), path)
        for key, cause in ignored.items():
            if key in changes or key not in ignored_before:
                raise InputError(cause)
        if any(key[0] == "board" for key in changes):
            lay_out(config.board)
    except InputError as error:
        raise InputError(str(error).removeprefix(f"{path}: ")) from None
    mode = path.stat().st_mode & 0o777
    if newer_text != newer_before:
        write_bytes(companion.resolve(), newer_text.encode(), mode)
    write_bytes(path.resolve(), text.encode(), mode)


def _set(table: MutableMapping[str, Any], key: first_release.Key, value: Any) -> None:
    """None takes the key out."""
    import tomlkit

    name = _spelling(table, key[0])
    if len(key) > 1:
        if name in table or value is not None:
            _set(table.setdefault(name, tomlkit.table()), key[1:], value)
    elif value is None:
        table.pop(name, None)
    else:
        _put(table, name, value)


def _spelling(table: Mapping[str, Any], name: str) -> str:
    return next((key for key in table if key.lower().replace("-", "_") == name), name)


def _put(table: MutableMapping[str, Any], key: str, value: Any) -> None:
    import tomlkit
    from tomlkit.items import Array

    if not isinstance(value, list):
        table[key] = value
        return
    # Changed item by item, so that a comment stays beside its lead.
    old = table.get(key)
    items = old if isinstance(old, Array) else tomlkit.array()
    del items[len(value) :]
    for index, wanted in enumerate(value):
        item = wanted
        if isinstance(wanted, dict):
            (item := tomlkit.inline_table()).update(wanted)
        if index == len(items):
            items.append(item)
        elif items[index] != wanted:
            items[index] = item
    if items is not old:
        table.pop(key, None)
        table[key] = items
