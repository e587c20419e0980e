"""Takes the board's frames, and hands them on in whole seconds."""

from __future__ import annotations

from collections import deque
from typing import TYPE_CHECKING

from appliance.signals import SAMPLE_RATE_HZ, Frames, sample_at
from appliance.storage.night import frames as framing
from appliance.supervisor.clock import SystemClock
from appliance.supervisor.contact import contact_seconds, detached_labels

if TYPE_CHECKING:
    from appliance.hardware.board import Board

_FRAME_SAMPLES = 5


class SecondBuffer:
    def __init__(self, board: Board, clock: SystemClock) -> None:
        self.board = board
        self.acquisition = board.acquisition
        self.samples = 0
        self.detached: list[str] = []
        self.has_contact = False
        self.contact_s = 0
        """How long the electrodes have been on without a break."""
        self.clock_shift_ns = 0
        """Puts a simulation's own clock on the computer's."""
        self.recent: deque[Frames] = deque()
        """While waiting, the seconds since contact was made: a night begins with them."""
        self._clock = clock
        self._partial: list[Frames] = []

    @property
    def partial_samples(self) -> int:
        return self.samples % SAMPLE_RATE_HZ

    @property
    def next_second_ns(self) -> int:
        """When the first sample that has not been handed on was taken, or about."""
        first = next(
            (frames for frames in (*self.recent, *self._partial) if len(frames.flags)), None
        )
        return int(first.drdy_ns[0]) + self.clock_shift_ns if first else self._clock.monotonic_ns()

    def samples_until(self, time_s: float | None) -> int | None:
        """Rounded up to whole optical frames, which is how a board is read."""
        if time_s is None:
            return None
        optics = self.acquisition.setup.optics
        frame = round(SAMPLE_RATE_HZ / optics.rate_hz) if optics else _FRAME_SAMPLES
        return max(0, -(-sample_at(time_s, SAMPLE_RATE_HZ) // frame) * frame - self.samples)

    def add(self, frames: Frames) -> tuple[Frames, list[bool | None]] | None:
        """The seconds that these frames complete, and each one's contact."""
        if not self.samples and self.board.simulated_clock:
            self.clock_shift_ns = self._clock.monotonic_ns() - int(frames.drdy_ns[0])
        held = self.partial_samples + len(frames.flags)
        self.samples += len(frames.flags)
        self._partial.append(frames)
        if held < SAMPLE_RATE_HZ:
            return None
        joined, whole = framing.join(self._partial), held - held % SAMPLE_RATE_HZ
        self._partial = [framing.cut(joined, whole, held)]
        seconds, setup = framing.cut(joined, 0, whole), self.acquisition.setup
        contacts = contact_seconds(setup, seconds)
        for contact in contacts:
            self.has_contact = self.has_contact if contact is None else contact
            self.contact_s = self.contact_s + 1 if contact else 0
        detached = detached_labels(setup, seconds)
        self.detached = self.detached if detached is None else detached
        return seconds, contacts

    def remember(self, seconds: Frames) -> None:
        count = len(seconds.flags) // SAMPLE_RATE_HZ
        if self.contact_s <= count:
            self.recent.clear()
        if kept := min(self.contact_s, count):
            self.recent.append(
                framing.cut(seconds, (count - kept) * SAMPLE_RATE_HZ, count * SAMPLE_RATE_HZ)
            )

    def rest(self) -> Frames | None:
        """The part of a second that is left when the board stops."""
        rest, self._partial = self._partial, []
        return framing.join(rest) if rest and self.partial_samples else None
