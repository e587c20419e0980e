"""`somnobox demo`: a synthetic night on the simulated board, shown live, and its report."""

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
from typing import Annotated

import msgspec

from appliance.cli import flags
from appliance.cli.console import Console
from appliance.cli.flags import Flag, not_negative
from appliance.cli.options import DataFlag, FeedFlag, with_places
from appliance.cli.run import conclude, supervise
from appliance.cli.sigterm import unwinding_on_sigterm
from appliance.cli.summary_text import clock
from appliance.config import Config
from appliance.schema.heart import BeatMessage
from appliance.schema.hemoglobin import HemoglobinMessage
from appliance.schema.staging import StageMessage
from appliance.simulation.board import open_simulated_board
from appliance.supervisor import RunOptions

EXAMPLE = "somnobox demo --speed 60 --keep-serving"
_DEPTHS = ("W", "R", "N1", "N2", "N3", "N4")
_EPOCHS_PER_LINE = 10
_PAGE_START_S = 20.0


class Options(msgspec.Struct, kw_only=True):
    speed: Annotated[
        float, Flag("a multiple of real time (default: %(default)g)", "X|max", flags.speed)
    ] = 120.0
    duration: Annotated[float, Flag("the night's length (default: 3 hours)", "S", not_negative)] = (
        3 * 3600.0
    )
    data: DataFlag = None
    feed: FeedFlag = None
    port: Annotated[int | None, Flag("the page's port (default: 8080, or a free one)")] = None
    keep_serving: Annotated[bool, Flag("keep the page up until Ctrl-C, as on a terminal")] = False


def run(options: Options) -> int:
    feed = options.feed or f"tcp://127.0.0.1:{_free_port(5556, count=2)}"
    config = with_places(Config(), data=options.data, feed=feed)
    hours = min(math.ceil(options.duration / 3600), 1000)
    simulation = msgspec.structs.replace(config.simulation, hours=hours)
    pace = options.speed if math.isfinite(options.speed) else None
    run_options = RunOptions(
        config,
        lambda: open_simulated_board(config.board, simulation, speed=pace),
        duration_s=options.duration,
        at_full_speed=pace is None,
        may_resume=False,
    )
    print("A synthetic sleeper on the simulated board. Ctrl-C ends the night early.", flush=True)
    port = options.port or _free_port(config.web.port)
    with unwinding_on_sigterm(), _page(config, port) as page:
        print(f"Feed: {config.feed.endpoint}", flush=True)
        with Console(), _shown(config):
            status = conclude(result := supervise(run_options))
        is_watched = all(stream and stream.isatty() for stream in (sys.stdin, sys.stdout))
        if (options.keep_serving or is_watched) and page.poll() is None:
            for night in result.nights[-1:]:
                print(f"The night: http://127.0.0.1:{port}/#/nights/{night.name}")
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
        hbo_um: float | None = None
        rate_bpm: float | None = None
        with config.client(("stage", "hemoglobin", "heart")) as client:
            while not over.is_set():
                for message in client.messages(timeout_s=0.2):
                    if hemoglobin := message.decode(HemoglobinMessage):
                        hbo_um = hemoglobin.hbo_clean_um[0]
                    if beat := message.decode(BeatMessage):
                        rate_bpm = beat.rate_bpm
                    if (
                        epoch := message.decode(StageMessage)
                    ) and message.seq % _EPOCHS_PER_LINE == 0:
                        with contextlib.suppress(BrokenPipeError):
                            print(_line(message.time_s, epoch.stage, hbo_um, rate_bpm), flush=True)

    thread = threading.Thread(target=follow, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join(timeout=2)


def _line(time_s: float, stage: str, hbo_um: float | None, rate_bpm: float | None) -> str:
    """A row of a hypnogram on its side, with hemoglobin and the heart beside it."""
    line = f"{clock(time_s):>8}  " + "".join(
        f"{name if name == stage else '.':<3}" for name in _DEPTHS
    )
    line += "" if hbo_um is None else f"  HbO {hbo_um:+5.2f} uM"
    return line + ("" if rate_bpm is None else f"  heart {rate_bpm:3.0f}/min")
