"""Copying a box's finished nights. A new night appears whole or not at all."""

from __future__ import annotations

import contextlib
import fcntl
import hashlib
import os
import re
import shutil
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeVar

import msgspec

from appliance.feed.client import Client, NoAnswerError
from appliance.feed.night_files import (
    BLOCK_BYTES,
    FileBlock,
    FileState,
    NightPage,
    OfferedNight,
    is_plain_name,
)
from appliance.signals import InputError
from appliance.storage import atomic
from appliance.storage.night import Night, journal, store
from appliance.storage.night.derived import results_lock
from appliance.storage.night.description import (
    JOURNAL_FILE,
    PRIMARY_FILES,
    SIGNALS_FILE,
    SUMMARY_FILE,
)

PATIENCE_S = 60.0
"""How long a box that has answered may then be silent."""
_STATES_FILE = ".fetched.json"
_Answer = TypeVar("_Answer")
Outcome = Literal["fetched", "updated", "already here", "not finished yet", "failed"]


class Fetched(NamedTuple):
    """What became of one night."""

    name: str
    outcome: Outcome
    detail: str = ""
    received_bytes: int = 0


def fetch_nights(
    client: Client,
    data: Path,
    *,
    patience_s: float = PATIENCE_S,
    progress: Callable[[float, str], None] = lambda share, name: None,
) -> Iterator[Fetched]:
    """Bring `data` up to date with one box. Raises `NoAnswerError` if the link stays down."""
    client.status()
    data.mkdir(parents=True, exist_ok=True)
    with (data / ".fetch.lock").open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{data}: another fetch is writing there; let it end") from None
        except OSError:
            pass  # A network share may have no locks.
        yield from _Fetch(client, data, patience_s, progress).run()


