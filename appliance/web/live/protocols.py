"""Runs a protocol in the server, so that a phone that locks its screen does not end it."""

from __future__ import annotations

import asyncio
import contextlib
import secrets
import time
from typing import Any

import msgspec
from aiohttp import web

from appliance.analysis.protocols.schedule import PROTOCOLS, Protocol
from appliance.feed import Message, NoAnswerError, RefusedError
from appliance.schema.base import to_json
from appliance.schema.info import InfoMessage
from appliance.schema.protocols import BlockOutcome, ProtocolOutcome, RestOutcome, broken_off
from appliance.signals import InputError, Mark
from appliance.web.access.password import write_secret
from appliance.web.control import RecorderControl
from appliance.web.live.relay import SILENCE_S, Relay, is_recording
from appliance.web.messages import Done, ProtocolListing, ProtocolProgress
from appliance.web.responses import Json, Refusal

_RESTARTED = "it was broken off when the page's server stopped; run it again"
_SAVE_EVERY_S, _RETRY_S = 5.0, 0.5


class _Unmarked(msgspec.Struct):
    """A run whose end is not marked in its night. It was last known to go on at `time_s`."""

    name: str
    night: str
    time_s: float


class _Saved(msgspec.Struct):
    """What the page is to show and to do if its server starts again."""

    progress: msgspec.Raw
    unmarked: _Unmarked | None = None


class ProtocolRunner:
    """The routes that list, begin and dismiss protocols, and the one that is running."""

    def __init__(self, control: RecorderControl, relay: Relay) -> None:
        self._control, self._relay = control, relay
        self._task: asyncio.Task[None] | None = None
        self._file = control.config.state_folder / "page-protocol.json"
        self._unmarked: _Unmarked | None = None
        self._saving = asyncio.Lock()
        self.progress: ProtocolProgress | None = None

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/protocols", self._list),
            web.post("/api/protocols/{name}", self._begin),
            web.delete("/api/protocols", self._dismiss),
        ]

    async def open(self, _app: web.Application) -> None:
        """Takes up the last outcome, or the news that a run was cut off."""
        with contextlib.suppress(OSError, ValueError):
            saved = msgspec.json.decode(self._file.read_bytes(), type=_Saved)
            self.progress, self._unmarked = _decoded(saved.progress), saved.unmarked
        self._task = asyncio.create_task(self._mark_end_later())

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.gather(self._task, return_exceptions=True)

    @property
    def _is_running(self) -> bool:
        return bool(self.progress and self.progress.instruction)

    async def _save(self) -> None:
        progress = self.progress
        if progress and self._is_running:
            progress = ProtocolProgress(name=progress.name, error=_RESTARTED)
        content = to_json(_Saved(msgspec.Raw(to_json(progress)), self._unmarked))
        async with self._saving:
            with contextlib.suppress(OSError):  # A full disk must not end a run.
                await asyncio.to_thread(write_secret, self._file, content)

    async def _mark_end_later(self) -> None:
        """The recorder may be restarting too, so this waits for it to continue the night."""
        while run := self._unmarked:
            if night := self._relay.recorded_night:
                with contextlib.suppress(NoAnswerError):
                    if night == run.night:
                        text = broken_off(run.name)
                        with contextlib.suppress(RefusedError):
                            await self._control.request("mark", text=text, onset_s=run.time_s)
                    self._unmarked = None
                    await self._save()
            await asyncio.sleep(_RETRY_S)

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
        if self._is_running:
            raise Refusal(409, "a protocol is running; let it end, or break it off")
        self.progress = ProtocolProgress(name=protocol.name, instruction="Get ready.", share=0)
        await self.close()
        self._task = asyncio.create_task(self._run(protocol))
        return Json(Done())

    async def _dismiss(self, _request: web.Request) -> Json[Done]:
        await self.close()
        self.progress = None
        await self._save()
        if not self._task or self._task.done():
            self._task = asyncio.create_task(self._mark_end_later())
        return Json(Done())

    async def _run(self, protocol: Protocol) -> None:
        arrivals: asyncio.Queue[Message] = asyncio.Queue()
        self._relay.listeners.add(arrivals.put_nowait)
        self._relay.signal_readers.add(self)
        try:
            await self._save()
            outcome = await self._give_cues(protocol, arrivals)
            self.progress = ProtocolProgress(name=protocol.name, outcome=outcome)
            self._unmarked = None
        except InputError as error:
            self.progress = ProtocolProgress(name=protocol.name, error=str(error))
        except asyncio.CancelledError:
            with contextlib.suppress(InputError):
                await self._control.mark(broken_off(protocol.name))
                self._unmarked = None
            raise
        finally:
            self._relay.listeners.discard(arrivals.put_nowait)
            self._relay.signal_readers.discard(self)
            await self._save()
        await self._mark_end_later()

    async def _give_cues(
        self, protocol: Protocol, arrivals: asyncio.Queue[Message]
    ) -> ProtocolOutcome:
        """The sample clock sets the pace, as it does for the marks and the results."""
        from appliance.analysis.protocols.evaluate import MessageLog, evaluate_protocol
        from appliance.results.protocol_runner import local_now

        log, marks, seed = MessageLog(), list[Mark](), secrets.randbits(32)
        night = step = began = None
        start_s = elapsed_s = save_at = 0.0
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
            if cue and cue.step != step:
                step, save_at = cue.step, 0.0
                if step.mark:
                    made = await self._control.mark(step.mark, step.duration_s)
                    marks.append(Mark(made.onset_s, step.mark, step.duration_s))
                    began = began or local_now()
            known_s = max(message.time_s, marks[-1].onset_s if marks else 0)
            self._unmarked = _Unmarked(protocol.name, night, known_s)
            if time.monotonic() >= save_at:
                await self._save()
                save_at = time.monotonic() + _SAVE_EVERY_S
        if len(marks) < len(protocol.blocks):
            raise InputError("the recording had a gap during the protocol; try again")
        outcome = await asyncio.to_thread(evaluate_protocol, protocol, log.tables(), marks)
        status = self._relay.status
        outcome.start = began
        outcome.simulated = bool(status and status.fields.get("source") == "simulated")
        return outcome

    async def _next(self, arrivals: asyncio.Queue[Message], night: str | None) -> Message:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(2 * SILENCE_S):
                message = await arrivals.get()
            has_ended = message.topic == "status" and self._relay.recorded_night != night
            if not (night and has_ended):
                return message
        raise InputError("the recording stopped during the protocol; try again")


def _decoded(progress: msgspec.Raw) -> ProtocolProgress | None:
    """The two kinds of outcome have no tag, so their fields tell them apart."""
    if not (fields := msgspec.json.decode(progress, type=dict[str, Any] | None)):
        return None
    name = str(fields.get("name"))
    if not (verdict := fields.get("verdict")):
        return ProtocolProgress(name=name, error=str(fields.get("error")))
    if "calm" in verdict:
        return ProtocolProgress(name=name, outcome=msgspec.convert(verdict, RestOutcome))
    return ProtocolProgress(name=name, outcome=msgspec.convert(verdict, BlockOutcome))
