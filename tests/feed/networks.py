"""Network namespaces of a test's own."""

import contextlib
import ctypes
import os
import shutil
import subprocess

import pytest
import zmq

_NEW_NETWORK = 0x40000000
_LIBC = ctypes.CDLL(None)


def ip(words):
    subprocess.run(["ip", *words.split()], check=True)


@contextlib.contextmanager
def own_network():
    """Moves this thread, and the threads and processes that it starts, to a network with nothing
    but loopback. Gives whether that was allowed, as it is to root."""
    # The threads that all clients share start with the first socket, and must stay at home.
    zmq.Context.instance().socket(zmq.PAIR).close()
    with open("/proc/thread-self/ns/net") as home:
        if not shutil.which("ip") or _LIBC.unshare(_NEW_NETWORK):
            yield False
            return
        try:
            ip("link set lo up")
            yield True
        finally:
            assert _LIBC.setns(home.fileno(), _NEW_NETWORK) == 0


@contextlib.contextmanager
def across_a_link(server):
    """Enters `server` on a network of its own, at 192.0.2.1. This thread reaches it from another,
    through the device `laptop`."""
    with own_network() as is_own, contextlib.ExitStack() as stack:
        if not is_own:
            pytest.skip("network namespaces need root and iproute2")
        laptop = stack.enter_context(open("/proc/thread-self/ns/net"))
        with own_network():
            there = f"/proc/{os.getpid()}/fd/{laptop.fileno()}"
            ip(f"link add name box type veth peer name laptop netns {there}")
            ip("address add 192.0.2.1/24 dev box")
            ip("link set dev box up")
            box = stack.enter_context(server)
        ip("address add 192.0.2.2/24 dev laptop")
        ip("link set dev laptop up")
        yield box
