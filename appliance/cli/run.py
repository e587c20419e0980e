"""`somnobox run`: record from the board, LSL streams, a simulated sleeper or a file."""

from __future__ import annotations

import contextlib
import math
import signal
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec

from appliance.cli import flags
from appliance.cli.console import Console
from appliance.cli.flags import Flag, not_negative
from appliance.cli.identity_flags import IdentityFlags
from appliance.cli.input_options import ReadingFlags
from appliance.cli.lsl_options import LslFlags
from appliance.cli.options import ConfigFlag, DataFlag, FeedFlag, with_places
from appliance.cli.summary_text import describe_results
from appliance.cli.terminal import TERMINAL
from appliance.config import Config, load_config
from appliance.results.inputs import open_input
from appliance.results.polarity import with_polarity
from appliance.signals import InputError, Recording
from appliance.storage.mounts import why_unwritable
from appliance.storage.night.summary_file import read_summary
from appliance.supervisor import RunOptions, RunResult, Supervisor
from appliance.supervisor.clock import SystemClock
from appliance.supervisor.resume import settings_to_continue

if TYPE_CHECKING:
    from appliance.hardware.source import SampleSource

EXAMPLE = "somnobox run --replay night.edf --speed max --data nights"
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Options(msgspec.Struct, kw_only=True):
    config: ConfigFlag = None
    simulate: Annotated[bool, Flag("a synthetic sleeper", exclusive=True)] = False
    replay: Annotated[
        Path | None, Flag("play a recording through the simulated chips", "FILE", exclusive=True)
    ] = None
    lsl: Annotated[
        str | None,
        Flag("record LSL streams: biopotentials, light, markers", "NAME[,NAME]", exclusive=True),
    ] = None
    speed: Annotated[
        float, Flag("a multiple of real time, for a simulation or a replay", "X|max", flags.speed)
    ] = 1.0
    duration: Annotated[
        float | None, Flag("stop after this many seconds of signal", "S", not_negative)
    ] = None
    data: DataFlag = None
    feed: FeedFlag = None
    wait: Annotated[
        bool,
        Flag("as a service: start a night when the electrodes go on, and end it when they are off"),
    ] = False
    who: IdentityFlags
    reading: ReadingFlags
    streams: LslFlags

    def read_config(self) -> Config:
        config = with_places(load_config(self.config), data=self.data, feed=self.feed)
        if self.uses_lsl(config):
            config = self.streams.applied_to(config, self.lsl, self.reading)
        elif self.replay:
            sleep = with_polarity(config.analysis, self.reading.polarity).sleep
            config = msgspec.structs.replace(config, sleep=sleep)
        return msgspec.structs.replace(config, study=self.who.identity().over(config.study))

    def uses_lsl(self, config: Config) -> bool:
        is_simulated = self.replay or self.simulate or config.simulate
        return self.lsl is not None or bool(config.lsl_input.streams and not is_simulated)


def run(options: Options) -> int:
    config: Config | None = options.read_config()
    keeps_s = 0.0
    if config and options.wait and not options.replay:
        source = "simulated" if options.simulate or config.simulate else "board"
        source = "lsl" if options.uses_lsl(config) else source
        config, keeps_s = settings_to_continue(config, source, SystemClock())
    # The polarity goes by the settings, as in any night: `auto` must not look ahead.
    reading = msgspec.structs.replace(options.reading.options(), polarity=None)
    replay = open_input(options.replay, reading, TERMINAL) if options.replay else None
    lengths_s = (options.duration, replay.duration_s if replay else None)
    with Console(min(filter(None, lengths_s), default=None)) as console:
        result = RunResult()
        while config:
            run_options = replace(
                _run_options(config, options, replay),
                on_status=console.show_status,
                is_held_off=result.is_held_off,
                starts_night=result.starts_night,
                identity=result.identity,
                keeps_settings_s=keeps_s,
            )
            result = supervise(run_options)
            config, keeps_s = result.new_config, 0.0
    return conclude(result)


def supervise(run_options: RunOptions) -> RunResult:
    """Run a supervisor that Ctrl-C and SIGTERM stop cleanly."""
    data = run_options.config.data_folder
    if not run_options.wait and (cause := why_unwritable(data)):
        raise InputError(
            f"{data}: nights cannot be written there ({cause}); choose another folder with --data"
        )
    supervisor = Supervisor(run_options)
    with _stopped_by_signals(supervisor):
        return supervisor.run()


def conclude(result: RunResult) -> int:
    for folder in result.nights[-1:]:
        summary = read_summary(folder)
        print(describe_results(summary, folder) if summary else f"Recorded: {folder}")
    return 1 if result.errors else 0


def _run_options(config: Config, options: Options, replay: Recording | None) -> RunOptions:
    is_simulated = bool(replay or options.simulate or config.simulate)
    if options.uses_lsl(config):
        if not config.lsl_input.streams:
            raise InputError("--lsl names no stream; 'somnobox doctor --lsl' lists them")
        if options.speed not in (1, math.inf):
            raise InputError("a stream's sender sets its speed; give --speed max, or leave it out")
    elif not is_simulated and options.speed != 1:
        raise InputError("--speed needs --simulate or --replay; a real board keeps its own time")

    def open_any_board() -> SampleSource:
        if options.uses_lsl(config):
            from appliance.results.lsl_input.opening import open_streams

            return open_streams(config, wait_s=0 if options.wait else 10)
        if is_simulated:
            from appliance.simulation.board import open_simulated_board

            pace = options.speed if math.isfinite(options.speed) else None
            return open_simulated_board(config.board, config.simulation, replay=replay, speed=pace)
        from appliance.hardware.board import open_board

        return open_board(config.board)

    return RunOptions(
        config,
        open_any_board,
        wait=options.wait,
        duration_s=options.duration,
        at_full_speed=math.isinf(options.speed),
        is_sped_up=options.speed != 1,
        may_resume=replay is None,
        read_config=options.read_config,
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
