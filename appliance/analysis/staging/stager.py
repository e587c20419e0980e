"""Stage probabilities from the trees and the network, over the leads good in each epoch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from appliance.analysis.staging.channel_features import ChannelFeatures
from appliance.analysis.staging.confidence import blend
from appliance.analysis.staging.doubts import DoubtCheck, Doubts
from appliance.analysis.staging.emissions import population_model, softmax
from appliance.analysis.staging.epochs import EpochFeatures, SignalQuality
from appliance.analysis.staging.gbdt import CLASSES, LEAD_INPUTS, Singles, load_trees
from appliance.analysis.staging.hmm import HmmDecoder
from appliance.analysis.staging.leads import StagingLead
from appliance.analysis.staging.network import Network
from appliance.analysis.staging.network_stager import NetworkStager
from appliance.analysis.staging.normalization import balancing_weights
from appliance.analysis.staging.time_features import CHECK_EPOCHS, TimeFeatures
from appliance.dsp.growable import GrowableArray
from appliance.signals import Bools, Floats, Kind

# Twelve hours: a longer recording's epochs then cost no more than a night's.
_MEMORY_EPOCHS = 1440
_EPOCHS_AT_ONCE = 480


@dataclass(frozen=True)
class Posteriors:
    """For each epoch, the probability of each of `CLASSES`, and the leads that it rests on."""

    probabilities: Floats
    """NaN where no EEG lead is usable."""
    used: Bools
    doubts: Doubts


class Stager:
    """The stager: runs the trees on each EEG lead, averages them, and applies the HMM.

    Each EEG lead is staged beside the first good EOG and EMG. A network, if there is one, reads
    those EEG leads and every good EOG, and its result is blended in.
    """

    def __init__(
        self, leads: Sequence[StagingLead], *, markov: bool = True, network: Network | None = None
    ) -> None:
        self.channels = [ChannelFeatures(lead) for lead in leads]
        self._columns = {
            kind: [at for at, lead in enumerate(leads) if lead.channel.kind is kind]
            for kind in (Kind.EEG, Kind.EOG, Kind.EMG)
        }
        self._decoder = HmmDecoder(self.channels, population_model()) if markov else None
        self._network = NetworkStager(network, len(leads)) if network else None
        self._doubts = DoubtCheck(leads, self.channels)
        self._time_features = TimeFeatures()
        self._epochs = 0
        # The trees' live posteriors, and NaN outside the night.
        self._pseudo_labels = GrowableArray((len(CLASSES),))

    def live(self, epochs: Sequence[Sequence[EpochFeatures]]) -> Posteriors:
        """The live posteriors of the next epochs, each given as the features of every lead."""
        parts = []
        while epochs:
            # What is learned at each check must not depend on how the epochs were handed in.
            count = CHECK_EPOCHS - self._epochs % CHECK_EPOCHS
            parts.append(self._live(epochs[:count]))
            epochs = epochs[count:]
        return Posteriors(
            np.vstack([p.probabilities for p in parts]),
            np.vstack([p.used for p in parts]),
            np.concatenate([p.doubts for p in parts]),
        )

    def final(self) -> Posteriors:
        """The final posteriors of all epochs, each with its future and the whole night's scales."""
        for channel in self.channels:
            channel.restore_waking_floor(self._time_features.asleep())
        used = self._choose(0)
        doubts = self._doubts.final(used)
        if not used.any():
            return Posteriors(np.full((self._epochs, len(CLASSES)), np.nan), used, doubts)
        in_night, times = self._time_features.final()
        outside = np.where(in_night, 0, np.nan)
        weights = np.nan_to_num(balancing_weights(self._pseudo_labels.array), nan=1) + outside
        scales = [channel.final_scale(weights) for channel in self.channels]
        posteriors = np.empty((self._epochs, len(CLASSES)))
        for first in range(0, self._epochs, _EPOCHS_AT_ONCE):
            some = slice(first, first + _EPOCHS_AT_ONCE)
            pairs = zip(self.channels, scales, strict=True)
            inputs = [channel.final_inputs(scale, some) for channel, scale in pairs]
            posteriors[some] = self._tree_posteriors(inputs, used[some], times[some])
        if self._decoder:
            posteriors = self._decoder.final(
                posteriors, posteriors + outside[:, None], self._without_eog(used)
            )
        if self._network:
            posteriors = blend(posteriors, *self._network.final(), doubts > 0)
            used = self._with_all_eog(used, 0)
        return Posteriors(posteriors, used, doubts)

    def _live(self, epochs: Sequence[Sequence[EpochFeatures]]) -> Posteriors:
        if self._epochs and self._epochs % CHECK_EPOCHS == 0:
            self._learn()
        inputs = [
            channel.live_inputs([epoch[column] for epoch in epochs])
            for column, channel in enumerate(self.channels)
        ]
        first, self._epochs = self._epochs, self._epochs + len(epochs)
        used = self._choose(first)
        posteriors = self._tree_posteriors(
            inputs, used, self._time_features.advance(np.asarray(used.any(-1)))
        )
        self._pseudo_labels.extend(
            posteriors if self._time_features.running else np.full_like(posteriors, np.nan)
        )
        if self._decoder:
            posteriors = self._decoder.live(
                posteriors, slice(first, self._epochs), self._without_eog(used)
            )
        self._time_features.observe(posteriors)
        # Muscle leaves the trees unsure of sleep, so likely sleep must do.
        asleep = posteriors[:, 0] < 0.5
        doubts = np.array(list(map(self._doubts.live, epochs, used, asleep)), np.uint16)
        if self._network:
            used = self._with_all_eog(used, first)
            found = [
                self._network.live(
                    [lead.spectrogram if ok else None for lead, ok in zip(epoch, row, strict=True)]
                )
                for epoch, row in zip(epochs, used, strict=True)
            ]
            logs, fills = map(np.array, zip(*found, strict=True))
            posteriors = blend(posteriors, logs, fills, doubts > 0)
        return Posteriors(posteriors, used, doubts)

    def _learn(self) -> None:
        past = slice(max(0, self._epochs - _MEMORY_EPOCHS), self._epochs)
        pseudo_labels = self._pseudo_labels.array[past]
        weights = balancing_weights(pseudo_labels)
        for channel in self.channels:
            channel.renew_scale(past, weights)
        if self._decoder:
            self._decoder.learn(past, pseudo_labels)

    def _choose(self, first: int) -> Bools:
        """Epochs by leads: the good EEG leads, or else the disturbed; one good EOG; one EMG."""
        by_lead = np.array([channel.qualities[first:] for channel in self.channels], int)
        qualities = by_lead.reshape(len(self.channels), self._epochs - first).T
        used: Bools = qualities == SignalQuality.GOOD
        eeg = self._columns[Kind.EEG]
        none_good = ~used[:, eeg].any(-1, keepdims=True)
        used[:, eeg] |= none_good & (qualities[:, eeg] == SignalQuality.ARTIFACT)
        for kind in (Kind.EOG, Kind.EMG):
            if columns := self._columns[kind]:
                used[:, columns] &= used[:, columns].cumsum(-1) == 1
        return used & used[:, eeg].any(-1, keepdims=True)

    def _with_all_eog(self, used: Bools, first: int) -> Bools:
        used = used.copy()
        for column in self._columns[Kind.EOG]:
            is_good = self.channels[column].qualities[first:] == SignalQuality.GOOD
            used[:, column] = is_good & used.any(-1)
        return used

    def _without_eog(self, used: Bools) -> Bools:
        return np.asarray(~used[:, self._columns[Kind.EOG]].any(-1))

    def _tree_posteriors(self, inputs: list[Singles], used: Bools, times: Floats) -> Floats:
        rows = np.full((len(used), 3 * LEAD_INPUTS + 2), np.nan, np.float32)
        rows[:, -2:] = times
        montages = np.full(len(used), "eeg", object)
        for place, kind in enumerate((Kind.EOG, Kind.EMG), start=1):
            for column in self._columns[kind]:
                at = used[:, column]
                rows[at, place * LEAD_INPUTS : (place + 1) * LEAD_INPUTS] = inputs[column][at]
                montages[at] += f"+{kind}"
        total = np.zeros((len(used), len(CLASSES)))
        for column in self._columns[Kind.EEG]:
            rows[:, :LEAD_INPUTS] = inputs[column]
            for montage in set(montages[used[:, column]]):
                at = used[:, column] & (montages == montage)
                total[at] += self.channels[column].weight * softmax(
                    load_trees(montage).scores(rows[at])
                )
        with np.errstate(invalid="ignore"):
            return np.asarray(total / total.sum(-1, keepdims=True))
