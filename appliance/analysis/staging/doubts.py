"""The faults of a signal that make its stages doubtful, whatever the models say."""

from __future__ import annotations

import enum
from collections import deque
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from appliance.analysis.quality.noise import STEADY_EPOCHS
from appliance.analysis.staging import warnings
from appliance.analysis.staging.channel_features import ChannelFeatures
from appliance.analysis.staging.epochs import EpochFeatures
from appliance.analysis.staging.leads import StagingLead
from appliance.analysis.staging.signs import SIGNS_EPOCHS, Signs
from appliance.analysis.staging.time_features import CHECK_EPOCHS
from appliance.dsp.growable import GrowableArray
from appliance.signals import Bools, Kind

Doubts: TypeAlias = NDArray[np.uint16]
"""A `Doubt` for each epoch."""


class Doubt(enum.IntFlag):
    """Why an epoch's stage is doubtful."""

    NOISE = enum.auto()
    MUSCLE = enum.auto()
    HEARTBEAT = enum.auto()
    DRIFT = enum.auto()
    POPS = enum.auto()
    HUM = enum.auto()
    LOW_PASS = enum.auto()
    SAMPLE_RATE = enum.auto()
    DROPOUTS = enum.auto()
    LOW_GAIN = enum.auto()
    HIGH_GAIN = enum.auto()
    HIGH_PASS = enum.auto()

    @property
    def words(self) -> list[str]:
        return [str(doubt.name).lower() for doubt in self]

    @property
    def sentences(self) -> list[str]:
        return [f"The stages are doubtful: {CAUSES[doubt]}." for doubt in self]


CAUSES = {
    Doubt.NOISE: "broadband noise buries the EEG; improve the electrodes' contact",
    Doubt.MUSCLE: "muscle activity or uneven noise never lets up, so sleep may pass for wake",
    Doubt.HEARTBEAT: "the heartbeat is strong in the EEG; move the reference electrode",
    Doubt.DRIFT: "the EEG drifts slowly, as with sweat; cool the room, or renew the electrodes",
    Doubt.POPS: "an electrode keeps popping; reseat it",
    Doubt.HUM: "an interference line lies within the EEG's band; move chargers and cables away",
    Doubt.LOW_PASS: "the EEG seems low-passed below 30 Hz; use the unfiltered recording",
    Doubt.HIGH_PASS: "the EEG seems high-passed at 1 Hz or more; use the unfiltered recording",
    Doubt.SAMPLE_RATE: "the EEG has under 60 samples a second, and lacks part of the beta band",
    Doubt.DROPOUTS: "many samples of the EEG are missing or clipped",
    Doubt.LOW_GAIN: "the EEG's amplitude is unusually low; check the gain and the unit",
    Doubt.HIGH_GAIN: "the EEG's amplitude is unusually high; check the gain and the unit",
}
CAUSES_BY_WORD = {doubt.words[0]: cause for doubt, cause in CAUSES.items()}
# Each lies above what undisturbed sleepers show, and below where the trees alone lose 0.1 of kappa.
_LIMITS = Signs(
    noise=4.5,
    fast_left=0.9,
    muscle=0.28,
    heartbeat=0.6,
    drift=12,
    pops=4.5,
    line=30,
    low_pass=20,
    high_pass=1.0,
    dropouts=0.15,
)
# The trees bear with a higher amplitude than the one at which we ask for a check of the gain.
_SURE_SPREAD_UV = (7.5, 42.0)
# Live, an EEG whose quiet and whose largest epochs are both this small loses its deep sleep. Half
# an hour asleep would have shown larger ones.
_SMALL_SPREADS_UV = {0.25: 10.0, 0.95: 25.0}
_SMALL_SLEEP_EPOCHS = 60
_SLOWEST_SURE_HZ = 60
_SIGNS_KEPT, _FEWEST_SIGNS = 9, 5
_LAG_EPOCHS = SIGNS_EPOCHS * _FEWEST_SIGNS
# People lie awake and tense for an hour and more, but seldom for two without a break.
_TENSE_SIGNS = 240 // SIGNS_EPOCHS


