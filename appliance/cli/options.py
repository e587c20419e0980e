"""The flags that name the config file, the folder of nights and the box."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeAlias

import msgspec

from appliance.cli.flags import Flag
from appliance.config import CONFIG_VARIABLE, Config, load_config
from appliance.feed.address import DEFAULT_ENDPOINT, Address

if TYPE_CHECKING:
    from appliance.feed import Client

ConfigFlag: TypeAlias = Annotated[
    Path | None, Flag(f"the config file (default: ${CONFIG_VARIABLE})", "FILE")
]
DataFlag: TypeAlias = Annotated[str | None, Flag("the folder of nights (default: nights)", "DIR")]
FeedFlag: TypeAlias = Annotated[
    str | None, Flag(f"the box's feed (default: {DEFAULT_ENDPOINT})", "ENDPOINT")
]


class ClientFlags(msgspec.Struct, kw_only=True):
    """The flags of a command that talks to a running box."""

    config: ConfigFlag = None
    feed: FeedFlag = None
    key: Annotated[Path | None, Flag("from 'somnobox pair', for a box on the network", "FILE")] = (
        None
    )

    def read_config(self) -> Config:
        return with_places(load_config(self.config), feed=self.feed)

    def connect(self, topics: Collection[str] | None = (), *, catch_up: bool = True) -> Client:
        """A client with the key that was named; else with this box's own, if it is its feed."""
        from appliance.feed import Client

        config = load_config(self.config)
        endpoint = Address.parse(self.feed or config.feed.endpoint).local
        if self.key or endpoint != config.feed.address.local:
            return Client(endpoint, topics, key=self.key, catch_up=catch_up)
        return config.client(topics, catch_up=catch_up)


def with_places(config: Config, *, data: str | None = None, feed: str | None = None) -> Config:
    """The settings, with `--data` and `--feed` in place of their own."""
    if data:
        config = msgspec.structs.replace(config, data=data)
    if feed:
        settings = msgspec.structs.replace(config.feed, endpoint=Address.parse(feed).feed)
        config = msgspec.structs.replace(config, feed=settings)
    return config
