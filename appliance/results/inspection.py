"""What a file holds and how it would be used, found without analyzing it."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from appliance.dsp.gaps import runs
from appliance.results import inputs
from appliance.results.inputs import HypnogramFormat, ReadOptions
from appliance.signals import InputError, Recording, Stage
from appliance.storage import bids_dataset
from appliance.storage.hypnograms import Hypnogram
from appliance.storage.hypnograms.scoring import NoStagesError
from appliance.storage.night.description import is_night
from appliance.storage.recordings import holds_signals, recording_at


@dataclass(frozen=True)
class Inspection:
    """A recording, a hypnogram, a table of beats, or a recording with its hypnogram."""

    recording: Recording | None = None
    gaps_s: tuple[tuple[float, float], ...] = ()
    """The onset and the end of each span in which no channel has signal."""
    hypnogram: Hypnogram | None = None
    beats_s: tuple[float, ...] = ()
    doubts: tuple[str, ...] = ()
    """Why a hypnogram that lies with the recording cannot be read."""

    @property
    def epochs(self) -> Counter[Stage]:
        return Counter(self.hypnogram.stages if self.hypnogram else ())


def inspect_file(
    path: Path, reading: ReadOptions, hypnogram: Path | None, form: HypnogramFormat
) -> Inspection:
    """Open a file as `analyze` would. A `hypnogram` is placed on it."""
    path = recording_at(path)
    is_results = path.is_dir() and not is_night(path) and (path / "epochs.csv").exists()
    if not hypnogram and (is_results or not (path.is_dir() or holds_signals(path))):
        return _inspect_table(path, form)
    recording = inputs.open_with(path, reading)
    doubts: list[str] = []
    if hypnogram:
        scoring: Hypnogram | None = inputs.fitted_hypnogram(hypnogram, recording, form)
    else:
        candidates = [*bids_dataset.events_of(path), *([path] if path.is_file() else [])]
        scoring = inputs.first_hypnogram(candidates, recording, form, doubts)
    return Inspection(recording, _gaps_s(recording), scoring, doubts=tuple(doubts))


def _inspect_table(path: Path, form: HypnogramFormat) -> Inspection:
    from appliance.storage.beat_tables import read_beats

    try:
        return Inspection(hypnogram=inputs.fitted_hypnogram(path, None, form))
    except InputError as error:
        try:
            beats_s = read_beats(path)
        except InputError:
            raise error from None
        # A list of stage numbers can rise too, but it has no fractions.
        if not isinstance(error, NoStagesError) and not (beats_s % 1).any():
            raise
        return Inspection(beats_s=tuple(beats_s.tolist()))


def _gaps_s(recording: Recording) -> tuple[tuple[float, float], ...]:
    """By the fastest channels, or else by the light."""
    setup, gaps = recording.setup, list[tuple[float, float]]()
    rates_hz = [channel.rate_hz for channel in setup.channels]
    rate_hz = max(rates_hz, default=setup.optics.rate_hz if setup.optics else 1.0)
    seen = 0
    for start_s in np.arange(0, recording.duration_s, setup.block_s).tolist():
        block = recording.read(start_s, start_s + setup.block_s)
        rows = [row for row, hz in zip(block.signals, rates_hz, strict=True) if hz == rate_hz]
        values = block.light.lit if block.light and not rows else np.array(rows)
        missing = np.atleast_1d(np.isnan(values).all(axis=0))
        for first, stop in runs(missing):
            onset_s = (seen + first) / rate_hz
            if gaps and gaps[-1][1] == onset_s:
                onset_s = gaps.pop()[0]
            gaps.append((onset_s, (seen + stop) / rate_hz))
        seen += len(missing)
    return tuple(gaps)
