"""The feed's settings."""

from typing import Literal

from appliance.feed.address import DEFAULT_ENDPOINT, Address
from appliance.signals import InputError, Settings


class FeedSettings(Settings, frozen=True):
    """The `[feed]` section: where live results are published."""

    endpoint: str = DEFAULT_ENDPOINT
    """The ZeroMQ address. Requests go to the next port up. `tcp://*:5556` opens it to the
    network."""
    security: Literal["auto", "curve", "plain_text"] = "auto"
    """`auto` is plain text on loopback, and CURVE encryption for paired clients anywhere else.
    `curve` asks for keys on loopback too. With `plain_text`, anyone who can reach the port can read
    and control the box."""

    def __post_init__(self) -> None:
        try:
            Address.parse(self.endpoint)
        except InputError as error:
            raise ValueError(str(error)) from None

    @property
    def address(self) -> Address:
        return Address.parse(self.endpoint)

    @property
    def encrypted(self) -> bool:
        if self.security == "auto":
            return not self.address.is_private
        return self.security == "curve"
