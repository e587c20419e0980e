"""Arrays in the forms that the page's scripts read."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from appliance.web.messages import Spectra

LOWEST_DB, STEPS_PER_DB = -40, 2


def floats(values: ArrayLike) -> bytes:
    """Little-endian float32, which JSON carries as base64."""
    return np.asarray(values, "<f4").tobytes()


def levels(decibels: NDArray[Any]) -> NDArray[np.uint8]:
    """A byte for each density, where 0 is unknown."""
    steps = np.clip((decibels - LOWEST_DB) * STEPS_PER_DB, 1, 255).round()
    return np.asarray(np.nan_to_num(steps), np.uint8)


def spectra(channel: str, channels: list[str], step_hz: float, bins: int, rows: bytes) -> Spectra:
    return Spectra(channel, channels, step_hz, bins, rows, LOWEST_DB, STEPS_PER_DB)


def central(channels: list[str]) -> str:
    """The lead to show first: sleep's rhythms are all seen at the center of the head."""
    return next((label for label in channels if "C4" in label or "C3" in label), channels[0])
