"""Runs the sleep analyzer on arrays."""

import contextlib
import math
import os
import tempfile
from types import SimpleNamespace
from unittest.mock import patch

from appliance.analysis.staging import analyzer
from appliance.analysis.staging.settings import SleepSettings
from appliance.results.model import add_weights
from appliance.signals import Block, Channel, Kind, Setup, sample_at
from tests.recordings import MODELS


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


def staged_lead(eeg, rate_hz, **settings):
    """One central lead, from an amplifier that has no limits."""
    return staged(Setup((Channel("EEG C3-A2", Kind.EEG, rate_hz),)), [eeg], **settings)


@contextlib.contextmanager
def temporary_weights():
    """For a benchmark: adds the network's weights, and says whether the authors' files exist."""
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, SOMNOBOX_MODEL_DIR=folder):
        yield MODELS.is_dir() and bool(add_weights(MODELS))
