"""The `quality` analyzer: each channel's state live, and in the morning how far to trust it."""

from __future__ import annotations

import functools
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.analysis.base import AnalyzerOutput
from appliance.analysis.eeg.framing import HIGHEST_RATE_HZ, by_rate
from appliance.analysis.eeg.settings import QualitySettings
from appliance.analysis.quality.channels import FIGURES, WINDOW_S, ChannelQuality, State
from appliance.dsp.growable import GrowableArray
from appliance.dsp.nanstats import plain
from appliance.signals import EPOCH_S, Block, Floats, Kind, LiveResult, Setup, Table

_NAMES = np.array([state.name.lower() for state in State], object)
_RECENT_WINDOWS = 5
"""A fault is a problem once it fills most of these: turning over in bed is none."""
_WINDOWS_PER_EPOCH = EPOCH_S // WINDOW_S
_VERDICTS = (("good", 90.0), ("fair", 70.0), ("poor", 0.0))
"""By the least usable percentage of the recording."""
_HUM_WARNING_PCT = 50.0
_DECIMALS = 3

_PROBLEMS = {
    State.OFF: "{}: an electrode is off. Attach it again, or check its wire.",
    State.LOST: "{}: samples are being lost. Check the board's connection and the computer's load.",
    State.RAILED: "{}: the amplifier is at its limit. Reseat the electrode and the reference.",
    State.FLAT: "{}: the signal is flat. Look for a short, or for gel that joins two electrodes.",
    State.NOISY: "{}: the signal is too large to be real. Look for a loose electrode or wire.",
    State.HUM: "{}: strong mains hum. Improve the contact, and move chargers and cables away.",
}
_CAUSES = {
    State.OFF: "an electrode was off",
    State.LOST: "samples were missing",
    State.RAILED: "the amplifier was at its limit",
    State.FLAT: "the signal was flat",
    State.NOISY: "the signal was too large to be real",
}


class QualityAnalyzer:
    """Publishes `quality` every two seconds."""

    def __init__(self, setup: Setup, settings: QualitySettings) -> None:
        self._indices = _judged(setup)
        channels = [setup.channels[index] for index in self._indices]
        self._labels = [channel.label for channel in channels]
        self._units = [channel.unit for channel in channels]
        self._judges = [
            (rows, ChannelQuality([channels[row] for row in rows], setup, settings))
            for rows in by_rate(channels).values()
        ]
        self._states = GrowableArray((len(channels),), np.uint8)
        self._sums = np.zeros((len(FIGURES), len(channels)))
        self._known = np.zeros((len(FIGURES), len(channels)))
        self._hum_power_at_hz: dict[float, float] = {}

    def feed(self, block: Block) -> list[LiveResult]:
        signals = [block.signals[index] for index in self._indices]
        if block.detached is None:
            detached = [np.zeros(len(samples), bool) for samples in signals]
        else:
            detached = [block.detached[index] for index in self._indices]
        count = min(
            judge.add([signals[row] for row in rows], [detached[row] for row in rows])
            for rows, judge in self._judges
        )
        if count == 0:
            return []
        states = np.empty((len(signals), count), np.uint8)
        figures = np.empty((len(FIGURES), len(signals), count))
        for rows, judge in self._judges:
            contact = judge.take(count)
            states[rows], figures[:, rows] = contact.states, contact.figures
        self._keep(states, figures)
        return self._results(figures)

    def _keep(self, states: NDArray[np.uint8], figures: Floats) -> None:
        self._states.extend(states.T)
        known = np.isfinite(figures) & (states >= State.HUM)
        self._sums += np.where(known, figures, 0).sum(axis=-1)
        self._known += known.sum(axis=-1)
        hum, mains_hz = (figures[FIGURES.index(name)] for name in ("hum", "mains_hz"))
        for hz in np.unique(mains_hz[states == State.HUM]).tolist():
            power = float((hum[(states == State.HUM) & (mains_hz == hz)] ** 2).sum())
            self._hum_power_at_hz[hz] = self._hum_power_at_hz.get(hz, 0.0) + power

    def _results(self, figures: Floats) -> list[LiveResult]:
        first = len(self._states) - figures.shape[-1]
        states = _NAMES[self._states.array[first:]].tolist()
        values = figures.transpose(2, 0, 1).round(_DECIMALS).tolist()
        results = []
        for window, lasting in enumerate(_lasting(self._states.array, first).tolist()):
            fields = {"channels": self._labels, "units": self._units, "states": states[window]}
            fields |= dict(zip(FIGURES, values[window], strict=True))
            fields["problems"] = list(_problems(tuple(self._labels), tuple(lasting)))
            results.append(LiveResult("quality", float((first + window) * WINDOW_S), fields))
        return results

    def finish(self) -> AnalyzerOutput:
        channels = [self._verdict(row) for row in range(len(self._labels)) if len(self._states)]
        hum_power = self._hum_power_at_hz
        mains_hz = max(hum_power, key=hum_power.__getitem__, default=None)
        return AnalyzerOutput(
            tables={"quality": self._table()},
            summary={"quality": {"channels": channels, "hum_hz": mains_hz}},
            warnings=_warnings(channels, mains_hz),
        )

    def _verdict(self, row: int) -> dict[str, Any]:
        states = self._states.array[:, row]
        percents = 100 * np.bincount(states, minlength=len(State)) / len(states)
        usable_pct = round(float(percents[State.HUM :].sum()), 1)
        verdict = next(name for name, least_pct in _VERDICTS if usable_pct >= least_pct)
        with np.errstate(invalid="ignore"):
            means = dict(zip(FIGURES, self._sums[:, row] / self._known[:, row], strict=True))
        return {
            "channel": self._labels[row],
            "verdict": "absent" if (states <= State.LOST).all() else verdict,
            "usable_pct": usable_pct,
            **{f"{_NAMES[state]}_pct": round(float(percents[state]), 1) for state in _PROBLEMS},
            "unit": self._units[row],
            **{name: plain(means[name], _DECIMALS) for name in ("rms", "hum")},
        }

    def _table(self) -> Table:
        states = self._states.array
        starts = np.arange(0, len(states), _WINDOWS_PER_EPOCH)
        windows = np.diff(starts, append=len(states))[:, None]
        table: Table = {
            "onset_s": np.repeat(starts * float(WINDOW_S), len(self._labels)),
            "channel": np.tile(np.array(self._labels, object), len(starts)),
        }
        for state in State:
            counts = np.add.reduceat(states == state, starts, dtype=np.uint8)
            table[f"{_NAMES[state]}_pct"] = (100 * (counts / windows)).round().ravel()
        return table


