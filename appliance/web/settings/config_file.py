"""Changing keys of the config file, with the owner's comments and other keys left as they are."""

from __future__ import annotations

import difflib
from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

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

if TYPE_CHECKING:
    from tomlkit.items import AoT, Array, Table

_TLS = ("web", "tls")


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
    if _TLS in changes:
        # 0.1.0 refuses a certificate while TLS is off.
        source, target = (newer, document) if changes[_TLS] else (document, newer)
        for name in ("certificate", "certificate_key"):
            _move(source, target, ("web", name))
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


def _move(
    source: MutableMapping[str, Any], target: MutableMapping[str, Any], key: first_release.Key
) -> None:
    """The value takes its comment along."""
    section = source.get(_spelling(source, key[0]), {})
    if (value := section.get(_spelling(section, key[1]))) is not None:
        _set(source, key, None)
        _set(target, key, value)


def _spelling(table: Mapping[str, Any], name: str) -> str:
    return next((key for key in table if key.lower().replace("-", "_") == name), name)


def _put(table: MutableMapping[str, Any], key: str, value: Any) -> None:
    import tomlkit
    from tomlkit.items import AoT, Array

    old = table.get(key)
    if not isinstance(value, list):
        table[key] = value
    elif isinstance(old, AoT):
        _change_tables(old, [lead if isinstance(lead, dict) else {"label": lead} for lead in value])
    elif isinstance(old, Array):
        _change_array(old, value)
    else:
        table.pop(key, None)
        _change_array(items := tomlkit.array(), value)
        table[key] = items


def _edits(old: Sequence[Any], new: Sequence[Any]) -> Iterator[tuple[int, bool, Any]]:
    """From the end: a place, whether its item stays, and the value to put there or None.

    Leads are matched by label, so that a comment stays beside its lead.
    """
    before, after = (
        [str(item.get("label") if isinstance(item, Mapping) else item) for item in items]
        for items in (old, new)
    )
    matcher = difflib.SequenceMatcher(None, before, after, autojunk=False)
    for _, first, stop, new_first, new_stop in reversed(matcher.get_opcodes()):
        paired = min(stop - first, new_stop - new_first)
        yield from ((place, False, None) for place in reversed(range(first + paired, stop)))
        yield from ((stop, False, item) for item in reversed(new[new_first + paired : new_stop]))
        yield from ((first + step, True, new[new_first + step]) for step in range(paired))


def _change_array(items: Array, wanted: list[Any]) -> None:
    import tomlkit

    for place, stays, value in _edits(items, wanted):
        item = value
        if isinstance(value, dict):
            (item := tomlkit.inline_table()).update(value)
        if value is None:
            del items[place]
        elif not stays:
            items.insert(place, item)
        elif items[place] != value:
            items[place] = item


def _change_tables(tables: AoT, wanted: list[dict[str, Any]]) -> None:
    """tomlkit keeps the comments above a header at the end of the table before it."""
    import tomlkit
    from tomlkit.items import Whitespace

    rows = [(table, _take_ending(table)) for table in tables.body]
    # Each table with the lines above it, and those above whatever follows the last one.
    aboves, ending = [[], *(lines for _, lines in rows[:-1])], rows[-1][1]
    kept: list[tuple[Any, list[Any]]] = list(zip(tables.body, aboves, strict=True))
    for place, stays, value in _edits(tables, wanted):
        if value is None:
            kept[place] = (None, kept[place][1])
            continue
        if not stays:
            kept.insert(place, (tomlkit.table(), [(None, Whitespace("\n"))]))
        table = kept[place][0]
        for name in [name for name in table if name.lower() not in value]:
            del table[name]
        for name, item in value.items():
            if table.get(spelled := _spelling(table, name)) != item:
                table[spelled] = item
    del tables[:]
    lines: list[Any] = []
    for table, above in kept:
        lines += above
        if table is not None:
            if len(tables):
                tables[-1].value.body.extend(lines)
                lines = []
            indent = table.trivia.indent
            tables.append(table)
            table.trivia.indent = indent
    tables[-1].value.body.extend([*lines, *ending])


def _take_ending(table: Table) -> list[Any]:
    """Takes the comments and empty lines off a table's end."""
    body, lines = table.value.body, list[Any]()
    while body and body[-1][0] is None:
        lines.insert(0, body.pop())
    return lines
