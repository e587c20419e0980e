"""A supervisor in a thread, on the simulated board, with a client to ask it."""

import contextlib
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from appliance.analysis.registry import ANALYZERS
from appliance.config import parse_config
from appliance.feed import Client
from appliance.simulation.board import open_simulated_board
from appliance.storage.night import store
from appliance.supervisor import RunOptions, Supervisor
from appliance.supervisor.clock import SystemClock

PATIENCE_S = 120
QUALITY = tuple(entry for entry in ANALYZERS if entry.name == "quality")


class SetClock(SystemClock):
    """The wall clock reads `zero_s` when the monotonic one reads 0."""

    def __init__(self, zero_s, synced=True, boot="boot", uptime_s=None):
        super().__init__()
        self.zero_s, self.synced, self.boot = zero_s, synced, boot
        self.set_by, self.wakes_on_saved_time = None, False
        self._booted_ns = 0 if uptime_s is None else time.monotonic_ns() - uptime_s * 10**9

    def monotonic_ns(self):
        return time.monotonic_ns() - self._booted_ns

    def wall_ns(self):
        return self.monotonic_ns() + round(self.zero_s * 1e9)

    def is_synced(self):
        return self.synced

    def known_by(self):
        return "network" if self.synced else self.set_by


def until(condition, what="the condition"):
    deadline = time.monotonic() + PATIENCE_S
    while not (outcome := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return outcome


def fault(kind, at_s, for_s=None, lead=None):
    lines = ["[[simulation.faults]]", f'kind = "{kind}"', f"at_s = {at_s}"]
    lines += [f"for_s = {for_s}"] if for_s else []
    return "\n".join([*lines, f'lead = "{lead}"' if lead else "", ""])


class Running:
    def __init__(self, config, supervisor, future):
        self.config, self.supervisor, self._future = config, supervisor, future
        self.client = Client(config.feed.endpoint, (), timeout_s=PATIENCE_S)

    def status_when(self, condition):
        return until(lambda: condition(status := self.client.status()) and status, "a status")

    def in_state(self, state):
        return self.status_when(
            lambda s: s["state"] == state and (state != "recording" or s["night"])
        )

    def warned(self, words):
        return self.status_when(lambda status: any(words in text for text in status["warnings"]))

    def past(self, time_s):
        return self.status_when(lambda status: status["night"] and status["time_s"] >= time_s)

    def outcome(self):
        return self._future.result(PATIENCE_S)

    def close_night(self):
        """Stop without waiting for the analysis, and give the newest night."""
        self.supervisor.stop()
        self.supervisor.stop()
        assert not self.outcome().errors
        return self.nights()[-1]

    def nights(self):
        return store.list_nights(self.config.data_folder)


@contextlib.contextmanager
def running(folder, endpoint, settings="", *, speed=None, **options):
    text = f'data = "nights"\nstate = "state"\nfeed.endpoint = "{endpoint}"\n{settings}'
    config = parse_config(text, Path(folder, "config.toml"))
    options.setdefault("analyzers", ())
    options.setdefault(
        "open_board", lambda: open_simulated_board(config.board, config.simulation, speed=speed)
    )
    supervisor = Supervisor(RunOptions(config, at_full_speed=speed is None, **options))
    with ThreadPoolExecutor(1) as pool:
        box = Running(config, supervisor, pool.submit(supervisor.run))
        try:
            yield box
        finally:
            supervisor.stop()
            supervisor.stop()
            box.client.close()
        box.outcome()
