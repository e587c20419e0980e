"""The `quality` analyzer: each channel's state live, and its usable share of the recording."""

from __future__ import annotations

import functools
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from appliance.analysis.base import AnalyzerOutput
from appliance.analysis.eeg.settings import QualitySettings
from appliance.analysis.quality.channels import WINDOW_S, States, WindowClassifier, WindowFigures
from appliance.analysis.quality.faults import LeadState
from appliance.analysis.quality.noise import FloorMeter
from appliance.dsp.growable import GrowableArray
from appliance.dsp.nanstats import plain
from appliance.dsp.resampling import HIGHEST_RATE_HZ, by_rate
from appliance.dsp.windowing import Windows
from appliance.schema.quality import (
    ChannelQualitySummary,
    QualityColumns,
    QualityMessage,
    QualitySection,
)
from appliance.signals import EPOCH_S, Block, Bools, Channel, Floats, Kind, LiveResult, Setup

_NAMES = np.array([state.name.lower() for state in LeadState], object)
_RECENT_WINDOWS = 5
"""A fault is a problem once it fills most of these: turning over in bed is none."""
_WINDOWS_PER_EPOCH = EPOCH_S // WINDOW_S
_GRADES = (("good", 90.0), ("fair", 70.0), ("poor", 0.0))
"""By the least usable percentage of the recording."""
_HUM_WARNING_PCT = 50.0
_DECIMALS = 3

_PROBLEMS = {
    LeadState.OFF: "{}: an electrode is off. Attach it again, or check its wire.",
    LeadState.LOST: (
        "{}: samples are being lost. Check the board's connection and the computer's load."
    ),
    LeadState.RAILED: "{}: the amplifier is at its limit. Reseat the electrode and the reference.",
    LeadState.FLAT: (
        "{}: the signal is flat. Look for a short, or for gel that joins two electrodes."
    ),
    LeadState.NOISY: "{}: the signal is too large to be real. Look for a loose electrode or wire.",
    LeadState.HUM: "{}: strong mains hum. Improve the contact, and move chargers and cables away.",
}
_HIGH_FLOOR = "{}: the noise floor is high. Relax the jaw and brow, or improve the contact."
_CAUSES = {
    LeadState.OFF: "an electrode was off",
    LeadState.LOST: "samples were missing",
    LeadState.RAILED: "the amplifier was at its limit",
    LeadState.FLAT: "the signal was flat",
    LeadState.NOISY: "the signal was too large to be real",
}


class _SameRateChannels:
    """The windows of the channels of one sample rate."""

    def __init__(
        self, channels: Sequence[Channel], setup: Setup, settings: QualitySettings
    ) -> None:
        self._samples = Windows.of_seconds(channels[0].rate_hz, WINDOW_S, WINDOW_S)
        self._detached = Windows.of_seconds(channels[0].rate_hz, WINDOW_S, WINDOW_S)
        self._classify = WindowClassifier(channels, setup.mains_hz, settings)
        self._floors = FloorMeter(channels)

    def extend(self, signals: Sequence[Floats], detached: Sequence[Bools]) -> int:
        self._detached.extend(detached)
        return self._samples.extend(np.asarray(signals, float))

    def take(self, count: int) -> tuple[States, WindowFigures, Floats]:
        """The next windows' states and figures, and what `FloorMeter` makes of them."""
        windows = self._samples.take(count)
        states, figures = self._classify(windows, self._detached.take(count))
        return states, figures, self._floors(windows, states)


