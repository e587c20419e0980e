"""Runs a protocol in the server, so that a phone that locks its screen does not end it."""

from __future__ import annotations

import asyncio
import contextlib
import secrets

import msgspec
from aiohttp import web

from appliance.analysis.protocols.schedule import PROTOCOLS, Protocol
from appliance.feed import Message
from appliance.schema.info import InfoMessage
from appliance.schema.protocols import ProtocolOutcome
from appliance.signals import InputError, Mark
from appliance.web.control import RecorderControl
from appliance.web.live.relay import SILENCE_S, Relay, is_recording
from appliance.web.messages import Done, ProtocolListing, ProtocolProgress
from appliance.web.responses import Json, Refusal


class ProtocolRunner:
    """The routes that list, begin and dismiss protocols, and the one that is running."""

    def __init__(self, control: RecorderControl, relay: Relay) -> None:
        self._control, self._relay = control, relay
        self._task: asyncio.Task[None] | None = None
        self.progress: ProtocolProgress | None = None

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/protocols", self._list),
            web.post("/api/protocols/{name}", self._begin),
            web.delete("/api/protocols", self._dismiss),
        ]

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.gather(self._task, return_exceptions=True)
        self.progress = None

    async def _list(self, _request: web.Request) -> Json[list[ProtocolListing]]:
        return Json(
            [ProtocolListing(p.name, p.purpose, p.duration_s, p.topic) for p in PROTOCOLS.values()]
        )

    async def _begin(self, request: web.Request) -> Json[Done]:
        if not (protocol := PROTOCOLS.get(request.match_info["name"])):
            raise Refusal(404, f"there is no such protocol; choose from {', '.join(PROTOCOLS)}")
        if (
            protocol.topic == "hemoglobin"
            and not msgspec.convert(await self._control.request("info"), InfoMessage).optics
        ):
            raise Refusal(409, f"this board has no optical probe, which {protocol.name} needs")
        if not is_recording(await self._control.request("status")):
            await self._control.request("start")
        if self._task and not self._task.done():
            raise Refusal(409, "a protocol is running; let it end, or break it off")
        self.progress = ProtocolProgress(name=protocol.name, instruction="Get ready.", share=0)
        self._task = asyncio.create_task(self._run(protocol))
        return Json(Done())

    async def _dismiss(self, _request: web.Request) -> Json[Done]:
        await self.close()
        return Json(Done())

    async def _run(self, protocol: Protocol) -> None:
        arrivals: asyncio.Queue[Message] = asyncio.Queue()
        self._relay.listeners.add(arrivals.put_nowait)
        self._relay.signal_readers.add(self)
        try:
            self.progress = ProtocolProgress(
                name=protocol.name, outcome=await self._give_cues(protocol, arrivals)
            )
        except InputError as error:
            self.progress = ProtocolProgress(name=protocol.name, error=str(error))
        except asyncio.CancelledError:
            with contextlib.suppress(InputError):
                await self._control.mark(f"{protocol.name} broken off")
            raise
        finally:
            self._relay.listeners.discard(arrivals.put_nowait)
            self._relay.signal_readers.discard(self)

    async def _give_cues(
        self, protocol: Protocol, arrivals: asyncio.Queue[Message]
    ) -> ProtocolOutcome:
        """The sample clock sets the pace, as it does for the marks and the results."""
        from appliance.analysis.protocols.evaluate import MessageLog, evaluate_protocol

        log, marks, seed = MessageLog(), list[Mark](), secrets.randbits(32)
        night = step = None
        start_s = elapsed_s = 0.0
        while elapsed_s < protocol.duration_s + protocol.wait_s:
            message = await self._next(arrivals, night)
            if message.topic != "signals" or not message.night:
                if night and message.night == night:
                    log.record(message.topic, message.time_s, message.fields)
                continue
            if not night:
                night, start_s = message.night, message.time_s
            elapsed_s = message.time_s - start_s
            cue = protocol.cue_at(elapsed_s, seed)
            self.progress = ProtocolProgress(
                name=protocol.name,
                instruction=cue.step.instruction if cue else "Done. Keep still a moment longer.",
                problem=cue.problem if cue else "",
                left_s=int(cue.left_s + 0.999) if cue else None,
                share=round(min(1, elapsed_s / protocol.duration_s), 2),
            )
            if cue and cue.step != step and (step := cue.step).mark:
                made = await self._control.mark(step.mark, step.duration_s)
                marks.append(Mark(made.onset_s, step.mark, step.duration_s))
        if not marks:
            raise InputError("the recording had a gap during the protocol; try again")
        return await asyncio.to_thread(evaluate_protocol, protocol, log.tables(), marks)

    async def _next(self, arrivals: asyncio.Queue[Message], night: str | None) -> Message:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(2 * SILENCE_S):
                message = await arrivals.get()
            has_ended = message.topic == "status" and self._relay.recorded_night != night
            if not (night and has_ended):
                return message
        raise InputError("the recording stopped during the protocol; try again")
