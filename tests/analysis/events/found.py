"""Runs the detector, and matches what it found with someone else's marks."""

from dataclasses import dataclass

import numpy as np

from appliance.analysis.events.detector import EventDetector
from appliance.analysis.events.settings import EventSettings
from appliance.signals import Block, Channel, Kind, Setup, sample_at


@dataclass(frozen=True)
class Found:
    epochs: list
    events: list
    warnings: list

    def of(self, kind, channel=None):
        return [e for e in self.events if e.kind == kind and channel in (None, e.channel)]

    def spans(self, kind, channel=None):
        return [(e.onset_s, e.onset_s + e.duration_s) for e in self.of(kind, channel)]


def setup_of(labels, rate_hz):
    """Each label begins with its kind."""
    return Setup(tuple(Channel(label, Kind(label[:3].lower()), rate_hz) for label in labels))


def detect(leads, rate_hz=100.0, block_s=120.0, **settings):
    """`leads` holds microvolts by label."""
    detector = EventDetector(setup_of(leads, rate_hz), EventSettings(**settings))
    step = sample_at(block_s, rate_hz)
    epochs = []
    for first in range(0, max(map(len, leads.values())), step):
        epochs += detector.feed(Block(tuple(x[first : first + step] for x in leads.values())))
    events = [event for epoch in epochs for event in epoch.events] + detector.finish()
    return Found(epochs, events, detector.warnings)


def leads_of(recording, stop_s=None):
    block = recording.read(0, stop_s or recording.duration_s)
    return {c.label: x for c, x in zip(recording.setup.channels, block.signals, strict=True)}


def agreement(ours, theirs, least_overlap=0.2):
    """Precision, recall and F1 of spans matched one to one, by intersection over union."""
    if not (len(ours) and len(theirs)):
        return 0.0, 0.0, 0.0
    starts, stops = np.array(theirs).T
    free = np.ones(len(theirs), bool)
    for start, stop in ours:
        shared = np.minimum(stop, stops) - np.maximum(start, starts)
        overlap = free * shared / (np.maximum(stop, stops) - np.minimum(start, starts))
        if overlap.max() > least_overlap:
            free[overlap.argmax()] = False
    hits = np.count_nonzero(~free)
    return hits / len(ours), hits / len(theirs), 2 * hits / (len(ours) + len(theirs))
