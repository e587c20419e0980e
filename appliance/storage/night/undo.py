"""`repairs/`: whatever a repair cut or overwrote, kept before the change, and putting it back."""

from __future__ import annotations

import contextlib
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import msgspec

from appliance.signals import InputError
from appliance.storage import atomic
from appliance.storage.night import journal
from appliance.storage.night.description import JOURNAL_FILE, PRIMARY_FILES, is_special_file

REPAIRS_FOLDER = "repairs"
_RECORD_FILE = "repair.json"
_HOLD_FILE = "on-hold"
_HOLD_TEXT = "its last repair was undone, so it is left alone until 'somnobox nights repair'"


class _Change(msgspec.Struct, frozen=True):
    """What one file was before a step of a repair."""

    file: str
    size: int | None
    """None if there was no such file."""
    offsets: tuple[int, ...] | None = None
    """Where the kept pieces belong. None if the whole file was kept."""


class _Record(msgspec.Struct):
    starts: int
    """How many runs had recorded the night by then."""
    done: list[str] = []
    lost: list[str] = []
    changes: list[_Change] = []
    journal_lines: list[str] = []


class UndoLog:
    """Records one repair so that it can be undone. Its folder appears with the first change."""

    def __init__(self, night_folder: Path) -> None:
        self._night = night_folder
        self._folder: Path | None = None
        self._record = _Record(_starts(night_folder))

    @property
    def told(self) -> list[str]:
        return self._record.done + self._record.lost

    def tell(self, done: str, lost: str | None = None) -> None:
        """Log a step of the repair, and any data that it could not bring back."""
        self._record.done.append(done)
        self._record.lost += [lost] if lost else []
        self._save()

    def patch(self, name: str, descriptor: int, patches: Mapping[int, bytes], size: int) -> None:
        """Overwrite parts of an open file, and give it a size."""
        before = os.fstat(descriptor).st_size
        lengths = {offset: len(content) for offset, content in patches.items()}
        lengths |= {size: before - size} if before > size else {}
        for offset, length in lengths.items():
            atomic.write_bytes(self._path(name, offset), os.pread(descriptor, length, offset))
        self._add(_Change(name, before, tuple(lengths)))
        os.ftruncate(descriptor, size)
        for offset, content in patches.items():
            _put(descriptor, content, offset)
        os.fdatasync(descriptor)

    @contextlib.contextmanager
    def replacing(self, name: str) -> Iterator[Path]:
        """A draft that takes a file's place if the block ends well."""
        path = self._night / name
        with atomic.replacing(path) as draft:
            yield draft
            if path.exists():
                _duplicate(path, self._path(name))
            self._add(_Change(name, path.stat().st_size if path.exists() else None))

    def journal_gaps(self, gaps: Sequence[journal.Gap]) -> None:
        """Journal gaps before their records are blanked, so that no kill leaves a loss untold."""
        self._record.journal_lines += [journal.encode(gap).decode() for gap in gaps]
        self._save()
        journal.append(self._night, gaps)

    @contextlib.contextmanager
    def journal_lines(self) -> Iterator[None]:
        """Note the gaps and ends that a block appends to the journal, but no person's lines."""
        before = len(_journal_bytes(self._night))
        yield
        for line in _journal_bytes(self._night)[before:].splitlines():
            if isinstance(journal.parse(line), journal.Gap | journal.End):
                self._record.journal_lines.append(line.decode())
        self._save()

    def _made_folder(self) -> Path:
        if not self._folder:
            taken = [int(folder.name) for folder in _repairs(self._night)]
            folder = self._night / REPAIRS_FOLDER / f"{max(taken, default=0) + 1:03}"
            folder.mkdir(parents=True)
            atomic.sync(folder.parent)
            atomic.sync(self._night)
            self._folder = folder
        return self._folder

    def _path(self, name: str, offset: int | None = None) -> Path:
        return _kept_path(self._made_folder(), len(self._record.changes), name, offset)

    def _add(self, change: _Change) -> None:
        self._record.changes.append(change)
        self._save()

    def _save(self) -> None:
        content = msgspec.json.format(msgspec.json.encode(self._record), indent=1)
        atomic.write_bytes(self._made_folder() / _RECORD_FILE, content)


def losses(night_folder: Path) -> list[str]:
    """What the repairs so far could not bring back."""
    lost = []
    for folder in _repairs(night_folder):
        try:
            lost += _read(folder).lost
        except FileNotFoundError:
            continue  # The power failed before this repair changed anything.
        except (OSError, ValueError):
            lost.append(f"{REPAIRS_FOLDER}/{folder.name}/{_RECORD_FILE} is damaged")
    return list(dict.fromkeys(lost))


