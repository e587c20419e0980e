"""Gathers a source's frames into whole seconds, and tells for each whether electrodes are on."""

from __future__ import annotations

from collections import deque

import numpy as np

from appliance.analysis.quality.contact import attached_seconds
from appliance.analysis.quality.faults import OFF_SHARE, ON_SKIN
from appliance.hardware.source import SampleSource
from appliance.signals import SAMPLE_RATE_HZ, Acquisition, Frames, SampleFlag, Setup, sample_at
from appliance.storage.night import frames as framing
from appliance.supervisor.clock import SystemClock

_FRAME_SAMPLES = 5


def _skin_rows(setup: Setup) -> list[int]:
    rows = [row for kind in ON_SKIN for row in setup.indices(kind)]
    return rows or list(range(len(setup.channels)))


def _is_clean(frames: Frames) -> bool:
    """Nearly every second of a night is, and then needs no closer look."""
    return not (np.count_nonzero(frames.flags) or np.count_nonzero(frames.lead_off))


def contact_seconds(setup: Setup, frames: Frames) -> list[bool | None]:
    """For each whole second: whether any lead was not off; None if nothing was sampled."""
    if _is_clean(frames):
        return [bool(setup.channels) for _ in range(len(frames.flags) // SAMPLE_RATE_HZ)]
    rows = _skin_rows(setup)
    leads = sum(1 << row for row in rows)
    whole = len(frames.flags) // SAMPLE_RATE_HZ * SAMPLE_RATE_HZ
    sampled = ((frames.flags[:whole] & SampleFlag.NO_SIGNAL) == 0).reshape(-1, SAMPLE_RATE_HZ)
    attached = ((frames.lead_off[:whole] & leads) != leads).reshape(-1, SAMPLE_RATE_HZ)
    counts = zip(
        sampled.sum(axis=1).tolist(), (sampled & attached).sum(axis=1).tolist(), strict=True
    )
    return [total - on <= OFF_SHARE * total if total else None for total, on in counts]


def detached_labels(setup: Setup, frames: Frames) -> list[str] | None:
    """The channels that were off at the last good sample, if there is one."""
    if len(frames.flags) and _is_clean(frames):
        return []
    good = np.flatnonzero((frames.flags & SampleFlag.NO_SIGNAL) == 0)
    if not len(good):
        return None
    bits = int(frames.lead_off[good[-1]])
    return [channel.label for row, channel in enumerate(setup.channels) if bits >> row & 1]


def contact_from_signal(
    acquisition: Acquisition, frames: Frames
) -> tuple[list[bool | None], list[str] | None]:
    """`contact_seconds` and `detached_labels` for a source with no lead-off sensing.

    The frames are not marked: a guess must not blank what was recorded.
    """
    setup = acquisition.setup
    rows, whole = _skin_rows(setup), len(frames.flags) // SAMPLE_RATE_HZ * SAMPLE_RATE_HZ
    signals = framing.to_block(acquisition, frames).signals
    channels = [setup.channels[row] for row in rows]
    attached = attached_seconds(np.array([signals[row][:whole] for row in rows]), channels)
    # A second that is mostly lost says nothing about the electrodes.
    sampled = (frames.flags[:whole] & SampleFlag.NO_SIGNAL) == 0
    known = sampled.reshape(-1, SAMPLE_RATE_HZ).mean(axis=1) > 0.5
    contacts = [bool(on.any()) if ok else None for on, ok in zip(attached.T, known, strict=True)]
    if not known.any():
        return contacts, None
    last = attached[:, known][:, -1]
    return contacts, [channel.label for channel, on in zip(channels, last, strict=True) if not on]


class SecondBuffer:
    """Gathers frames into whole seconds, and follows the electrodes' contact."""

    def __init__(self, source: SampleSource, clock: SystemClock) -> None:
        self._source = source
        self.acquisition = source.acquisition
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
        self._buffer = framing.FrameBuffer()

    @property
    def partial_samples(self) -> int:
        return self.samples % SAMPLE_RATE_HZ

    @property
    def next_second_ns(self) -> int:
        """The approximate monotonic time of the first sample that is still held."""
        first = next(
            (frames for frames in (*self.recent, *self._buffer.held) if len(frames.flags)), None
        )
        return int(first.drdy_ns[0]) + self.clock_shift_ns if first else self._clock.monotonic_ns()

    def samples_until(self, time_s: float | None) -> int | None:
        """The samples left before a time, rounded up to whole optical frames."""
        if time_s is None:
            return None
        optics = self.acquisition.setup.optics
        frame = round(SAMPLE_RATE_HZ / optics.rate_hz) if optics else _FRAME_SAMPLES
        return max(0, -(-sample_at(time_s, SAMPLE_RATE_HZ) // frame) * frame - self.samples)

    def push(self, frames: Frames) -> tuple[Frames, list[bool | None]] | None:
        """Add frames. Gives the seconds that they complete and each one's contact, if any."""
        if not self.samples and self._source.simulated_clock:
            self.clock_shift_ns = self._clock.monotonic_ns() - int(frames.drdy_ns[0])
        self.samples += len(frames.flags)
        if not (seconds := self._buffer.push(frames)):
            return None
        setup = self.acquisition.setup
        if self._source.senses_lead_off:
            contacts, detached = contact_seconds(setup, seconds), detached_labels(setup, seconds)
        else:
            contacts, detached = contact_from_signal(self.acquisition, seconds)
        for contact in contacts:
            self.has_contact = self.has_contact if contact is None else contact
            self.contact_s = self.contact_s + 1 if contact else 0
        self.detached = self.detached if detached is None else detached
        return seconds, contacts

    @property
    def recent_s(self) -> float:
        return sum(len(frames.flags) for frames in self.recent) / SAMPLE_RATE_HZ

    def remember(self, seconds: Frames) -> None:
        """Keep in `recent` those of the last seconds pushed that had unbroken contact."""
        count = len(seconds.flags) // SAMPLE_RATE_HZ
        if self.contact_s <= count:
            self.recent.clear()
        if kept := min(self.contact_s, count):
            self.recent.append(
                framing.cut(seconds, (count - kept) * SAMPLE_RATE_HZ, count * SAMPLE_RATE_HZ)
            )

    def rest(self) -> Frames | None:
        """The part of a second that is left when the source stops."""
        rest, self._buffer.held = self._buffer.held, []
        return framing.join(rest) if rest and self.partial_samples else None
