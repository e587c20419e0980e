"""An analyzer that returns what it may not, as the file in $UNRULY says."""

import itertools
import math
import os
import sys
from pathlib import Path

import numpy as np

from appliance.analysis.analyzer import Findings
from appliance.signals import Result

RESULTS = {
    "unlisted topic": lambda: [Result("mine", 0.0)],
    "topic that is a list": lambda: [Result([], 0.0)],
    "status": lambda: [Result("status", 0.0, {"state": "stopped"})],
    "signals": lambda: [Result("signals", 0.0)],
    "no JSON form": lambda: [Result("event", 0.0, {"kind": object()})],
    "not Unicode": lambda: [Result("event", 0.0, {"kind": "\udc80"})],
    "envelope": lambda: [Result("event", 0.0, {"seq": 7})],
    "fields that are none": lambda: [Result("event", 0.0, None)],
    "quality without problems": lambda: [Result("quality", 0.0)],
    "quality with a number": lambda: [Result("quality", 0.0, {"problems": 3})],
    "NaN time": lambda: [Result("spectrum", math.nan)],
    "text time": lambda: [Result("event", "noon")],
    "None": lambda: None,
    "not results": lambda: [1],
    "endless": lambda: itertools.repeat(Result("event", 0.0)),
    "too many": lambda: [Result("event", 0.0)] * 10**6,
    "huge field": lambda: [Result("event", 0.0, {"kind": "x" * 2**21})],
    "huge array": lambda: [Result("map", 0.0, {}, np.broadcast_to(0.0, (10**6, 10**6)))],
    "huge in all": lambda: [Result("map", 0.0, {}, np.zeros(10**5))] * 500,
    "exit": sys.exit,
}
FINDINGS = {
    "None": None,
    "held back": Findings(results=[Result("mine", 0.0)]),
    "tables": Findings(tables=[]),
    "path": Findings(tables={"../x": {"a": np.zeros(1)}}),
    "ragged": Findings(tables={"x": {"a": np.zeros(1), "b": np.zeros(2)}}),
    "list": Findings(tables={"x": {"a": [1]}}),
    "no onset": Findings(tables={"events": {"a": np.zeros(1)}}),
    "NaN onset": Findings(tables={"epochs": {"onset_s": np.array([np.nan])}}),
    "stage": Findings(tables={"epochs": {"onset_s": np.zeros(1), "stage": np.array(["Z"])}}),
    "section": Findings(summary={"x": 1}),
    "figure": Findings(summary={"x": {"y": object()}}),
    "our section": Findings(summary={"duration_s": {}}),
    "warnings": Findings(warnings=[1]),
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
        return Findings(tables={"fed": {"seconds": np.array([self.seconds])}})


def build(setup, settings, parts):
    return Unruly(Path(os.environ["UNRULY"]))
