"""`somnobox demo`: a synthetic night on the simulated board, shown live, and its report."""

from __future__ import annotations

import argparse
import contextlib
import math
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import msgspec

from appliance.cli import options
from appliance.cli.console import Console
from appliance.cli.run import conclude, speed, supervise
from appliance.cli.sigterm import unwinding_on_sigterm
from appliance.cli.summary_text import clock
from appliance.config import Config
from appliance.feed import Message
from appliance.simulation.board import open_simulated_board
from appliance.supervisor import RunOptions

EXAMPLE = "somnobox demo --speed 60 --keep-serving"
_DEPTHS = ("W", "R", "N1", "N2", "N3", "N4")
_EPOCHS_PER_LINE = 10
_PAGE_START_S = 20.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--speed", type=speed, default=120.0, metavar="X|max", help="default: %(default)g"
    )
    parser.add_argument(
        "--duration",
        type=options.number,
        default=3 * 3600.0,
        metavar="S",
        help="the night's length (default: 3 hours)",
    )
    options.add_data(parser)
    options.add_feed(parser)
    parser.add_argument("--port", type=int, help="of the page (default: 8080, or a free one)")
    parser.add_argument(
        "--keep-serving", action="store_true", help="keep the page up afterwards, until Ctrl-C"
    )


def run(arguments: argparse.Namespace) -> int:
    arguments.feed = arguments.feed or f"tcp://127.0.0.1:{_free_port(5556, count=2)}"
    config = options.with_places(Config(), arguments)
    hours = min(math.ceil(arguments.duration / 3600), 1000)
    simulation = msgspec.structs.replace(config.simulation, hours=hours)
    pace = arguments.speed if math.isfinite(arguments.speed) else None
    plan = RunOptions(
        config,
        lambda: open_simulated_board(config.board, simulation, speed=pace),
        duration_s=arguments.duration,
        at_full_speed=pace is None,
        may_resume=False,
    )
    print("A synthetic sleeper on the simulated board. Ctrl-C ends the night early.", flush=True)
    port = arguments.port or _free_port(config.web.port)
    with unwinding_on_sigterm(), _page(config, port) as page:
        print(f"Feed: {config.feed.endpoint}", flush=True)
        with Console(), _shown(config):
            status = conclude(supervise(plan))
        if arguments.keep_serving and page.poll() is None:
            print("The page stays up until Ctrl-C.", flush=True)
            with contextlib.suppress(KeyboardInterrupt):
                page.wait()
    return status


def _free_port(first: int, count: int = 1) -> int:
    for port in range(first, first + 1000, count):
        with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
            for offset in range(count):
                stack.enter_context(socket.create_server(("127.0.0.1", port + offset)))
            return port
    return first


@contextlib.contextmanager
def _page(config: Config, port: int) -> Iterator[subprocess.Popen[bytes]]:
    """The page, with settings of its own: trying them out must not touch a real box's."""
    with tempfile.TemporaryDirectory(prefix="somnobox-demo-") as folder:
        file = Path(folder, "config.toml")
        file.write_text(f'state = "."\nsimulate = true\n\n[web]\nport = {port}\n')
        words = ["--config", file, "--data", config.data_folder, "--feed", config.feed.endpoint]
        page = subprocess.Popen(
            [sys.executable, "-m", "appliance", "serve", *map(str, words)],
            stdout=subprocess.DEVNULL,
        )
        try:
            deadline = time.monotonic() + _PAGE_START_S
            while page.poll() is None and time.monotonic() < deadline:
                with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                    print(f"Page: http://127.0.0.1:{port}/", flush=True)
                    break
                time.sleep(0.1)
            yield page
        finally:
            page.terminate()
            page.wait()


@contextlib.contextmanager
def _shown(config: Config) -> Iterator[None]:
    """Print the night as a subscriber sees it."""
    over = threading.Event()

    def follow() -> None:
        latest: dict[str, Message] = {}
        with config.client(("stage", "hemoglobin", "heart")) as client:
            while not over.is_set():
                for message in client.messages(timeout_s=0.2):
                    latest[message.fields.get("kind", message.topic)] = message
                    if message.topic == "stage" and message.seq % _EPOCHS_PER_LINE == 0:
                        with contextlib.suppress(BrokenPipeError):
                            print(_line(latest), flush=True)

    thread = threading.Thread(target=follow, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join(timeout=2)


def _line(latest: dict[str, Message]) -> str:
    """A hypnogram on its side, with hemoglobin and the heart beside it."""
    stage = latest["stage"]
    track = "".join(f"{name if name == stage['stage'] else '.':<3}" for name in _DEPTHS)
    line = f"{clock(stage.time_s):>8}  {track}"
    hbo_um = latest["hemoglobin"]["hbo_clean_um"][0] if "hemoglobin" in latest else None
    rate_bpm = latest["beat"]["rate_bpm"] if "beat" in latest else None
    line += "" if hbo_um is None else f"  HbO {hbo_um:+5.2f} uM"
    return line + ("" if rate_bpm is None else f"  heart {rate_bpm:3.0f}/min")
