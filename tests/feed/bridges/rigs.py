"""A bridge in a thread, and a box that says what a test tells it to."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor

from appliance.feed import Client
from appliance.feed.bridges.runner import run_bridge
from appliance.schema.hemoglobin import HemoglobinMessage


@contextlib.contextmanager
def pumping(endpoint, bridge, topics):
    over = threading.Event()
    with (
        Client(endpoint, topics, catch_up=False) as feed,
        contextlib.closing(bridge),
        ThreadPoolExecutor(1) as pool,
    ):
        work = pool.submit(run_bridge, feed, bridge, over, lambda: False)
        try:
            yield
        finally:
            over.set()
        work.result()


def status(**fields):
    items = [{"level": "warn", "text": text} for text in fields.get("warnings", ())]
    return {
        "health": {"level": "warn" if items else "good", "items": items},
        "state": "recording",
        "source": "simulated",
        "warnings": [],
        "electrodes": {"contact": True},
        "disk": {"free_bytes": 12_340_000_000},
        "battery": None,
        "sent": {},
    } | fields


def stage(name):
    unknown = {"rule_stage": None, "evidence": {}, "leads": [], "left_out": {}, "gain": None}
    return {"stage": name, "probabilities": {}} | unknown


def beat(rate_bpm):
    return {
        "kind": "beat",
        "source": "ecg",
        "interval_ms": None,
        "rate_bpm": rate_bpm,
        "typical": True,
    }


def hemoglobin(**fields):
    return {name: [] for name in HemoglobinMessage.__struct_fields__} | {"pulse_bpm": None} | fields
