"""The `signals` and `optics` topics."""

from __future__ import annotations

import numpy as np

from appliance.feed.publisher import Publisher
from appliance.signals import SAMPLE_RATE_HZ, Acquisition, Frames, LiveResult
from appliance.storage.night import frames as framing


def is_wanted(publisher: Publisher) -> bool:
    return publisher.wants("signals") or publisher.wants("optics")


def publish(publisher: Publisher, acquisition: Acquisition, frames: Frames, time_s: float) -> None:
    """At most a second in a message, which bounds what is queued for a stalled subscriber."""
    optics = acquisition.setup.optics
    for first in range(0, len(frames.flags), SAMPLE_RATE_HZ):
        stop = min(first + SAMPLE_RATE_HZ, len(frames.flags))
        block = framing.to_block(acquisition, framing.cut(frames, first, stop))
        at_s = round(time_s + first / SAMPLE_RATE_HZ, 3)
        if publisher.wants("signals"):
            array = np.array(block.signals)
            publisher.publish(LiveResult("signals", at_s, {"rate_hz": SAMPLE_RATE_HZ}, array))
        if optics and (light := block.light) and publisher.wants("optics"):
            rows = [
                rows for rows in (light.lit, light.ambient, light.current_ma) if rows is not None
            ]
            publisher.publish(
                LiveResult("optics", at_s, {"rate_hz": optics.rate_hz}, np.vstack(rows))
            )
