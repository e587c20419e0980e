"""Tells N1 from REM by what came before, where there is no EOG to tell them apart.

Their EEG is much alike. But someone who drifts off from wake passes through N1, and seldom reaches
REM before N2. A Markov chain remembers one epoch, and so cannot know that.
"""

from __future__ import annotations

import numpy as np

from appliance.analysis.staging.gbdt import CLASSES
from appliance.signals import Bools, Floats

_W, _N1, _N2, _N3, _R = range(len(CLASSES))
# After three minutes awake a sleeper is drowsy, until two minutes of N2 or N3 have passed.
_WAKE_EPOCHS, _SLEEP_EPOCHS = 6, 4
# The share of REM's likelihood that then goes to N1. Experts all but never score REM at the night's
# first onset, and later far less often than N1. Broken REM is taken up again freely.
_AT_FIRST, _LATER = 0.9, 0.5


class SleepOnsetPrior:
    """Moves likelihood from REM to N1 at sleep onset, going only by earlier epochs."""

    def __init__(self) -> None:
        self._awake = self._slept = 0
        self._sleep_needed = 0
        self._n1_share = 0.0
        self._from_rem = False

    def __call__(self, likelihoods: Floats, without_eog: Bools | bool) -> Floats:
        """The next epochs' likelihoods. Those that are all equal have no EEG, and stay so."""
        scored = np.ptp(likelihoods, axis=-1) > 0
        moved = np.zeros(len(likelihoods))
        moved[scored] = list(map(self._next_n1_share, likelihoods[scored].argmax(-1).tolist()))
        moved *= likelihoods[:, _R] * without_eog
        shifted = likelihoods.copy()
        shifted[:, _N1] += moved
        shifted[:, _R] -= moved
        return shifted

    def _next_n1_share(self, stage: int) -> float:
        self._awake = self._awake + 1 if stage == _W else 0
        if self._awake == _WAKE_EPOCHS and not self._from_rem:
            self._sleep_needed = _SLEEP_EPOCHS
            self._n1_share = _AT_FIRST if self._slept < _SLEEP_EPOCHS else _LATER
        share = self._n1_share if self._sleep_needed else 0.0
        if stage in (_N2, _N3):
            self._slept += 1
            self._sleep_needed = max(0, self._sleep_needed - 1)
            self._from_rem = False
        elif stage == _R and not share:
            self._from_rem = True
        return share