def _lasting(states: NDArray[np.uint8], first: int) -> NDArray[np.uint8]:
    """From window `first` on, each channel's median recent state, which most are as bad as."""
    ends = np.arange(first, len(states))[:, None]
    recent = states[np.maximum(ends - np.arange(_RECENT_WINDOWS), 0)]
    return np.sort(recent, axis=1)[:, _RECENT_WINDOWS // 2]


@functools.lru_cache(maxsize=64)
def _problems(labels: tuple[str, ...], states: tuple[int, ...]) -> tuple[str, ...]:
    problems = []
    for state, sentence in _PROBLEMS.items():
        named = [label for label, found in zip(labels, states, strict=True) if found == state]
        if named:
            problems.append(sentence.format(_listed(named, len(labels))))
    return tuple(problems)


def _listed(labels: list[str], channels: int) -> str:
    return "All channels" if len(labels) == channels > 1 else ", ".join(labels)


def _warnings(channels: list[dict[str, Any]], mains_hz: float | None) -> list[str]:
    labels: dict[str, list[str]] = {}
    for channel in channels:
        if channel["verdict"] in ("fair", "poor"):
            percents = {state: channel[f"{_NAMES[state]}_pct"] for state in _CAUSES}
            worst = max(percents, key=percents.__getitem__)
            fate = (
                f"usable for {channel['usable_pct']:.0f} % of the recording: "
                f"{_CAUSES[worst]} for {percents[worst]:.0f} %"
            )
            labels.setdefault(fate, []).append(channel["channel"])
    warnings = [
        f"{_listed(alike, len(channels))} {'are' if alike[1:] else 'is'} {fate}."
        for fate, alike in labels.items()
    ]
    absent = [channel["channel"] for channel in channels if channel["verdict"] == "absent"]
    if absent:
        warnings.append(f"{_listed(absent, len(channels))}: no signal in the whole recording.")
    humming = [channel["channel"] for channel in channels if channel["hum_pct"] > _HUM_WARNING_PCT]
    if humming:
        warnings.append(
            f"{_listed(humming, len(channels))}: strong {mains_hz:g} Hz hum for most of the "
            "recording. It is filtered out, but points to poor contact."
        )
    return warnings


def _judged(setup: Setup) -> list[int]:
    return [
        index
        for index, channel in enumerate(setup.channels)
        if channel.kind is not Kind.OTHER and 1 <= channel.rate_hz <= HIGHEST_RATE_HZ
    ]


def build(
    setup: Setup, settings: QualitySettings, parts: Collection[str]
) -> QualityAnalyzer | None:
    """The analyzer, if the recording has a biopotential or a belt."""
    return QualityAnalyzer(setup, settings) if _judged(setup) else None
