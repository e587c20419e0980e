"""Publishes the `signals` and `optics` topics."""

from __future__ import annotations

import numpy as np

from appliance.feed.publisher import Publisher
from appliance.schema.raw import OpticsMessage, SignalsMessage
from appliance.signals import SAMPLE_RATE_HZ, Acquisition, Frames
from appliance.storage.night import frames as framing


def is_wanted(publisher: Publisher) -> bool:
    return publisher.wants(SignalsMessage.topic.name) or publisher.wants(OpticsMessage.topic.name)


def publish(
    publisher: Publisher,
    acquisition: Acquisition,
    frames: Frames,
    time_s: float,
    clock_shift_ns: int,
    wall_offset_ns: int,
) -> None:
    """Publish frames, a second at most in each message: that bounds a subscriber's queue.

    The shift puts the source's clock on the monotonic one, and the offset that on the wall's.
    """
    optics = acquisition.setup.optics
    for first in range(0, len(frames.flags), SAMPLE_RATE_HZ):
        stop = min(first + SAMPLE_RATE_HZ, len(frames.flags))
        block = framing.to_block(acquisition, framing.cut(frames, first, stop))
        at_s = round(time_s + first / SAMPLE_RATE_HZ, 3)
        monotonic_ns = int(frames.drdy_ns[first]) + clock_shift_ns
        stamps = round(monotonic_ns / 1e9, 6), round((monotonic_ns + wall_offset_ns) / 1e9, 6)
        if publisher.wants(SignalsMessage.topic.name):
            array = np.array(block.signals)
            publisher.publish(SignalsMessage(SAMPLE_RATE_HZ, *stamps).at(at_s, array))
        if optics and (light := block.light) and publisher.wants(OpticsMessage.topic.name):
            rows = [
                rows for rows in (light.lit, light.ambient, light.current_ma) if rows is not None
            ]
            publisher.publish(OpticsMessage(optics.rate_hz, *stamps).at(at_s, np.vstack(rows)))
