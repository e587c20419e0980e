"""Reading HDF5 datasets within limits: compressed, a small file can declare any size."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from appliance.signals import Floats
from appliance.storage import limits

_MOST_CHUNK_BYTES = 256 * 2**20
_MOST_NUMBERS_AS_TEXT = 64


class Refusal(Exception):
    """The cause and remedy; the file's name is added in one place."""


def check_claim(claimed: float, limit: int, what: str) -> None:
    if not claimed <= limit:
        raise Refusal(
            f"it claims {claimed:,.0f} {what}, and the limit is {limit:,}; "
            "the file is probably damaged, so export it again, or split it"
        )


def checked(dataset: Any, most: int) -> Any:
    """A dataset of at most so many values, none of which costs much to read."""
    if not hasattr(dataset, "dtype"):
        raise Refusal(f"has a group at {dataset.name}, where values belong; export it again")
    if dataset.dtype.kind in "SO":
        most, most_bytes = min(most, _MOST_NUMBERS_AS_TEXT), limits.MAX_LINE_CHARACTERS
    else:
        most_bytes = 16
    check_claim(math.prod(dataset.shape or ()), most, f"values in {dataset.name}")
    check_claim(dataset.dtype.itemsize, most_bytes, f"bytes in a value of {dataset.name}")
    # A chunk is unpacked whole, however little of it is asked for.
    chunk_bytes = math.prod(dataset.chunks or ()) * dataset.dtype.itemsize
    check_claim(chunk_bytes, _MOST_CHUNK_BYTES, f"bytes in a chunk of {dataset.name}")
    return dataset


def numbers(group: Any, name: str, most: int) -> Floats:
    """A dataset's values; none if it is absent."""
    if name not in group or checked(group[name], most).shape is None:
        return np.empty(0)
    return np.asarray(group[name][()]).astype(float)


def text(group: Any, name: str) -> str:
    """A string, whether stored as a scalar or in an array, of fixed length or not."""
    if name not in group or not (dataset := checked(group[name], _MOST_NUMBERS_AS_TEXT)).size:
        return ""
    value = dataset[(0,) * dataset.ndim]
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip("\0 ")
