"""Opens whatever holds signals: a night folder, EDF, BDF, SNIRF, OpenBCI's text or BIDS."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Protocol

from appliance.signals import Block, Channel, Floats, InputError, Kind, Mark, Recording, Setup
from appliance.storage import bids_dataset, mne_file
from appliance.storage.combined import CombinedRecording, light_offset_s
from appliance.storage.edf.header import is_edf, read_header
from appliance.storage.edf.reader import EdfFile
from appliance.storage.montage import choose_leads
from appliance.storage.night import Night
from appliance.storage.night.description import DESCRIPTION_FILE, SIGNALS_FILE, is_night
from appliance.storage.night.journal import Gap
from appliance.storage.openbci import OpenBciFile, is_openbci
from appliance.storage.recording_base import OpenRecording, RecordingBase
from appliance.storage.standalone_bdf import StandaloneBdf, is_lone_night
from appliance.storage.text import decode, open_input

_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_SNIFFED_BYTES = 2048


class SignalFile(Protocol):
    """A file's channels as it labels and scales them."""

    @property
    def channels(self) -> Sequence[Channel]: ...

    @property
    def duration_s(self) -> float: ...

    @property
    def start(self) -> datetime | None: ...

    @property
    def marks(self) -> Sequence[Mark]: ...

    @property
    def notes(self) -> Sequence[str]: ...

    def read(self, start_s: float, stop_s: float) -> list[Floats]:
        """Each channel's samples in a span that lies within the recording."""


def open_recording(
    path: Path | str,
    *,
    channels: Mapping[Kind, Sequence[str]] | Mapping[str, Sequence[str]] | None = None,
    unit: str | None = None,
    distance_mm: float | None = None,
    length_unit: str | None = None,
    as_recorded: bool = False,
    nirs: Path | str | None = None,
    nirs_offset_s: float | None = None,
) -> OpenRecording:
    """Open a night or a signal file, by its content and whatever its name ends in.

    Parameters
    ----------
    path : path
        A night's folder, or an EDF, BDF, SNIRF, OpenBCI or BrainFlow file. Of a BIDS data set, a
        recording, or a folder that holds just one.
    channels : mapping of str to sequence of str, optional
        The channels of a kind, in place of those that their labels suggest: a label, or "C4-M1"
        for the difference of two.
    unit : str, optional
        "uV", "mV" or "V": that of EEG, EOG and EMG whose own is unknown.
    distance_mm, length_unit : optional
        Replace a SNIRF file's source-detector distances, and the unit of its positions.
    as_recorded : bool, optional
        Leave bare electrodes as they are, and form none of the AASM's derivations.
    nirs : path, optional
        A SNIRF file that was recorded beside it, to be read with it as one recording.
    nirs_offset_s : float, optional
        How long after the EEG that began, in place of what the start times say.

    Returns
    -------
    Recording
        Samples are read from the disk when they are asked for.

    Examples
    --------
    >>> open_recording("night.edf", channels={"eeg": ["C4-M1"]})  # doctest: +SKIP
    """
    path = recording_at(Path(path))
    if unknown := [kind for kind in channels or () if kind not in set(Kind)]:
        raise InputError(f"{unknown[0]!r} is no kind of channel; choose from {', '.join(Kind)}")
    named: dict[Kind, Sequence[str]] = {
        Kind(kind): [names] if isinstance(names, str) else names
        for kind, names in (channels or {}).items()
    }
    recording = _open_one(path, named, unit, distance_mm, length_unit, as_recorded)
    light_path = Path(nirs) if nirs else bids_dataset.light_of(path)
    if light_path is None:
        if nirs_offset_s is not None:
            raise InputError("--nirs-offset-s belongs to a SNIRF file; give that with --nirs")
        return recording
    try:
        light = _open_one(light_path, {}, None, distance_mm, length_unit, as_recorded)
        if nirs_offset_s is None and light.setup.optics:
            scans = [bids_dataset.scan_time(file) for file in (path, light_path)]
            starts = scans if all(scans) else [recording.start, light.start]
            nirs_offset_s = light_offset_s(light_path, *starts)
        return CombinedRecording(recording, light, light_path, nirs_offset_s or 0.0)
    except InputError as error:
        if nirs or not isinstance(recording, _FileRecording):
            raise
        recording.notes.append(f"The session's light is left out: {error}.")
        return recording


def recording_at(path: Path) -> Path:
    """The one recording in a folder of a BIDS data set. Any other path stands for itself."""
    found = bids_dataset.recordings_in(path) if path.is_dir() and not is_night(path) else []
    if len(found) > 1:
        raise InputError(
            f"{path}: it holds {len(found)} recordings; name one, such as "
            f"{found[0].relative_to(path)}"
        )
    return found[0] if found else path


