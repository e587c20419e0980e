"""Warnings and summary figures about the leads behind a night's stages."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from appliance.analysis.staging.channel_features import ChannelFeatures
from appliance.analysis.staging.epochs import SignalQuality
from appliance.analysis.staging.gbdt import Feature
from appliance.analysis.staging.leads import SLOWEST_HZ
from appliance.schema.staging import LeadUse
from appliance.signals import EPOCH_S, Bools, Kind

# The quieter epochs of a night or a nap, unlike its deep sleep, are much alike between people:
# about 14 µV in the trees' training set. A gain off by three takes 11-22 µV out of these bounds.
_USUAL_SPREAD_UV = (7.5, 32.0)
_QUIET_QUANTILE = 0.25
_LEAST_GAIN_EPOCHS = 10
_GAIN_MEMORY_EPOCHS = 1440
_LEAST_SURE_EPOCHS = 10
_MAIN_LEAD_SHARE = 0.9
_REASONS = {
    SignalQuality.ARTIFACT: "loose or moving",
    SignalQuality.MISSING: "without signal",
    SignalQuality.RAILED: "railed",
    SignalQuality.FLAT: "flat",
    SignalQuality.NOISE: "only noise",
}


def eeg_spread_uv(
    channels: Sequence[ChannelFeatures], stop: int, quantile: float = _QUIET_QUANTILE
) -> float | None:
    """The interquartile range of the EEG's quieter epochs so far: the median of the leads."""
    by_lead = []
    for channel in channels:
        if channel.kind is Kind.EEG:
            spreads = channel.features[max(0, stop - _GAIN_MEMORY_EPOCHS) : stop, Feature.IQR]
            if len(good := spreads[~np.isnan(spreads)]) >= _LEAST_GAIN_EPOCHS:
                by_lead.append(np.quantile(good, quantile))
    return float(np.median(by_lead)) if by_lead else None


def gain_flag(spread_uv: float | None) -> str | None:
    """ "low" or "high" if the EEG's interquartile range is unusual, and otherwise None."""
    low, high = _USUAL_SPREAD_UV
    if spread_uv is None or low <= spread_uv <= high:
        return None
    return "low" if spread_uv < low else "high"


class AmplitudeCheck:
    """The live `eeg_spread_uv`, renewed every few epochs."""

    def __init__(self, channels: Sequence[ChannelFeatures]) -> None:
        self._channels = channels
        self._spread_uv: float | None = None

    def spread_uv(self, epochs: int) -> float | None:
        """The spread after so many epochs. Call it once for each epoch."""
        if epochs == _LEAST_GAIN_EPOCHS or epochs % (2 * _LEAST_GAIN_EPOCHS) == 0:
            self._spread_uv = eeg_spread_uv(self._channels, epochs)
        return self._spread_uv


def gain_warnings(spread_uv: float | None) -> list[str]:
    """A warning if the EEG's amplitude is unusual."""
    if not (flag := gain_flag(spread_uv)):
        return []
    low, high = _USUAL_SPREAD_UV
    return [
        f"The EEG's amplitude is unusually {flag} (interquartile range {spread_uv:.1f} µV; usual "
        f"in adults {low:.0f}-{high:.0f}), so the gain may be too {flag}; check the gain and the "
        "unit, since stages and amplitude rules depend on them."
    ]


def main_channel(channels: Sequence[ChannelFeatures]) -> ChannelFeatures | None:
    """The lead for a night's one-lead figures: the first that is good about as often as any."""
    eeg = [channel for channel in channels if channel.kind is Kind.EEG]
    counts = [int((channel.qualities == SignalQuality.GOOD).sum()) for channel in eeg]
    enough = max(1, _MAIN_LEAD_SHARE * max(counts, default=0))
    return next(
        (channel for channel, count in zip(eeg, counts, strict=True) if count >= enough), None
    )


def night_warnings(channels: Sequence[ChannelFeatures], used: Bools) -> list[str]:
    """Warnings that little or nothing could be staged."""
    if not any(channel.kind is Kind.EEG for channel in channels):
        return [f"No EEG lead has {SLOWEST_HZ} samples a second or more, so nothing is staged."]
    if not len(used):
        return [f"The recording is shorter than one epoch of {EPOCH_S} s, so nothing is staged."]
    staged = int(used.any(-1).sum())
    warnings = []
    if staged < len(used):
        unstaged = len(used) - staged
        warnings.append(
            f"{unstaged} of {len(used)} epochs have no usable EEG, and get no automatic stage."
        )
    eeg = [channel for channel in channels if channel.kind is Kind.EEG]
    if not staged and all((each.qualities == SignalQuality.NOISE).all() for each in eeg):
        warnings.append("If the EEG looks right elsewhere, its unit may be wrong; see --unit.")
    if 0 < staged < _LEAST_SURE_EPOCHS:
        warnings.append("Under five minutes could be staged, so the stages are unsure.")
    return warnings


def lead_use(channel: ChannelFeatures, used: Bools) -> LeadUse:
    """How much of a lead was used, and why the rest was not."""
    return LeadUse(
        channel=channel.label,
        kind=channel.kind.value,
        used_pct=round(100 * float(used.mean()), 1) if len(used) else None,
        left_out={quality.word: count for quality, count in _faults(channel, used)},
    )


def lead_warnings(channels: Sequence[ChannelFeatures], used: Bools) -> list[str]:
    """Warnings about leads that were left out. Leads with the same faults share a sentence."""
    labels: dict[tuple[str, str], list[str]] = {}
    for channel, in_use in zip(channels, used.T, strict=True):
        if faults := _faults(channel, in_use):
            total, first = sum(count for _, count in faults), _left_out(channel, in_use).argmax()
            reasons = " or ".join(_REASONS[quality] for quality, _ in faults)
            when = f"in {total} of {len(used)} epochs, first at {first * EPOCH_S} s"
            outcome = (
                (f"{reasons} {when}", " there")
                if total < len(used)
                else (f"{reasons} throughout", "")
            )
            labels.setdefault(outcome, []).append(channel.label)
    warnings = []
    for (fault, where), alike in labels.items():
        now, then = ("are", "were") if alike[1:] else ("is", "was")
        warnings.append(f"{', '.join(alike)} {now} {fault}, and {then} left out of staging{where}.")
    return warnings


def _faults(channel: ChannelFeatures, used: Bools) -> list[tuple[SignalQuality, int]]:
    return Counter(
        map(SignalQuality, channel.qualities[_left_out(channel, used)].tolist())
    ).most_common()


def _left_out(channel: ChannelFeatures, used: Bools) -> Bools:
    return np.asarray((channel.qualities != SignalQuality.GOOD) & ~used)
