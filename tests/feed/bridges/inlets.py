"""Real inlets, with discovery kept to loopback."""

import contextlib
import os

import pylsl

from tests.feed.networks import own_network
from tests.supervisor.harness import PATIENCE_S, until

_LOOPBACK_ONLY = """
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
MachineAddresses = {127.0.0.1}
ListenAddress = 127.0.0.1
Interfaces = {127.0.0.1}
[lab]
KnownPeers = {127.0.0.1}
SessionID = tests-%d
[log]
level = -2
"""


@contextlib.contextmanager
def lsl_on_loopback(folder, monkeypatch):
    """liblsl reads its settings once, so they must be the same all through a process."""
    (settings := folder / "lsl_api.cfg").write_text(_LOOPBACK_ONLY % os.getpid())
    monkeypatch.setenv("LSLAPICFG", str(settings))
    with own_network():
        yield


def find(source_id, timeout_s=PATIENCE_S):
    return pylsl.resolve_byprop("source_id", source_id, timeout=timeout_s)


def inlet_of(source_id):
    inlet = pylsl.StreamInlet(find(source_id)[0])
    inlet.open_stream(PATIENCE_S)
    # An outlet answers before it has a queue for the inlet, and drops samples until it has.
    inlet.time_correction(PATIENCE_S)
    return inlet


def described(inlet, key):
    channel, values = inlet.info(PATIENCE_S).desc().child("channels").child("channel"), []
    while not channel.empty():
        values.append(channel.child_value(key))
        channel = channel.next_sibling()
    return values


def pull(inlet, count):
    samples, stamps = [], []

    def has_enough():
        values, times = inlet.pull_chunk(0.0, count - len(samples))
        samples.extend(values)
        stamps.extend(times)
        return len(samples) == count

    until(has_enough, "samples")
    return samples, stamps
