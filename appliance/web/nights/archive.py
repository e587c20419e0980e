"""A night's whole folder as a ZIP that is sent as it is made, so that it needs no room."""

from __future__ import annotations

import io
import os
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_BYTES_AT_ONCE = 2**20
UNREADABLE_FILE = "UNREADABLE.txt"


class _Pipe(io.RawIOBase):
    """Keeps what is written until it is taken."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def write(self, piece: Any) -> int:
        self._pieces.append(bytes(piece))
        return len(piece)

    def take(self) -> bytes:
        pieces, self._pieces = self._pieces, []
        return b"".join(pieces)


def zipped(folder: Path) -> Iterator[bytes]:
    """Every plain file, whatever it holds. One that cannot be read to its end is listed."""
    pipe, unreadable = _Pipe(), []
    with zipfile.ZipFile(pipe, "w") as archive:
        for path in _files(folder):
            name = os.fsencode(path.relative_to(folder.parent)).decode(errors="replace")
            try:
                entry = zipfile.ZipInfo.from_file(path, name, strict_timestamps=False)
                with path.open("rb") as file, archive.open(entry, "w") as packed:
                    while piece := file.read(_BYTES_AT_ONCE):
                        packed.write(piece)
                        yield pipe.take()
            except OSError as error:
                unreadable.append(f"{name}: {error.strerror}\n")
        if unreadable:
            archive.writestr(UNREADABLE_FILE, "".join(unreadable))
    yield pipe.take()


def _files(folder: Path) -> list[Path]:
    """No link is followed, and the drafts of files are left out."""
    paths = (Path(place, name) for place, _, names in os.walk(folder) for name in names)
    plain = (path for path in paths if not path.is_symlink() and path.is_file())
    return sorted(path for path in plain if not path.name.startswith(".draft-"))