def require_repairs_allowed(night_folder: Path) -> None:
    """Refuse to change a night whose last repair was undone."""
    if (night_folder / REPAIRS_FOLDER / _HOLD_FILE).exists():
        raise InputError(_HOLD_TEXT)


def allow_repairs(night_folder: Path) -> None:
    """Lift the hold that undoing a repair puts on a night."""
    with contextlib.suppress(FileNotFoundError, NotADirectoryError):
        (night_folder / REPAIRS_FOLDER / _HOLD_FILE).unlink()


def undo_last(night_folder: Path) -> None:
    """Put back what the last repair changed. The caller holds the lock on the signals."""
    folders = [folder for folder in _repairs(night_folder) if (folder / _RECORD_FILE).exists()]
    if not folders:
        raise InputError(f"{night_folder.name} has no repair to undo")
    folder = folders[-1]
    try:
        record = _read(folder)
    except ValueError as error:
        raise InputError(f"{folder / _RECORD_FILE}: damaged ({error})") from None
    if _starts(night_folder) > record.starts:
        raise InputError(
            f"{night_folder.name} was recorded further after its repair, which undoing would "
            f"destroy; what the repair cut is in {folder}"
        )
    steps = list(enumerate(record.changes))
    for step, change in steps:
        offsets = (None,) if change.offsets is None else change.offsets
        pieces = [_kept_path(folder, step, change.file, offset) for offset in offsets]
        is_kept = change.size is None or all(piece.is_file() for piece in pieces)
        if change.file not in PRIMARY_FILES or not is_kept:
            raise InputError(f"{folder}: what was kept of {change.file} is missing")
    atomic.write_bytes(folder.with_name(_HOLD_FILE), f"{_HOLD_TEXT}\n".encode())
    for step, change in reversed(steps):
        _restore(night_folder / change.file, folder, step, change)
    if record.journal_lines:
        lines = _journal_bytes(night_folder).splitlines(keepends=True)[::-1]
        for line in record.journal_lines:
            with contextlib.suppress(ValueError):
                lines.remove(line.encode() + b"\n")
        atomic.write_bytes(night_folder / JOURNAL_FILE, b"".join(reversed(lines)))
    undone = len(list(folder.parent.glob("undone-*")))
    folder.rename(folder.with_name(f"undone-{undone + 1:03}"))


def _restore(path: Path, folder: Path, step: int, change: _Change) -> None:
    if change.size is not None and change.offsets is not None:
        with path.open("r+b", buffering=0) as file:
            for offset in change.offsets:
                _put(
                    file.fileno(), _kept_path(folder, step, path.name, offset).read_bytes(), offset
                )
            file.truncate(change.size)
            os.fdatasync(file.fileno())
        return
    # The repaired file may have been edited since, so it is kept in its turn.
    repaired = folder / f"{step}-repaired-{path.name}"
    if path.exists() and not repaired.exists():
        _duplicate(path, repaired)
    if change.size is None:
        path.unlink(missing_ok=True)
    else:
        with atomic.replacing(path) as draft:
            shutil.copyfile(_kept_path(folder, step, path.name, None), draft)


def _duplicate(path: Path, to: Path) -> None:
    """Keep a file that is about to be replaced: as a hard link, or on FAT as a copy."""
    try:
        os.link(path, to)
    except OSError:
        shutil.copyfile(path, to)
    atomic.sync(to)
    atomic.sync(to.parent)


def _put(descriptor: int, content: bytes, offset: int) -> None:
    while content:
        written = os.pwrite(descriptor, content, offset)
        content, offset = content[written:], offset + written


def _kept_path(folder: Path, step: int, name: str, offset: int | None) -> Path:
    return folder / (f"{step}-{name}" if offset is None else f"{step}-{name}.at-{offset}")


def _repairs(night_folder: Path) -> list[Path]:
    folders = (night_folder / REPAIRS_FOLDER).glob("*")
    return sorted((f for f in folders if f.name.isdecimal()), key=lambda f: int(f.name))


def _read(folder: Path) -> _Record:
    if is_special_file(folder / _RECORD_FILE):
        raise ValueError("it is a pipe or a device")
    try:
        return msgspec.json.decode((folder / _RECORD_FILE).read_bytes(), type=_Record)
    except msgspec.DecodeError as error:
        raise ValueError(str(error)) from None


def _starts(night_folder: Path) -> int:
    return sum(isinstance(entry, journal.Start) for entry in journal.read(night_folder))


def _journal_bytes(night_folder: Path) -> bytes:
    path = night_folder / JOURNAL_FILE
    return path.read_bytes() if path.exists() else b""