class QualityAnalyzer:
    """Publishes `quality` every two seconds."""

    def __init__(self, setup: Setup, settings: QualitySettings) -> None:
        self._indices = _measured_indices(setup)
        channels = [setup.channels[index] for index in self._indices]
        self._labels = [channel.label for channel in channels]
        self._units = [channel.unit for channel in channels]
        self._groups = [
            (rows, _SameRateChannels([channels[row] for row in rows], setup, settings))
            for rows in by_rate(channels).values()
        ]
        self._states = GrowableArray((len(channels),), np.uint8)
        self._floors = GrowableArray((2, len(channels)), np.float32)
        """At each epoch's end, the noise floors and whether they are high."""
        self._sums = np.zeros((2, len(channels)))
        """Of the usable windows' RMS and hum."""
        self._known = np.zeros((2, len(channels)))
        self._hum_power_at_hz: dict[float, float] = {}

    def feed(self, block: Block) -> list[LiveResult]:
        signals = [block.signals[index] for index in self._indices]
        if block.detached is None:
            detached = [np.zeros(len(samples), bool) for samples in signals]
        else:
            detached = [block.detached[index] for index in self._indices]
        count = min(
            group.extend([signals[row] for row in rows], [detached[row] for row in rows])
            for rows, group in self._groups
        )
        if count == 0:
            return []
        states = np.empty((len(signals), count), np.uint8)
        figures = np.empty((len(WindowFigures._fields), len(signals), count))
        floors = np.empty((2, len(signals), count))
        for rows, group in self._groups:
            states[rows], figures[:, rows], floors[:, rows] = group.take(count)
        ends = (len(self._states) + 1 + np.arange(count)) % _WINDOWS_PER_EPOCH == 0
        self._floors.extend(floors.transpose(2, 0, 1)[ends])
        self._keep(states, WindowFigures(*figures))
        return self._results(WindowFigures(*figures.round(_DECIMALS)), *floors)

    def _keep(self, states: NDArray[np.uint8], figures: WindowFigures) -> None:
        self._states.extend(states.T)
        hum, mains_hz = figures.hum, figures.mains_hz
        levels = np.array([figures.rms, hum])
        known = np.isfinite(levels) & (states >= LeadState.HUM)
        self._sums += np.where(known, levels, 0).sum(axis=-1)
        self._known += known.sum(axis=-1)
        for hz in np.unique(mains_hz[states == LeadState.HUM]).tolist():
            power = float((hum[(states == LeadState.HUM) & (mains_hz == hz)] ** 2).sum())
            self._hum_power_at_hz[hz] = self._hum_power_at_hz.get(hz, 0.0) + power

    def _results(self, figures: WindowFigures, floors_uv: Floats, high: Floats) -> list[LiveResult]:
        first = len(self._states) - figures.rms.shape[-1]
        states = _NAMES[self._states.array[first:]].tolist()
        return [
            QualityMessage(
                channels=self._labels,
                units=self._units,
                states=states[window],
                off_pct=figures.off_pct[:, window].tolist(),
                lost_pct=figures.lost_pct[:, window].tolist(),
                railed_pct=figures.railed_pct[:, window].tolist(),
                offset=figures.offset[:, window].tolist(),
                rms=figures.rms[:, window].tolist(),
                hum=figures.hum[:, window].tolist(),
                mains_hz=figures.mains_hz[:, window].tolist(),
                problems=list(
                    _problems(tuple(self._labels), tuple(lasting), tuple(high[:, window].tolist()))
                ),
                noise_floor_uv=floors_uv[:, window].tolist(),
            ).at(float((first + window) * WINDOW_S))
            for window, lasting in enumerate(_lasting(self._states.array, first).tolist())
        ]

    def finish(self) -> AnalyzerOutput:
        channels = [self._summary(row) for row in range(len(self._labels)) if len(self._states)]
        hum_power = self._hum_power_at_hz
        mains_hz = max(hum_power, key=hum_power.__getitem__, default=None)
        section = QualitySection(channels, mains_hz)
        return AnalyzerOutput.of(self._columns(), section, warnings=_warnings(channels, mains_hz))

    def _summary(self, row: int) -> ChannelQualitySummary:
        states = self._states.array[:, row]
        percents = 100 * np.bincount(states, minlength=len(LeadState)) / len(states)
        usable_pct = round(float(percents[LeadState.HUM :].sum()), 1)
        grade = next(name for name, least_pct in _GRADES if usable_pct >= least_pct)
        rounded = [round(percent, 1) for percent in percents.tolist()]
        with np.errstate(invalid="ignore"):
            rms, hum = self._sums[:, row] / self._known[:, row]
        floors_uv, high = self._floors.array[:, :, row].T
        floors_uv = floors_uv[~np.isnan(floors_uv)]
        summary = ChannelQualitySummary(
            channel=self._labels[row],
            verdict="absent" if (states <= LeadState.LOST).all() else grade,
            usable_pct=usable_pct,
            off_pct=rounded[LeadState.OFF],
            lost_pct=rounded[LeadState.LOST],
            railed_pct=rounded[LeadState.RAILED],
            flat_pct=rounded[LeadState.FLAT],
            noisy_pct=rounded[LeadState.NOISY],
            hum_pct=rounded[LeadState.HUM],
            unit=self._units[row],
            rms=plain(rms, _DECIMALS),
            hum=plain(hum, _DECIMALS),
            noise_floor_uv=round(float(np.median(floors_uv)), 1) if len(floors_uv) else None,
            high_floor_pct=round(100 * float(high.sum()) / max(1, len(high)), 1),
        )
        if summary.has_high_floor and grade == "good":
            summary.verdict = "fair"
        return summary

    def _columns(self) -> QualityColumns:
        states = self._states.array
        starts = np.arange(0, len(states), _WINDOWS_PER_EPOCH)
        windows = np.diff(starts, append=len(states))[:, None]

        def percent(state: LeadState) -> Floats:
            counts = np.add.reduceat(states == state, starts, dtype=np.uint8)
            return np.asarray((100 * (counts / windows)).round().ravel())

        floors_uv = np.full((len(starts), len(self._labels)), np.nan)
        floors_uv[: len(self._floors)] = self._floors.array[:, 0]
        return QualityColumns(
            onset_s=np.repeat(starts * float(WINDOW_S), len(self._labels)),
            channel=np.tile(np.array(self._labels, object), len(starts)),
            off_pct=percent(LeadState.OFF),
            lost_pct=percent(LeadState.LOST),
            railed_pct=percent(LeadState.RAILED),
            flat_pct=percent(LeadState.FLAT),
            noisy_pct=percent(LeadState.NOISY),
            hum_pct=percent(LeadState.HUM),
            good_pct=percent(LeadState.GOOD),
            noise_floor_uv=floors_uv.round(1).ravel(),
        )


