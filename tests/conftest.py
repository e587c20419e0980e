import contextlib
import os
import random
import re
import signal
import socket
import subprocess
import sys
import threading
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# No test sees the network's weights that this computer may have.
os.environ["SOMNOBOX_MODEL_DIR"] = os.path.join(os.devnull, "model")
# Nor does any depend on whether a time server has set this computer's clock.
os.environ["SOMNOBOX_CLOCK"] = "trusted"

import psutil
import pytest
from hypothesis import settings

from tests.recordings import DATA

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


# Under `nohup` or `&` these are ignored, and every child would inherit that. A handler is not
# inherited, so this process still ignores them and its children do not.
for _number in (signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM):
    if signal.getsignal(_number) == signal.SIG_IGN:
        signal.signal(_number, lambda *_: None)


_KILL_TIMER = pytest.StashKey()


def pytest_timeout_set_timer(item, settings):
    """A test that times out still waits for its children on the way out, so they are killed."""
    timer = item.stash[_KILL_TIMER] = threading.Timer(settings.timeout + 2, _kill_children)
    timer.daemon = True
    timer.start()


def pytest_timeout_cancel_timer(item):
    if timer := item.stash.get(_KILL_TIMER, None):
        timer.cancel()


def _kill_children():
    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess):
            child.kill()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(call):
    """Where the recordings are, a test that skips for want of them fails."""
    report = yield
    if report.skipped and call.excinfo and DATA.is_dir():
        reason = str(call.excinfo.value)
        if re.search(rf"recordings|{re.escape(str(DATA))}", reason, re.IGNORECASE):
            report.outcome, report.longrepr = "failed", f"{DATA} is there, yet: {reason}"
    return report


@pytest.fixture(scope="session")
def data() -> Path:
    """The folder of public recordings."""
    if not DATA.is_dir():
        assert "SOMNOBOX_RECORDINGS" not in os.environ, f"there is no folder {DATA}"
        pytest.skip(f"the public recordings are not in {DATA}; set SOMNOBOX_RECORDINGS")
    return DATA


@pytest.fixture(scope="session")
def somnobox():
    """Runs the command in a process of its own."""

    def run(*words, **options):
        command = [sys.executable, "-m", "appliance", *map(str, words)]
        return subprocess.run(command, capture_output=True, text=True, check=False, **options)

    return run


@pytest.fixture
def endpoint():
    """A loopback endpoint whose port and the next one up are free."""
    while True:
        # Below those that the system hands out, which another program may get between two starts.
        port = random.SystemRandom().randrange(17_000, 32_000, 2)
        with socket.socket() as feed, socket.socket() as requests:
            try:
                feed.bind(("127.0.0.1", port))
                requests.bind(("127.0.0.1", port + 1))
            except OSError:
                continue
        return f"tcp://127.0.0.1:{port}"
