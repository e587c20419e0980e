"""Runs every detector on one epoch, and sums up their detections as its evidence."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from appliance.analysis.events import montage
from appliance.analysis.events.arousals import find_alpha_runs, find_arousals
from appliance.analysis.events.eeg_bands import EegBands, share
from appliance.analysis.events.emg_tone import EmgTone
from appliance.analysis.events.eog import EyeMovementDetector
from appliance.analysis.events.evidence import Evidence
from appliance.analysis.events.microstructure import with_microstructure
from appliance.analysis.events.polarity import PolarityDetector
from appliance.analysis.events.settings import Thresholds
from appliance.analysis.events.spindles import find_spindles
from appliance.analysis.events.waves import (
    find_k_complexes,
    find_sawtooth_waves,
    find_slow_waves,
    find_vertex_waves,
    slow_wave_share,
)
from appliance.analysis.events.window import BEFORE_S, WINDOW_S, Detection, FilteredWindow, covered
from appliance.analysis.staging.rules import (
    DEEP_SHARE,
    LOW_TONE_RATIO,
    UNREADABLE_SHARE,
    WAKE_SHARE,
)
from appliance.signals import Bools, Floats, Kind, Setup

_GOOD_SHARE = 0.1
"""A lead with no more artifact than this is good enough to look no further."""
_DEEP_EYE_FACTOR = 2.5
"""Among slow waves, which reach the eye leads too, a movement must be this much larger."""
_LIKE_BLINKS = ("slow_wave", "k_complex", "vertex_wave", "sawtooth_wave")
_LEFT_OUT = Detection(0, WINDOW_S, "artifact")


@dataclass(frozen=True)
class EpochEvents:
    """The detections in one epoch's window, and the evidence that they give."""

    evidence: Evidence
    evidence_waves: list[Detection]
    """The waves behind the evidence."""
    waves: list[tuple[str, Detection]]
    """Those of every lead that was read, with its label."""


