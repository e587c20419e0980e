"""Mains hum and other tones, as columns for a least-squares fit to a window."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from appliance.signals import Floats, Setup

MAINS_HZ = (50.0, 60.0)
MAINS_DRIFT_DEGREE = 3
"""A cubic envelope follows hum that is 0.3 Hz off, as the chip's own clock can make it."""


def mains_candidates(setup: Setup, rate_hz: float) -> list[float]:
    """The mains frequencies that a channel can hold: both, where the setup names none."""
    return resolvable([setup.mains_hz] if setup.mains_hz else MAINS_HZ, rate_hz)


def resolvable(frequencies_hz: Iterable[float], rate_hz: float) -> list[float]:
    """Those frequencies that lie clear of the Nyquist limit."""
    return [hz for hz in frequencies_hz if hz < rate_hz / 2 - 2]


def tone_columns(length: int, rate_hz: float, frequency_hz: float, degree: int) -> Floats:
    """Columns that span a tone whose amplitude and phase change like a polynomial."""
    envelopes = np.polynomial.legendre.legvander(np.linspace(-1, 1, length), degree)
    phase = 2 * np.pi * frequency_hz / rate_hz * np.arange(length)[:, None]
    return np.hstack([envelopes * np.cos(phase), envelopes * np.sin(phase)])


def line_columns(length: int) -> Floats:
    """Columns that span an offset and a steady drift."""
    return np.vander(np.linspace(-1, 1, length), 2, increasing=True)
