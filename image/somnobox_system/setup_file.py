"""Reads `somnobox.txt`, as any editor saved it, and takes the secrets out of it."""

from __future__ import annotations

import codecs
import contextlib
import dataclasses
import difflib
import re
from collections.abc import Collection

SECRETS = ("password", "wifi_password")
MAX_BYTES = 64 << 10

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_KEEP_BYTES = "surrogateescape"
_LINE = re.compile("[^\r\n\ufeff\0\x1a]+")
_SETTING = re.compile(r"([^=:]*)[=:](.*)")
_SECRET_WORDS = re.compile("psk|pass|pwd|secret", re.IGNORECASE)
_QUOTES = ('""', "''", "“”", "„“", "‘’")  # noqa: RUF001
_OTHER_NAMES = {"hostname": "name", "ssid": "wifi_name", "wifissid": "wifi_name"}


@dataclasses.dataclass
class SetupFile:
    values: dict[str, str] = dataclasses.field(default_factory=dict)
    line_numbers: dict[str, int] = dataclasses.field(default_factory=dict)
    mistakes: list[str] = dataclasses.field(default_factory=list)
    without_secrets: bytes = b""
    """As long as the original, so that writing it over that leaves no secret in a freed block."""


def parse(raw: bytes, keys: Collection[str]) -> SetupFile:
    """A mistake never quotes its line, which may hold a password."""
    encoding, text = _decode(raw)
    result = SetupFile()
    names = {_squeezed(key): key for key in keys} | _OTHER_NAMES
    kept: list[str] = []
    disputed, number, end = set(), 1, 0
    for line in _LINE.finditer(text):
        between, words, end = text[end : line.start()], line[0], line.end()
        number += between.count("\n") or between.count("\r")
        (key, value), is_secret = _setting(words, names), False
        if key and key in keys and value:
            if result.values.setdefault(key, _unquoted(value)) != _unquoted(value):
                result.mistakes.append(f"Line {number}: {key} is given twice; keep one.")
                disputed.add(key)
            result.line_numbers[key] = number
        elif key is not None and key not in keys and (value or kept):
            guess = _guess(key, names)
            remedy = f"did you mean '{guess} = ...'?" if guess else "write it as 'key = value'."
            result.mistakes.append(f"Line {number} is not understood; {remedy}")
            is_secret = guess in SECRETS or bool(_SECRET_WORDS.search(key))
        if value and (is_secret or key in SECRETS):
            start = words.rindex(value)
            spaces = len(words[start:].encode(encoding, _KEEP_BYTES)) // len(" ".encode(encoding))
            words = words[:start] + " " * spaces
        kept += [between, words]
    result.values = {
        key: value for key, value in result.values.items() if value and key not in disputed
    }
    result.without_secrets = "".join([*kept, text[end:]]).encode(encoding, _KEEP_BYTES)
    return result


def _decode(raw: bytes) -> tuple[str, str]:
    """An encoding that gives the same bytes back, and the text."""
    wide = [encoding for mark, encoding in _MARKS.items() if raw.startswith(mark)]
    if not wide and raw.rstrip(b"\0").count(0) > len(raw) / 4:
        wide = ["utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"]
    for encoding in wide:
        with contextlib.suppress(UnicodeDecodeError):
            return encoding, raw.decode(encoding)
    return "utf-8", raw.decode(errors=_KEEP_BYTES)


def _squeezed(key: str) -> str:
    return re.sub(r"[\W_]", "", key).lower()


def _setting(line: str, names: dict[str, str]) -> tuple[str | None, str]:
    """The key, in our spelling if it is known, and the value. A comment has no key."""
    line = line.strip()
    if not line.strip(",; \t") or line.lstrip('"').startswith(("#", ";")):
        return None, ""
    if match := _SETTING.fullmatch(line):
        return names.get(_squeezed(match[1]), match[1].strip()), match[2].strip()
    first, *rest = line.split(maxsplit=1)
    # The equals sign was forgotten, or else this is a title.
    return (f"{first} ", "".join(rest)) if _squeezed(first) in names else (line, "")


def _guess(key: str, names: dict[str, str]) -> str | None:
    near = difflib.get_close_matches(_squeezed(key[:80]), names, n=1)
    return names[near[0]] if near else None


def _unquoted(value: str) -> str:
    """Each value is UTF-8 if it can be, whatever the rest of the file is, and else Western."""
    try:
        value.encode()
    except UnicodeEncodeError:
        value = value.encode(errors=_KEEP_BYTES).decode("cp1252", errors="replace")
    return value[1:-1] if len(value) > 1 and value[0] + value[-1] in _QUOTES else value
