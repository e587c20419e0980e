"""The threads that look after the disk and the battery, so that the main loop need not wait."""

from __future__ import annotations

import contextlib
import logging
import shutil
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

from appliance.config import Config
from appliance.config.sections import HealthSettings
from appliance.signals import InputError
from appliance.storage import mounts
from appliance.storage.night import Night, dating, derived, journal, store
from appliance.storage.night.wall_clock import STEP_NS
from appliance.storage.system_clock import has_been_suspended
from appliance.supervisor.clock import SystemClock
from appliance.supervisor.data_disk import data_disk_for
from appliance.supervisor.power import Power, read_power
from appliance.supervisor.resume import readable_nights
from appliance.supervisor.survey import Survey

LOOK_EVERY_S = 2.0
SURVEY_EVERY_S = 60.0
RESERVE_BYTES = 64 * 2**20
"""With less than this free, room is made: about an hour of the largest montage."""
_LAST_BYTES = 8 * 2**20
log = logging.getLogger("somnobox")


class _Monitor:
    """A thread that repeats some checks. The battery has its own, since the disk may not answer."""

    def __init__(self, name: str, *checks: Callable[[], None]) -> None:
        self._name, self._checks = name, checks
        self._stop = threading.Event()

    def start(self) -> None:
        threading.Thread(target=self._repeat, name=self._name, daemon=True).start()

    def stop(self) -> None:
        self._stop.set()

    def _repeat(self) -> None:
        while not self._stop.is_set():
            for check in self._checks:
                try:
                    check()
                except (OSError, InputError):
                    pass
                except Exception:
                    log.exception("A check of the %s failed", self._name)
            self._stop.wait(LOOK_EVERY_S)


class PowerMonitor(_Monitor):
    """Reads the battery and the cables."""

    def __init__(self, settings: HealthSettings) -> None:
        super().__init__("battery", self._read)
        self._settings = settings
        self._sysfs: Path | None = None
        self.latest = Power()

    @property
    def is_battery_low(self) -> bool:
        battery = self.latest.battery
        return bool(battery and battery.is_low)

    def watch(self, sysfs: str | None) -> None:
        """Set where to read, and read at once, so that no night starts on an empty battery."""
        self._sysfs = Path(sysfs) if sysfs else None
        self._read()

    def _read(self) -> None:
        if self._sysfs:
            self.latest = read_power(self._sysfs, self._settings)


