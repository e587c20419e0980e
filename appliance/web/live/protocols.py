"""Leading a protocol. It runs here, so that a phone that locks its screen does not end it."""

from __future__ import annotations

import asyncio
import contextlib
import secrets
from typing import Any

from aiohttp import web

from appliance.analysis.protocols.schedule import PROTOCOLS, Protocol
from appliance.feed import Message
from appliance.signals import InputError, Mark
from appliance.web.control import RecorderControl
from appliance.web.live.relay import SILENCE_S, Relay
from appliance.web.responses import Refusal, answer


class ProtocolRunner:
    def __init__(self, box: RecorderControl, relay: Relay) -> None:
        self._box, self._relay = box, relay
        self._task: asyncio.Task[None] | None = None
        self.shown: dict[str, Any] | None = None
        """`name`, with the cue while it runs, and then a `verdict` or an `error`."""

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
        self.shown = None

    async def _list(self, _request: web.Request) -> web.Response:
        return answer(
            [
                {"name": p.name, "purpose": p.purpose, "duration_s": p.duration_s, "needs": p.topic}
                for p in PROTOCOLS.values()
            ]
        )

    async def _begin(self, request: web.Request) -> web.Response:
        if not (protocol := PROTOCOLS.get(request.match_info["name"])):
            raise Refusal(404, f"there is no such protocol; choose from {', '.join(PROTOCOLS)}")
        if protocol.topic == "hemoglobin" and not (await self._box.request("info"))["optics"]:
            raise Refusal(409, f"this board has no optical probe, which {protocol.name} needs")
        if (await self._box.request("status"))["state"] != "recording":
            await self._box.request("start")
        if self._task and not self._task.done():
            raise Refusal(409, "a protocol is running; let it end, or break it off")
        self.shown = {"name": protocol.name, "instruction": "Get ready.", "share": 0}
        self._task = asyncio.create_task(self._run(protocol))
        return answer({})

    async def _dismiss(self, _request: web.Request) -> web.Response:
        await self.close()
        return answer({})

    async def _run(self, protocol: Protocol) -> None:
        arrivals: asyncio.Queue[Message] = asyncio.Queue()
        self._relay.listeners.add(arrivals.put_nowait)
        self._relay.signal_readers.add(self)
        try:
            self.shown = {"name": protocol.name, "verdict": await self._lead(protocol, arrivals)}
        except InputError as error:
            self.shown = {"name": protocol.name, "error": str(error)}
        except asyncio.CancelledError:
            with contextlib.suppress(InputError):
                await self._box.request("mark", text=f"{protocol.name} broken off")
            raise
        finally:
            self._relay.listeners.discard(arrivals.put_nowait)
            self._relay.signal_readers.discard(self)

    async def _lead(self, protocol: Protocol, arrivals: asyncio.Queue[Message]) -> dict[str, Any]:
        """The sample clock sets the pace, as it does for the marks and the results."""
        from appliance.analysis.protocols.evaluate import Log, judge

        log, marks, seed = Log(), list[Mark](), secrets.randbits(32)
        night = step = None
        start_s = elapsed_s = 0.0
        while elapsed_s < protocol.duration_s + protocol.wait_s:
            message = await self._next(arrivals, night)
            if message.topic != "signals" or not message.night:
                if night and message.night == night:
                    log.add(message.topic, message.time_s, message.fields)
                continue
            if not night:
                night, start_s = message.night, message.time_s
            elapsed_s = message.time_s - start_s
            cue = protocol.cue_at(elapsed_s, seed)
            self.shown = {
                "name": protocol.name,
                "instruction": cue.step.instruction if cue else "Done. Keep still a moment longer.",
                "problem": cue.problem if cue else "",
                "left_s": int(cue.left_s + 0.999) if cue else None,
                "share": round(min(1, elapsed_s / protocol.duration_s), 2),
            }
            if cue and cue.step != step and (step := cue.step).mark:
                made = await self._box.request("mark", text=step.mark, duration_s=step.duration_s)
                marks.append(Mark(made["onset_s"], step.mark, step.duration_s))
        if not marks:
            raise InputError("the recording had a gap during the protocol; try again")
        return await asyncio.to_thread(judge, protocol, log.tables(), marks)

    async def _next(self, arrivals: asyncio.Queue[Message], night: str | None) -> Message:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(2 * SILENCE_S):
                message = await arrivals.get()
            has_ended = message.topic == "status" and self._relay.recorded_night != night
            if not (night and has_ended):
                return message
        raise InputError("the recording stopped during the protocol; try again")
