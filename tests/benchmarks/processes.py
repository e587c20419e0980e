"""Runs the supervisor as a user would, and watches its processes from outside."""

import contextlib
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import psutil

from appliance.feed import Client
from appliance.storage.night import store
from tests.recordings import ROOT

MB = 1e6


def free_endpoint():
    while True:
        with socket.create_server(("127.0.0.1", 0)) as first, contextlib.suppress(OSError):
            port = first.getsockname()[1]
            with socket.create_server(("127.0.0.1", port + 1)):
                return f"tcp://127.0.0.1:{port}"


def environment(variables=None):
    """With compiled bytecode, as an installed copy has: compiling leaves memory in use."""
    cache = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(ROOT / "build" / "bytecode")}
    return os.environ | cache | (variables or {})


class Run:
    """`memory` holds (night's time, state, bytes resident in the supervisor and its child)."""

    def __init__(self, folder, settings, flags, variables=None, wrapper=()):
        self.data, self.endpoint = Path(folder, "nights"), free_endpoint()
        (config := Path(folder, "box.toml")).write_text(settings)
        words = ["run", "--config", config, "--data", self.data, "--feed", self.endpoint, *flags]
        self.memory, self.status = [], {"time_s": 0, "state": "recording"}
        self.statuses = []
        self.began = time.monotonic()
        self.process = psutil.Popen(
            [*wrapper, sys.executable, "-P", "-m", "appliance", *map(str, words)],
            env=environment(variables),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        self._watcher = threading.Thread(target=self._watch)
        self._watcher.start()

    def _watch(self):
        with Client(self.endpoint, ["status"]) as client:
            while self.process.poll() is None:
                if message := client.receive(0.1):
                    self.status = message.fields
                    self.statuses.append(message.fields)
                with contextlib.suppress(psutil.Error):
                    tree = [self.process, *self.process.children(recursive=True)]
                    resident = sum(process.memory_info().rss for process in tree)
                    self.memory.append((self.status["time_s"], self.status["state"], resident))
        self.seconds = time.monotonic() - self.began

    def wait(self):
        self._watcher.join()
        assert self.process.returncode == 0
        return store.list_nights(self.data)[-1]

    def peak_mb(self, state=None, until_s=float("inf")):
        return max(b for t, s, b in self.memory if state in (s, None) and t <= until_s) / MB


def compile_bytecode(variables=None):
    """A short night, which imports all that a long one does."""
    with running("--simulate", "--speed", "max", "--duration", 65, variables=variables) as run:
        run.wait()


@contextlib.contextmanager
def running(*flags, settings="", variables=None, wrapper=()):
    with tempfile.TemporaryDirectory() as folder:
        run = Run(folder, settings, flags, variables, wrapper)
        try:
            yield run
        finally:
            if run.process.poll() is None:
                run.process.kill()
