"""The warnings in `status`: what needs attention, in a user's words."""

from __future__ import annotations

from collections import Counter

from appliance.config import Config
from appliance.signals import SAMPLE_RATE_HZ, SampleFlag
from appliance.storage.mounts import UnmountedError
from appliance.supervisor import session
from appliance.supervisor.clock import SystemClock
from appliance.supervisor.monitors import DiskMonitor, PowerMonitor
from appliance.supervisor.session import RecordingSession

_STALL_S = 5.0
_OPENING_STALL_S = 30.0
"""Continuing a night repairs and pads it first."""
_STEP_NS = 2 * 10**9
# A crystal is within 0.01 %; the chip's own oscillator is not.
_RATE_TOLERANCE = 0.001
_SAMPLE_FAULTS = {
    SampleFlag.CHIP_RESET: "{} samples were lost while the ADS1299 was set up again after a reset.",
    SampleFlag.LOST: "{} samples were lost. They are marked as a gap.",
    SampleFlag.CORRUPT: "Corrupt frames were left out: {}.",
    SampleFlag.LATE: "{} samples were read too late, and left out.",
}


def _unwritten(night: RecordingSession, error: OSError) -> str:
    cure = "Mount the disk again" if isinstance(error, UnmountedError) else "Mend the disk"
    return (
        f"Nothing is being written ({error.strerror}). {cure}, and leave the box on: "
        f"up to {session.BACKLOG_LIMIT_S / 60:.0f} minutes wait in memory, and later signal is "
        f"lost ({night.dropped_s} s so far). The night is written nowhere else."
    )


class Health:
    """Turns what the monitors, the clock and a night show into warnings."""

    def __init__(
        self, config: Config, clock: SystemClock, disk: DiskMonitor, power: PowerMonitor
    ) -> None:
        self._config, self.clock, self.disk, self.power = config, clock, disk, power
        self._wall_offset_ns = clock.wall_offset_ns()
        self.clock_steps = 0

    def system_warnings(
        self, night: RecordingSession | None, contact: bool, bytes_per_s: int
    ) -> list[str]:
        """Warnings about the disk, the battery, cables and the clock."""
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
        if self.clock.now() is None:
            warnings["clock"] = "The clock is not set. Nights have no date until it is."
        return list(warnings.values())

    def note_faults(self, night: RecordingSession | None) -> None:
        """Note the faults that stay with a night."""
        offset_ns = self.clock.wall_offset_ns()
        step_ns, self._wall_offset_ns = offset_ns - self._wall_offset_ns, offset_ns
        self.clock_steps += abs(step_ns) > _STEP_NS
        if not night:
            return
        if abs(step_ns) > _STEP_NS and not night.ending:
            night.note_fault("step", "The wall clock was stepped. Times go by its last setting.")
        patience_s = _STALL_S if night.writer_thread.opened else _OPENING_STALL_S
        if night.writer_thread.stalled_s > patience_s and not night.writer_thread.error:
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

    def night_warnings(self, night: RecordingSession) -> list[str]:
        """Warnings about one night."""
        warnings, counts = dict(night.faults), Counter[str]()
        if opened := night.writer_thread.opened:
            warnings |= opened.writer.faults
        if (failure := night.writer_thread.error) and not night.writer_thread.is_done:
            warnings["unwritten"] = _unwritten(night, failure)
        for flags, count in night.flagged.items():
            if sentences := [text for flag, text in _SAMPLE_FAULTS.items() if flags & flag]:
                counts[sentences[0]] += count
        warnings |= {sentence: sentence.format(count) for sentence, count in counts.items()}
        rate_hz = night.clock_sync.rate_hz if night.clock_sync else None
        if rate_hz and abs(error := rate_hz / SAMPLE_RATE_HZ - 1) > _RATE_TOLERANCE:
            warnings["rate"] = (
                f"The ADS1299's clock is {100 * error:+.2f} % off. Wall times allow for it."
            )
        if worker := night.worker:
            warnings |= {f"analyzer {f.task.analyzer}": str(f) for f in worker.failures}
            if worker.restarts:
                warnings["restart"] = (
                    "The analysis was restarted. It catches up from the recording."
                )
        return list(warnings.values())
