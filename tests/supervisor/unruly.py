"""An analyzer that returns what it may not, as the file in $UNRULY says."""

import itertools
import math
import os
import sys
from pathlib import Path

import numpy as np

from appliance.analysis.base import AnalyzerOutput
from appliance.schema.plugins import PluginColumns, PluginSection
from tests.loose import loose_result

RESULTS = {
    "unlisted topic": lambda: [loose_result("mine", 0.0)],
    "topic that is a list": lambda: [loose_result([], 0.0)],
    "status": lambda: [loose_result("status", 0.0, {"state": "stopped"})],
    "signals": lambda: [loose_result("signals", 0.0)],
    "no JSON form": lambda: [loose_result("event", 0.0, {"kind": object()})],
    "not Unicode": lambda: [loose_result("event", 0.0, {"kind": "\udc80"})],
    "envelope": lambda: [loose_result("event", 0.0, {"seq": 7})],
    "fields that are none": lambda: [loose_result("event", 0.0, None)],
    "quality without problems": lambda: [loose_result("quality", 0.0)],
    "quality with a number": lambda: [loose_result("quality", 0.0, {"problems": 3})],
    "NaN time": lambda: [loose_result("spectrum", math.nan)],
    "text time": lambda: [loose_result("event", "noon")],
    "None": lambda: None,
    "not results": lambda: [1],
    "endless": lambda: itertools.repeat(loose_result("event", 0.0)),
    "too many": lambda: [loose_result("event", 0.0)] * 10**6,
    "huge field": lambda: [loose_result("event", 0.0, {"kind": "x" * 2**21})],
    "huge array": lambda: [loose_result("map", 0.0, {}, np.broadcast_to(0.0, (10**6, 10**6)))],
    "huge in all": lambda: [loose_result("map", 0.0, {}, np.zeros(10**5))] * 500,
    "exit": sys.exit,
}
OUTPUTS = {
    "None": None,
    "held back": AnalyzerOutput(results=[loose_result("mine", 0.0)]),
    "tables": AnalyzerOutput.of({"x": {}}),
    "path": AnalyzerOutput.of(PluginColumns("../x", {"a": np.zeros(1)})),
    "ragged": AnalyzerOutput.of(PluginColumns("x", {"a": np.zeros(1), "b": np.zeros(2)})),
    "list": AnalyzerOutput.of(PluginColumns("x", {"a": [1]})),
    "no onset": AnalyzerOutput.of(PluginColumns("events", {"a": np.zeros(1)})),
    "NaN onset": AnalyzerOutput.of(PluginColumns("epochs", {"onset_s": np.array([np.nan])})),
    "stage": AnalyzerOutput.of(
        PluginColumns("epochs", {"onset_s": np.zeros(1), "stage": np.array(["Z"])})
    ),
    "section": AnalyzerOutput.of(PluginSection("x", 1)),
    "figure": AnalyzerOutput.of(PluginSection("x", {"y": object()})),
    "our section": AnalyzerOutput.of(PluginSection("duration_s", {})),
    "warnings": AnalyzerOutput(warnings=[1]),
}


class Unruly:
    def __init__(self, order):
        self.order, self.seconds = order, 0

    def feed(self, block):
        self.seconds += len(block.signals[0]) // 250
        return RESULTS.get(self.order.read_text(), list)()

    def finish(self):
        if self.order.read_text() == "fail to finish once":
            self.order.write_text("")
            raise RuntimeError("on purpose")
        return AnalyzerOutput.of(PluginColumns("fed", {"seconds": np.array([self.seconds])}))


def build(setup, settings, parts):
    return Unruly(Path(os.environ["UNRULY"]))
