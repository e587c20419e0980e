"""The night's epochs: a `stage` message for each, and their table at the end."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from appliance.analysis.eeg.band_power import SlowWaveActivity
from appliance.analysis.events.evidence import Evidence
from appliance.analysis.staging import confidence, warnings
from appliance.analysis.staging.channel_features import ChannelFeatures
from appliance.analysis.staging.doubts import Doubt, Doubts, doubt_warnings, epochs_by_doubt
from appliance.analysis.staging.epochs import SignalQuality
from appliance.analysis.staging.gbdt import CLASSES
from appliance.analysis.staging.network_weights import model_names
from appliance.analysis.staging.rules import split_deep
from appliance.analysis.staging.stager import Posteriors
from appliance.analysis.table_builder import ColumnsBuilder
from appliance.schema.staging import StageColumns, StageMessage, StagingSection
from appliance.signals import EPOCH_S, Floats, LiveResult, Stage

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


@dataclass(frozen=True, kw_only=True)
class _PublishedEpoch(Evidence):
    """A row of `StageColumns` as its epoch ends, when the final columns are still unknown."""

    onset_s: float
    live_stage: str
    rule_stage: str
    stage: str = ""
    p_w: float = math.nan
    p_n1: float = math.nan
    p_n2: float = math.nan
    p_n3: float = math.nan
    p_r: float = math.nan
    slow_wave_activity_uv2: float = math.nan
    confidence: float = math.nan
    review: bool = False
    doubt: str = ""


class _Figures(NamedTuple):
    """One epoch's part of `Posteriors`, and what follows from it, as plain values."""

    probabilities: list[float]
    used: list[bool]
    confidence: float
    review: bool
    doubts: int


class HypnogramBuilder:
    """Makes each epoch's `stage` message, and keeps its live stage and evidence for the table."""

    def __init__(self, channels: Sequence[ChannelFeatures], model: str) -> None:
        self._channels = channels
        self._published = ColumnsBuilder(StageColumns)
        self._model = model
        self._amplitude = warnings.AmplitudeCheck(channels)

    def publish(self, posteriors: Posteriors, evidence: list[EpochEvidence]) -> list[LiveResult]:
        """The messages of the next epochs."""
        # With every lead too slow to read, the detectors have no epochs.
        evidence = evidence or [(Evidence(), None)] * len(posteriors.used)
        probabilities, first = posteriors.probabilities, len(self._published)
        rows = [
            _PublishedEpoch(
                **vars(found),
                onset_s=float((first + at) * EPOCH_S),
                live_stage=_six_stages(probabilities[at], found.slow_wave_share).value,
                rule_stage=by_rule.value if by_rule else "",
            )
            for at, (found, by_rule) in enumerate(evidence)
        ]
        self._published.extend(rows)
        sure = confidence.confidence(probabilities)
        figures = zip(
            probabilities.round(_PROBABILITY_DIGITS).tolist(),
            posteriors.used.tolist(),
            sure.tolist(),
            confidence.needs_review(sure, posteriors.doubts > 0).tolist(),
            posteriors.doubts.tolist(),
            strict=True,
        )
        return [
            self._message(first + at, row, evidence[at][0], _Figures(*each))
            for at, (row, each) in enumerate(zip(rows, figures, strict=True))
        ]

    def columns(self, final: Posteriors, activity: SlowWaveActivity) -> StageColumns:
        """All epochs, with their final stages beside what was published."""
        columns = self._published.columns()
        stages = map(_six_stages, final.probabilities, columns.slow_wave_share)
        columns.stage = np.array([stage.value for stage in stages], object)
        rounded = final.probabilities.round(_PROBABILITY_DIGITS).T
        columns.p_w, columns.p_n1, columns.p_n2, columns.p_n3, columns.p_r = rounded
        columns.confidence = confidence.confidence(final.probabilities)
        columns.review = confidence.needs_review(columns.confidence, final.doubts > 0)
        words = [" ".join(Doubt(found).words) for found in _staged_doubts(final).tolist()]
        columns.doubt = np.array(words, object)
        if main := warnings.main_channel(self._channels):
            columns.slow_wave_activity_uv2 = activity.of(main.label, len(columns))
        return columns

    def describe(self, final: Posteriors) -> tuple[StagingSection, list[str]]:
        """The stager's part of the `staging` section, and its warnings."""
        channels = self._channels
        spread_uv = warnings.eeg_spread_uv(channels, len(self._published))
        doubts, sure = _staged_doubts(final), confidence.confidence(final.probabilities)
        review = confidence.needs_review(sure, doubts > 0)[~np.isnan(sure)]
        section = StagingSection(
            model=self._model,
            models=model_names(self._model),
            review_pct=round(100 * float(review.mean()), 1) if len(review) else None,
            doubts={doubt.words[0]: count for doubt, count in epochs_by_doubt(doubts).items()},
            leads=[warnings.lead_use(*pair) for pair in zip(channels, final.used.T, strict=True)],
            eeg_spread_uv=None if spread_uv is None else round(spread_uv, 1),
            gain=warnings.gain_flag(spread_uv),
        )
        return section, [
            *warnings.night_warnings(channels, final.used),
            *doubt_warnings(doubts),
            *warnings.lead_warnings(channels, final.used),
            *warnings.gain_warnings(spread_uv),
        ]

    def _message(
        self, number: int, row: _PublishedEpoch, evidence: Evidence, figures: _Figures
    ) -> LiveResult:
        is_staged = row.live_stage != Stage.UNKNOWN
        pairs = list(zip(self._channels, figures.used, strict=True))
        return StageMessage(
            stage=row.live_stage,
            probabilities={
                name: probability if is_staged else None
                for name, probability in zip(CLASSES, figures.probabilities, strict=True)
            },
            rule_stage=row.rule_stage or None,
            evidence=evidence.fields(),
            leads=[channel.label for channel, used in pairs if used],
            left_out={
                channel.label: SignalQuality(channel.qualities[number]).word
                for channel, used in pairs
                if not used and channel.qualities[number]
            },
            gain=warnings.gain_flag(self._amplitude.spread_uv(number + 1)),
            confidence=figures.confidence if is_staged else None,
            review=figures.review,
            doubts=Doubt(figures.doubts).sentences if is_staged and figures.doubts else [],
        ).at(row.onset_s)


def _staged_doubts(posteriors: Posteriors) -> Doubts:
    return np.asarray(posteriors.doubts * posteriors.used.any(-1))


def _six_stages(probabilities: Floats, slow_wave_share: float) -> Stage:
    if math.isnan(probabilities[0]):
        return Stage.UNKNOWN
    return split_deep(Stage(CLASSES[probabilities.argmax()]), slow_wave_share)
