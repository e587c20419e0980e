"""Loads the stager's boosted trees, which are part of the installed package.

They are YASA's (Vallat & Walker 2021, BSD-3), converted to plain arrays when the package is built.
"""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from appliance.signals import InputError

MODEL_HASH = "edc651d831d3048b29d912fc12d5a7a1bc7e6b4c169fb81c76ba9f18db657d41"
"""SHA-256 of the converted arrays. Conversion and every load check it."""
TREES_FILE = Path(__file__).with_name("trees") / "yasa.npz"

Arrays: TypeAlias = Mapping[str, NDArray[Any]]


@functools.cache
def load_arrays(path: Path = TREES_FILE) -> Arrays:
    """The trees' arrays by name, after checking their hash."""
    if digest(arrays := read_arrays(path)) != MODEL_HASH:
        raise InputError(
            f"{path}: the sleep stager's trees are missing or damaged; install Somnobox again"
        )
    return arrays


def read_arrays(path: Path) -> Arrays:
    """The arrays of a file, or none if it cannot be read."""
    try:
        with np.load(path, allow_pickle=False) as stored:
            return dict(stored)
    except Exception:  # zipfile and numpy raise a dozen kinds, by where the damage lies
        return {}


def digest(arrays: Arrays) -> str:
    """A hash of names, shapes and values, which is the same on every machine."""
    total = hashlib.sha256()
    for name in sorted(arrays):
        array = arrays[name]
        total.update(f"{name} {array.dtype.str} {array.shape}".encode())
        total.update(array.tobytes())
    return total.hexdigest()
