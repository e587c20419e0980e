"""The health in `status`: what needs attention, in a user's words."""

from __future__ import annotations

import math
from collections import Counter

from appliance.config import Config
from appliance.schema.status import HealthItem, HealthLevel
from appliance.signals import SAMPLE_RATE_HZ, SIMULATED_SOURCES, SampleFlag
from appliance.storage.mounts import UnmountedError
from appliance.storage.night.wall_clock import STEP_NS
from appliance.supervisor import session
from appliance.supervisor.clock import SystemClock
from appliance.supervisor.data_disk import DiskAwaitedError
from appliance.supervisor.monitors import DiskMonitor, PowerMonitor
from appliance.supervisor.session import RecordingSession

_STALL_S = 5.0
_OPENING_STALL_S = 30.0
"""Continuing a night repairs and pads it first."""
_RECENT_LOSS_S = 30.0
"""Lost samples need attention for this long, and are a note from then on."""
# A crystal is within 0.01 %; the chip's own oscillator is not.
_RATE_TOLERANCE = 0.001
_LEVELS: dict[str, HealthLevel] = {"empty": "bad", "cables": "bad", "folder": "bad"}
_SAMPLE_FAULTS = {
    SampleFlag.CHIP_RESET: "{} s of samples were lost while the ADS1299 was reset.",
    SampleFlag.LOST: "{} s of samples were lost. They are marked as a gap.",
    SampleFlag.CORRUPT: "{} s of corrupt frames were left out.",
    SampleFlag.LATE: "{} s of samples were read too late, and left out.",
}


def _unwritten(night: RecordingSession, error: OSError) -> str:
    if isinstance(error, DiskAwaitedError):
        return (
            f"Nothing is being written yet ({error.strerror}). The signal waits in memory, and "
            "goes to the box's card unless the disk comes in a moment."
        )
    cure = "Mount the disk again" if isinstance(error, UnmountedError) else "Mend the disk"
    return (
        f"Nothing is being written ({error.strerror}). {cure}, and leave the box on: "
        f"up to {session.BACKLOG_LIMIT_S / 60:.0f} minutes wait in memory, and later signal is "
        f"lost ({night.dropped_s} s so far). The night is written nowhere else."
    )


def _is_stalled(night: RecordingSession) -> bool:
    patience_s = _STALL_S if night.writer_thread.opened else _OPENING_STALL_S
    return night.writer_thread.stalled_s > patience_s and not night.writer_thread.error


