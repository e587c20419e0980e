"""A night as one session of a BIDS dataset, with EEG as BDF+ and light as SNIRF."""

from __future__ import annotations

import contextlib
import json
import os
import re
import tempfile
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC
from pathlib import Path
from typing import Any

from appliance import __version__
from appliance.schema.base import to_json
from appliance.schema.identity import Identity
from appliance.schema.quality import QualitySection
from appliance.signals import SAMPLE_RATE_HZ, Event, InputError, Kind
from appliance.storage import atomic
from appliance.storage.edf.writer import BDF, ascii_text
from appliance.storage.exports.signal_files import NO_SIGNAL, write_signal_file
from appliance.storage.exports.snirf import has_light, write_snirf
from appliance.storage.exports.source import SOFTWARE, STAGE_PREFIX, ExportSource
from appliance.storage.text import quoted, read_text

DEFAULT_SUBJECT = "01"
_BIDS_VERSION = "1.10.0"
_TASK = "sleep"
_FINGERPRINT = "RecordingFingerprint"
_UNSURE = "acq_time_unsure"
_UNSURE_MEANS = "true if nothing had set the recorder's clock, so that acq_time may be days off."
_UNKNOWN = "n/a"
_STATUS = ("status", "status_description")
_TYPES = {
    Kind.BREATH: "RESP",
    Kind.ABDOMEN: "RESP",
    Kind.AIRFLOW: "RESP",
    Kind.SPO2: "MISC",
    Kind.OTHER: "MISC",
}
_README = """\
Sleep recordings made with Somnobox, one session for each night.

Times count seconds of the amplifier's sample clock. Each recording's sidecar gives the rate that
was measured against the computer's clock. Spans marked BAD_ hold no signal. The scorer column of
each events file says who gave a stage: the software, a scorer or a later correction. Other events
were found by software, or noted by a person. Optode positions are nominal, not digitized.
"""


class NoSubjectError(InputError):
    """A night with no subject, for a dataset that already has a person's nights."""


def bids_label(code: str) -> str:
    """A code with its letters and digits only."""
    label = re.sub("[^A-Za-z0-9]", "", ascii_text(re.sub("^(sub|ses)-", "", code)))
    if not label:
        raise InputError(f"{quoted(code)}: BIDS allows only letters and digits, a to z")
    return label


def session_label(source: ExportSource, identity: Identity) -> str:
    """The session's code, or else the start."""
    return bids_label(identity.session or source.stem)


def identity_for(root: Path, source: ExportSource, subject: str | None) -> Identity:
    """Who to file a night under. Only a dataset's first night may do without a subject."""
    identity = source.night.identity
    if subject is not None:
        if not re.fullmatch("[A-Za-z0-9]{1,63}", label := subject.removeprefix("sub-")):
            raise InputError(f"--subject {quoted(subject)}: BIDS allows only letters and digits")
        return identity.changed(subject=label)
    if identity.subject:
        return identity
    own = root / f"sub-{DEFAULT_SUBJECT}" / f"ses-{session_label(source, identity)}"
    if any(root.glob("sub-*/ses-*")) and _stored_night(own) != source.night.fingerprint:
        people = ", ".join(sorted(path.name[4:] for path in root.glob("sub-*/"))[:10])
        raise NoSubjectError(f"{root} has nights of {people}. Who slept in {source.night.name}?")
    return identity.changed(subject=DEFAULT_SUBJECT)


def _stored_night(session: Path) -> str | None:
    """The fingerprint of the night that a session holds, if it says."""
    with contextlib.suppress(StopIteration, ValueError, LookupError, TypeError):
        return str(json.loads(read_text(next(session.glob("eeg/*_eeg.json"))))[_FINGERPRINT])
    return None


def write_bids(root: Path, source: ExportSource, identity: Identity) -> None:
    """Add the night to the dataset at `root`. What is there of other nights stays."""
    entities = (f"sub-{bids_label(identity.subject)}", f"ses-{session_label(source, identity)}")
    if _stored_night(root.joinpath(*entities)) not in (None, source.night.fingerprint):
        raise InputError(
            f"{root.joinpath(*entities)} holds another night; give {source.night.name} its own "
            "session with 'somnobox nights set'"
        )
    if source.night.was_dated_afterward and not identity.session:
        _refuse_second_copy(root.joinpath(*entities), source)
    with_light = has_light(source)
    source.expect_passes(2 + 2 * with_light)
    root.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".draft-", dir=root) as scratch:
        draft = Path(scratch)
        session, prefix = draft.joinpath(*entities), "_".join(entities)
        files = [_write_eeg(session / "eeg", prefix, source)]
        if with_light:
            files.append(_write_nirs(session / "nirs", prefix, source))
        start = source.start
        time = f"{start.astimezone(UTC):%Y-%m-%dT%H:%M:%S.%f}Z" if start else _UNKNOWN
        when = {"acq_time": time}
        if source.start_caveat or source.night.was_dated_afterward:
            when[_UNSURE] = "true" if source.start_caveat else "false"
            _write_json(session / f"{prefix}_scans.json", {_UNSURE: {"Description": _UNSURE_MEANS}})
        scans = [(file.relative_to(session).as_posix(), *when.values()) for file in files]
        _write_tsv(session / f"{prefix}_scans.tsv", ("filename", *when), scans)
        _write_dataset_files(draft, root)
        _write_people(draft, root, entities, identity, when)
        _move_in(draft, root)


