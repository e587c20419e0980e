"""The source protocol: all that the supervisor knows of where samples come from.

`hardware.board.Board` implements it over the C loop. This module loads no C code, so a source may
be plain Python.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

import msgspec

from appliance.schema.info import ResampledStream
from appliance.schema.status import SourceCounters
from appliance.signals import Acquisition, Frames, Mark


class Panel(Protocol):
    """A button and a status LED."""

    def presses(self) -> list[float]:
        """The lengths in seconds of the presses that have ended since the last call."""

    def show(self, lit: bool) -> None: ...

    def close(self) -> None: ...


class SampleSource(Protocol):
    """One run of samples at 250 Hz: started once, read, then stopped.

    The supervisor's main loop makes every call, so none may wait.
    """

    @property
    def acquisition(self) -> Acquisition:
        """The channels, and the scale of their codes."""

    @property
    def warnings(self) -> Sequence[str]:
        """What needs attention, as sentences."""

    @property
    def senses_lead_off(self) -> bool:
        """If False, contact is told from the signal, and missing samples count as none."""

    @property
    def simulated_clock(self) -> bool:
        """True if `drdy_ns` has a zero of its own, and is not the computer's monotonic clock."""

    @property
    def finished(self) -> bool:
        """True once the last sample of a source that has an end was read."""

    def start(self) -> None:
        """Begin sampling. `set_light` has been called before."""

    def read(self, max_samples: int) -> Frames:
        """The waiting samples, in whole optical frames. Missing ones are flagged, not left out."""

    def counters(self) -> SourceCounters:
        """Counts since the start. The watchdog is fed only while `samples` grows."""

    def set_light(self, wanted: bool) -> None:
        """Switch the LEDs, if there are any."""

    def heartbeat(self) -> None:
        """Called on each turn of the main loop. LEDs must go dark by themselves without it."""

    def open_panel(self) -> Panel | None:
        """The button and status LED, if there are any."""

    def stop(self) -> None:
        """Put the LEDs out and release the device. Any call but `start` may still follow."""


class Peek(msgspec.Struct):
    """Samples as the raw topics carry them: rows of float32, with NaN where there is no signal."""

    samples: int
    drdy_ns: int
    """Of the first."""
    signals: bytes
    light: bytes
    signals_missing: bool
    light_missing: bool


@runtime_checkable
class PeekableSource(Protocol):
    """What a source adds that can serve the raw topics between reads, which are then fewer."""

    def peek(self, skip: int, max_samples: int) -> Peek | None:
        """Up to a second of what `read` will give after `skip` samples. It may give less."""

    def due_in_s(self, samples: int) -> float:
        """When to look again for so many samples to be waiting. 0 if they are."""


@runtime_checkable
class StreamSource(Protocol):
    """What a source adds that takes its samples, and perhaps marks, from other devices' streams."""

    @property
    def resampled(self) -> list[ResampledStream]: ...

    @property
    def delay_s(self) -> float:
        """How far the samples that were read lie behind the present."""

    def take_faults(self) -> list[str]:
        """The warnings for a night's report that hold now, or arose since the last call."""

    def take_marks(self) -> list[Mark]:
        """The new ones up to the last sample read, in seconds from the source's first sample."""
