"""What is wrong with a night, in words for the page, which names no path of the server."""

from __future__ import annotations

import os
from pathlib import Path

from appliance.signals import InputError

_LONGEST = 400


def cause(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError):
        file = Path(str(error.filename)).name if error.filename else "a file"
        return f"{file} cannot be read ({error.strerror or type(error).__name__})"
    return f"its files hold what no night should ({error!r:.{_LONGEST}})"


def sentences(problems: list[str], data: Path) -> list[str]:
    """Each problem once."""
    texts = (f"{without_paths(text, data).rstrip('.')}." for text in problems if text)
    return list(dict.fromkeys(texts))


def without_paths(text: str, data: Path) -> str:
    for folder in (os.path.realpath(data), os.path.abspath(data), str(data)):
        if folder not in (".", "/"):
            text = text.replace(f"{folder}/", "")
    # A file's name need not be UTF-8, and JSON must be.
    return text.encode(errors="replace").decode()
