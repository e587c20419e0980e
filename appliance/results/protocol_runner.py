"""Running a protocol with a person, by the sample clock of a running or a simulated box."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from datetime import datetime
from typing import TYPE_CHECKING

import msgspec

from appliance.analysis.protocols.evaluate import MessageLog, evaluate_protocol
from appliance.analysis.protocols.runs import iso_time
from appliance.analysis.protocols.schedule import Cue, Protocol
from appliance.analysis.registry import ANALYZERS
from appliance.config import Config
from appliance.schema.info import InfoMessage
from appliance.schema.protocols import ProtocolOutcome, broken_off
from appliance.schema.status import StatusMessage
from appliance.signals import SAMPLE_RATE_HZ, InputError, Mark, Stage
from appliance.storage.night.frames import to_block
from appliance.storage.system_clock import ClockSources

if TYPE_CHECKING:
    from appliance.feed import Client

TOPICS = ("status", "signals", "hemoglobin", "breath")
_SILENCE_S = 10.0
_IDLE_S = 0.005


class LiveRecorder:
    """The clock, the results and the marks of a box that is recording."""

    def __init__(self, client: Client, protocol: Protocol) -> None:
        self._client = client
        if (state := msgspec.convert(client.status(), StatusMessage).state) != "recording":
            raise InputError(
                f"the box is not recording (it says {state!r}); begin with 'somnobox start'"
            )
        if (
            protocol.topic == "hemoglobin"
            and not msgspec.convert(client.info(), InfoMessage).optics
        ):
            raise InputError(f"this board has no optical probe, which {protocol.name} needs")
        self.mark = client.mark

    def clock(self, log: MessageLog) -> Iterator[float]:
        """The box's time as it passes, until the box stops recording or answering."""
        night, now_s = None, 0.0
        for message in self._client.messages(_SILENCE_S):
            night = night or message.night
            status = message.decode(StatusMessage)
            if (status and status.state != "recording") or message.night != night:
                return
            log.record(message.topic, message.time_s, message.fields)
            # The greeting can be a second old, and results lag behind.
            if message.topic == "signals" or now_s:
                yield (now_s := max(now_s, message.time_s))


class SimulatedRecorder:
    """The simulated chips and the live analysis, with a person whose HbO rises in each block."""

    def __init__(self, config: Config, protocol: Protocol, rise_um: float, speed: float) -> None:
        from appliance.hardware.layout import lay_out
        from appliance.simulation.board import open_simulated_board
        from appliance.simulation.sleeper import Sleeper

        setup = lay_out(config.board).setup
        spec = next(spec for spec in ANALYZERS if protocol.part in spec.parts)
        if not (analyzer := spec.build(setup, config.analysis, [protocol.part])):
            raise InputError(f"this board lacks what {protocol.name} needs; choose another profile")
        tasks = [(step.onset_s, step.duration_s) for step in protocol.steps if step.mark]
        person = Sleeper(
            setup, config.simulation.seed, stages=[Stage.W], tasks=tasks, task_response_um=rise_um
        )
        self._analyzer, self._now_s = analyzer, 0.0
        self._board = open_simulated_board(
            config.board,
            config.simulation,
            sleeper=person,
            speed=speed if speed < math.inf else None,
        )

    def mark(self, text: str, duration_s: float = 0.0) -> float:
        return self._now_s

    def clock(self, log: MessageLog) -> Iterator[float]:
        self._board.start()
        yield self._now_s
        while not self._board.finished:
            self._board.heartbeat()
            frames = self._board.read(SAMPLE_RATE_HZ)
            if not len(frames.flags):
                time.sleep(_IDLE_S)
                continue
            for result in self._analyzer.feed(to_block(self._board.acquisition, frames)):
                log.record(result.topic, result.time_s, result.fields)
            self._now_s += len(frames.flags) / SAMPLE_RATE_HZ
            yield self._now_s

    def close(self) -> None:
        self._board.stop()


def run_protocol(
    protocol: Protocol,
    recorder: LiveRecorder | SimulatedRecorder,
    show: Callable[[Cue | None], None],
    seed: int,
) -> ProtocolOutcome:
    """Show each cue, mark each block as it begins, and give the outcome."""
    log, marks = MessageLog(), list[Mark]()
    start_s = step = began = None
    try:
        for now_s in recorder.clock(log):
            start_s = now_s if start_s is None else start_s
            if now_s - start_s >= protocol.duration_s + protocol.wait_s:
                break
            cue = protocol.cue_at(now_s - start_s, seed)
            if cue and cue.step != step and (step := cue.step).mark:
                began = began or local_now()
                marks.append(
                    Mark(recorder.mark(step.mark, step.duration_s), step.mark, step.duration_s)
                )
            show(cue)
        else:
            raise InputError(
                f"the box stopped recording during {protocol.name}; see 'somnobox status'"
            )
    except KeyboardInterrupt:
        with contextlib.suppress(InputError):
            recorder.mark(broken_off(protocol.name))
        raise
    if not marks:
        raise InputError(f"the recording had a gap during {protocol.name}; try again")
    outcome = evaluate_protocol(protocol, log.tables(), marks)
    # A simulated person lives at another pace, and must give the same outcome each time.
    outcome.start = None if isinstance(recorder, SimulatedRecorder) else began
    return outcome


def local_now() -> str | None:
    """This computer's local time in ISO 8601, unless there is cause to doubt its clock."""
    is_doubtful = ClockSources().needs_setting(is_simulated=True)
    return None if is_doubtful else iso_time(datetime.now().astimezone())
