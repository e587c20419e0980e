"""Runs the sleep analyzer on arrays."""

import math
from types import SimpleNamespace

from appliance.analysis.staging import analyzer
from appliance.analysis.staging.settings import SleepSettings
from appliance.signals import Block, sample_at


def staged(setup, signals, block_s=120.0, parts=("stages",), **settings):
    sleep = analyzer.build(setup, SleepSettings(**settings), parts)
    leads = [(signal, c.rate_hz) for signal, c in zip(signals, setup.channels, strict=True)]
    results = []
    for at in range(math.ceil(len(signals[0]) / leads[0][1] / block_s)):
        start_s, stop_s = at * block_s, (at + 1) * block_s
        pieces = (signal[sample_at(start_s, hz) : sample_at(stop_s, hz)] for signal, hz in leads)
        results += sleep.feed(Block(tuple(pieces)))
    findings = sleep.finish()
    return SimpleNamespace(
        messages=[result.fields for result in results if result.topic == "stage"],
        results=results + findings.results,
        epochs=findings.tables.get("epochs"),
        tables=findings.tables,
        summary=findings.summary,
        warnings=findings.warnings,
    )
