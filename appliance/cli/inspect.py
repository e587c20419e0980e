"""`somnobox inspect`: how a recording or a hypnogram would be read."""

from collections.abc import Iterator
from datetime import timedelta
from itertools import groupby
from pathlib import Path
from typing import Annotated

import msgspec

from appliance.cli.flags import Flag
from appliance.cli.input_options import HypnogramFlag, HypnogramFormatFlags, NirsFlags, ReadingFlags
from appliance.results.inspection import Inspection, inspect_file
from appliance.signals import EPOCH_S, Recording, Stage
from appliance.storage import bids_dataset
from appliance.storage.edf.header import FIRST_DATE
from appliance.storage.hypnograms import Hypnogram
from appliance.storage.montage import KIND_NAMES

EXAMPLE = "somnobox inspect night.edf --hypnogram night.txt"
_MOST_LISTED = 8


class Options(msgspec.Struct, kw_only=True):
    file: Annotated[
        Path, Flag("a recording, a night, a BIDS data set or a hypnogram", "FILE", positional=True)
    ]
    reading: ReadingFlags
    light: NirsFlags
    hypnogram: HypnogramFlag = None
    hypnogram_format: HypnogramFormatFlags


def run(options: Options) -> int:
    several = bids_dataset.recordings_in(options.file) if options.file.is_dir() else []
    if len(several) > 1:
        lines = [f"{len(several)} recordings; name one to see more:", *map(str, several)]
    else:
        reading = options.light.added_to(options.reading.options())
        form = options.hypnogram_format.options()
        lines = list(_lines(inspect_file(options.file, reading, options.hypnogram, form)))
    for line in lines:
        print("".join(char if char.isprintable() else "?" for char in line))
    return 0


def _lines(found: Inspection) -> Iterator[str]:
    if found.beats_s:
        first, last = _time(found.beats_s[0]), _time(found.beats_s[-1])
        yield f"A table of {len(found.beats_s)} heartbeats, from {first} to {last}"
    if found.recording:
        yield from _recording_lines(found.recording, found.gaps_s)
    if found.hypnogram:
        yield from _hypnogram_lines(found, found.hypnogram)
    yield from (f"Note     {doubt}" for doubt in found.doubts)


def _recording_lines(
    recording: Recording, gaps_s: tuple[tuple[float, float], ...]
) -> Iterator[str]:
    from appliance.storage.night.dating import is_unsure

    start, setup = recording.start, recording.setup
    if start and start.date() == FIRST_DATE.date():
        yield f"Start    {start:%H:%M:%S}; the date is withheld"
    else:
        caveat = "; unsure, as nothing had set the clock" if is_unsure(recording) else ""
        yield f"Start    {start.isoformat(' ', 'seconds') if start else 'not known'}{caveat}"
    yield f"Length   {_time(recording.duration_s)}"
    spans = _listed([f"{end_s - onset_s:.6g} s at {_time(onset_s)}" for onset_s, end_s in gaps_s])
    total_s = sum(end_s - onset_s for onset_s, end_s in gaps_s)
    yield (
        f"Gaps     {len(gaps_s)}, of {total_s:.6g} s in all: {spans}" if gaps_s else "Gaps     none"
    )
    yield f"Marks    {len(recording.marks) or 'none'}"
    width = max((len(channel.label) for channel in setup.channels), default=0)
    for index, channel in enumerate(setup.channels):
        use = KIND_NAMES.get(channel.kind, "not used")
        scale = f"{channel.rate_hz:>6.6g} Hz  {channel.unit:<8}"
        yield f"{'' if index else 'Channels':<9}{channel.label:<{width}}  {scale}  {use}"
    if setup.optics:
        yield f"Light    {setup.optics.rate_hz:.6g} Hz"
        for site, group in groupby(setup.optics.channels, lambda channel: channel.site):
            lights = list(group)
            wavelengths = ", ".join(f"{light.wavelength_nm:g}" for light in lights)
            yield f"         {site}  {wavelengths} nm  {lights[0].distance_mm:.3g} mm"
    yield from (f"Note     {note}" for note in recording.notes)


def _hypnogram_lines(found: Inspection, hypnogram: Hypnogram) -> Iterator[str]:
    yield f"Scoring  {hypnogram.path.name}: {hypnogram.reading}"
    counts = [f"{stage} {count}" for stage in Stage if (count := found.epochs[stage])]
    yield f"Epochs   {', '.join(counts) or 'none'}"
    bouts, epoch = [], 0
    for stage, group in groupby(hypnogram.stages):
        bouts.append(f"{stage} at {_time(epoch * EPOCH_S)}")
        epoch += len(list(group))
    yield f"Bouts    {_listed(bouts) or 'none'}"
    yield from (f"Note     {note}" for note in hypnogram.notes)


def _listed(items: list[str]) -> str:
    more = f" and {len(items) - _MOST_LISTED} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(items[:_MOST_LISTED]) + more


def _time(time_s: float) -> str:
    return str(timedelta(seconds=round(time_s)))