class DiskMonitor(_Monitor):
    """Checks the data folder, makes room, repairs nights and lists those that lack results.

    `also_check` is other work that reads the disk, and so must stay off the main loop. A service
    records on the card while its data folder is away.
    """

    def __init__(
        self, config: Config, clock: SystemClock, also_check: Callable[[], None], is_service: bool
    ) -> None:
        checks = self._check_folder, self._make_room, self._move_nights, also_check
        super().__init__("disk", *checks, self._date_nights, self._survey_nights)
        self._config, self._clock = config, clock
        self._dated: tuple[int, frozenset[Path]] | None = None
        """The clock's zero and the active nights when the others were last dated."""
        self.data_disk = data_disk_for(config) if is_service else None
        self._has_noted_disk, self._move_at = False, 0.0
        self.free_bytes: int | None = None
        self.is_short_of_room = False
        """True if the reserve is not free, even after derived files are deleted."""
        self.notices: dict[str, str] = {}
        self.unanalyzed: deque[Night] = deque()
        """The nights that lack results, newest first. Only the main loop takes from it."""
        self.has_surveyed = False
        self.surveyed_at = 0.0
        """When the last complete survey began."""
        self.active: frozenset[Path] = frozenset()
        """The nights that are being recorded or finished. After a remount no lock shows that."""
        self.analyzing: Path | None = None
        self._survey = Survey(config.data_folder, self._is_busy, self._queue)
        self._wants_survey = self._is_writable = True
        self._survey_at = 0.0
        self._surveyed_around = self.active
        self._conditions: tuple[bool, ...] = ()

    @property
    def has_room_for_results(self) -> bool:
        return self.free_bytes is None or self.free_bytes > 2 * RESERVE_BYTES

    @property
    def warnings(self) -> dict[str, str]:
        return self.notices.copy() | self._survey.warnings

    def is_resolved(self, name: str, failed_at: float) -> bool:
        """Whether a night has got its results, or was deleted, since then."""
        return self.surveyed_at > failed_at and name not in self._survey.unsettled

    def room_for_night(self, bytes_per_s: int) -> int:
        """The free bytes that a new night needs: none, if old nights may be deleted for it."""
        night = self._config.night
        if night.when_full_keep_nights:
            return 0
        return round(night.expected_hours * 3600 * bytes_per_s) + RESERVE_BYTES

    def survey_again(self) -> None:
        self._wants_survey = True

    def _check_folder(self) -> None:
        data = self._config.data_folder
        cause = mounts.why_unwritable(data)
        self._is_writable = cause is None
        if not cause:
            self.notices.pop("folder", None)
            self.notices.pop("away", None)
        elif self.data_disk and not mounts.why_unwritable(self.data_disk.spare):
            self.notices.pop("folder", None)
            self.notices["away"] = (
                f"Nights cannot be written to {data}: {cause}. New ones are recorded on the box's "
                "card. They are moved there, and listed, once that disk is back."
            )
        else:
            self.notices.pop("away", None)
            self.notices["folder"] = (
                f"Nights cannot be written to {data}: {cause}. Recording waits until they can."
            )

    def _move_nights(self) -> None:
        """Bring the nights that were recorded on the card to the data folder."""
        disk = self.data_disk
        if not disk or not self._is_writable:
            self._has_noted_disk, self._move_at = False, 0.0
            return
        if not self._has_noted_disk:
            numbers = (night.description.number for night in readable_nights(disk.data))
            disk.note_disk(max(numbers, default=0))
            self._has_noted_disk = True
        if not (waiting := disk.waiting) or time.monotonic() < self._move_at:
            return
        try:
            disk.move_waiting(self._is_busy, 2 * RESERVE_BYTES)
        except OSError as error:
            self._move_at = time.monotonic() + SURVEY_EVERY_S
            self.notices["move"] = (
                f"Nights on the box's card cannot be moved to {disk.data}: {error.strerror}. "
                "They stay on the card until they can."
            )
        else:
            self.notices.pop("move", None)
        if disk.waiting != waiting:
            self.survey_again()

    def _date_nights(self) -> None:
        """Date the earlier nights of this boot once the clock is known, or is set anew."""
        now, active = self._clock.anchor(0, self._clock.monotonic_ns()), self.active
        if not now.known_by or has_been_suspended():
            return
        if self._dated and abs(now.zero_ns - self._dated[0]) < STEP_NS and active == self._dated[1]:
            return
        mounts.require_mounted(self._config.data_folder)
        reading = journal.ClockReading(now.monotonic_ns, now.wall_ns, now.boot, now.known_by)
        for night in reversed(readable_nights(self._config.data_folder)):
            if night.anchors and night.anchors[-1].boot != now.boot:
                break
            is_free = night.path not in active and not night.is_recording
            if is_free and dating.date_by_clock(night, reading):
                self.survey_again()
        self._dated = now.zero_ns, active

    def _survey_nights(self) -> None:
        """Repair what a power cut left, and list the nights that lack their results."""
        conditions = (self._is_writable, self.has_room_for_results, self.is_short_of_room)
        if conditions != self._conditions:
            self._survey.forget_failures()
        is_wanted = self._wants_survey or conditions != self._conditions
        is_wanted |= self.active != self._surveyed_around
        if not is_wanted and time.monotonic() < self._survey_at:
            return
        self._wants_survey, self._conditions, self._surveyed_around = (
            False,
            conditions,
            self.active,
        )
        self._survey_at, began = time.monotonic() + SURVEY_EVERY_S, time.monotonic()
        try:
            mounts.require_mounted(self._config.data_folder)
            self._survey.run(is_routine=not is_wanted)
            self.surveyed_at = began
        finally:
            self.has_surveyed = True

    def _is_busy(self, folder: Path) -> bool:
        return folder in self.active or folder == self.analyzing

    def _queue(self, night: Night) -> None:
        if all(night.path != waiting.path for waiting in self.unanalyzed.copy()):
            self.unanalyzed.appendleft(night)

    def _is_short(self) -> bool:
        self.free_bytes = shutil.disk_usage(mounts.nearest(self._config.data_folder)).free
        return self.free_bytes < RESERVE_BYTES

    def _make_room(self) -> None:
        disk = self.data_disk
        is_on_card = disk is not None and any(n.parent == disk.spare for n in self.active)
        if is_on_card and "away" not in self.notices:
            self.notices["card"] = (
                f"This night is on the box's card, as {self._config.data_folder} was away or too "
                "full. It is moved there, and listed, once it has ended and there is room."
            )
        else:
            self.notices.pop("card", None)
        if disk and ("away" in self.notices or is_on_card):
            self.free_bytes = shutil.disk_usage(mounts.nearest(disk.spare)).free
            return
        try:
            mounts.require_mounted(self._config.data_folder)
        except mounts.UnmountedError:
            self.free_bytes = None
            raise
        if not self._is_short():
            self.is_short_of_room = False
            if self.has_room_for_results:
                self.notices.pop("derived", None)
            return
        with store.locked(self._config.data_folder):
            nights = []
            for night in readable_nights(self._config.data_folder):
                with contextlib.suppress(OSError):
                    if night.path not in self.active and not night.is_recording:
                        nights.append(night)
            older = [night for night in nights[:-1] if night.path != self.analyzing]
            if self._does_deleting_help(older):
                self._free_in_turn(older, self._delete_results)
            self.is_short_of_room = self._is_short()
            if keep := self._config.night.when_full_keep_nights:
                self._free_in_turn(nights[:-keep], self._delete_night)

    def _does_deleting_help(self, nights: list[Night]) -> bool:
        """Whether their results would restore the reserve, or a night needs every byte."""
        free_bytes = self.free_bytes or 0
        if self.active and free_bytes < _LAST_BYTES:
            return True
        for night in nights:
            for name in derived.result_files(night.path):
                with contextlib.suppress(OSError, ValueError):
                    free_bytes += (night.path / name).stat().st_size
        return free_bytes >= RESERVE_BYTES

    def _free_in_turn(self, nights: list[Night], free: Callable[[Night], None]) -> None:
        for night in nights:
            with contextlib.suppress(Exception):  # A damaged night is passed over.
                if self._is_short():
                    free(night)

    def _delete_results(self, night: Night) -> None:
        # A damaged night's results may be all that is left of it.
        if night.summary and not store.needs_repair(night):
            store.delete_derived(night)
            self.notices["derived"] = (
                "The disk is nearly full, so older nights' tables and reports were "
                "deleted. The signals are whole, and are analyzed again once there is room."
            )

    def _delete_night(self, night: Night) -> None:
        store.delete_night(night.path)
        self.notices["retention"] = (
            f"The disk is nearly full, so nights up to {night.name} were deleted, as "
            "when_full_keep_nights allows."
        )
