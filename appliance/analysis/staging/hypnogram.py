"""The night's epochs: a `stage` message for each, and their table at the end."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from appliance.analysis.base import AnalyzerOutput
from appliance.analysis.events.evidence import Evidence, evidence_table
from appliance.analysis.staging import warnings as flags
from appliance.analysis.staging.channel_features import ChannelFeatures
from appliance.analysis.staging.epochs import SignalQuality
from appliance.analysis.staging.gbdt import CLASSES, COLUMN
from appliance.analysis.staging.model import MODEL_HASH
from appliance.analysis.staging.rules import split_deep
from appliance.analysis.staging.stager import Posteriors
from appliance.analysis.table_builder import TableBuilder
from appliance.signals import EPOCH_S, Floats, LiveResult, Stage, Table

EpochEvidence: TypeAlias = tuple[Evidence, Stage | None]
"""An epoch's evidence, and its stage by rule if events were looked for."""

_PROBABILITY_DIGITS = 4
# An epoch that is half slow waves has far more than this live, whatever its live stage.
_LEAST_DEEP_PROBABILITY = 0.1


def may_be_deep(posteriors: Posteriors) -> list[bool]:
    """The epochs whose slow waves must be measured, to tell N3 from N4 now or in the morning."""
    return [
        bool(p >= _LEAST_DEEP_PROBABILITY) for p in posteriors.probabilities[:, CLASSES.index("N3")]
    ]


class HypnogramBuilder:
    """Keeps what was published, so that the morning's score cannot change it."""

    def __init__(self, tracks: Sequence[ChannelFeatures]) -> None:
        self._tracks = tracks
        no_stages = dict.fromkeys(("live_stage", "rule_stage"), np.empty(0, object))
        self._published = TableBuilder(no_stages | evidence_table([]))
        self._gain = flags.AmplitudeCheck(tracks)

    def add(self, posteriors: Posteriors, readings: list[EpochEvidence]) -> list[LiveResult]:
        # With every lead too slow to read, the detectors have no epochs.
        readings = readings or [(Evidence(), None)] * len(posteriors.used)
        return [self._message(posteriors, at, *reading) for at, reading in enumerate(readings)]

    def close(self, posteriors: Posteriors) -> AnalyzerOutput:
        """`votes` are the morning's."""
        tracks = self._tracks
        pairs = list(zip(tracks, posteriors.used.T, strict=True))
        main = flags.main_track(tracks)
        spread_uv = flags.eeg_spread_uv(tracks, len(self._published))
        staging = {
            "model": MODEL_HASH,
            "leads": [flags.describe_lead(*pair) for pair in pairs],
            "eeg_spread_uv": None if spread_uv is None else round(spread_uv, 1),
            "gain": flags.gain_flag(spread_uv),
        }
        warnings = [
            *flags.night_warnings(tracks, posteriors.used),
            *flags.lead_warnings(tracks, posteriors.used),
            *flags.gain_warnings(spread_uv),
        ]
        return AnalyzerOutput(
            {"epochs": self._table(posteriors, main)}, {"staging": staging}, warnings
        )

    def _message(
        self, posteriors: Posteriors, at: int, evidence: Evidence, by_rule: Stage | None
    ) -> LiveResult:
        number = len(self._published)
        probabilities = posteriors.probabilities[at]
        stage = _six_stages(probabilities, evidence.slow_wave_share)
        stages = {"live_stage": stage.value, "rule_stage": by_rule.value if by_rule else ""}
        self._published.extend([stages | vars(evidence)])
        pairs = list(zip(self._tracks, posteriors.used[at], strict=True))
        rounded = probabilities.round(_PROBABILITY_DIGITS).tolist()
        fields: dict[str, Any] = {
            "stage": stage.value,
            "probabilities": {
                name: None if stage is Stage.UNKNOWN else probability
                for name, probability in zip(CLASSES, rounded, strict=True)
            },
            "rule_stage": by_rule.value if by_rule else None,
            "evidence": evidence.fields(),
            "leads": [track.lead.channel.label for track, used in pairs if used],
            "left_out": {
                track.lead.channel.label: SignalQuality(track.conditions[number]).word
                for track, used in pairs
                if track.conditions[number] and not used
            },
            "gain": self._gain.flag(number + 1),
        }
        return LiveResult("stage", float(number * EPOCH_S), fields)

    def _table(self, posteriors: Posteriors, main: ChannelFeatures | None) -> Table:
        count, published = len(self._published), self._published.table()
        final = map(_six_stages, posteriors.probabilities, published["slow_wave_share"])
        probabilities = posteriors.probabilities.round(_PROBABILITY_DIGITS).T
        return {
            "onset_s": np.arange(count, dtype=float) * EPOCH_S,
            "stage": np.array([stage.value for stage in final], object),
            "live_stage": published.pop("live_stage"),
            **{f"p_{name}": p for name, p in zip(CLASSES, probabilities, strict=True)},
            **published,
            "slow_wave_activity_uv2": _activity_uv2(main) if main else np.full(count, np.nan),
        }


def _six_stages(probabilities: Floats, slow_wave_share: float) -> Stage:
    if np.isnan(probabilities[0]):
        return Stage.UNKNOWN
    return split_deep(Stage(CLASSES[probabilities.argmax()]), slow_wave_share)


def _activity_uv2(track: ChannelFeatures) -> Floats:
    slow, fast, total = (track.features[:, COLUMN[n]] for n in ("sdelta", "fdelta", "abspow"))
    return np.asarray(((slow + fast) * total).astype(float).round(1))
