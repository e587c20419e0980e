"""`somnobox run`: record from the board, a simulated sleeper or a file."""

from __future__ import annotations

import argparse
import contextlib
import math
import signal
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from appliance.cli import input_options, options
from appliance.cli.console import Console
from appliance.cli.summary_text import describe_results
from appliance.config import Config
from appliance.signals import InputError, Recording
from appliance.storage.night.summary_file import read_summary
from appliance.supervisor import RunOptions, RunResult, Supervisor
from appliance.supervisor.monitors import why_unwritable

if TYPE_CHECKING:
    from appliance.hardware.board import Board

EXAMPLE = "somnobox run --replay night.edf --speed max --data nights"
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def speed(text: str) -> float:
    value = math.inf if text.lower() == "max" else options.number(text)
    if not value:
        raise argparse.ArgumentTypeError("give a speed above 0, or max")
    return value


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--simulate", action="store_true", help="a synthetic sleeper")
    source.add_argument(
        "--replay", type=Path, metavar="FILE", help="play a recording through the simulated chips"
    )
    parser.add_argument(
        "--speed", type=speed, default=1.0, metavar="X|max", help="of a simulation or a replay"
    )
    parser.add_argument(
        "--duration",
        type=options.number,
        metavar="S",
        help="stop after this many seconds of signal",
    )
    options.add_data(parser)
    options.add_feed(parser)
    parser.add_argument(
        "--wait",
        action="store_true",
        help="as a service: start a night when the electrodes go on, and end it when they are off",
    )
    input_options.add_reading_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    config: Config | None = options.config_from(arguments)
    replay = (
        input_options.open_from_arguments(arguments.replay, arguments) if arguments.replay else None
    )
    lengths_s = (arguments.duration, replay.duration_s if replay else None)
    with Console(min(filter(None, lengths_s), default=None)) as console:
        outcome = RunResult()
        while config:
            plan = replace(_plan(config, arguments, replay), on_status=console.show_status)
            outcome = supervise(replace(plan, is_held_off=outcome.is_held_off))
            config = outcome.new_config
    return conclude(outcome)


def supervise(plan: RunOptions) -> RunResult:
    """Run a supervisor that Ctrl-C and SIGTERM stop cleanly."""
    data = plan.config.data_folder
    if not plan.wait and (cause := why_unwritable(data)):
        raise InputError(
            f"{data}: nights cannot be written there ({cause}); choose another folder with --data"
        )
    supervisor = Supervisor(plan)
    with _stopped_by_signals(supervisor):
        return supervisor.run()


def conclude(outcome: RunResult) -> int:
    for folder in outcome.nights[-1:]:
        summary = read_summary(folder)
        print(describe_results(summary, folder) if summary else f"Recorded: {folder}")
    return 1 if outcome.errors else 0


def _plan(config: Config, arguments: argparse.Namespace, replay: Recording | None) -> RunOptions:
    is_simulated = bool(replay or arguments.simulate or config.simulate)
    if not is_simulated and arguments.speed != 1:
        raise InputError("--speed needs --simulate or --replay; a real board keeps its own time")

    def open_any_board() -> Board:
        if is_simulated:
            from appliance.simulation.board import open_simulated_board

            pace = arguments.speed if math.isfinite(arguments.speed) else None
            return open_simulated_board(config.board, config.simulation, replay=replay, speed=pace)
        from appliance.hardware.board import open_board

        return open_board(config.board)

    return RunOptions(
        config,
        open_any_board,
        wait=arguments.wait,
        duration_s=arguments.duration,
        at_full_speed=math.isinf(arguments.speed),
        may_resume=replay is None,
        read_config=lambda: options.config_from(arguments),
    )


@contextlib.contextmanager
def _stopped_by_signals(supervisor: Supervisor) -> Iterator[None]:
    # Under nohup a closed terminal must go on being ignored.
    numbers = [
        n for n in _STOP_SIGNALS if n != signal.SIGHUP or signal.getsignal(n) != signal.SIG_IGN
    ]
    before = {number: signal.signal(number, lambda *_: supervisor.stop()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
