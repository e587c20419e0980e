"""Finds and loads the stager's trees: the one place in the analysis that touches files.

The trees are YASA's (Vallat & Walker 2021, BSD-3). They are converted once, in a process of
their own, to plain arrays, so that a night needs neither YASA nor a pickle.
"""

from __future__ import annotations

import contextlib
import fcntl
import functools
import hashlib
import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from appliance.signals import InputError

MODEL_HASH = "edc651d831d3048b29d912fc12d5a7a1bc7e6b4c169fb81c76ba9f18db657d41"
"""SHA-256 of the converted arrays. Conversion and every load check it."""
FILE_NAME = f"stager-{MODEL_HASH[:12]}.npz"
FOLDER_VARIABLE = "SOMNOBOX_MODEL_DIR"
# No sound copy comes near this, so a larger one is not worth unpacking.
_LARGEST_BYTES = 32 * 2**20

Arrays: TypeAlias = Mapping[str, NDArray[Any]]


def ensure_model() -> Path:
    """The file of converted trees. Makes it if there is no sound copy, in some seconds."""
    return _find_or_convert()[0]


@functools.cache
def load_arrays() -> Arrays:
    return _find_or_convert()[1]


def digest(arrays: Arrays) -> str:
    """A hash of names, shapes and values, which is the same on every machine."""
    total = hashlib.sha256()
    for name in sorted(arrays):
        array = arrays[name]
        total.update(f"{name} {array.dtype.str} {array.shape}".encode())
        total.update(array.tobytes())
    return total.hexdigest()


def _folders() -> list[Path]:
    """Where the file may be, best first. A read-only home leaves the temporary folder."""
    chosen = os.environ.get(FOLDER_VARIABLE)
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folders = [Path(chosen) if chosen else Path(cache, "somnobox")]
    with contextlib.suppress(OSError):
        folders.append(Path(tempfile.gettempdir(), f"somnobox-{os.getuid()}"))
    return folders


def _find_or_convert() -> tuple[Path, Arrays]:
    paths = [folder / FILE_NAME for folder in _folders()]
    for path in paths:
        if arrays := _read(path):
            return path, arrays
    cause = "the folder cannot be written"
    for path in paths:
        if _is_writable(path.parent):
            with _turn(path.parent):
                if not _read(path):
                    cause = _convert(path.parent)
            if arrays := _read(path):
                return path, arrays
    raise InputError(
        f"{paths[0]}: the sleep stager's model cannot be made ({cause}); install yasa==0.8.1, "
        f"or set {FOLDER_VARIABLE} to a folder that holds the model or can be written"
    )


def _read(path: Path) -> Arrays | None:
    """The arrays, or None if the file is missing or damaged in any way."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _LARGEST_BYTES:
                return None
        with np.load(path, allow_pickle=False) as stored:
            arrays = dict(stored)
        return arrays if digest(arrays) == MODEL_HASH else None
    except Exception:  # zipfile and numpy raise a dozen kinds, by where the damage lies
        return None


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@contextlib.contextmanager
def _turn(folder: Path) -> Iterator[None]:
    """Lets one process convert while the others wait. Without locks each converts, as safely."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with contextlib.suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def _convert(folder: Path) -> str:
    """Runs the conversion, and gives its last complaint."""
    command = [sys.executable, "-m", "appliance.analysis.staging.convert", str(folder)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    return (done.stderr.strip().splitlines() or [f"exit status {done.returncode}"])[-1]
