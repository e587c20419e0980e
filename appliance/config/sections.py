"""The config file's sections. The parts that `config` imports define their own."""

from __future__ import annotations

import ipaddress
import os
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from appliance.analysis.registry import AnalysisSettings
from appliance.feed.bridges.settings import LslSettings, MqttSettings
from appliance.feed.settings import FeedSettings
from appliance.hardware.settings import BoardSettings, LslInputSettings
from appliance.schema.identity import Identity
from appliance.signals import Settings
from appliance.simulation.settings import SimulationSettings
from appliance.sound.settings import SoundSettings

if TYPE_CHECKING:  # These import ZeroMQ, which an offline analysis does without.
    from appliance.feed.client import Client
    from appliance.feed.keys import Keyring

_LONGEST_HOURS = 16.0


def _check_range(settings: Settings, name: str, low: float, high: float) -> None:
    value = getattr(settings, name)
    if value is not None and not low <= value <= high:
        raise ValueError(f"{name} is {value:g}; give {low:g} to {high:g}")


class NightSettings(Settings, frozen=True):
    """The `[night]` section: when a night starts and ends, and how many are kept."""

    start_after_contact_s: float = 10.0
    """How long the electrodes must be on before a night starts."""
    end_after_off_min: float = 30.0
    """How long the electrodes must be off before a night ends. It is also the longest break after
    which a restart continues the same night."""
    expected_hours: float = 10.0
    """The usual length of a night. The battery and the disk are checked against it."""
    when_full_keep_nights: int | None = None
    """If set, a full disk makes the box delete its oldest nights, down to this many."""
    longest_hours: float | None = None
    """A night ends at this length. Unless set, 16, or 1.5 × `expected_hours` if that is more."""

    @property
    def longest_s(self) -> int:
        hours = self.longest_hours or max(_LONGEST_HOURS, 1.5 * self.expected_hours)
        return round(hours * 3600)

    def __post_init__(self) -> None:
        _check_range(self, "start_after_contact_s", 1, 600)
        _check_range(self, "end_after_off_min", 0.05, 240)
        _check_range(self, "expected_hours", 0.01, 240)
        _check_range(self, "when_full_keep_nights", 1, 100_000)
        _check_range(self, "longest_hours", 0.001, 1000)


class HealthSettings(Settings, frozen=True):
    """The `[health]` section: how the box watches its battery and its analysis."""

    battery_hours: float = 12.0
    """How long a full battery lasts, for a gauge that gives only a percentage."""
    close_at_battery_percent: float = 5.0
    """The night is closed at this charge."""
    analysis_timeout_s: float = 30.0
    """An analyzer that takes longer over one block of samples is restarted."""
    sysfs: str | None = None
    """Where to look for the battery and cables: `/sys` with a real board, else nowhere."""

    def __post_init__(self) -> None:
        _check_range(self, "battery_hours", 0.1, 1000)
        _check_range(self, "close_at_battery_percent", 0, 50)
        _check_range(self, "analysis_timeout_s", 0.5, 3600)


class WebSettings(Settings, frozen=True):
    """The `[web]` section: the bedside page's server."""

    port: int = 8080
    """The page's TCP port."""
    address: str = ""
    """The one IP address to listen on once a password is set; all of them unless set."""
    names: tuple[str, ...] = ()
    """Host names that the page answers to, besides the box's own and its IP addresses. They are
    read when the page starts."""
    tls: bool = False
    """Whether the page is served over HTTPS."""
    certificate: str = ""
    """A PEM file for `tls`, relative to the state folder. Without one, the box makes its own."""
    certificate_key: str = ""
    """The certificate's private key, unless it is in the same file."""

    def __post_init__(self) -> None:
        if not 0 < self.port < 2**16:
            raise ValueError(f"port is {self.port}; give 1 to 65535")
        try:
            ipaddress.ip_address(self.address or "::")
        except ValueError:
            raise ValueError("address is not an IP address; write it like 192.168.1.20") from None
        if self.certificate_key and not self.certificate:
            raise ValueError("a certificate is half set up; give certificate too")


class Config(AnalysisSettings, frozen=True):
    """All settings: one field for each section of the config file."""

    data: str = "nights"
    """The folder of nights."""
    state: str = ""
    """The folder of keys and the password's hash; `~/.local/state/somnobox` unless set."""
    simulate: bool = False
    """Whether to use the simulated board, as `--simulate` does."""
    board: BoardSettings = msgspec.field(default_factory=BoardSettings)
    simulation: SimulationSettings = msgspec.field(default_factory=SimulationSettings)
    night: NightSettings = msgspec.field(default_factory=NightSettings)
    study: Identity = msgspec.field(default_factory=Identity)
    health: HealthSettings = msgspec.field(default_factory=HealthSettings)
    feed: FeedSettings = msgspec.field(default_factory=FeedSettings)
    web: WebSettings = msgspec.field(default_factory=WebSettings)
    lsl: LslSettings = msgspec.field(default_factory=LslSettings)
    lsl_input: LslInputSettings = msgspec.field(default_factory=LslInputSettings)
    mqtt: MqttSettings = msgspec.field(default_factory=MqttSettings)
    sound: SoundSettings = msgspec.field(default_factory=SoundSettings)

    @property
    def data_folder(self) -> Path:
        return Path(self.data).absolute()

    @property
    def state_folder(self) -> Path:
        home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
        return Path(self.state or Path(home, "somnobox")).absolute()

    @property
    def analysis(self) -> AnalysisSettings:
        names = AnalysisSettings.__struct_fields__
        return AnalysisSettings(**{name: getattr(self, name) for name in names})

    @property
    def keyring(self) -> Keyring:
        from appliance.feed.keys import Keyring

        return Keyring(self.state_folder)

    def client(self, topics: Collection[str] | None = None, *, catch_up: bool = True) -> Client:
        """A client of this box's own feed, with the box's own key where one is needed."""
        from appliance.feed.client import Client

        key = self.keyring.local_key() if self.feed.encrypted else None
        return Client(self.feed.address.local, topics, key=key, catch_up=catch_up)