class EpochScanner:
    """Runs the detectors on each epoch's windows, choosing the cleanest leads for the evidence."""

    def __init__(self, setup: Setup, thresholds: Thresholds) -> None:
        self._channels = setup.channels
        self._thresholds = thresholds
        self._eeg, self._alpha = montage.eeg_leads(setup), montage.alpha_leads(setup)
        self._eyes = montage.eye_leads(setup)
        self._chins = {i: EmgTone(setup.channels[i].rate_hz) for i in montage.chin_leads(setup)}
        self._eog = [derivation[0] for derivation in self._eyes if len(derivation) == 1]
        self.leads = [*self._eeg, *self._eog, *self._chins]
        self.polarity = PolarityDetector()
        self._samples: Mapping[int, Floats] = {}
        self._bands_by_lead: dict[int, EegBands] = {}
        self._spindles: dict[int, list[Detection]] = {}

    def __call__(
        self, samples: Mapping[int, Floats], usable: Collection[int] | None, in_rem: bool
    ) -> EpochEvents:
        self._load(samples, usable)
        return self._scan(in_rem, evidence_only=False)

    def reversed_evidence(self, scanned: EpochScanner, in_rem: bool) -> EpochEvents:
        """The evidence alone of another scanner's last epoch, with the EEG's sign reversed."""
        self._samples = {
            lead: -window if self._channels[lead].kind is Kind.EEG else window
            for lead, window in scanned._samples.items()
        }
        self._bands_by_lead = {i: bands.reversed() for i, bands in scanned._bands_by_lead.items()}
        self._spindles = scanned._spindles
        return self._scan(in_rem, evidence_only=True)

    def _scan(self, in_rem: bool, evidence_only: bool) -> EpochEvents:
        chin, tone_uv, tone_ratio = self._read_chin()
        evidence = Evidence(chin_tone_uv=tone_uv, chin_tone_ratio=tone_ratio)
        tense = tone_ratio > LOW_TONE_RATIO
        best = self._cleanest(self._eeg)
        leads = [lead for lead in self._eeg if lead == best or not evidence_only]
        by_lead = {lead: self._read_eeg(lead, tense, not evidence_only) for lead in leads}
        evidence_waves: list[Detection] = []
        if best is not None:
            bands = self._bands(best)
            spindles = [wave for wave in by_lead[best] if wave.kind == "spindle"]
            arousals = find_arousals(bands, spindles)
            if in_rem and chin:
                arousals = [wave for wave in arousals if chin.rises_with(wave)]
            evidence_waves = by_lead[best] = by_lead[best] + arousals
            evidence = self._with_eeg_shares(evidence, best, spindles)
        waves = [(self._channels[i].label, wave) for i, found in by_lead.items() for wave in found]
        if seen := self._read_eyes(best, evidence, in_rem):
            blinks = covered(wave for wave in seen[1] if wave.kind == "blink")
            waves = [(label, wave) for label, wave in waves if not _is_blink(wave, blinks)]
            evidence_waves = [wave for wave in evidence_waves if not _is_blink(wave, blinks)]
            waves += [(seen[0], wave) for wave in seen[1]]
            evidence = evidence.with_eye_counts(_counts(seen[1]))
            evidence_waves = evidence_waves + seen[1]
        if not math.isnan(evidence.slow_wave_share):
            evidence = evidence.with_eeg_counts(_counts(evidence_waves))
        if evidence_only:
            return EpochEvents(evidence, evidence_waves, [])
        waves += self._other_artifacts()
        if best is not None:
            self.polarity.update(self._bands(best))
        return EpochEvents(evidence, evidence_waves, waves)

    def slow_wave_share(
        self, samples: Mapping[int, Floats], usable: Collection[int] | None
    ) -> float:
        """The epoch's slow-wave share alone, at a fraction of the cost of a full scan."""
        self._load(samples, usable)
        best = self._cleanest(self._eeg)
        return math.nan if best is None else slow_wave_share(self._bands(best), self._thresholds)

    def _load(self, samples: Mapping[int, Floats], usable: Collection[int] | None) -> None:
        self._samples = {
            i: window for i, window in samples.items() if usable is None or i in usable
        }
        self._bands_by_lead, self._spindles = {}, {}

    def _window(self, lead: int) -> FilteredWindow:
        return FilteredWindow(self._samples[lead], self._channels[lead].rate_hz)

    def _bands(self, lead: int) -> EegBands:
        if lead not in self._bands_by_lead:
            self._bands_by_lead[lead] = EegBands(self._window(lead), self._thresholds.spindle_hz)
        return self._bands_by_lead[lead]

    def _cleanest(self, leads: list[int]) -> int | None:
        leads = [lead for lead in leads if lead in self._samples]
        good = (lead for lead in leads if self._bands(lead).artifact_share <= _GOOD_SHARE)
        if (lead := next(good, None)) is not None:
            return lead
        return min(leads, key=lambda lead: self._bands(lead).artifact_share, default=None)

    def _read_eeg(self, lead: int, tense: bool, in_detail: bool) -> list[Detection]:
        if lead not in self._samples:
            return [_LEFT_OUT]
        bands, thresholds = self._bands(lead), self._thresholds
        if lead not in self._spindles:
            self._spindles[lead] = find_spindles(bands, thresholds)
        spindles, slow = self._spindles[lead], find_slow_waves(bands, thresholds)
        found = spindles + slow
        if covered(slow).mean() < 2 * DEEP_SHARE:
            found += find_k_complexes(bands, thresholds)
        if covered(slow).mean() < DEEP_SHARE:
            k_complexes = [wave for wave in found if wave.kind == "k_complex"]
            found += find_vertex_waves(bands, thresholds, k_complexes)
            # Such trains also come by chance in N1 and N2, where nobody calls them sawtooth waves.
            if not tense and len(spindles) + len(k_complexes) < 2:
                found += find_sawtooth_waves(bands)
        found = with_microstructure(bands, found) if in_detail else found
        return found + find_alpha_runs(bands, spindles) + bands.artifacts()

    def _with_eeg_shares(
        self, evidence: Evidence, lead: int, spindles: list[Detection]
    ) -> Evidence:
        bands = self._bands(lead)
        evidence = replace(
            evidence,
            artifact_share=round(bands.artifact_share, 3),
            evidence_channel=self._channels[lead].label,
        )
        if share(bands.lost) > UNREADABLE_SHARE:
            return evidence
        behind = self._cleanest(self._alpha)
        leads = [lead] if behind is None else [lead, behind]
        alpha = max(share(covered(find_alpha_runs(self._bands(i), spindles))) for i in leads)
        seen = 1 - share(bands.lost)
        return replace(
            evidence,
            slow_wave_share=slow_wave_share(bands, self._thresholds),
            alpha_share=round(min(1.0, alpha / seen), 3),
            fast_share=round(min(1.0, share(bands.fast) / seen), 3),
        )

    def _read_eyes(
        self, eeg: int | None, evidence: Evidence, in_rem: bool
    ) -> tuple[str, list[Detection]] | None:
        awake = evidence.chin_tone_ratio > LOW_TONE_RATIO or evidence.alpha_share > WAKE_SHARE
        awake |= evidence.fast_share > WAKE_SHARE and not in_rem
        least_uv = self._thresholds.eye_movement_uv
        if evidence.slow_wave_share >= DEEP_SHARE:
            least_uv *= _DEEP_EYE_FACTOR
        for derivation in self._eyes:
            if all(lead in self._samples for lead in derivation):
                eyes = EyeMovementDetector(
                    [self._window(i) for i in derivation], None if eeg is None else self._bands(eeg)
                )
                if share(eyes.lost) <= UNREADABLE_SHARE:
                    label = " - ".join(self._channels[lead].label for lead in derivation)
                    return label, eyes.find(least_uv, awake=awake, in_rem=in_rem)
        return None

    def _other_artifacts(self) -> list[tuple[str, Detection]]:
        """Where an EOG lead has no signal."""
        found = []
        for lead in self._eog:
            waves = self._window(lead).gaps() if lead in self._samples else [_LEFT_OUT]
            found += [(self._channels[lead].label, wave) for wave in waves]
        return found

    def _read_chin(self) -> tuple[EmgTone | None, float, float]:
        for lead, chin in self._chins.items():
            if lead in self._samples:
                others = (
                    window
                    for i, window in self._samples.items()
                    if i in self._chins.keys() - {lead}
                )
                tone_uv, ratio = chin(self._samples[lead], next(others, None))
                if not math.isnan(tone_uv):
                    return chin, round(tone_uv, 2), round(ratio, 2)
        return None, math.nan, math.nan


def _is_blink(wave: Detection, blinks: Bools) -> bool:
    """Whether a wave of the EEG is only a blink that reached it."""
    return wave.kind in _LIKE_BLINKS and bool(blinks[wave.bins].any())


def _counts(waves: list[Detection]) -> Counter[str]:
    """How many of each kind begin in the epoch."""
    return Counter(wave.kind for wave in waves if wave.start_s >= BEFORE_S)
