"""Opens a night: continues the last one after a short break, or else creates a new one."""

from __future__ import annotations

import contextlib
import logging
import math
import os
import re
import secrets
import socket
import threading
from dataclasses import dataclass, replace
from pathlib import Path

import msgspec

from appliance import __version__
from appliance.config import Config
from appliance.config.stored import night_settings
from appliance.hardware.settings import BoardSettings
from appliance.schema.identity import NOBODY, Identity
from appliance.signals import SAMPLE_RATE_HZ, SIMULATED_SOURCES, Mark
from appliance.storage import mounts
from appliance.storage.night import Night, journal, store
from appliance.storage.night.description import (
    DESCRIPTION_FILE,
    JOURNAL_FILE,
    SIGNALS_FILE,
    Description,
)
from appliance.storage.night.encoder import Encoder
from appliance.storage.night.live_writer import LiveWriter
from appliance.storage.night.writer import UNSYNCED_RECORDS
from appliance.storage.system_clock import EARLIEST_WALL_NS
from appliance.supervisor.acquisition import contact_from_signal
from appliance.supervisor.clock import CLOCK_SLACK_S, SystemClock
from appliance.supervisor.data_disk import DataDisk

# With no clock to say how long the box was off, a night this long is taken to be over.
_LONGEST_BLIND_RESUME_S = 6 * 3600
_CONTACT_LOOKBACK_S = 10
_LONGEST_LOOK_S = 10.0
_LARGEST_FILE_BYTES = {DESCRIPTION_FILE: 2**20, JOURNAL_FILE: 64 * 2**20}
log = logging.getLogger("somnobox")


@dataclass(frozen=True)
class OpenRequest:
    """The night to open. Its first sample was taken at `monotonic_ns`."""

    data: Path
    description: Description
    monotonic_ns: int
    resume_within_s: float
    usual: Identity = NOBODY
    """Who sleeps, by the settings."""
    given: Identity = NOBODY
    """Who sleeps, by whoever started this night."""
    disk: DataDisk | None = None
    """Chooses another folder than `data` while that is away."""
    expected_bytes: int = 0
    """The night goes to the card if that has room for these, and `disk` has not."""


@dataclass(frozen=True)
class OpenNight:
    """A night that is open for writing, with its writer and encoder."""

    writer: LiveWriter
    encoder: Encoder
    clock_shift_ns: int = 0
    """A sped-up simulation leaves a night's clock ahead of the computer's."""
    marks: tuple[Mark, ...] = ()
    """Those that a continued night already has."""
    identity: Identity = NOBODY


@dataclass(frozen=True)
class _Break:
    seconds: int
    length_known: bool
    clock_shift_ns: int = 0