def _usual(recent: Sequence[Signs]) -> Signs:
    if len(recent) < _FEWEST_SIGNS:
        return Signs(*np.zeros(len(Signs._fields)))
    return Signs(*np.sort(recent, 0)[(len(recent) - 1) // 2])


class _LeadDoubts:
    """The doubts that most of one lead's recent signs raise."""

    def __init__(self, rate_hz: float) -> None:
        self._is_slow = rate_hz < _SLOWEST_SURE_HZ
        self._recent: deque[Signs] = deque(maxlen=_SIGNS_KEPT)
        self._in_sleep: deque[Signs] = deque(maxlen=_SIGNS_KEPT)
        self._tense = 0
        self.found = Doubt(0)

    def update(self, signs: Signs, asleep: bool) -> None:
        self._recent.append(signs)
        if asleep:
            self._in_sleep.append(signs)
        # Fast activity belongs to wake, and so is a fault only in sleep, or if it never ends.
        usual, in_sleep = _usual(self._recent), _usual(self._in_sleep)
        self._tense = self._tense + 1 if signs.noise and usual.muscle > _LIMITS.muscle else 0
        is_colored = in_sleep.noise > 0 and in_sleep.fast_left > _LIMITS.fast_left
        has_muscle = in_sleep.muscle > _LIMITS.muscle or self._tense >= _TENSE_SIGNS
        holds = {
            Doubt.NOISE: usual.noise > _LIMITS.noise or (is_colored and not has_muscle),
            Doubt.MUSCLE: has_muscle,
            Doubt.HEARTBEAT: usual.heartbeat > _LIMITS.heartbeat,
            Doubt.DRIFT: usual.drift > _LIMITS.drift,
            Doubt.POPS: usual.pops > _LIMITS.pops,
            Doubt.HUM: usual.line > _LIMITS.line,
            Doubt.LOW_PASS: usual.low_pass > _LIMITS.low_pass and not self._is_slow,
            Doubt.HIGH_PASS: usual.high_pass > _LIMITS.high_pass,
            Doubt.SAMPLE_RATE: self._is_slow,
            Doubt.DROPOUTS: usual.dropouts > _LIMITS.dropouts,
        }
        self.found = Doubt(sum(doubt for doubt in holds if holds[doubt]))


def _gain_doubt(spread_uv: float | None) -> Doubt:
    low, high = _SURE_SPREAD_UV
    if spread_uv is None or low <= spread_uv <= high:
        return Doubt(0)
    return Doubt.LOW_GAIN if spread_uv < low else Doubt.HIGH_GAIN


def _before_denoising(channel: ChannelFeatures) -> Bools:
    """The epochs that kept their noise, since its floor was not yet known."""
    denoised = channel.denoised
    soon = np.convolve(denoised, np.ones(STEADY_EPOCHS))[STEADY_EPOCHS - 1 :] > 0
    return soon & ~denoised


class DoubtCheck:
    """Finds each epoch's doubts: those of EEG leads that bear over half of its weight."""

    def __init__(self, leads: Sequence[StagingLead], channels: Sequence[ChannelFeatures]) -> None:
        self._channels = channels
        self._weights = [lead.weight * (lead.channel.kind is Kind.EEG) for lead in leads]
        self._leads = [_LeadDoubts(lead.channel.rate_hz) for lead in leads]
        self._amplitude = warnings.AmplitudeCheck(channels)
        self._slept = 0
        self._is_small = False
        self._found = GrowableArray(dtype=np.uint16)

    def live(self, epoch: Sequence[EpochFeatures], used: Bools, asleep: bool) -> Doubt:
        """The next epoch's doubts."""
        for lead, measured in zip(self._leads, epoch, strict=True):
            if measured.signs:
                lead.update(measured.signs, asleep)
        found = Doubt(0)
        if any(lead.found for lead in self._leads):
            weights = used * self._weights
            for doubt in Doubt:
                if 2 * weights @ [doubt in lead.found for lead in self._leads] > weights.sum():
                    found |= doubt
        self._found.extend([found])
        self._slept += asleep
        if self._slept >= _SMALL_SLEEP_EPOCHS and len(self._found) % CHECK_EPOCHS == 0:
            self._is_small = all(
                (warnings.eeg_spread_uv(self._channels, len(self._found), share) or most) < most
                for share, most in _SMALL_SPREADS_UV.items()
            )
        if self._is_small:
            found |= Doubt.LOW_GAIN
        return found | _gain_doubt(self._amplitude.spread_uv(len(self._found)))

    def final(self, used: Bools) -> Doubts:
        """Every epoch's doubts. A fault has lasted some minutes by the time that it is found."""
        live = self._found.array
        found = live.copy()
        for lag in range(1, _LAG_EPOCHS + 1):
            found[:-lag] |= live[lag:]
        if used.any():
            weights = used * self._weights
            unmended = np.column_stack([_before_denoising(lead) for lead in self._channels])
            found[2 * (weights * unmended).sum(-1) > weights.sum(-1)] |= Doubt.NOISE.value
        found |= _gain_doubt(warnings.eeg_spread_uv(self._channels, len(live))).value
        return np.asarray(found)


def epochs_by_doubt(doubts: Doubts) -> dict[Doubt, int]:
    """The number of epochs that have each doubt, most first."""
    counts = {doubt: int(np.count_nonzero(doubts & doubt.value)) for doubt in Doubt}
    return {doubt: n for doubt, n in sorted(counts.items(), key=lambda pair: -pair[1]) if n}


def doubt_warnings(doubts: Doubts) -> list[str]:
    """A warning for each doubt that lasts longer than it takes to find it."""
    return [
        f"The stages of {count} of {len(doubts)} epochs are doubtful: {CAUSES[doubt]}."
        for doubt, count in epochs_by_doubt(doubts).items()
        if count > min(_LAG_EPOCHS, len(doubts) // 2)
    ]
