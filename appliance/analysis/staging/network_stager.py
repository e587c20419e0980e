"""Stage probabilities from the network, over a window that moves on by one epoch at a time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from appliance.analysis.staging.gbdt import CLASSES, Singles
from appliance.analysis.staging.network import (
    BINS,
    FRAMES,
    WINDOW_EPOCHS,
    Network,
    standardization,
)
from appliance.dsp.growable import GrowableArray
from appliance.signals import Floats


class NetworkStager:
    """Runs every model on the last 21 staged epochs, as each epoch ends.

    A window's last result is the live one. An epoch's final result is the mean over all windows
    that held it, so the morning costs nothing.

    Nearly all the work is in embedding epochs, which depends on the window only through its
    standardization. So the models take turns: in each epoch one renews its standardization and
    embeds its whole window again, and the others embed the new epoch alone.
    """

    def __init__(self, network: Network, leads: int) -> None:
        self._network = network
        self._window = np.zeros((leads, WINDOW_EPOCHS, FRAMES, BINS), np.float32)
        self._present = np.zeros((leads, WINDOW_EPOCHS), bool)
        self._numbers = np.zeros(WINDOW_EPOCHS, np.intp)
        self._mean = np.zeros((network.models, leads, 1, 1, BINS), np.float32)
        self._deviation = np.ones_like(self._mean)
        self._standardized = np.zeros((network.models, leads), bool)
        self._embeddings = np.zeros(
            (network.models, WINDOW_EPOCHS, network.embedding_size), np.float32
        )
        self._staged = 0
        self._sums = GrowableArray((len(CLASSES),))
        self._fills = GrowableArray((2,))
        """Of the windows that held each epoch: the sum of their weights, and the greatest fill."""

    def live(self, spectrograms: Sequence[Singles | None]) -> tuple[Floats, float]:
        """The next epoch's log probabilities, and how full their window is, from 0 to 1.

        A lead that is left out has None. An epoch without any lead takes no place in the window.
        """
        self._sums.extend(np.zeros(len(CLASSES)))
        self._fills.extend(np.zeros(2))
        if all(one is None for one in spectrograms):
            return np.zeros(len(CLASSES)), 0.0
        self._advance(spectrograms)
        held = slice(-min(self._staged, WINDOW_EPOCHS), None)
        self._embed(held)
        found = self._network.classify(self._embeddings[:, held]).mean(0)
        fill, numbers = len(found) / WINDOW_EPOCHS, self._numbers[held]
        self._sums.array[numbers] += fill**2 * found
        self._fills.array[numbers, 0] += fill**2
        self._fills.array[numbers, 1] = fill
        return found[-1], fill

    def final(self) -> tuple[Floats, Floats]:
        """Every epoch's log probabilities, and how full its fullest window was."""
        weights, fills = self._fills.array.T
        return self._sums.array / np.where(weights, weights, 1)[:, None], fills

    def _advance(self, spectrograms: Sequence[Singles | None]) -> None:
        for rows in (self._window, self._present, self._embeddings, self._numbers[None]):
            rows[:, :-1] = rows[:, 1:]
        for lead, one in enumerate(spectrograms):
            self._window[lead, -1] = 0 if one is None else one
            self._present[lead, -1] = one is not None
        self._numbers[-1] = len(self._sums) - 1
        self._staged += 1

    def _embed(self, held: slice) -> None:
        window, present = self._window[:, held], self._present[:, held]
        # A few epochs are too little to standardize by, so such a lead is used only for want of
        # one that has more.
        counts = present * present.sum(-1, keepdims=True)
        used = present & (2 * counts > counts.max(0))
        every = range(self._network.models)
        stale = np.asarray(~self._standardized[:, used[:, -1]].all(-1))
        stale[self._staged % len(every)] = True
        if not stale.all():
            new = (window[:, -1:] - self._mean) / self._deviation
            self._embeddings[:, -1:] = self._network.embed(new, used[:, -1:])
        mean, deviation = standardization(window, present)
        whole = ((window - mean) / deviation)[None]
        for model in np.flatnonzero(stale).tolist():
            self._mean[model], self._deviation[model] = mean, deviation
            self._standardized[model] = 2 * present.sum(-1) > WINDOW_EPOCHS
            one = slice(model, model + 1)
            self._embeddings[one, held] = self._network.embed(whole, used, one)