def _refuse_second_copy(session: Path, source: ExportSource) -> None:
    """A session that is named for its start gets another name when the start is corrected."""
    for other in session.parent.glob("ses-*"):
        if other != session and _stored_night(other) == source.night.fingerprint:
            raise InputError(
                f"{other} holds this night under its earlier date; remove that folder and its row "
                f"of {session.parent.name}_sessions.tsv, and export again"
            )


def _write_eeg(folder: Path, prefix: str, source: ExportSource) -> Path:
    folder.mkdir(parents=True)
    stem = f"{prefix}_task-{_TASK}"
    path = folder / f"{stem}_eeg.bdf"
    labels, events = write_signal_file(path, source, BDF, with_hemoglobin=False)
    setup = source.night.setup
    types = [_TYPES.get(channel.kind, channel.kind.name) for channel in setup.channels]
    statuses = _lead_statuses(source, labels, events)
    units = [channel.unit.replace("uV", "µV") for channel in setup.channels]
    rows = [(*a, *status) for *a, status in zip(labels, types, units, statuses, strict=True)]
    _write_tsv(folder / f"{stem}_channels.tsv", ("name", "type", "units", *_STATUS), rows)
    counts = Counter(types)
    references = {
        label.rpartition("-")[2] if "-" in label else _UNKNOWN
        for label, kind, *_ in rows
        if kind == "EEG"
    }
    sidecar = _common_fields(source, SAMPLE_RATE_HZ) | {
        "EEGReference": ", ".join(sorted(references)) or _UNKNOWN,
        "PowerLineFrequency": setup.mains_hz or _UNKNOWN,
        "SoftwareFilters": _UNKNOWN,
        "RecordingType": "continuous",
        **{f"{kind}ChannelCount": counts[kind] for kind in ("EEG", "EOG", "EMG", "ECG", "MISC")},
    }
    if source.breathing:
        sidecar["DisturbedBreathing"] = json.loads(to_json(source.breathing.to_figures()))
    _write_json(folder / f"{stem}_eeg.json", sidecar)
    _write_events(folder, stem, events, labels, source)
    return path


def _lead_statuses(
    source: ExportSource, labels: Sequence[str], events: Sequence[Event]
) -> list[tuple[str, str]]:
    """The report's verdict on each lead. Without one, only a lead that was off is known."""
    quality = QualitySection.read(source.night.summary)
    judged = {each.channel: each for each in quality.channels} if quality else {}
    statuses = []
    for label, channel in zip(labels, source.night.setup.channels, strict=True):
        if found := judged.get(channel.label):
            status = "good" if found.verdict in ("good", "fair") else "bad"
            statuses.append((status, f"Usable for {found.usable_pct:.0f}% of the night"))
            continue
        off_s = sum(e.duration_s for e in events if (e.kind, e.channel) == (NO_SIGNAL, label))
        is_dead = off_s > source.seconds / 2
        statuses.append(("bad", "Off for most of the night") if is_dead else (_UNKNOWN, _UNKNOWN))
    return statuses


def _write_nirs(folder: Path, prefix: str, source: ExportSource) -> Path:
    folder.mkdir()
    stem = f"{prefix}_task-{_TASK}"
    path = folder / f"{stem}_nirs.snirf"
    probe, events, faults = write_snirf(path, source)
    names = ("name", "type", "source", "detector", "wavelength_nominal", "units", *_STATUS)
    statuses = [("bad", fault) if fault else ("good", _UNKNOWN) for fault in faults]
    rows = [
        (
            c.name,
            "NIRSCWAMPLITUDE",
            f"S{c.site}",
            f"D{c.site}",
            c.wavelength_nm,
            "V",
            *statuses[c.site - 1],
        )
        for c in probe.columns
    ]
    _write_tsv(folder / f"{stem}_channels.tsv", names, rows)
    optodes = [
        (f"{kind[0].upper()}{number}", kind, *position.round(3).tolist(), ascii_text(f"At {site}"))
        for kind, positions in (("source", probe.sources_mm), ("detector", probe.detectors_mm))
        for number, (site, position) in enumerate(zip(probe.sites, positions, strict=True), 1)
    ]
    _write_tsv(folder / f"{prefix}_optodes.tsv", ("name", "type", *"xyz", "description"), optodes)
    system = {
        "NIRSCoordinateSystem": "CapTrak",
        "NIRSCoordinateUnits": "mm",
        "NIRSCoordinateProcessingDescription": "Nominal places on an average head, not digitized.",
    }
    _write_json(folder / f"{prefix}_coordsystem.json", system)
    sidecar = _common_fields(source, probe.rate_hz) | {
        "NIRSChannelCount": len(probe.columns),
        "NIRSSourceOptodeCount": len(probe.sites),
        "NIRSDetectorOptodeCount": len(probe.sites),
    }
    _write_json(folder / f"{stem}_nirs.json", sidecar)
    _write_events(folder, stem, events, (), source)
    return path