class Health:
    """Turns what the monitors, the clock and a night show into health items."""

    def __init__(
        self, config: Config, clock: SystemClock, disk: DiskMonitor, power: PowerMonitor
    ) -> None:
        self._config, self.clock, self.disk, self.power = config, clock, disk, power
        self._wall_offset_ns = clock.wall_offset_ns()
        self.clock_steps = 0
        self._lost_samples, self._lost_at_s = 0, -math.inf

    def system_items(
        self, night: RecordingSession | None, contact: bool, bytes_per_s: int
    ) -> list[HealthItem]:
        """The state of the disk, the battery and the cables."""
        free_bytes, power, warnings = self.disk.free_bytes, self.power.latest, self.disk.warnings
        recorded_h = night.time_s / 3600 if night else 0.0
        needed_h = max(self._config.night.expected_hours - recorded_h, 0.25)
        if free_bytes is not None and bytes_per_s:
            room_h = free_bytes / bytes_per_s / 3600
            if room_h < needed_h:
                warnings["room"] = (
                    f"The disk is nearly full: it has room for {room_h:.1f} hours. "
                    "Copy older nights off it, and delete them."
                )
        if battery := power.battery:
            if battery.is_low:
                warnings["empty"] = "The battery is empty, so no night is recorded. Change it."
            elif battery.hours_left < needed_h:
                warnings["battery"] = (
                    f"The battery will not last the night: about {battery.hours_left:g} hours "
                    "are left. Charge it with the electrodes off."
                )
        if contact and power.cables:
            warnings["cables"] = (
                f"Unplug {' and '.join(power.cables)}: while electrodes are on, the box "
                "must run from its battery alone."
            )
        order = sorted(warnings, key=lambda key: key not in ("empty", "battery", "cables"))
        return [HealthItem(_LEVELS.get(key, "warn"), warnings[key]) for key in order]

    def clock_items(self, source: str | None) -> list[HealthItem]:
        if self.clock.known_by():
            return []
        if self.clock.now() is None:
            return [HealthItem("warn", "The clock is not set. Nights have no date until it is.")]
        if not self.clock.needs_setting(source in SIMULATED_SOURCES):
            return [HealthItem("unknown", "Nothing shows whether this computer's clock is right.")]
        text = (
            "The clock is unsure: nothing has set it since the box started, so nights may get a "
            "wrong date. Set it on the page before you switch the box off."
        )
        return [HealthItem("warn", text)]

    def note_faults(self, night: RecordingSession | None) -> None:
        """Note the faults that stay with a night."""
        offset_ns = self.clock.wall_offset_ns()
        step_ns, self._wall_offset_ns = offset_ns - self._wall_offset_ns, offset_ns
        self.clock_steps += abs(step_ns) > STEP_NS
        if not night:
            return
        if abs(step_ns) > STEP_NS and not night.ending:
            night.note_fault("step", "The wall clock was stepped. Times go by its last setting.")
        if _is_stalled(night):
            night.note_fault("stall", "The disk stalled. The signal waited in memory meanwhile.")
        if error := night.writer_thread.error:
            night.note_fault(
                "disk", f"The disk failed ({error.strerror}). The signal waited in memory."
            )
        if night.unbuffered_s:
            night.note_fault("dropped", "The disk failed for so long that signal was lost.")
        is_worn = night.has_had_contact and not night.off_s and not night.ending
        if self.power.latest.cables and is_worn:
            night.note_fault("tethered", "A cable was attached while electrodes were on.")

    def night_items(self, night: RecordingSession) -> list[HealthItem]:
        """One night's faults. Those that are over stay as notes."""
        notes, items = dict(night.faults), self._loss_items(night)
        if opened := night.writer_thread.opened:
            notes |= opened.writer.faults
        if (failure := night.writer_thread.error) and not night.writer_thread.is_done:
            items.append(HealthItem("bad", _unwritten(night, failure)))
        elif _is_stalled(night):
            items.append(HealthItem("warn", "The disk does not answer. The signal waits."))
        rate_hz = night.clock_sync.rate_hz if night.clock_sync else None
        if rate_hz and abs(error := rate_hz / SAMPLE_RATE_HZ - 1) > _RATE_TOLERANCE:
            notes["rate"] = (
                f"The ADS1299's clock is {100 * error:+.2f} % off. Wall times allow for it."
            )
        if worker := night.worker:
            # The results lack what an analyzer failed on, or it has been given up.
            latest = {failure.task.analyzer: str(failure) for failure in worker.failures}
            items += [HealthItem("warn", text) for text in latest.values()]
            if worker.restarts:
                notes["restart"] = "The analysis was restarted. It catches up from the recording."
        return [*items, *(HealthItem("note", text) for text in notes.values())]

    def _loss_items(self, night: RecordingSession) -> list[HealthItem]:
        counts = Counter[str]()
        for flags, count in night.flagged.items():
            if sentences := [text for flag, text in _SAMPLE_FAULTS.items() if flags & flag]:
                counts[sentences[0]] += count
        if counts.total() != self._lost_samples:
            self._lost_samples, self._lost_at_s = counts.total(), night.time_s
        is_recent = night.time_s - self._lost_at_s < _RECENT_LOSS_S and not night.ending
        return [
            HealthItem("warn" if is_recent else "note", text.format(f"{n / SAMPLE_RATE_HZ:.7g}"))
            for text, n in counts.items()
        ]
