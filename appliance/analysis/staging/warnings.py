"""What a person should know about the leads behind a night's stages."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from appliance.analysis.staging.channel_features import ChannelFeatures
from appliance.analysis.staging.epochs import SignalQuality
from appliance.analysis.staging.gbdt import COLUMN
from appliance.analysis.staging.leads import SLOWEST_HZ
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


def eeg_spread_uv(tracks: Sequence[ChannelFeatures], stop: int) -> float | None:
    """The interquartile range of the EEG's quieter epochs so far: the median of the leads."""
    by_lead = []
    for track in tracks:
        if track.lead.channel.kind is Kind.EEG:
            spreads = track.features[max(0, stop - _GAIN_MEMORY_EPOCHS) : stop, COLUMN["iqr"]]
            if len(good := spreads[~np.isnan(spreads)]) >= _LEAST_GAIN_EPOCHS:
                by_lead.append(np.quantile(good, _QUIET_QUANTILE))
    return float(np.median(by_lead)) if by_lead else None


def gain_flag(spread_uv: float | None) -> str | None:
    low, high = _USUAL_SPREAD_UV
    if spread_uv is None or low <= spread_uv <= high:
        return None
    return "low" if spread_uv < low else "high"


class AmplitudeCheck:
    """The live gain flag, renewed every few epochs."""

    def __init__(self, tracks: Sequence[ChannelFeatures]) -> None:
        self._tracks = tracks
        self._flag: str | None = None

    def flag(self, epochs: int) -> str | None:
        """Call it once for each epoch, with their count so far."""
        if epochs == _LEAST_GAIN_EPOCHS or epochs % (2 * _LEAST_GAIN_EPOCHS) == 0:
            self._flag = gain_flag(eeg_spread_uv(self._tracks, epochs))
        return self._flag


def gain_warnings(spread_uv: float | None) -> list[str]:
    if not (flag := gain_flag(spread_uv)):
        return []
    low, high = _USUAL_SPREAD_UV
    return [
        f"The EEG's amplitude is unusually {flag} (interquartile range {spread_uv:.1f} µV; usual "
        f"in adults {low:.0f}-{high:.0f}), so the gain may be too {flag}; check the gain and the "
        "unit, since stages and amplitude rules depend on them."
    ]


def main_track(tracks: Sequence[ChannelFeatures]) -> ChannelFeatures | None:
    """The lead for a night's one-lead figures: the first that is good about as often as any."""
    eeg = [track for track in tracks if track.lead.channel.kind is Kind.EEG]
    counts = [int((track.conditions == SignalQuality.GOOD).sum()) for track in eeg]
    enough = max(1, _MAIN_LEAD_SHARE * max(counts, default=0))
    return next((track for track, count in zip(eeg, counts, strict=True) if count >= enough), None)


def night_warnings(tracks: Sequence[ChannelFeatures], used: Bools) -> list[str]:
    if not any(track.lead.channel.kind is Kind.EEG for track in tracks):
        return [f"No EEG lead has {SLOWEST_HZ} samples a second or more, so nothing is staged."]
    if not len(used):
        return [f"The recording is shorter than one epoch of {EPOCH_S} s, so nothing is staged."]
    staged = int(used.any(-1).sum())
    warnings = []
    if staged < len(used):
        unstaged = len(used) - staged
        warnings.append(f"{unstaged} of {len(used)} epochs have no usable EEG, and are marked '?'.")
    if 0 < staged < _LEAST_SURE_EPOCHS:
        warnings.append("Under five minutes could be staged, so the stages are unsure.")
    return warnings


def describe_lead(track: ChannelFeatures, used: Bools) -> dict[str, Any]:
    return {
        "channel": track.lead.channel.label,
        "kind": track.lead.channel.kind.value,
        "used_pct": round(100 * float(used.mean()), 1) if len(used) else None,
        "left_out": {condition.word: count for condition, count in _faults(track, used)},
    }


def lead_warnings(tracks: Sequence[ChannelFeatures], used: Bools) -> list[str]:
    """Leads that fared alike, as all do in a gap, share a sentence."""
    labels: dict[tuple[str, str], list[str]] = {}
    for track, in_use in zip(tracks, used.T, strict=True):
        if faults := _faults(track, in_use):
            total, first = sum(count for _, count in faults), _left_out(track, in_use).argmax()
            reasons = " or ".join(_REASONS[condition] for condition, _ in faults)
            when = f"in {total} of {len(used)} epochs, first at {first * EPOCH_S} s"
            fate = (
                (f"{reasons} {when}", " there")
                if total < len(used)
                else (f"{reasons} throughout", "")
            )
            labels.setdefault(fate, []).append(track.lead.channel.label)
    warnings = []
    for (fault, where), alike in labels.items():
        now, then = ("are", "were") if alike[1:] else ("is", "was")
        warnings.append(f"{', '.join(alike)} {now} {fault}, and {then} left out of staging{where}.")
    return warnings


def _faults(track: ChannelFeatures, used: Bools) -> list[tuple[SignalQuality, int]]:
    return Counter(
        map(SignalQuality, track.conditions[_left_out(track, used)].tolist())
    ).most_common()


def _left_out(track: ChannelFeatures, used: Bools) -> Bools:
    return np.asarray((track.conditions != SignalQuality.GOOD) & ~used)
