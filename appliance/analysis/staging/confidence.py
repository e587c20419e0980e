"""The blend of the two stagers, how sure each stage is, and which a person should look at."""

from __future__ import annotations

import numpy as np

from appliance.analysis.staging.emissions import softmax
from appliance.signals import Bools, Floats

REVIEW_BELOW = 2 / 3
"""Under this confidence, an expert would overrule more than one stage in three."""
# The two are about as good, and learned from other nights by other methods, so they count alike.
_NETWORK_SHARE = 0.5
# The network standardizes each frequency, which makes it blind to most steady faults.
_NETWORK_SHARE_IN_DOUBT = 0.8
_LEAST_PROBABILITY = 1e-6
_DIGITS = 3


def blend(trees: Floats, network_log: Floats, fills: Floats, in_doubt: Bools) -> Floats:
    """The weighted geometric mean of the trees' probabilities and the network's.

    The weights add up to one, so the blend is no surer than its parts. The network counts for
    less while its window is not yet full.
    """
    shares = (fills**2 * np.where(in_doubt, _NETWORK_SHARE_IN_DOUBT, _NETWORK_SHARE))[:, None]
    return softmax((1 - shares) * np.log(trees + _LEAST_PROBABILITY) + shares * network_log)


def confidence(probabilities: Floats) -> Floats:
    """The probability of the stage that was given, or NaN where none was."""
    return np.asarray(probabilities.max(-1).round(_DIGITS))


def needs_review(confidences: Floats, in_doubt: Bools) -> Bools:
    """The staged epochs of which the models are unsure, or whose signal casts doubt on them."""
    return np.asarray((confidences < REVIEW_BELOW) | (in_doubt & ~np.isnan(confidences)))
