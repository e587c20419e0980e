"""What is wrong with a night, in words for the page, which names no path of the server."""

from __future__ import annotations

import os
import re
from pathlib import Path

from appliance.signals import InputError
from appliance.storage.night import Night
from appliance.storage.night.recovery import INTERRUPTED

_LONGEST = 400
_KILLED = "the box lost power, or the recorder was killed"
_CUTS = {
    INTERRUPTED: _KILLED,
    "battery low": "the battery ran out",
    "the supervisor failed": "the recorder failed",
    "no samples": "the board gave no more samples",
    "folder lost": "its folder was moved or deleted",
}


def cut(night: Night) -> str | None:
    """Why a night broke off, or None if it was ended or goes on."""
    if night.is_recording:
        return None
    # Read anew, as the night may have ended since it was opened.
    end = night.end or Night(night.path).end
    cause = _CUTS.get(end.reason) if end else _KILLED
    return cause and f"The recording broke off: {cause}. The signals until then are kept."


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
    # A file's name keeps its case.
    return list(dict.fromkeys(re.sub(r"^the ", "The ", text) for text in texts))


def without_paths(text: str, data: Path) -> str:
    for folder in (os.path.realpath(data), os.path.abspath(data), str(data)):
        if folder not in (".", "/"):
            text = text.replace(f"{folder}/", "")
            text = text.replace(folder, "the data folder") if os.path.isabs(folder) else text
    # A file's name need not be UTF-8, and JSON must be.
    return text.encode(errors="replace").decode()
