"""The tables that are written on request, and are no part of a recording's results."""

from __future__ import annotations

from typing import Annotated, ClassVar

from appliance.schema.base import Columns, Texts
from appliance.signals import Floats


class BlockAverageColumns(Columns):
    """A protocol's mean response: a row for each kind of block, site and second."""

    table: ClassVar[str] = "block_average"

    kind: Annotated[Texts, "The text of the blocks' marks"]
    site: Annotated[Texts, "The optical site"]
    time_s: Annotated[Floats, "The time from a block's start"]
    hbo_mean_um: Annotated[Floats, "The mean change of HbO, from the time before each block"]
    hbo_low_um: Annotated[Floats, "The lower end of its 95 % interval"]
    hbo_high_um: Annotated[Floats, "The upper end"]
    hbr_mean_um: Annotated[Floats, "The mean change of HbR"]
    hbr_low_um: Annotated[Floats, "The lower end of its 95 % interval"]
    hbr_high_um: Annotated[Floats, "The upper end"]


class MarkColumns(Columns):
    """One row for each of a night's marks, as they stand after any changes."""

    table: ClassVar[str] = "marks"

    onset_s: Annotated[Floats, "When it begins"]
    duration_s: Annotated[Floats, "How long it lasts; 0 for a moment"]
    text: Annotated[Texts, "What was noted"]


EXTRA_TABLES: tuple[type[Columns], ...] = (BlockAverageColumns, MarkColumns)