def open_night(request: OpenRequest, clock: SystemClock) -> OpenNight:
    if disk := request.disk:
        request = replace(request, data=disk.folder_for_night())
        if request.data == disk.data and disk.fits_only_on_card(request.expected_bytes):
            # The rest of a night that began on the disk may still fit.
            if disk.data.is_dir() and not disk.fits_only_on_card(request.expected_bytes // 4):
                with store.locked(disk.data):
                    if opened := _resume_latest(readable_nights(disk.data), request, clock):
                        return opened
            request = replace(request, data=disk.spare)
    mounts.require_mounted(request.data)
    request.data.mkdir(parents=True, exist_ok=True)
    with store.locked(request.data):
        nights = readable_nights(request.data)
        if opened := _resume_latest(nights, request, clock):
            return opened
        number = nights[-1].description.number + 1 if nights else 1
        with contextlib.suppress(Exception):
            if all(map(has_plain_files, store.night_folders(request.data))):
                number = store.next_number(request.data)
        number = max(number, disk.lowest_number(request.data) if disk else 1)
        description = msgspec.structs.replace(request.description, number=number)
        folder = store.new_folder(request.data, clock.now(), _tag(request))
        writer = LiveWriter.create(folder, description)
        if disk:
            disk.note_night(folder, number)
    encoder = Encoder(description.acquisition)
    encoder.note(journal.Start(0.0, f"somnobox {__version__}"))
    usual = request.usual.over(_this_box())
    identity = request.given.over(usual)
    for each in dict.fromkeys((usual, identity)):
        encoder.note(journal.Identified(each))
    return OpenNight(writer, encoder, identity=identity)


def _resume_latest(
    nights: list[Night], request: OpenRequest, clock: SystemClock
) -> OpenNight | None:
    if nights and request.resume_within_s:
        try:
            return _resume(latest(nights), request, clock)
        except Exception as error:  # Whatever is wrong with it, tonight is recorded.
            log.warning("The last night cannot be continued: %s", error)
    return None


def _this_box() -> Identity:
    words = re.findall(r"[^\W_]+", socket.gethostname().partition(".")[0])
    return Identity(box="-".join(words)[:63])


def _tag(request: OpenRequest) -> str:
    """What keeps a study's night apart from another box's of the same second."""
    identity = request.given.over(request.usual)
    if identity.box or not identity.subject:
        return identity.box.replace(" ", "-")
    return secrets.token_hex(3)


def settings_to_continue(config: Config, source: str, clock: SystemClock) -> tuple[Config, float]:
    """The settings to start with, and for how many seconds they are to be kept.

    They are `config` and 0, unless a night that began with others can still be continued.
    """
    found = [(config, 0.0)]

    def look() -> None:
        with contextlib.suppress(Exception):  # Whatever is wrong with it, tonight is recorded.
            night = latest(readable_nights(config.data_folder))
            if night.acquisition.source == source and _is_unfinished(night):
                within_s = config.night.end_after_off_min * 60
                request = OpenRequest(night.path, night.description, clock.monotonic_ns(), within_s)
                pause, own = _break(night, request, clock), _with_settings_of(night, config)
                if pause and pause.seconds + 1 < within_s and own != config:
                    found.append((own, within_s - pause.seconds - 1))
                    log.info("The saved settings wait until %s has ended", night.name)

    # In a thread, since the disk may not answer.
    (thread := threading.Thread(target=look, name="last night", daemon=True)).start()
    thread.join(_LONGEST_LOOK_S)
    return found[-1]


def _with_settings_of(night: Night, config: Config) -> Config:
    board = msgspec.convert(night.description.board_settings, BoardSettings)
    analysis = msgspec.structs.asdict(night_settings(night.description))
    return msgspec.structs.replace(config, board=board, **analysis)


def _is_unfinished(night: Night) -> bool:
    return bool(night.anchors) and (not night.end or night.end.resumable)


def has_plain_files(folder: Path) -> bool:
    """Whether reading a night's small files ends soon, as it would not with a pipe for one."""
    for name in os.listdir(folder):
        path = folder / name
        if path.is_file():
            if path.stat().st_size > _LARGEST_FILE_BYTES.get(name, math.inf):
                return False
        elif path.exists() and not path.is_dir():
            return False
    return True


def readable_nights(data: Path) -> list[Night]:
    """The nights that can be opened, oldest first. Nothing in the folder makes it fail."""
    nights = []
    with contextlib.suppress(OSError):
        for name in sorted(os.listdir(data)):
            with contextlib.suppress(Exception):
                if not name.startswith(".") and has_plain_files(data / name):
                    nights.append(Night(data / name))
    return sorted(nights, key=lambda night: night.description.number)


def latest(nights: list[Night]) -> Night:
    """The newest night: the last by number, unless known clocks show that number is damaged."""
    numbered = nights[-1]
    with contextlib.suppress(Exception):
        written = max(nights, key=lambda night: _modified_ns(night.path / SIGNALS_FILE))
        ours, theirs = written.anchors[-1], numbered.anchors[-1]
        if ours.known_by and theirs.known_by and ours.wall_ns > theirs.wall_ns:
            return written
    return numbered


def _modified_ns(path: Path) -> int:
    return path.stat().st_mtime_ns


def _resume(night: Night, request: OpenRequest, clock: SystemClock) -> OpenNight | None:
    same = ("acquisition", "analysis_settings", "newer_analysis_settings", "format_version")
    if any(getattr(night.description, key) != getattr(request.description, key) for key in same):
        return None
    if not _is_unfinished(night):
        return None
    first = journal.identities_in(night.journal)[0]
    if request.usual.contradicts(first) or request.given.contradicts(night.identity):
        return None
    # A repair can only lengthen the break, and may take a while.
    if (pause := _break(night, request, clock)) and pause.seconds >= request.resume_within_s:
        return None
    writer = LiveWriter(night.path)
    try:
        encoder = writer.repair()
        pause = _break(night, request, clock)
        if pause and pause.seconds < request.resume_within_s:
            with contextlib.suppress(Exception):  # Results that stay are seen to be stale.
                store.delete_derived(night)
            start = journal.Start(encoder.time_s + pause.seconds, f"somnobox {__version__}")
            journal.append(night.path, [start])
            if request.given.known():
                night.set_identity(**request.given.known())
            for done in range(0, pause.seconds, UNSYNCED_RECORDS):
                encoder.pad(min(pause.seconds - done, UNSYNCED_RECORDS), pause.length_known)
                writer.write(encoder.take())
            return OpenNight(
                writer, encoder, pause.clock_shift_ns, tuple(night.marks), night.identity
            )
    except BaseException:
        writer.release()
        raise
    writer.release()
    return None


def _break(night: Night, request: OpenRequest, clock: SystemClock) -> _Break | None:
    last, now = night.anchors[-1], clock.anchor(0, request.monotonic_ns)
    unanchored_s = night.duration_s - last.sample / SAMPLE_RATE_HZ
    if last.boot == now.boot:
        break_s = (now.monotonic_ns - last.monotonic_ns) / 1e9 - unanchored_s
        is_simulated = night.acquisition.source in SIMULATED_SOURCES
        shift_ns = round(max(0, 1 - break_s) * 1e9) if is_simulated else 0
        return _Break(max(1, round(break_s)), True, shift_ns)
    break_s = (now.wall_ns - last.wall_ns) / 1e9 - unanchored_s
    if last.known_by and now.known_by:
        return _Break(max(1, round(break_s)), True) if break_s > -CLOCK_SLACK_S else None
    # A clock that is unsure may have stood still while the box was off, but has not run ahead.
    if last.wall_ns >= EARLIEST_WALL_NS and not now.known_by and break_s > request.resume_within_s:
        return None
    count = int(night.duration_s)
    ending = night.frames(max(0, count - _CONTACT_LOOKBACK_S), count)
    contacts, _ = contact_from_signal(night.acquisition, ending)
    if count > _LONGEST_BLIND_RESUME_S or not any(contacts):
        return None
    # The break lasted at least as long as this boot has.
    return _Break(max(1, round(now.monotonic_ns / 1e9)), False)
