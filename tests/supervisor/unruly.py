"""An analyzer that returns what it may not, as the file in $UNRULY says."""

import itertools
import math
import os
import sys
from pathlib import Path

import numpy as np

from appliance.analysis.base import AnalyzerOutput
from appliance.signals import LiveResult

RESULTS = {
    "unlisted topic": lambda: [LiveResult("mine", 0.0)],
    "topic that is a list": lambda: [LiveResult([], 0.0)],
    "status": lambda: [LiveResult("status", 0.0, {"state": "stopped"})],
    "signals": lambda: [LiveResult("signals", 0.0)],
    "no JSON form": lambda: [LiveResult("event", 0.0, {"kind": object()})],
    "not Unicode": lambda: [LiveResult("event", 0.0, {"kind": "\udc80"})],
    "envelope": lambda: [LiveResult("event", 0.0, {"seq": 7})],
    "fields that are none": lambda: [LiveResult("event", 0.0, None)],
    "quality without problems": lambda: [LiveResult("quality", 0.0)],
    "quality with a number": lambda: [LiveResult("quality", 0.0, {"problems": 3})],
    "NaN time": lambda: [LiveResult("spectrum", math.nan)],
    "text time": lambda: [LiveResult("event", "noon")],
    "None": lambda: None,
    "not results": lambda: [1],
    "endless": lambda: itertools.repeat(LiveResult("event", 0.0)),
    "too many": lambda: [LiveResult("event", 0.0)] * 10**6,
    "huge field": lambda: [LiveResult("event", 0.0, {"kind": "x" * 2**21})],
    "huge array": lambda: [LiveResult("map", 0.0, {}, np.broadcast_to(0.0, (10**6, 10**6)))],
    "huge in all": lambda: [LiveResult("map", 0.0, {}, np.zeros(10**5))] * 500,
    "exit": sys.exit,
}
FINDINGS = {
    "None": None,
    "held back": AnalyzerOutput(results=[LiveResult("mine", 0.0)]),
    "tables": AnalyzerOutput(tables=[]),
    "path": AnalyzerOutput(tables={"../x": {"a": np.zeros(1)}}),
    "ragged": AnalyzerOutput(tables={"x": {"a": np.zeros(1), "b": np.zeros(2)}}),
    "list": AnalyzerOutput(tables={"x": {"a": [1]}}),
    "no onset": AnalyzerOutput(tables={"events": {"a": np.zeros(1)}}),
    "NaN onset": AnalyzerOutput(tables={"epochs": {"onset_s": np.array([np.nan])}}),
    "stage": AnalyzerOutput(tables={"epochs": {"onset_s": np.zeros(1), "stage": np.array(["Z"])}}),
    "section": AnalyzerOutput(summary={"x": 1}),
    "figure": AnalyzerOutput(summary={"x": {"y": object()}}),
    "our section": AnalyzerOutput(summary={"duration_s": {}}),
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
        return AnalyzerOutput(tables={"fed": {"seconds": np.array([self.seconds])}})


def build(setup, settings, parts):
    return Unruly(Path(os.environ["UNRULY"]))
