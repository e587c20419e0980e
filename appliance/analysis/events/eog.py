"""Eye movements and blinks, from one bipolar EOG or from a left and a right lead.

The trace is cut into strokes, from one turning point to the next. A quick stroke is a rapid eye
movement, or a blink if it goes up and comes straight back in someone awake. A slow, smooth one is
a slow eye movement. A stroke that the EEG shows about as large came from the brain.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from appliance.analysis.events.eeg_bands import EegBands
from appliance.analysis.events.window import (
    BIN_HZ,
    RATE_HZ,
    WINDOW_S,
    Detection,
    FilteredWindow,
    Trace,
    bin_means,
    covered,
    dilate,
    peak_to_peak,
    smooth,
    upper_median,
)

_QUICK_HZ = (0.1, 7.5)
_ROLLING_HZ = (0.1, 1.0)
_MUSCLE_HZ = (17.0, 35.0)
_MUSCLE_UV = 30.0
_INITIAL_DEFLECTION_S = 0.5
"""The AASM's line between rapid and slow eye movements."""
_RAPID_UV_PER_S = 450.0
_RAPID_CONTRAST = 5.0
"""Top speed over the window's median speed, which the background passes once in a thousand."""
_OUTWARD_SHARE = 0.35
"""A stroke that ends this share of its size past the baseline did more than return to it."""
_SPIKE_HZ = (10.0, 35.0)
_SPIKE_SHARE = 0.6
"""A stroke with this share of its size in that band is a heartbeat or a twitch."""
_RETURN_S = 0.4
"""A stroke back within this time is the end of the same movement."""
_BLINK_S = 0.5
_BLINK_RETURN = 0.7
_BLINK_UV = 75.0
_LEAST_BLINKS = 3
_BLINK_MAJORITY = 0.7
"""In REM the eyes also flick up and back, but as often down. Blinks all go one way."""
_SLOW_S = (0.9, 5.0)
_LARGEST_UV = 1500.0
_BRAIN_SHARE = 0.5
"""An eye movement reaches a central lead at well under this share."""
_COMMON_SHARE = 0.7
"""The sum of a right and a left lead over their difference: each must move, and in opposition."""
_BRAIN_CONTRAST = 5.0
"""A stroke over the EEG's usual RMS below 5 Hz. Slow waves reach the eye leads too."""


class _Stroke(NamedTuple):
    first: int
    stop: int
    rise_uv: float