def _common_fields(source: ExportSource, rate_hz: float) -> dict[str, Any]:
    return {
        "TaskName": _TASK,
        "Manufacturer": "Somnobox",
        "ManufacturersModelName": source.night.acquisition.board,
        "SoftwareVersions": source.night.description.software,
        _FINGERPRINT: source.night.fingerprint,
        "SignalSource": source.origin,
        "SamplingFrequency": rate_hz,
        "MeasuredSamplingFrequency": round(
            rate_hz * source.night.measured_rate_hz / SAMPLE_RATE_HZ, 5
        ),
        "RecordingDuration": source.seconds,
    }


def _write_events(
    folder: Path, stem: str, events: Iterable[Event], labels: Sequence[str], source: ExportSource
) -> None:
    scorers = source.scorers()
    rows = {
        (
            e.onset_s,
            e.duration_s,
            e.kind,
            e.channel if e.channel in labels else _UNKNOWN,
            scorers[e.onset_s] if e.kind.startswith(STAGE_PREFIX) else _UNKNOWN,
        )
        for e in events
    }
    names = ("onset", "duration", "trial_type", "channel", "scorer")
    _write_tsv(folder / f"{stem}_events.tsv", names, sorted(rows))
    meaning = "A sleep stage, an event found in the signals, a span without signal, or a note."
    if not source.five_stages:
        meaning += " Stages N3 and N4 together are the AASM's N3."
    who = f"Who gave a sleep stage: {SOFTWARE} (software), a scorer, or a manual correction."
    columns = {"trial_type": {"Description": meaning}, "scorer": {"Description": who}}
    _write_json(folder / f"{stem}_events.json", columns)


def _write_dataset_files(draft: Path, root: Path) -> None:
    """The owner may have added to these, so they are only made once."""
    if not (root / "dataset_description.json").exists():
        description = {
            "Name": "Somnobox nights",
            "BIDSVersion": _BIDS_VERSION,
            "DatasetType": "raw",
            "GeneratedBy": [{"Name": "Somnobox", "Version": __version__}],
        }
        _write_json(draft / "dataset_description.json", description)
    if not any(root.glob("README*")):
        (draft / "README").write_text(_README, encoding="utf-8")


def _write_people(
    draft: Path, root: Path, entities: tuple[str, str], identity: Identity, when: Mapping[str, str]
) -> None:
    participant, session = entities
    # BIDS asks for ages over 89 to be capped, since they are rare enough to identify.
    age = "" if identity.age_years is None else f"{min(identity.age_years, 89):g}"
    person = {"participant_id": participant, "age": age, "sex": identity.sex}
    _add_row(draft, root, Path("participants.tsv"), person)
    visit = {"session_id": session, **when, "condition": identity.condition}
    sessions = Path(participant, f"{participant}_sessions.tsv")
    _add_row(draft, root, sessions, visit | {"box": identity.box})
    if not (root / sessions.with_suffix(".json")).exists():
        meanings = {"condition": "The treatment or group.", "box": "The box that recorded it."}
        meanings |= {_UNSURE: _UNSURE_MEANS} if _UNSURE in when else {}
        columns = {name: {"Description": meaning} for name, meaning in meanings.items()}
        _write_json(draft / sessions.with_suffix(".json"), columns)


def _add_row(draft: Path, root: Path, file: Path, cells: Mapping[str, str]) -> None:
    """Set the known cells of the row that the first names. The owner's rows and columns stay."""
    lines = read_text(root / file).split("\n") if (root / file).exists() else []
    key, known = next(iter(cells)), {name: cell for name, cell in cells.items() if cell}
    names, *others = [line.split("\t") for line in lines if line.strip()] or [[key]]
    rows = [dict(zip(names, row, strict=False)) for row in others]
    if not (row := next((row for row in rows if row.get(key) == cells[key]), None)):
        rows.append(row := {})
    row |= known
    names = list(dict.fromkeys([*names, *known]))
    _write_tsv(draft / file, names, ([row.get(name, _UNKNOWN) for name in names] for row in rows))


def _move_in(draft: Path, root: Path) -> None:
    """A folder that is new appears in one step, and so does each file of one that is not."""
    for path in (draft, *draft.rglob("*")):
        atomic.sync(path)
    for path in sorted(draft.iterdir()):
        target = root / path.name
        if path.is_dir() and target.is_dir():
            _move_in(path, target)
        else:
            os.replace(path, target)
    atomic.sync(root)


def _write_tsv(path: Path, names: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        for row in (names, *rows):
            cells = (f"{cell:.10g}" if isinstance(cell, float) else str(cell) for cell in row)
            file.write("\t".join(cells) + "\n")


def _write_json(path: Path, fields: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(fields, indent=2) + "\n", encoding="utf-8")
