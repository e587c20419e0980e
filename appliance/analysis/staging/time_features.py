"""How far into the night each epoch lies.

The trees were trained on nights in bed, and read the hour. A recording may begin long before the
electrodes are on, or run through a day awake. The night's clock stands still then, and those
epochs stay out of the scales.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from appliance.dsp.growable import GrowableArray
from appliance.signals import EPOCH_S, Bools, Floats

CHECK_EPOCHS = 20
"""Live, the clock is stopped or started, and the scales renewed, once in this many epochs."""
_HOUR_EPOCHS = 3600 // EPOCH_S
# People do lie awake in bed for this long, and did in the trees' training nights.
_REACH_EPOCHS = 2 * _HOUR_EPOCHS
# Less sleep than this within that reach is dozing, or a mistake of the stager.
_LEAST_SLEEP_EPOCHS = 20
_SURELY_ASLEEP = 0.1
"""The probability of wake below which an epoch counts as sleep here."""
_ASSUMED_NIGHT_H = 8.0
_SHORTEST_NIGHT_H = 5.0


class TimeFeatures:
    """The trees' two time inputs: hours into the night, and the share of it that has passed."""

    def __init__(self) -> None:
        self.running = True
        self._counted = 0
        self._p_wake = GrowableArray()

    def advance(self, staged: Bools) -> Floats:
        """The live times of the next epochs."""
        begun = np.cumsum(staged) + self._counted > 0
        counted = self._counted + np.cumsum(begun & self.running)
        self._counted = int(counted[-1])
        return _times(counted, _ASSUMED_NIGHT_H)

    def observe(self, probabilities: Floats) -> None:
        """Takes the live result of the epochs that it has just advanced over."""
        self._p_wake.extend(probabilities[:, 0])
        if len(self._p_wake) % CHECK_EPOCHS == 0:
            recent = self._p_wake.array[-_REACH_EPOCHS:]
            settling = self._counted < _REACH_EPOCHS
            self.running = settling or bool((recent < _SURELY_ASLEEP).sum() >= _LEAST_SLEEP_EPOCHS)

    def asleep(self) -> Bools:
        """Which epochs were surely sleep when they were staged live."""
        return np.asarray(self._p_wake.array < _SURELY_ASLEEP)

    def final(self) -> tuple[Bools, Floats]:
        """Which epochs belong to the night, as those near enough to sleep, and all times."""
        p_wake = self._p_wake.array
        nearby = np.convolve(p_wake < _SURELY_ASLEEP, np.ones(2 * _REACH_EPOCHS + 1))
        staged = ~np.isnan(p_wake)
        near_sleep = nearby[_REACH_EPOCHS:-_REACH_EPOCHS] >= _LEAST_SLEEP_EPOCHS
        in_night = staged & near_sleep
        if not in_night.any():
            in_night = staged & (staged.cumsum() <= _REACH_EPOCHS)
        # A gap within the night is time all the same.
        first, last = np.flatnonzero(in_night)[[0, -1]]
        in_night[first:last] |= near_sleep[first:last]
        night_h = (in_night.sum() - 1) / _HOUR_EPOCHS
        # The end of a nap is not the end of a night, with its long REM periods.
        is_nap = night_h < _SHORTEST_NIGHT_H
        return in_night, _times(in_night.cumsum(), _ASSUMED_NIGHT_H if is_nap else night_h)


def _times(counted: NDArray[np.intp], night_h: float) -> Floats:
    hours = np.maximum(counted - 1, 0) / _HOUR_EPOCHS
    return np.column_stack([hours, np.minimum(hours / night_h, 1.0)])
