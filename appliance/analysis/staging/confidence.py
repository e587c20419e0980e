"""How sure each stage is, and which epochs a person should look at."""

from __future__ import annotations

import numpy as np

from appliance.signals import Bools, Floats

REVIEW_BELOW = 0.6
_DIGITS = 3


def confidence(probabilities: Floats) -> Floats:
    """The probability of the stage that was given, or NaN where none was."""
    return np.asarray(probabilities.max(-1).round(_DIGITS))


def needs_review(confidences: Floats) -> Bools:
    return np.asarray(confidences < REVIEW_BELOW)
