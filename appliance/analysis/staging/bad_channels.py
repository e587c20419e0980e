"""Judges each EEG lead by the others, where there are enough of them."""

from __future__ import annotations

import statistics
from collections.abc import Sequence

from appliance.analysis.staging.epochs import EpochFeatures, SignalQuality
from appliance.analysis.staging.gbdt import COLUMN

# Slow waves are at most about three times as large in front as behind.
_OUTLIER_RATIO = 4.0
_LEAST_OUTLIER_UV = 80.0
_LEAST_OTHERS = 2
# An electrode that has moved by itself is loose, and stays out for ten minutes.
_PROBATION_EPOCHS = 20


class OutlierChannelDetector:
    """Marks as artifact a lead that dwarfs the others, for as long as they can do without it."""

    def __init__(self, eeg_leads: int) -> None:
        self._probation = [0] * eeg_leads

    def __call__(self, epoch: Sequence[EpochFeatures]) -> list[EpochFeatures]:
        """One epoch's leads, with the EEG first."""
        eeg = epoch[: len(self._probation)]
        good = [at for at, lead in enumerate(eeg) if lead.condition is SignalQuality.GOOD]
        deviations_uv = [float(lead.features[COLUMN["std"]]) for lead in eeg]
        for at, deviation_uv in enumerate(deviations_uv):
            others_uv = [deviations_uv[other] for other in good if other != at]
            dwarfs = _dwarfs(deviation_uv, others_uv)
            self._probation[at] = _PROBATION_EPOCHS if dwarfs else max(0, self._probation[at] - 1)
        judged = list(epoch)
        suspects = [at for at in good if self._probation[at]]
        if len(good) - len(suspects) >= _LEAST_OTHERS:
            for at in suspects:
                judged[at] = epoch[at]._replace(condition=SignalQuality.ARTIFACT)
        return judged


def _dwarfs(deviation_uv: float, others_uv: Sequence[float]) -> bool:
    if len(others_uv) < _LEAST_OTHERS:
        return False
    return deviation_uv > max(_LEAST_OUTLIER_UV, _OUTLIER_RATIO * statistics.median(others_uv))
