"""The report's timeline: panels on one time axis, each with a bounded number of points."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from appliance.dsp.gaps import runs
from appliance.report.html import formatting, spectrogram
from appliance.report.html.clock import TimeAxis
from appliance.report.html.markup import Content, Html, joined, note, section, swatch, tag
from appliance.report.html.plot import Plot, Range, Ticks, quartiles, scale
from appliance.report.results import Results
from appliance.schema.apnea import ApneaColumns, BreathingColumns, BreathingEventColumns
from appliance.schema.events import EventColumns
from appliance.schema.heart import BeatColumns, HeartEpochColumns, HeartSection
from appliance.schema.hemoglobin import HemoglobinColumns, HemoglobinSection
from appliance.schema.respiration import BreathColumns, BreathSection
from appliance.schema.spectrum import SpectrumColumns
from appliance.schema.staging import StagingSection
from appliance.signals import EPOCH_S, Bools, Floats, Stage

_STAGE_ROWS = {"W": "Wake", "R": "REM", "N1": "N1", "N2": "N2", "N3": "N3", "N4": "N4"}
_HEART_ROWS = {"W": "Wake", "S": "Sleep"}
_MOST_STAGE_COLUMNS = 1500
_MOST_POINTS = 480
_EVENT_COLUMNS = 240
_MOST_SITES = 2
_HEARTBEAT_S = (0.25, 2.5)
_LEAST_GAP_SHARE = 1 / 4000
"""Shorter gaps are not drawn: many lost samples, each a hairline wide, would hide the night."""
_UNSCORED_SHARE = 0.05
"""With more than this unscored, the heart's estimate is shown as well."""
_EVENT_ROWS = {
    "spindle": ("Spindles", "N2"),
    "k_complex": ("K-complexes", "N3"),
    "slow_wave": ("Slow waves", "N4"),
    "rapid_eye_movement": ("Rapid eye", "R"),
    "arousal": ("Arousals", "W"),
    "pause": ("Pauses", "breath"),
    "motion": ("Motion", "muted"),
}
_BREATHING_ROWS = {
    "obstructive_apnea": "Obstructive",
    "central_apnea": "Central",
    "mixed_apnea": "Mixed",
    "apnea": "Apneas",
    "hypopnea": "Hypopneas",
    "reduction": "Reductions",
}
_IN_EVERY_LEAD = {"spindle", "k_complex", "slow_wave"}
_ONLY_IN_SLEEP = {*_IN_EVERY_LEAD, "rapid_eye_movement", "arousal"}


def panels(results: Results, clock: TimeAxis) -> Html:
    """The timeline section, which is empty if there is nothing to draw."""
    if results.duration_s < 1:
        return joined()
    timeline = _Timeline(results, clock)
    drawn = joined(
        timeline.hypnograms(),
        timeline.spectra(),
        timeline.hemoglobin(),
        timeline.heart(),
        timeline.breathing(),
        timeline.disturbed_breathing(),
        timeline.events(),
    )
    if not drawn:
        return drawn
    gaps = " Gray columns are gaps in the recording." * bool(len(timeline.gaps_s))
    bands = " A shaded band holds the middle half of the values." * ('class="band' in drawn)
    return section("timeline", "Through the recording", drawn, note(clock.caption, gaps, bands))


