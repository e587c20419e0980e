"""The outcome of a protocol, as `protocol.json` and the web page have it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, TypeAlias

import msgspec

from appliance.schema.hemoglobin import Chromophores, EventAverage
from appliance.schema.respiration import CalmIndices


class SiteResponse(Chromophores[EventAverage]):
    """One site's rise of HbO, and its block average. With too little signal the rise is None."""

    responds: Annotated[bool, "Whether the rise is both significant and large enough"]
    rise_um: Annotated[float | None, "The fitted rise of HbO"]
    low_um: Annotated[float | None, "The lower end of its 95 % interval"]
    high_um: Annotated[float | None, "The upper end"]
    p: Annotated[float | None, "The one-sided p of the rise"]


class BlockOutcome(msgspec.Struct, kw_only=True, omit_defaults=True):
    """The outcome of a protocol in which HbO should rise during marked blocks."""

    mark: Annotated[str, "The text of the blocks' marks"]
    passed: Annotated[bool, "Whether any site responds"]
    sentence: Annotated[str, "The outcome in words"]
    best_site: Annotated[str | None, "The site with the clearest rise"]
    blocks: Annotated[int, "The number of blocks"] = 0
    duration_s: Annotated[float, "Their median length"] = 0.0
    time_s: Annotated[Sequence[int], "The times of the block average, from a block's start"] = ()
    sites: Annotated[dict[str, SiteResponse], "By site; empty without light"]
    simulated: Annotated[bool, "Whether the person was simulated"] = False


class RestOutcome(msgspec.Struct, kw_only=True, omit_defaults=True):
    """The outcome of the rest protocol."""

    mark: Annotated[str, "The text of the session's mark"]
    passed: Annotated[bool, "Whether breathing could be correlated with the EEG"]
    sentence: Annotated[str, "The outcome in words"]
    calm: Annotated[CalmIndices, "The relaxation indices of the session"]
    simulated: Annotated[bool, "Whether the person was simulated"] = False


ProtocolOutcome: TypeAlias = BlockOutcome | RestOutcome