def _open_one(
    path: Path,
    named: Mapping[Kind, Sequence[str]],
    unit: str | None,
    distance_mm: float | None,
    length_unit: str | None,
    as_recorded: bool,
) -> OpenRecording:
    if folder := night_folder(path):
        night = Night(folder)
        return _Relabeled(path, night, named, unit) if named or unit else night
    with open_input(path) as file:
        head = file.read(_SNIFFED_BYTES)
    if not head:
        raise InputError(f"{path}: the file is empty; copy or export it again")
    if is_edf(head):
        if is_lone_night(header := read_header(path)):
            return _Relabeled(path, StandaloneBdf(header, distance_mm), named, unit)
        return _FileRecording(path, EdfFile(path), named, unit, as_recorded)
    if head.startswith(_HDF5_MAGIC):
        from appliance.storage.snirf_reader import open_snirf

        return open_snirf(path, distance_mm=distance_mm, length_unit=length_unit)
    if is_openbci(decode(head)):
        return _FileRecording(path, OpenBciFile(path), named, unit)
    if path.suffix.lower() in mne_file.SUFFIXES:
        return _FileRecording(path, mne_file.MneFile(path), named, unit, as_recorded)
    raise InputError(
        f"{path}: this is not an EDF, BDF, SNIRF or OpenBCI recording, or its first bytes are "
        "damaged; export it as EDF"
    )


def breaks_of(recording: Recording) -> Sequence[Gap] | None:
    """The gaps of a night, also if it is relabeled or a lone file. None for other recordings."""
    return recording.breaks if isinstance(recording, Night | _Relabeled) else None


def is_signal_file(path: Path) -> bool:
    """Whether a file begins like one that `open_recording` reads."""
    with open_input(path) as file:
        head = file.read(_SNIFFED_BYTES)
    is_known = head.startswith(_HDF5_MAGIC) or is_openbci(decode(head)) or is_edf(head)
    return is_known or path.suffix.lower() in mne_file.SUFFIXES


def holds_signals(path: Path) -> bool:
    """Whether a file is a recording, and not a table or EDF+ with nothing but annotations."""
    with open_input(path) as file:
        head = file.read(256)
    if is_edf(head) and not {*b"\r\n"} & {*head}:
        signals = [signal for signal in read_header(path).signals if not signal.is_annotations]
        return any(signal.samples_per_record for signal in signals)
    return night_folder(path) is not None or (is_signal_file(path) and not is_edf(head))


def night_folder(path: Path) -> Path | None:
    """The night that a path stands for: its folder, or a primary file in it."""
    if path.is_dir():
        if not is_night(path):
            raise InputError(
                f"{path}: this folder has no night.json; name one night's folder or a signal file"
            )
        return path
    if path.name in (SIGNALS_FILE, DESCRIPTION_FILE) and path.with_name(DESCRIPTION_FILE).exists():
        return path.parent
    return None


class _FileRecording(RecordingBase):
    def __init__(
        self,
        path: Path,
        file: SignalFile,
        named: Mapping[Kind, Sequence[str]],
        unit: str | None,
        as_recorded: bool = False,
    ) -> None:
        self._file, self.name = file, path.name
        found, bad, mains_hz = file.channels, list[str](), None
        if bids_dataset.is_data_file(path):
            found, bad = bids_dataset.described(path, found)
            mains_hz = bids_dataset.mains_hz(path)
        self._leads, notes = choose_leads(
            path, found, named, unit, as_recorded=as_recorded, bad=bad
        )
        if bad:
            notes.append(
                f"Not used unless named, as channels.tsv calls them bad: {', '.join(bad)}."
            )
        self.setup = Setup(tuple(lead.channel for lead in self._leads), mains_hz=mains_hz)
        self.duration_s, self.start, self.marks = file.duration_s, file.start, file.marks
        self.notes = [*file.notes, *notes]

    def read(self, start_s: float, stop_s: float) -> Block:
        start_s = min(max(start_s, 0.0), self.duration_s)
        signals = self._file.read(start_s, min(max(stop_s, start_s), self.duration_s))
        return Block(tuple(lead.of(signals) for lead in self._leads))


def night_of(recording: Recording) -> Night | None:
    """The night that a recording reads, also if its channels were given other roles."""
    source = recording._night if isinstance(recording, _Relabeled) else recording
    return source if isinstance(source, Night) else None


class _Relabeled(RecordingBase):
    """A night whose channels the user has given other roles."""

    def __init__(
        self,
        path: Path,
        night: Night | StandaloneBdf,
        named: Mapping[Kind, Sequence[str]],
        unit: str | None,
    ) -> None:
        self._night, self.name = night, night.name if isinstance(night, Night) else path.name
        self._leads, notes = choose_leads(path, night.setup.channels, named, unit, as_recorded=True)
        self.setup = replace(night.setup, channels=tuple(lead.channel for lead in self._leads))
        self.duration_s, self.start, self.marks = night.duration_s, night.start, night.marks
        self.start_unsure = isinstance(night, Night) and night.start_unsure
        self.notes = [*night.notes, *notes]

    @property
    def breaks(self) -> Sequence[Gap]:
        return self._night.breaks

    def read(self, start_s: float, stop_s: float) -> Block:
        block = self._night.read(start_s, stop_s)
        detached = block.detached and tuple(
            block.detached[lead.weights[0][0]] | block.detached[lead.weights[-1][0]]
            for lead in self._leads
        )
        return Block(tuple(lead.of(block.signals) for lead in self._leads), block.light, detached)
