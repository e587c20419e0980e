"""Holds samples back until every lead has a whole epoch, so that all steps keep in time."""

from __future__ import annotations

import numpy as np

from appliance.signals import EPOCH_S, Block, Floats, Kind, Setup, sample_at

_KINDS = (Kind.EEG, Kind.EOG, Kind.EMG)


class Epocher:
    """Blocks of any length in, blocks of whole epochs out. Other channels come out empty."""

    def __init__(self, setup: Setup) -> None:
        self._channel_count = len(setup.channels)
        self._rates_hz = {
            index: channel.rate_hz
            for index, channel in enumerate(setup.channels)
            if channel.kind in _KINDS
        }
        self._pieces: dict[int, list[Floats]] = {index: [np.empty(0)] for index in self._rates_hz}
        self._received = dict.fromkeys(self._rates_hz, 0)
        self._epochs = 0

    def feed(self, block: Block) -> tuple[Block, int] | None:
        """The epochs that a block completes, and how many they are."""
        for index, pieces in self._pieces.items():
            # A copy, since the caller may use its arrays again.
            pieces.append(np.array(block.signals[index], np.float64))
            self._received[index] += len(block.signals[index])
        before = self._epochs
        while all(self._beyond(index, self._epochs + 1) >= 0 for index in self._pieces):
            self._epochs += 1
        if self._epochs == before:
            return None
        signals = list(self.rest().signals)
        for index in self._pieces:
            stop = len(signals[index]) - self._beyond(index, self._epochs)
            self._pieces[index] = [signals[index][stop:].copy()]
            signals[index] = signals[index][:stop]
        return Block(tuple(signals)), self._epochs - before

    def rest(self) -> Block:
        """What is still held."""
        held = (self._pieces.get(index, [np.empty(0)]) for index in range(self._channel_count))
        return Block(tuple(np.concatenate(pieces) for pieces in held))

    def _beyond(self, index: int, epochs: int) -> int:
        return self._received[index] - sample_at(epochs * EPOCH_S, self._rates_hz[index])