class EyeMovementDetector:
    """Finds eye movements and blinks in one window. Of two leads, the right one comes first."""

    def __init__(self, windows: list[FilteredWindow], bands: EegBands | None) -> None:
        traces = [
            window.through(_QUICK_HZ, _ROLLING_HZ, _SPIKE_HZ, _MUSCLE_HZ) for window in windows
        ]
        self.lost = windows[0].lost | windows[-1].lost
        bipolar = traces[0] - traces[1] if traces[1:] else traces[0]
        self._quick, self._rolling, self._sharp, muscle = bipolar
        self._unsure = self.lost | dilate(smooth(bin_means(muscle**2), 5) > _MUSCLE_UV**2, 5)
        # What shows how much of a stroke is not the eyes', and the share that it may reach.
        self._reference: tuple[Trace, float] | None = None
        if traces[1:]:
            self._reference = traces[0][0] + traces[1][0], _COMMON_SHARE
        elif bands:
            self._reference = bands.trace.delta, _BRAIN_SHARE
        self._background_uv = 0.0
        if bands and not bands.lost.all():
            self._unsure |= bands.artifact & ~bands.lost
            self._background_uv = upper_median(smooth(bands.power.delta, 21)[~bands.lost]) ** 0.5

    def find(self, least_uv: float, *, awake: bool, in_rem: bool) -> list[Detection]:
        """The eye events. `awake` is by the EEG and chin, and `in_rem` by the last stage."""
        if self.lost.all():
            return []
        least_uv = max(least_uv, _BRAIN_CONTRAST * self._background_uv)
        quick = self._find_quick(least_uv)
        blinks = sum(wave.kind == "blink" for wave in quick)
        one_way = blinks >= max(_LEAST_BLINKS, _BLINK_MAJORITY * len(quick))
        if not (awake or (one_way and not in_rem)):
            quick = [wave._replace(kind="rapid_eye_movement") for wave in quick]
        return quick + self._find_slow(least_uv, quick)

    def _find_quick(self, least_uv: float) -> list[Detection]:
        trace = self._quick
        speed = np.abs(np.diff(trace)) * RATE_HZ
        usual = upper_median(speed[:: RATE_HZ // BIN_HZ][~self.lost])
        least_speed = max(_RAPID_UV_PER_S, _RAPID_CONTRAST * usual)
        found: list[Detection] = []
        for stroke in _strokes(trace, least_uv):
            moving = speed[stroke.first : stroke.stop]
            top = float(moving.max())
            steep = (moving > top / 4).nonzero()[0]
            start_s = (stroke.first + int(steep[0])) / RATE_HZ
            # The trace also falls back to its baseline by itself, but not as fast as eyes move.
            settles = trace[stroke.stop] / stroke.rise_uv < _OUTWARD_SHARE
            if (
                top < least_speed * (2 if settles else 1)
                or len(steep) > _INITIAL_DEFLECTION_S * RATE_HZ
                or (found and start_s < found[-1].stop_s)
                or not self._is_ocular(stroke)
            ):
                continue
            sharp_uv = peak_to_peak(self._sharp[max(0, stroke.first - 3) : stroke.stop + 3])
            if sharp_uv < _SPIKE_SHARE * abs(stroke.rise_uv):
                found.append(self._classify(stroke, start_s))
        return found

    def _classify(self, stroke: _Stroke, start_s: float) -> Detection:
        """By shape alone. The frequency is that of the stroke as a half cycle."""
        size, peak_s = abs(stroke.rise_uv), stroke.stop / RATE_HZ
        after = self._quick[stroke.stop : stroke.stop + round(_RETURN_S * RATE_HZ)]
        back = (after[0] - after) / stroke.rise_uv >= _BLINK_RETURN
        stop_s = peak_s + (int(back.argmax()) / RATE_HZ if back.any() else _RETURN_S / 2)
        stop_s = min(stop_s, WINDOW_S)
        # The peak must stand above the baseline, or it is the way back from a glance down.
        upward = stroke.rise_uv >= _BLINK_UV and after[0] > size / 2
        blink = upward and back.any() and stop_s - start_s <= _BLINK_S
        kind = "blink" if blink else "rapid_eye_movement"
        return Detection(start_s, stop_s, kind, size, 0.5 / (peak_s - start_s))

    def _find_slow(self, least_uv: float, quick: list[Detection]) -> list[Detection]:
        # The trace takes a while to settle after a quick movement, and that is no movement.
        busy = dilate(covered(quick), BIN_HZ)
        found: list[Detection] = []
        for stroke in _strokes(self._rolling, least_uv):
            length_s, size = (stroke.stop - stroke.first) / RATE_HZ, abs(stroke.rise_uv)
            start_s, stop_s = stroke.first / RATE_HZ, stroke.stop / RATE_HZ
            wave = Detection(start_s, stop_s, "slow_eye_movement", size, 0.5 / length_s)
            ripple = self._quick[wave.samples] - self._rolling[wave.samples]
            if (
                _SLOW_S[0] <= length_s <= _SLOW_S[1]
                and not busy[wave.bins].any()
                and peak_to_peak(ripple) < 0.7 * size
                and self._is_ocular(stroke)
            ):
                found.append(_joined(found.pop(), wave) if _goes_on(found, wave) else wave)
        return found

    def _is_ocular(self, stroke: _Stroke) -> bool:
        bins = Detection(stroke.first / RATE_HZ, stroke.stop / RATE_HZ, "").bins
        if abs(stroke.rise_uv) > _LARGEST_UV or self._unsure[bins].any():
            return False
        if self._reference is None:
            return True
        trace, share = self._reference
        return bool(abs(trace[stroke.stop] - trace[stroke.first]) < share * abs(stroke.rise_uv))


def _goes_on(found: list[Detection], wave: Detection) -> bool:
    """Whether a stroke is the swing back of the last slow movement."""
    last = found[-1] if found else None
    return bool(last and last.stop_s == wave.start_s and wave.stop_s - last.start_s <= _SLOW_S[1])


def _joined(first: Detection, second: Detection) -> Detection:
    larger = max(first, second, key=lambda wave: wave.amplitude_uv)
    return larger._replace(start_s=first.start_s, stop_s=second.stop_s)


def _strokes(trace: Trace, least_uv: float) -> list[_Stroke]:
    rising = trace[1:] > trace[:-1]
    turns = (rising[1:] != rising[:-1]).nonzero()[0] + 1
    rises = np.diff(trace[turns])
    return [
        _Stroke(int(turns[i]), int(turns[i + 1]), float(rises[i]))
        for i in (np.abs(rises) >= least_uv).nonzero()[0]
    ]
