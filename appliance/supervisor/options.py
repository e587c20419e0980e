"""The options of a supervisor's run, and its result."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from appliance.analysis.registry import AnalyzerSpec, installed_analyzers
from appliance.config import Config
from appliance.hardware.source import SampleSource
from appliance.schema.identity import NOBODY, Identity
from appliance.supervisor.clock import SystemClock


@dataclass(frozen=True)
class RunOptions:
    """The settings, the source and the mode of one run."""

    config: Config
    open_board: Callable[[], SampleSource]
    """Opens the source. An InputError says what is missing."""
    wait: bool = False
    """Run as a service, night after night. Otherwise record one night, from now."""
    duration_s: float | None = None
    at_full_speed: bool = False
    """The source waits for its reader, so it is read no faster than the rest can follow."""
    may_resume: bool = True
    is_held_off: bool = False
    """A night has just been stopped, so none starts until the electrodes have been off."""
    starts_night: bool = False
    """A night was due while the last supervisor had old settings, so it starts at once."""
    identity: Identity = NOBODY
    """Who sleeps in the night that starts at once, where that differs from `[study]`."""
    keeps_settings_s: float = 0.0
    """`config` is an interrupted night's, which can be continued for this long."""
    read_config: Callable[[], Config] | None = None
    """For a `reload` request."""
    on_status: Callable[[dict[str, Any]], None] | None = None
    """Called once a second. It must not block."""
    analyzers: tuple[AnalyzerSpec, ...] = field(default_factory=installed_analyzers)
    clock: SystemClock = field(default_factory=SystemClock)
    is_sped_up: bool = False
    """The source does not keep real time, so no sound can be played to it."""


@dataclass
class RunResult:
    """The nights that a run recorded, its errors, and whether to start again."""

    nights: list[Path] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    new_config: Config | None = None
    """Set if the supervisor stopped in order to be started with this."""
    is_held_off: bool = False
    starts_night: bool = False
    identity: Identity = NOBODY
    """These three are for the options of that start."""