class _Fetch:
    def __init__(
        self, client: Client, data: Path, patience_s: float, progress: Callable[[float, str], None]
    ) -> None:
        self._client, self._data, self._patience_s = client, data, patience_s
        self._progress, self._received_bytes = progress, 0
        self._here = {night.fingerprint: night.path for night in store.list_nights(data)}

    def run(self) -> Iterator[Fetched]:
        after = ""
        while page := self._ask(NightPage, "nights", after=after).nights:
            for night in page:
                try:
                    yield self._fetch(night)
                except NoAnswerError:
                    raise
                except InputError as error:
                    yield Fetched(night.name, "failed", str(error))
            after = page[-1].name

    def _ask(self, kind: type[_Answer], request: str, **fields: Any) -> _Answer:
        deadline = time.monotonic() + self._patience_s
        while True:
            try:
                return msgspec.convert(self._client.request(request, **fields), kind)
            except msgspec.ValidationError as error:
                raise InputError(f"the box's answer is not understood ({error})") from None
            except NoAnswerError:
                if time.monotonic() >= deadline:
                    raise NoAnswerError("the link was lost; run this again to go on") from None

    def _fetch(self, night: OfferedNight) -> Fetched:
        if night.is_unfinished:
            return Fetched(night.name, "not finished yet")
        names = (night.name, night.fingerprint, *night.files)
        if night.error or not all(map(is_plain_name, names)):
            raise InputError(night.error or "the box gave a name that is no file's")
        folder = self._here.get(night.fingerprint)
        if not (due := _due_files(night, folder)):
            return Fetched(folder.name if folder else night.name, "already here")
        draft, self._received_bytes = self._data / f".fetching-{night.fingerprint}", 0
        draft.mkdir(exist_ok=True)
        total, done = sum(night.files[name].size for name in due) or 1, 0
        for name in due:
            for size in self._copy(night, name, draft / name, folder and folder / name):
                done += size
                self._progress(done / total, night.name)
        for left in {path.name for path in draft.iterdir()} - {*due}:
            (draft / left).unlink()
        if folder:
            _update(folder, draft, due)
            atomic.write_bytes(folder / _STATES_FILE, msgspec.json.encode(night.files))
            return Fetched(folder.name, "updated", "", self._received_bytes)
        atomic.write_bytes(draft / _STATES_FILE, msgspec.json.encode(night.files))
        folder = self._here[night.fingerprint] = draft.rename(self._free_path(night))
        atomic.sync(self._data)
        if faults := store.check_night(Night(folder), lambda share: None):
            return Fetched(folder.name, "failed", f"copied, but damaged: {'; '.join(faults)}")
        return Fetched(folder.name, "fetched", "", self._received_bytes)

    def _copy(self, night: OfferedNight, name: str, draft: Path, old: Path | None) -> Iterator[int]:
        """Block by block, each held to the box's SHA-256. One that is here is not sent again."""
        state = night.files[name]
        if old and old.is_file() and not draft.exists():
            shutil.copyfile(old, draft)
        with open(os.open(draft, os.O_RDWR | os.O_CREAT, 0o666), "r+b") as file:
            for offset in range(0, state.size, BLOCK_BYTES):
                size = min(BLOCK_BYTES, state.size - offset)
                have = _sha256(os.pread(file.fileno(), size, offset))
                place = {"night": night.name, "file": name, "offset": offset}
                block = self._ask(FileBlock, "night_file", **place, have_sha256=have)
                if block.state != state:
                    raise InputError(f"{name} changed on the box meanwhile; run this again")
                if block.data is not None:
                    file.seek(offset)
                    file.write(block.data)
                    file.flush()
                    self._received_bytes += len(block.data)
                if _sha256(os.pread(file.fileno(), size, offset)) != block.sha256:
                    raise InputError(f"{name} fails its checksum; run this again")
                yield size
            file.truncate(state.size)
            os.fsync(file.fileno())

    def _free_path(self, night: OfferedNight) -> Path:
        box = re.sub(r"[^\w.+-]", "-", night.box)
        tags = ("", f"_{box}" if box else "", f"_{night.fingerprint}")
        for path in (self._data / f"{night.name}{tag}" for tag in tags):
            if not os.path.lexists(path):
                return path
        raise InputError("other folders have its name; move them away")


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _due_files(night: OfferedNight, folder: Path | None) -> list[str]:
    """Those that have changed on the box or are missing here. The summary comes last."""
    known: dict[str, FileState] = {}
    if folder:
        with contextlib.suppress(OSError, msgspec.DecodeError):
            content = (folder / _STATES_FILE).read_bytes()
            known = msgspec.json.decode(content, type=dict[str, FileState])
            known = {name: state for name, state in known.items() if (folder / name).is_file()}
            if (folder / SIGNALS_FILE).stat().st_size != night.files[SIGNALS_FILE].size:
                known.pop(SIGNALS_FILE, None)
    due = {name for name, state in night.files.items() if known.get(name) != state}
    if due - {*PRIMARY_FILES}:  # Results belong together, and may have been made anew here.
        due |= night.files.keys() - {*PRIMARY_FILES}
    return sorted(due, key=lambda name: (name == SUMMARY_FILE, name))


def _update(folder: Path, draft: Path, due: list[str]) -> None:
    if SIGNALS_FILE in due and not _extends(draft / SIGNALS_FILE, Night(folder)):
        shutil.rmtree(draft)
        raise InputError(
            f"its signals differ from those in {folder}, which stay; 'somnobox nights check' "
            "tells if they are damaged, and if you move that folder away, it is fetched anew"
        )
    with results_lock(folder):
        for name in due:
            if name == JOURNAL_FILE and (folder / name).exists():
                _merge_journal(folder, (draft / name).read_bytes())
            else:
                os.replace(draft / name, folder / name)
    shutil.rmtree(draft)


def _extends(signals: Path, night: Night) -> bool:
    """Whether a file has every record of the night, as a continued night's has."""
    with signals.open("rb") as theirs, (night.path / SIGNALS_FILE).open("rb") as ours:
        for file in (theirs, ours):
            file.seek(night.layout.header_bytes)
        return all(theirs.read(len(b)) == b for b in iter(lambda: ours.read(BLOCK_BYTES), b""))


def _merge_journal(folder: Path, theirs: bytes) -> None:
    """Append the box's new lines, so that corrections made here stay."""
    here, new = Counter((folder / JOURNAL_FILE).read_bytes().splitlines()), []
    for line in theirs.splitlines():
        here[line] -= 1
        if here[line] < 0:
            new.append(line)
    if new:
        journal.append_lines(folder, b"".join(line + b"\n" for line in new))
