"""What cues hit: their tables and summary, for a night or for a rehearsal on a recording."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import msgspec
import numpy as np

from appliance.analysis.base import AnalyzerOutput
from appliance.analysis.events.polarity import is_inverted
from appliance.analysis.pipeline import Pipeline
from appliance.config import Config
from appliance.dsp.gaps import interpolate_gaps
from appliance.results.inputs import Observer
from appliance.results.polarity import upright, with_polarity
from appliance.schema.base import to_json
from appliance.schema.events import EventColumns
from appliance.schema.sound import CUE, SHAM_CUE, CueColumns, CueEegColumns, SoundSection
from appliance.signals import Event, Floats, InputError, Recording, read_channels, sample_at
from appliance.sound.cues import CueRules, Stop
from appliance.sound.lead import chosen_lead
from appliance.sound.messages import Moved, Staged, news_in
from appliance.sound.phase import circular, phases_deg
from appliance.sound.settings import SoundSettings
from appliance.sound.waveforms import ALARM, Sounds
from appliance.storage import atomic
from appliance.storage.night import Night, journal
from appliance.storage.night.dating import is_unsure
from appliance.storage.night.description import DESCRIPTION_FILE, REPORT_FILE, SUMMARY_FILE
from appliance.storage.tables import write_table

_SPAN_S, _MARGIN_S = 120, 15
_AROUND_S = np.arange(-200, 301) / 100
_FOUND_INVERTED = (
    "The EEG seems to be stored upside down, so its sign was reversed for the cues. The stages go "
    "by the EEG as it is stored. A night does not reverse it unless [sleep] polarity is inverted."
)
_IN_DOUBT = (
    "The EEG's polarity could not be told, so no phase is given. If it is upside down, every cue "
    "is half a wave off: give --polarity."
)


def as_played(decided: Iterable[journal.Cue | Stop]) -> list[journal.Cue]:
    """The cues, each cut short where a stop follows it."""
    cues: list[journal.Cue] = []
    for each in decided:
        if isinstance(each, Stop):
            cues[-1] = cues[-1].cut_at(each.time_s)
        else:
            cues.append(each)
    return cues


def rehearse(
    recording: Recording, name: str, config: Config, out: Path, observer: Observer
) -> SoundSection:
    """Decide on cues as a night would, with the live stager, and write what they hit."""
    from appliance.report.html.sound import rehearsal_page

    settings = config.sound
    if settings.mode == "off":
        settings = msgspec.structs.replace(settings, mode="slow_wave")
    if (out / DESCRIPTION_FILE).exists() or (out / "epochs.csv").exists():
        raise InputError(f"{out}: it holds a night or its results; give --out another folder")
    lead, sounds = chosen_lead(recording.setup, settings), Sounds(settings)
    out.mkdir(parents=True, exist_ok=True)
    polarity, warnings, is_start_unsure = config.sleep.polarity, [], is_unsure(recording)
    found: bool | None = False
    # What `auto` finds rests on the whole recording, so it must not reach the stages.
    staged = upright(recording, "normal" if polarity == "auto" else polarity)
    if polarity == "auto":
        found = is_inverted(recording)
        polarity = "inverted" if found else "normal"
        warnings += {True: [_FOUND_INVERTED], None: [_IN_DOUBT], False: []}[found]
    recording = upright(recording, polarity)
    if settings.alarm_at and not recording.start:
        warnings.append("The recording has no time of day, so the alarm was left out.")
    elif settings.alarm_at and is_start_unsure:
        warnings.append("The recording's time of day is unsure, and so is the alarm's place in it.")
    setup, start = recording.setup, recording.start
    rules = CueRules(
        settings,
        setup.channels[lead],
        setup.mains_hz,
        files=sounds.files,
        night=name,
        alarm_s=settings.alarm_after_s(start) if start else None,
    )
    decided: list[journal.Cue | Stop] = []
    doubted, label = 0, setup.channels[lead].label
    with observer.progress("Rehearsing") as progress:
        for start_s, stop_s, news in live_news(staged, config):
            for each in news:
                rules.note(each)
                if isinstance(each, Staged) and each.is_in(settings.stages):
                    doubted += each.has_fault(label)
            decided += rules.feed(read_channels(recording, [lead], start_s, stop_s)[0])
            progress(stop_s / recording.duration_s)
    cues = [cue for cue in as_played(decided) if cue.time_s < recording.duration_s]
    output = cue_output(recording, lead, settings, cues, blind=False, is_upright=found is not None)
    if doubted:
        warnings.append(
            f"Cues were withheld after {doubted} of the epochs in the chosen stages, because a "
            "fault of the signal cast doubt on them. 'somnobox analyze' names it."
        )
    output.warnings += warnings
    for warning in output.warnings:
        observer.warn(warning)
    for table in (CueColumns.table, CueEegColumns.table):
        write_table(out / f"{table}.csv", output.tables[table])
    summary = {"name": name, **output.summary, "warnings": output.warnings}
    atomic.write_bytes(out / SUMMARY_FILE, msgspec.json.format(to_json(summary)))
    page = rehearsal_page(name, output.summary, output.tables, output.warnings)
    atomic.write_bytes(out / REPORT_FILE, page.encode(errors="replace"))
    section = SoundSection.read(output.summary)
    assert section
    return section


def live_news(
    upright_recording: Recording, config: Config
) -> Iterator[tuple[float, float, list[Staged | Moved]]]:
    """Each span of a recording, with what the live analysis has told the gate by its end."""
    setup, end_s = upright_recording.setup, upright_recording.duration_s
    settings = with_polarity(config.analysis, "normal")
    pipeline = Pipeline(setup, settings, ("stages", "nirs"), upright_recording.read, strict=True)
    for start_s in np.arange(0, end_s, setup.block_s).tolist():
        stop_s = min(start_s + setup.block_s, end_s)
        news: list[Staged | Moved] = []
        while pipeline.behind_s(stop_s) > 0:
            for _, result in pipeline.step(stop_s):
                news += news_in(result.topic, result.time_s, result.fields)
        yield start_s, stop_s, news


def unblind(folder: Path) -> None:
    """Note in a night's journal that its results may show which cues were sham."""
    night = Night(folder)
    if not journal.is_blind(night.journal):
        raise InputError(f"{folder}: this night is not blind")
    if not night.end:
        raise InputError(f"{folder}: it has not ended; unblind it afterward")
    journal.append(folder, [journal.Unblinded()])


