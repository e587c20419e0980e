"""Real outlets, and a recorder for them."""

import numpy as np
import pylsl

from tests.supervisor.harness import PATIENCE_S


def outlet(name, kind, rate_hz, channels, values="float32", source_id=None, optodes=()):
    """`channels` is a count, or each one's metadata."""
    count = channels if isinstance(channels, int) else len(channels)
    info = pylsl.StreamInfo(name, kind, count, rate_hz, values, source_id or name)
    listed = info.desc().append_child("channels")
    for channel in () if isinstance(channels, int) else channels:
        element = listed.append_child("channel")
        for key, text in channel.items():
            element.append_child_value(key, str(text))
    return pylsl.StreamOutlet(info, max_buffered=1800)


def lead(label, unit="microvolts", kind="EEG"):
    return {"label": label, "unit": unit, "type": kind}


LIGHTS = [
    {"type": "Intensity", "source": "S1", "detector": "D1", "wavelen": nm, "distance": 30}
    | {"unit": "V"}
    for nm in (760, 850)
]


def await_inlets(*outlets):
    assert all(each.wait_for_consumers(PATIENCE_S) for each in outlets)


def push(to, values, stamps):
    if len(stamps):
        to.push_chunk(np.ascontiguousarray(np.transpose(values), np.float32), list(stamps))


def lag_s(values, times_s, hz):
    """How far a recorded sine of this frequency lies behind one that began at time 0."""
    phase = 2 * np.pi * hz * times_s
    basis = np.array([np.sin(phase), np.cos(phase), np.ones_like(phase)]).T
    sine, cosine, _ = np.linalg.lstsq(basis, values, rcond=None)[0]
    return float(np.arctan2(-cosine, sine) / (2 * np.pi * hz))