class _Timeline:
    def __init__(self, results: Results, clock: TimeAxis) -> None:
        self._results, self._clock = results, clock
        self._summary, self._tables = results.summary, results.tables
        self._range_s = (0.0, results.duration_s)
        self._main_channel = (StagingSection.read(self._summary) or StagingSection()).main_channel
        self._events = events = EventColumns.read(self._tables)
        gaps = (events.kind == "gap") & (events.duration_s >= _LEAST_GAP_SHARE * results.duration_s)
        onsets_s = events.onset_s[gaps]
        self.gaps_s = np.column_stack([onsets_s, onsets_s + events.duration_s[gaps]])

    def hypnograms(self) -> Iterator[Html]:
        stages = np.array([stage.value for stage in self._results.stages], "U2")
        unscored = stages == "?"
        if not unscored.all():
            key = swatch("unscored", "not scored") if unscored.any() else None
            yield self._hypnogram("Sleep stages", key, stages, _STAGE_ROWS)
        by_heart = HeartEpochColumns.read(self._tables).heart_stage.astype("U2")
        if np.isin(by_heart, list(_HEART_ROWS)).any() and unscored.mean() > _UNSCORED_SHARE:
            key = tag("span", "weaker estimate", class_="badge")
            yield self._hypnogram("Wake and sleep from the heart alone", key, by_heart, _HEART_ROWS)

    def spectra(self) -> Iterator[Html]:
        spectrum = SpectrumColumns.read(self._tables)
        main = self._main_channel
        for channel in sorted(dict.fromkeys(spectrum.channel), key=lambda name: name != main):
            if drawn := spectrogram.draw(spectrum, channel):
                y_range = (0.0, drawn.range_hz[1])
                plot = Plot(self._range_s, y_range)
                plot.picture(drawn.address, drawn.range_s, drawn.range_hz)
                colors = f"background:linear-gradient(90deg,{','.join(spectrogram.COLORS)})"
                low, high = map(formatting.number, drawn.range_db)
                ramp = tag("i", class_="ramp", style=colors)
                key = (tag("span", channel), tag("span", low, ramp, high, " dB of 1 µV²/Hz"))
                ticks = [(hz, f"{hz} Hz") for hz in range(0, int(y_range[1]) + 1, 10)]
                yield self._panel("Spectrogram", key, plot, y_range, ticks, 110)
                return

    def hemoglobin(self) -> Iterator[Html]:
        if not (hemoglobin := HemoglobinSection.read(self._summary)):
            return
        if HemoglobinColumns.table not in self._tables:
            return
        table, quality = HemoglobinColumns.read(self._tables), hemoglobin.quality
        sites = [site for site, figures in quality.items() if figures.usable_share]
        places: dict[str, NDArray[np.bool_] | slice] = (
            {f"median of {len(sites)} sites": slice(None)}
            if len(sites) > _MOST_SITES
            else {site: table.site == site for site in sites}
        )
        edges_s = self._edges_s(1)
        series = {
            place: [
                quartiles(table.time_s[rows], values[rows], edges_s)[1]
                for values in (table.hbo_clean_um, table.hbr_clean_um)
            ]
            for place, rows in places.items()
        }
        y_range, ticks = scale(list(series.values()), 0.5)
        for place, (hbo_um, hbr_um) in series.items():
            plot = Plot(self._range_s, y_range)
            plot.line(_middles(edges_s), hbr_um, "hbr")
            plot.line(_middles(edges_s), hbo_um, "hbo")
            key = (tag("span", f"{place}, µM"), swatch("hbo", "ΔHbO"), swatch("hbr", "ΔHbR"))
            yield self._panel("Hemoglobin", key, plot, y_range, ticks, 76)

    def heart(self) -> Iterator[Html]:
        heart = HeartSection.read(self._summary)
        if heart and heart.mean_bpm is not None:
            times_s = BeatColumns.read(self._tables).time_s
            intervals_s = np.diff(times_s)
            intervals_s[(intervals_s < _HEARTBEAT_S[0]) | (intervals_s > _HEARTBEAT_S[1])] = np.nan
            about = f"beats a minute, from {_sensor(heart.source)}"
            yield self._rate("Heart rate", about, times_s[1:], 60 / intervals_s, 5, "heart")

    def breathing(self) -> Iterator[Html]:
        breath = BreathSection.read(self._summary)
        if breath and breath.rate_per_min is not None:
            table = BreathColumns.read(self._tables)
            about = f"breaths a minute, from {_sensor(breath.source)}"
            rates = 60 / table.duration_s
            yield self._rate("Breathing", about, table.onset_s, rates, 20, "breath")

    def disturbed_breathing(self) -> Iterator[Html]:
        minutes, seconds = ApneaColumns.read(self._tables), BreathingColumns.read(self._tables)
        if np.isfinite(minutes.p_apnea).any():
            y_range, edges_s = (0.0, 1.0), self._edges_s(60)
            shares = quartiles(minutes.onset_s + 30, minutes.p_apnea, edges_s)[1]
            corners = np.column_stack([edges_s[:-1], edges_s[1:], 0 * shares, shares])
            plot = Plot(self._range_s, y_range)
            plot.boxes(corners[np.isfinite(shares)], "heart")
            unknown = [(edges_s[a], edges_s[b], *y_range) for a, b in runs(np.isnan(shares))]
            plot.boxes(unknown, "unscored")
            key = (
                tag("span", "probability, from the heartbeats alone"),
                swatch("unscored", "no value") if unknown else None,
            )
            ticks = [(0.0, "0"), (0.5, "0.5"), (1.0, "1")]
            yield self._panel("Disturbed breathing", key, plot, y_range, ticks, 44)
        if np.isfinite(seconds.spo2_pct).any():
            edges_s = self._edges_s(1)
            starts = edges_s[:-1].astype(int).clip(0, len(seconds) - 1)
            lowest = np.fmin.reduceat(seconds.spo2_pct, starts)
            y_range, spo2_ticks = scale(lowest, 10)
            plot = Plot(self._range_s, y_range)
            plot.line(_middles(edges_s), lowest, "breath")
            yield self._panel("SpO2", tag("span", "the lowest, %"), plot, y_range, spo2_ticks, 60)

    def events(self) -> Iterator[Html]:
        marks_s = np.array([mark.onset_s for mark in self._results.marks])
        rows = [row for row in (*self._event_rows(), ("Marks", "ink", marks_s)) if len(row[2])]
        if not rows:
            return
        y_range = (-float(len(rows)), 0.0)
        plot = Plot(self._range_s, y_range)
        edges_s = np.linspace(*self._range_s, _EVENT_COLUMNS + 1)
        for row, (_, kind, onsets_s) in enumerate(rows, 1):
            counts = np.histogram(onsets_s, edges_s)[0]
            tops = -row + 0.2 + 0.65 * counts / max(counts.max(), 1)
            corners = np.column_stack([edges_s[:-1], edges_s[1:], np.full_like(tops, -row), tops])
            plot.boxes(corners[counts > 0], kind)
        ticks = [(0.4 - row, label) for row, (label, _, _) in enumerate(rows, 1)]
        key = tag("span", "taller where there are more")
        yield self._panel("Events", key, plot, y_range, ticks, 16 * len(rows), rules=False)

    def _event_rows(self) -> Iterator[tuple[str, str, Floats]]:
        """The label, color and onsets of each kind of event that is shown."""
        events = self._events
        awake = np.array([*(stage is Stage.W for stage in self._results.stages), False])
        for kind, (label, color) in _EVENT_ROWS.items():
            wanted = events.kind == kind
            if self._main_channel and kind in _IN_EVERY_LEAD:
                wanted &= events.channel == self._main_channel
            onsets_s = events.onset_s[wanted]
            if kind in _ONLY_IN_SLEEP:
                onsets_s = onsets_s[~_in_wake(onsets_s, awake, wakes=kind == "arousal")]
            yield label, color, onsets_s
        breathing = BreathingEventColumns.read(self._tables)
        for kind, label in _BREATHING_ROWS.items():
            yield (
                label,
                "breath",
                breathing.onset_s[(breathing.kind == kind) & (breathing.counted == 1)],
            )

    def _hypnogram(
        self, title: str, key: Content, stages: NDArray[np.str_], rows: dict[str, str]
    ) -> Html:
        pooled = math.ceil(len(stages) / _MOST_STAGE_COLUMNS)
        levels = _commonest(stages, list(rows), pooled)
        y_range = (0.5 - len(rows), 0.5)
        plot = Plot(self._range_s, y_range)

        def spans_s(level: int) -> list[Range]:
            step_s = pooled * EPOCH_S
            return [(first * step_s, stop * step_s) for first, stop in runs(levels == level)]

        plot.boxes([(*span_s, *y_range) for span_s in spans_s(len(rows))], "unscored")
        known = levels < len(rows)
        changes = np.flatnonzero((np.diff(levels) != 0) & known[1:] & known[:-1])
        ends = np.column_stack([-levels[changes], -levels[changes + 1], np.nan * changes])
        plot.line(np.repeat((changes + 1) * pooled * EPOCH_S, 3), ends.ravel(), "link")
        for level, stage in enumerate(rows):
            plot.boxes(
                [(*span_s, -level - 0.36, -level + 0.36) for span_s in spans_s(level)], stage
            )
        ticks = [(-level, name) for level, name in enumerate(rows.values())]
        return self._panel(title, key, plot, y_range, ticks, 21 * len(rows), rules=False)

    def _rate(
        self, title: str, about: str, times_s: Floats, rates: Floats, least_s: float, kind: str
    ) -> Html:
        edges_s = self._edges_s(least_s)
        low, middle, high = quartiles(times_s, rates, edges_s)
        y_range, ticks = scale(middle, 10)
        plot = Plot(self._range_s, y_range)
        plot.band(_middles(edges_s), low, high, kind)
        plot.line(_middles(edges_s), middle, kind)
        return self._panel(title, tag("span", about), plot, y_range, ticks, 66)

    def _edges_s(self, least_s: float) -> Floats:
        count = min(max(int(self._range_s[1] / least_s), 1), _MOST_POINTS)
        return np.linspace(*self._range_s, count + 1)

    def _panel(
        self,
        title: str,
        key: Content,
        plot: Plot,
        y_range: Range,
        ticks: Ticks,
        height_px: int,
        *,
        rules: bool = True,
    ) -> Html:
        plot.boxes([(*gap_s, *y_range) for gap_s in self.gaps_s], "gap")
        return tag(
            "figure",
            tag("figcaption", tag("b", title), key),
            plot.svg(title, self._clock.ticks, ticks, rules=rules),
            style=f"--height:{height_px}px",
        )


def _in_wake(onsets_s: Floats, awake: Bools, *, wakes: bool) -> Bools:
    """Which onsets lie in wake. An event that `wakes` the sleeper needs wake before it too."""
    epochs = (onsets_s // EPOCH_S).astype(int).clip(0, len(awake) - 1)
    return np.asarray(awake[epochs] & awake[np.maximum(epochs - wakes, 0)])


def _sensor(source: str | None) -> str:
    return formatting.SOURCES.get(source or "", "more than one sensor")


def _middles(edges_s: Floats) -> Floats:
    return (edges_s[:-1] + edges_s[1:]) / 2


def _commonest(stages: NDArray[np.str_], names: Sequence[str], pooled: int) -> NDArray[np.intp]:
    """For each `pooled` epochs, the place in `names` of their commonest stage, or one past them."""
    masks = [*(stages == name for name in names), ~np.isin(stages, names)]
    starts = np.arange(0, len(stages), pooled)
    return np.asarray(np.add.reduceat(masks, starts, axis=1, dtype=int).argmax(axis=0))