def night_cues(night: Night) -> AnalyzerOutput:
    """The cues in the journal of a night that had sound."""
    setups = [entry for entry in night.journal if isinstance(entry, journal.SoundSetup)]
    cues = journal.cues_in(night.journal)
    latest = setups[-1]
    settings = _known_settings(msgspec.json.decode(latest.settings))
    recording = upright(night, "inverted" if latest.inverted else "normal")
    lead = chosen_lead(night.setup, settings)
    output = cue_output(recording, lead, settings, cues, blind=journal.is_blind(night.journal))
    if cues and settings.mode == "slow_wave" and is_inverted(recording):
        output.warnings.append(
            "The EEG seems to be upside down, so the cues fell half a wave from their target. "
            "Check the leads, and polarity under [sleep]."
        )
    return output


def _known_settings(stored: Mapping[str, object]) -> SoundSettings:
    known = {key: stored[key] for key in SoundSettings.__struct_fields__ if key in stored}
    return msgspec.convert(known, SoundSettings)


def cue_output(
    recording: Recording,
    lead: int,
    settings: SoundSettings,
    cues: Sequence[journal.Cue],
    *,
    blind: bool,
    is_upright: bool = True,
) -> AnalyzerOutput:
    """The tables, events and summary of cues. No phase is given unless the EEG is upright."""
    table = CueColumns.from_table(
        {name: np.array([getattr(c, name) for c in cues]) for name in journal.Cue.__struct_fields__}
    )
    table.phase_deg, around_uv = _measure(recording, lead, table.time_s)
    counts = table.kind != ALARM
    kinds = np.where(counts, np.where(table.sham & (not blind), SHAM_CUE, CUE), ALARM)
    events = [Event(c.time_s, c.duration_s, str(k)) for c, k in zip(cues, kinds, strict=True)]
    hit = circular(table.phase_deg[counts])
    if not is_upright:
        table.phase_deg[:], hit = np.nan, hit._replace(mean_deg=math.nan)
    section = SoundSection(
        mode=settings.mode,
        channel=recording.setup.channels[lead].label,
        cues=int(counts.sum()),
        sham_cues=None if blind else int(table.sham.sum()),
        target_deg=settings.phase_deg if settings.mode == "slow_wave" else None,
        mean_phase_deg=round(hit.mean_deg, 1),
        phase_sd_deg=round(hit.sd_deg, 1),
        latency_ms=round(settings.lead_s * 1e3, 1),
    )
    output = AnalyzerOutput.of(
        table, _mean_eeg(around_uv, kinds), EventColumns.from_rows(events), section
    )
    if not cues:
        output.warnings.append("There was no cue: nothing to aim at came in stable, calm sleep.")
    return output


def _measure(recording: Recording, lead: int, times_s: Floats) -> tuple[Floats, Floats]:
    """Each cue's phase and the EEG around it. Both are NaN where too much signal is missing."""
    rate_hz = recording.setup.channels[lead].rate_hz
    phases = np.full(len(times_s), np.nan)
    around_uv = np.full((len(times_s), len(_AROUND_S)), np.nan, np.float32)
    for span in np.unique(times_s // _SPAN_S).tolist():
        start_s = max(0.0, span * _SPAN_S - _MARGIN_S)
        (samples,) = read_channels(recording, [lead], start_s, (span + 1) * _SPAN_S + _MARGIN_S)
        if np.isfinite(samples).sum() < rate_hz:
            continue
        rows = np.flatnonzero(times_s // _SPAN_S == span)
        at_s = times_s[rows] - sample_at(start_s, rate_hz) / rate_hz
        filled, grid = interpolate_gaps(samples), np.arange(len(samples))
        places = (at_s[:, None] + _AROUND_S) * rate_hz
        whole = np.interp(places, grid, np.isnan(samples), 1, 1).mean(axis=1) < 0.05
        phases[rows[whole]] = phases_deg(filled, rate_hz, at_s[whole]).round(1)
        traces = np.interp(places[whole], grid, filled)
        around_uv[rows[whole]] = traces - traces.mean(axis=1, keepdims=True)
    return phases, around_uv.astype(float)


def _mean_eeg(around_uv: Floats, kinds: np.ndarray) -> CueEegColumns:
    names, means, errors = [], [], []
    for kind in (CUE, SHAM_CUE):
        traces = around_uv[(kinds == kind) & np.isfinite(around_uv[:, 0])]
        if len(traces) > 1:
            names.append(kind)
            means.append(traces.mean(axis=0))
            errors.append(traces.std(axis=0, ddof=1) / math.sqrt(len(traces)))
    return CueEegColumns(
        np.repeat(np.array(names, object), len(_AROUND_S)),
        np.tile(_AROUND_S, len(names)),
        np.ravel(means).round(3),
        np.ravel(errors).round(3),
    )
