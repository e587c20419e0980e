"""An analyzer that counts seconds, and misbehaves at the 20th as the file in $TROUBLE says."""

import ctypes
import os
import signal
import time
from pathlib import Path

import numpy as np

from appliance.analysis.base import AnalyzerOutput
from appliance.schema.plugins import PluginSection
from tests.loose import loose_result


class Counting:
    def __init__(self):
        self.seconds = 0

    def feed(self, block):
        results = []
        for samples in block.signals[0].reshape(-1, 250):
            if self.seconds == 20 and np.isfinite(samples).any():
                misbehave(Path(os.environ["TROUBLE"]))
            results.append(loose_result("event", float(self.seconds), {"kind": "second"}))
            self.seconds += 1
        return results

    def finish(self):
        return AnalyzerOutput.of(PluginSection("counting", {"seconds": self.seconds}))


def misbehave(order):
    kind, _, how_often = order.read_text().partition(" ")
    if how_often == "once":
        order.write_text("")
    if kind == "raise":
        raise RuntimeError("on purpose")
    if kind == "crash":
        ctypes.string_at(0)
    if kind == "freeze":
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM])
    if kind:
        time.sleep(3600)


def build(setup, settings, parts):
    return Counting()
