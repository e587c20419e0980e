"""The ZeroMQ feed, as `docs/feed.md` describes it."""

import importlib
from typing import TYPE_CHECKING

from appliance.feed.messages import Message

__all__ = ["Client", "Message", "NoAnswerError", "RefusedError"]

if TYPE_CHECKING:
    from appliance.feed.client import Client, NoAnswerError, RefusedError
else:

    def __getattr__(name: str) -> object:
        # The config file needs this package's settings, and an offline analysis no ZeroMQ.
        if name in __all__:
            return getattr(importlib.import_module("appliance.feed.client"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
