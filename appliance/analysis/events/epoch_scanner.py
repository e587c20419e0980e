"""Reads one epoch across the leads: its waves, and the evidence that they add up to."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from appliance.analysis.events import montage
from appliance.analysis.events.arousals import find_alpha_runs, find_arousals
from appliance.analysis.events.eeg_bands import EegBands, share
from appliance.analysis.events.emg_tone import EmgTone
from appliance.analysis.events.eog import EyeMovementDetector
from appliance.analysis.events.evidence import COUNTS, EYE_COUNTS, Evidence
from appliance.analysis.events.polarity import Polarity
from appliance.analysis.events.settings import Thresholds
from appliance.analysis.events.spindles import find_spindles
from appliance.analysis.events.waves import (
    find_k_complexes,
    find_sawtooth_waves,
    find_slow_waves,
    find_vertex_waves,
    slow_wave_share,
)
from appliance.analysis.events.window import BEFORE_S, PAGE_S, Detection, FilteredWindow, covered
from appliance.analysis.staging.rules import (
    DEEP_SHARE,
    LOW_TONE_RATIO,
    UNREADABLE_SHARE,
    WAKE_SHARE,
)
from appliance.signals import Bools, Floats, Setup

_GOOD_SHARE = 0.1
"""A lead with no more artifact than this is good enough to look no further."""
_DEEP_EYE_FACTOR = 2.5
"""Among slow waves, which reach the eye leads too, a movement must be this much larger."""
_LIKE_BLINKS = ("slow_wave", "k_complex", "vertex_wave", "sawtooth_wave")
_LEFT_OUT = Detection(0, PAGE_S, "artifact")


@dataclass(frozen=True)
class EpochEvents:
    evidence: Evidence
    grounds: list[Detection]
    """The waves behind the evidence."""
    waves: list[tuple[str, Detection]]
    """Those of every lead that was read, with its label."""


class EpochScanner:
    """Holds the montage, and what the night has shown of the chin and of the EEG's polarity."""

    def __init__(self, setup: Setup, limits: Thresholds) -> None:
        self._channels = setup.channels
        self._limits = limits
        self._eeg, self._alpha = montage.eeg_leads(setup), montage.alpha_leads(setup)
        self._eyes = montage.eye_leads(setup)
        self._chins = {i: EmgTone(setup.channels[i].rate_hz) for i in montage.chin_leads(setup)}
        self._eog = [way[0] for way in self._eyes if len(way) == 1]
        self.leads = [*self._eeg, *self._eog, *self._chins]
        self.polarity = Polarity()
        self._samples: Mapping[int, Floats] = {}
        self._brains: dict[int, EegBands] = {}

    def __call__(
        self, samples: Mapping[int, Floats], usable: Collection[int] | None, in_rem: bool
    ) -> EpochEvents:
        self._turn_to(samples, usable)
        chin, tone_uv, tone_ratio = self._read_chin()
        facts: dict[str, Any] = {"chin_tone_uv": tone_uv, "chin_tone_ratio": tone_ratio}
        tense = tone_ratio > LOW_TONE_RATIO
        best = self._cleanest(self._eeg)
        by_lead = {lead: self._read_eeg(lead, tense) for lead in self._eeg}
        grounds: list[Detection] = []
        if best is not None:
            brain = self._brain(best)
            spindles = [wave for wave in by_lead[best] if wave.kind == "spindle"]
            arousals = find_arousals(brain, spindles)
            if in_rem and chin:
                arousals = [wave for wave in arousals if chin.rises_with(wave)]
            grounds = by_lead[best] = by_lead[best] + arousals
            facts |= self._eeg_facts(best, spindles)
        waves = [(self._channels[i].label, wave) for i, found in by_lead.items() for wave in found]
        if seen := self._read_eyes(best, Evidence(**facts), in_rem):
            blinks = covered(wave for wave in seen[1] if wave.kind == "blink")
            waves = [(label, wave) for label, wave in waves if not _is_blink(wave, blinks)]
            grounds = [wave for wave in grounds if not _is_blink(wave, blinks)]
            waves += [(seen[0], wave) for wave in seen[1]]
            facts |= _counts(seen[1], EYE_COUNTS)
            grounds = grounds + seen[1]
        if "slow_wave_share" in facts:
            facts |= _counts(grounds, COUNTS)
        waves += self._other_artifacts()
        if best is not None:
            self.polarity.learn(self._brain(best))
        return EpochEvents(Evidence(**facts), grounds, waves)

    def slow_wave_share(
        self, samples: Mapping[int, Floats], usable: Collection[int] | None
    ) -> float:
        """That one piece of the evidence, at a fraction of the cost."""
        self._turn_to(samples, usable)
        best = self._cleanest(self._eeg)
        return math.nan if best is None else slow_wave_share(self._brain(best), self._limits)

    def _turn_to(self, samples: Mapping[int, Floats], usable: Collection[int] | None) -> None:
        self._samples = {i: page for i, page in samples.items() if usable is None or i in usable}
        self._brains = {}

    def _page(self, lead: int) -> FilteredWindow:
        return FilteredWindow(self._samples[lead], self._channels[lead].rate_hz)

    def _brain(self, lead: int) -> EegBands:
        if lead not in self._brains:
            page, inverted = self._page(lead), self.polarity.inverted
            self._brains[lead] = EegBands(page, self._limits.spindle_hz, inverted)
        return self._brains[lead]

    def _cleanest(self, leads: list[int]) -> int | None:
        leads = [lead for lead in leads if lead in self._samples]
        good = (lead for lead in leads if self._brain(lead).artifact_share <= _GOOD_SHARE)
        if (lead := next(good, None)) is not None:
            return lead
        return min(leads, key=lambda lead: self._brain(lead).artifact_share, default=None)

    def _read_eeg(self, lead: int, tense: bool) -> list[Detection]:
        if lead not in self._samples:
            return [_LEFT_OUT]
        brain, limits = self._brain(lead), self._limits
        spindles, slow = find_spindles(brain, limits), find_slow_waves(brain, limits)
        found = spindles + slow
        if covered(slow).mean() < 2 * DEEP_SHARE:
            found += find_k_complexes(brain, limits)
        if covered(slow).mean() < DEEP_SHARE:
            k_complexes = [wave for wave in found if wave.kind == "k_complex"]
            found += find_vertex_waves(brain, limits, k_complexes)
            # Such trains also come by chance in N1 and N2, where nobody calls them sawtooth waves.
            if not tense and len(spindles) + len(k_complexes) < 2:
                found += find_sawtooth_waves(brain)
        return found + find_alpha_runs(brain, spindles) + brain.artifacts()

    def _eeg_facts(self, lead: int, spindles: list[Detection]) -> dict[str, Any]:
        brain = self._brain(lead)
        facts = {
            "artifact_share": round(brain.artifact_share, 3),
            "evidence_channel": self._channels[lead].label,
        }
        if share(brain.lost) > UNREADABLE_SHARE:
            return facts
        behind = self._cleanest(self._alpha)
        leads = [lead] if behind is None else [lead, behind]
        alpha = max(share(covered(find_alpha_runs(self._brain(i), spindles))) for i in leads)
        facts["slow_wave_share"] = slow_wave_share(brain, self._limits)
        shares = {"alpha_share": alpha, "fast_share": share(brain.fast)}
        seen = 1 - share(brain.lost)
        facts |= {name: round(min(1.0, value / seen), 3) for name, value in shares.items()}
        return facts

    def _read_eyes(
        self, eeg: int | None, evidence: Evidence, in_rem: bool
    ) -> tuple[str, list[Detection]] | None:
        awake = evidence.chin_tone_ratio > LOW_TONE_RATIO or evidence.alpha_share > WAKE_SHARE
        awake |= evidence.fast_share > WAKE_SHARE and not in_rem
        least_uv = self._limits.eye_movement_uv
        if evidence.slow_wave_share >= DEEP_SHARE:
            least_uv *= _DEEP_EYE_FACTOR
        for way in self._eyes:
            if all(lead in self._samples for lead in way):
                eyes = EyeMovementDetector(
                    [self._page(i) for i in way], None if eeg is None else self._brain(eeg)
                )
                if share(eyes.lost) <= UNREADABLE_SHARE:
                    label = " - ".join(self._channels[lead].label for lead in way)
                    return label, eyes.find(least_uv, awake=awake, in_rem=in_rem)
        return None

    def _other_artifacts(self) -> list[tuple[str, Detection]]:
        """Where an EOG lead has no signal."""
        found = []
        for lead in self._eog:
            waves = self._page(lead).gaps() if lead in self._samples else [_LEFT_OUT]
            found += [(self._channels[lead].label, wave) for wave in waves]
        return found

    def _read_chin(self) -> tuple[EmgTone | None, float, float]:
        for lead, chin in self._chins.items():
            if lead in self._samples:
                others = (
                    page for i, page in self._samples.items() if i in self._chins.keys() - {lead}
                )
                tone_uv, ratio = chin(self._samples[lead], next(others, None))
                if not math.isnan(tone_uv):
                    return chin, round(tone_uv, 2), round(ratio, 2)
        return None, math.nan, math.nan


def _is_blink(wave: Detection, blinks: Bools) -> bool:
    """Whether a wave of the EEG is only a blink that reached it."""
    return wave.kind in _LIKE_BLINKS and bool(blinks[wave.ticks].any())


def _counts(waves: list[Detection], names: Mapping[str, str]) -> dict[str, int]:
    counts = Counter(wave.kind for wave in waves if wave.start_s >= BEFORE_S)
    return {name: counts[kind] for kind, name in names.items()}
