"""How another process reads a lead from the C loop's shared memory (native/tap.h)."""

from __future__ import annotations

from typing import Protocol, runtime_checkable

import msgspec


class LeadWiring(msgspec.Struct, frozen=True):
    """A lead is its `plus` input less its `minus` input. Either may be -1, for none."""

    plus: int
    minus: int
    pins: int
    """It is detached when one of these pins is: P pins in the low half, N pins in the high."""


@runtime_checkable
class TappedSource(Protocol):
    """What a source adds whose samples can be read as they come, apart from the main loop."""

    idle_leads: range
    """Those that can never have a signal."""

    @property
    def samples_read(self) -> int:
        """The tap's number of the next sample that `read` gives."""

    def open_tap(self) -> int:
        """The memory's descriptor. The source keeps it, and closes it."""

    def wiring(self, lead: int) -> LeadWiring: ...
