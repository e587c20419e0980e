"""Detection of bad EEG channels by comparison with the others."""

from __future__ import annotations

import statistics
from collections.abc import Sequence

from appliance.analysis.staging.epochs import EpochFeatures, SignalQuality
from appliance.analysis.staging.gbdt import Feature

# Slow waves are at most about three times as large in front as behind.
_OUTLIER_RATIO = 4.0
_LEAST_OUTLIER_UV = 80.0
_LEAST_OTHERS = 2
# An electrode that has moved by itself is loose, and stays out for ten minutes.
_EXCLUDED_EPOCHS = 20


class OutlierChannelDetector:
    """Flags an EEG channel whose SD is over four times the others' median, if two good remain."""

    def __init__(self, eeg_leads: int) -> None:
        self._excluded_epochs = [0] * eeg_leads

    def __call__(self, epoch: Sequence[EpochFeatures]) -> list[EpochFeatures]:
        """One epoch's leads, the EEG first, with each outlier's quality set to artifact."""
        eeg = epoch[: len(self._excluded_epochs)]
        good = [at for at, lead in enumerate(eeg) if lead.quality is SignalQuality.GOOD]
        deviations_uv = [float(lead.features[Feature.STD]) for lead in eeg]
        for at, deviation_uv in enumerate(deviations_uv):
            others_uv = [deviations_uv[other] for other in good if other != at]
            is_outlier = _is_outlier(deviation_uv, others_uv)
            self._excluded_epochs[at] = (
                _EXCLUDED_EPOCHS if is_outlier else max(0, self._excluded_epochs[at] - 1)
            )
        checked = list(epoch)
        suspects = [at for at in good if self._excluded_epochs[at]]
        if len(good) - len(suspects) >= _LEAST_OTHERS:
            for at in suspects:
                checked[at] = epoch[at]._replace(quality=SignalQuality.ARTIFACT)
        return checked


def _is_outlier(deviation_uv: float, others_uv: Sequence[float]) -> bool:
    if len(others_uv) < _LEAST_OTHERS:
        return False
    return deviation_uv > max(_LEAST_OUTLIER_UV, _OUTLIER_RATIO * statistics.median(others_uv))