def _lasting(states: NDArray[np.uint8], first: int) -> NDArray[np.uint8]:
    """From window `first` on, each channel's median recent state, which most are as bad as."""
    ends = np.arange(first, len(states))[:, None]
    recent = states[np.maximum(ends - np.arange(_RECENT_WINDOWS), 0)]
    return np.sort(recent, axis=1)[:, _RECENT_WINDOWS // 2]


@functools.lru_cache(maxsize=64)
def _problems(
    labels: tuple[str, ...], states: tuple[int, ...], high: tuple[float, ...]
) -> tuple[str, ...]:
    problems = []
    for state, sentence in _PROBLEMS.items():
        named = [label for label, found in zip(labels, states, strict=True) if found == state]
        if named:
            problems.append(sentence.format(_listed(named, len(labels))))
    pairs = zip(labels, states, high, strict=True)
    if named := [label for label, state, is_high in pairs if is_high and state >= LeadState.HUM]:
        problems.append(_HIGH_FLOOR.format(_listed(named, len(labels))))
    return tuple(problems)


def _listed(labels: list[str], channels: int) -> str:
    return "All channels" if len(labels) == channels > 1 else ", ".join(labels)


def _warnings(channels: list[ChannelQualitySummary], mains_hz: float | None) -> list[str]:
    labels: dict[str, list[str]] = {}
    for channel in channels:
        if channel.verdict != "absent" and channel.usable_pct < dict(_GRADES)["good"]:
            percents = {
                LeadState.OFF: channel.off_pct,
                LeadState.LOST: channel.lost_pct,
                LeadState.RAILED: channel.railed_pct,
                LeadState.FLAT: channel.flat_pct,
                LeadState.NOISY: channel.noisy_pct,
            }
            worst = max(percents, key=percents.__getitem__)
            fate = (
                f"usable for {channel.usable_pct:.0f} % of the recording: "
                f"{_CAUSES[worst]} for {percents[worst]:.0f} %"
            )
            labels.setdefault(fate, []).append(channel.channel)
    warnings = [
        f"{_listed(alike, len(channels))} {'are' if alike[1:] else 'is'} {fate}."
        for fate, alike in labels.items()
    ]
    absent = [channel.channel for channel in channels if channel.verdict == "absent"]
    if absent:
        warnings.append(f"{_listed(absent, len(channels))}: no signal in the whole recording.")
    humming = [channel.channel for channel in channels if channel.hum_pct > _HUM_WARNING_PCT]
    if humming:
        warnings.append(
            f"{_listed(humming, len(channels))}: strong {mains_hz:g} Hz hum for most of the "
            "recording. It is filtered out, but points to poor contact."
        )
    if noisy := [channel for channel in channels if channel.has_high_floor]:
        warnings.append(
            f"{_listed([channel.channel for channel in noisy], len(channels))}: a high noise floor "
            f"for up to {max(channel.high_floor_pct for channel in noisy):.0f} % of the recording. "
            "Staging allows for steady noise, but it hides small waves; improve the contact."
        )
    return warnings


def _measured_indices(setup: Setup) -> list[int]:
    return [
        index
        for index, channel in enumerate(setup.channels)
        if channel.kind not in (Kind.OTHER, Kind.SPO2) and 1 <= channel.rate_hz <= HIGHEST_RATE_HZ
    ]


def build(
    setup: Setup, settings: QualitySettings, parts: Collection[str]
) -> QualityAnalyzer | None:
    """The analyzer, if the recording has a biopotential or a belt."""
    return QualityAnalyzer(setup, settings) if _measured_indices(setup) else None
