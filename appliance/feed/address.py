"""Where a feed is, and where its requests go."""

from __future__ import annotations

import ipaddress
import re
from dataclasses import dataclass

from appliance.signals import InputError

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5556"
_TCP = re.compile(r"(?:tcp://)?(\[[0-9a-f:.]+\]|[\w.*-]+):(\d{1,5})", re.IGNORECASE | re.ASCII)
_EVERY_INTERFACE = {"*": "127.0.0.1", "0.0.0.0": "127.0.0.1", "[::]": "[::1]"}
_HIGHEST_PORT = 65534


@dataclass(frozen=True)
class Address:
    """A feed's endpoint, and that of its requests: the next port, or `PATH.requests`."""

    host: str
    """For an `ipc://` endpoint, its path."""
    port: int | None

    @classmethod
    def parse(cls, endpoint: str) -> Address:
        endpoint = endpoint.strip()
        if endpoint.startswith("ipc://") and endpoint.isprintable() and endpoint != "ipc://":
            return cls(endpoint.removeprefix("ipc://"), None)
        match = _TCP.fullmatch(endpoint)
        if not match or not 0 < int(match[2]) <= _HIGHEST_PORT:
            raise InputError(
                f"{endpoint[:80]!r} is not a feed's endpoint; write it like {DEFAULT_ENDPOINT}"
            )
        return cls("127.0.0.1" if match[1].lower() == "localhost" else match[1], int(match[2]))

    @property
    def feed(self) -> str:
        return f"tcp://{self.host}:{self.port}" if self.port else f"ipc://{self.host}"

    @property
    def requests(self) -> str:
        return f"tcp://{self.host}:{self.port + 1}" if self.port else f"{self.feed}.requests"

    @property
    def local(self) -> str:
        """The feed as a process on the same computer reaches it."""
        return Address(_EVERY_INTERFACE.get(self.host, self.host), self.port).feed

    @property
    def is_ipv6(self) -> bool:
        return self.host.startswith("[")

    @property
    def is_private(self) -> bool:
        """Whether only this computer can connect."""
        try:
            return not self.port or ipaddress.ip_address(self.host.strip("[]")).is_loopback
        except ValueError:
            return False
