"""One lead's epochs over the night, as inputs to the trees and the emission models."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from appliance.analysis.staging import normalization
from appliance.analysis.staging.epochs import EpochFeatures, SignalQuality
from appliance.analysis.staging.gbdt import FEATURES, Feature, Singles, typical_quantiles
from appliance.analysis.staging.leads import StagingLead
from appliance.analysis.staging.normalization import REACH, LiveScaler, Prior, Scale
from appliance.dsp.growable import GrowableArray
from appliance.signals import Bools, Floats, Kind

_POSITIVE = [feature.value for feature in Feature if feature not in (Feature.SKEW, Feature.KURT)]
_BANDS = slice(Feature.FDELTA, Feature.BETA + 1)
# Keeps the logarithm finite for an epoch that never crosses zero.
_FLOOR = 1e-4
_LEAST_SLEEP_EPOCHS = 4


class ChannelFeatures:
    """One lead's features and quality in every epoch so far.

    Only good epochs reach the scales and their neighbors' windows.
    """

    def __init__(self, lead: StagingLead) -> None:
        self.label = lead.channel.label
        self.kind = kind = lead.channel.kind
        self.weight = lead.weight
        self._prior = Prior(typical_quantiles(kind), normalization.SETTLING_EPOCHS[kind])
        self._scaler = LiveScaler(self._prior)
        self._good = GrowableArray((len(FEATURES),), np.float32)
        self._qualities = GrowableArray(dtype=np.uint8)
        self._artifacts = GrowableArray((len(FEATURES),), np.float32)
        self._denoised = GrowableArray(dtype=np.bool_)
        self._ever_denoised = GrowableArray(dtype=np.bool_)
        self._with_floor = GrowableArray((len(FEATURES),), np.float32)

    @property
    def qualities(self) -> NDArray[np.uint8]:
        """Each epoch's `SignalQuality`."""
        return self._qualities.array

    @property
    def features(self) -> Singles:
        """Epochs by `FEATURES`, NaN where the epoch is not good."""
        return self._good.array

    @property
    def denoised(self) -> Bools:
        """The epochs whose `features` have had a raised noise floor taken out."""
        return self._denoised.array

    def ln_features(self, epochs: slice) -> Floats:
        return np.log(self.features[epochs, _POSITIVE].astype(np.float64) + _FLOOR)

    def ln_band_power(self, epochs: slice) -> Floats | None:
        """The log of delta, theta, alpha, sigma and beta power in µV², or None if not EEG."""
        if self.kind is not Kind.EEG:
            return None
        rows = self.features[epochs].astype(np.float64)
        rows[:, Feature.FDELTA] += rows[:, Feature.SDELTA]
        return np.log(rows[:, _BANDS] * rows[:, Feature.ABSPOW, None])

    def live_inputs(self, epochs: Sequence[EpochFeatures]) -> Singles:
        """Appends the next epochs, and returns the trees' inputs for them."""
        rows = np.array([epoch.features for epoch in epochs])
        qualities = np.array([epoch.quality for epoch in epochs])
        good = qualities == SignalQuality.GOOD
        self._qualities.extend(qualities)
        self._artifacts.extend(rows[qualities == SignalQuality.ARTIFACT])
        self._good.extend(np.where(good[:, None], rows, np.nan))
        for marks in (self._denoised, self._ever_denoised):
            marks.extend([epoch.with_floor is not None for epoch in epochs])
        self._with_floor.extend([one.with_floor for one in epochs if one.with_floor is not None])
        return self._scaler.inputs(rows, good)

    def renew_scale(self, epochs: slice, weights: Floats) -> None:
        self._scaler.renew(self.features[epochs], weights)

    def restore_waking_floor(self, asleep: Bools) -> None:
        """Undoes the denoising of each stretch without sleep, whose floor may have been muscle."""
        denoised = self._ever_denoised.array
        # An unusable epoch does not end a stretch.
        stretches = np.cumsum(~denoised & (self.qualities == SignalQuality.GOOD))[denoised]
        is_wake = np.bincount(stretches, asleep[denoised])[stretches] < _LEAST_SLEEP_EPOCHS
        is_wake &= self.qualities[denoised] == SignalQuality.GOOD
        restored = np.flatnonzero(denoised)[is_wake]
        self.features[restored], self.denoised[restored] = self._with_floor.array[is_wake], False

    def final_scale(self, weights: Floats) -> Scale:
        """The scale, now that all epochs are known. Those outside the night weigh NaN."""
        smooth = normalization.smoothed(self.features)
        return Scale.final(smooth, self._prior, weights + 0 * self.features[:, 0])

    def final_inputs(self, scale: Scale, epochs: slice) -> Singles:
        """The inputs of some epochs, each with its future."""
        rows, before = self.features[epochs].copy(), min(REACH, epochs.start)
        nearby = self.features[epochs.start - before : epochs.stop + REACH]
        smooth = normalization.smoothed(nearby)[before : before + len(rows)]
        disturbed = np.flatnonzero(self.qualities == SignalQuality.ARTIFACT)
        for epoch, row in zip(disturbed.tolist(), self._artifacts.array, strict=True):
            if 0 <= (at := epoch - epochs.start) < len(rows):
                first = max(0, epoch - REACH)
                around = self.features[first : epoch + REACH + 1].copy()
                rows[at] = around[epoch - first] = row
                smooth[at] = normalization.smoothed(around)[epoch - first]
        return scale.inputs(rows, smooth)
