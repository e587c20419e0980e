"""The requests about nights."""

from __future__ import annotations

import asyncio
import contextlib
import errno
import functools
import logging
import re
import urllib.parse
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from appliance.feed.requests import MAX_MARK_LETTERS
from appliance.schema.identity import Identity
from appliance.signals import InputError, Mark, Stage
from appliance.storage.night import Night
from appliance.storage.night.description import REPORT_FILE, SIGNALS_FILE
from appliance.web.messages import (
    Done,
    Download,
    EpochDetail,
    NightList,
    NightOverview,
    Scoring,
    SignalBlock,
    Spectra,
)
from appliance.web.nights import archive, faults, job_main, view
from appliance.web.nights.cache import NightCache
from appliance.web.nights.job_queue import JobQueue
from appliance.web.responses import Json, Refusal, with_fields

log = logging.getLogger("somnobox")
_LEAD_IN_S = 10
# These are the box's faults, and not one night's.
_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS)
# Whatever a report holds, it cannot act as the page or load anything.
_REPORT_POLICY = (
    "sandbox allow-modals; default-src 'none'; style-src 'unsafe-inline'; img-src data:; "
    "frame-ancestors 'none'"
)


class SpanQuery(msgspec.Struct):
    start_s: Annotated[int, msgspec.Meta(ge=0, le=10**8)]
    duration_s: Annotated[int, msgspec.Meta(ge=1, le=120)]


class SpectraQuery(msgspec.Struct):
    channel: str = ""


class CorrectionRequest(msgspec.Struct):
    stage: Stage | None


class MarkChangeRequest(msgspec.Struct):
    old: Mark | None
    new: Mark | None


class IdentityRequest(msgspec.Struct):
    identity: dict[str, str | float | None]


class StartRequest(msgspec.Struct):
    start: str | None


class NightRoutes:
    def __init__(self, data: Path) -> None:
        self._cache = NightCache(data)
        self.jobs = JobQueue(self._cache)

    def routes(self) -> list[web.RouteDef]:
        night, epoch = "/api/nights/{name:[^/]+}", "epochs/{epoch:[0-9]{1,7}}"
        routes = [
            web.get("/api/nights", self._list),
            web.get(night, self._overview),
            web.delete(night, self._delete),
            web.get(f"{night}/spectra", with_fields(self._spectra)),
            web.get(f"{night}/signals", with_fields(self._signals)),
            web.get(f"{night}/{epoch}", self._epoch),
            web.put(f"{night}/{epoch}", with_fields(self._correct)),
            web.put(f"{night}/marks", with_fields(self._change_mark)),
            web.get(f"{night}/identity", self._identity),
            web.put(f"{night}/identity", with_fields(self._set_identity)),
            web.put(f"{night}/start", with_fields(self._set_start)),
            web.post(f"{night}/analysis", self._analyze),
            web.get(f"{night}/folder.zip", self._folder),
            web.get(f"{night}/{REPORT_FILE}", self._report),
            web.get(f"{night}/{SIGNALS_FILE}", self._recording),
            web.post(f"{night}/downloads/{{format:{'|'.join(job_main.FORMATS)}}}", self._prepare),
            web.get("/api/downloads/{token}", self._download),
        ]
        return [
            web.route(each.method, each.path, self._guarded(each.handler), **each.kwargs)
            for each in routes
        ]

    def _guarded(self, handler: Any) -> Handler:
        """Whatever a night's files hold, the answer names a cause and no path of the server."""

        @functools.wraps(handler)
        async def guarded(request: web.Request) -> web.StreamResponse:
            try:
                response: web.StreamResponse = await handler(request)
            except (Refusal, web.HTTPException):
                raise
            except Exception as error:
                if isinstance(error, OSError) and error.errno in _DISK_ERRORS:
                    raise
                text = faults.without_paths(faults.cause(error), self._cache.data)
                if isinstance(error, InputError):
                    raise InputError(text) from None
                log.warning("A night cannot be read: %r", error)
                raise Refusal(422, f"the night is damaged: {text}") from None
            return response

        return guarded

    async def _open(self, request: web.Request) -> view.NightView:
        return await asyncio.to_thread(self._cache.open, request.match_info["name"])

    def _refresh_if_due(self, request: web.Request, night: view.NightView) -> None:
        if (job := night.due_job) and not night.failure:
            self.jobs.refresh_soon(request.match_info["name"], at_once=job == "analyze")

    async def _list(self, _request: web.Request) -> Json[NightList]:
        return Json(await asyncio.to_thread(self._cache.listing))

    async def _overview(self, request: web.Request) -> Json[NightOverview]:
        night = await self._open(request)
        overview = await asyncio.to_thread(night.overview)
        self._refresh_if_due(request, night)
        if request.match_info["name"] in self.jobs.analyzing:
            overview.state = "mending"
        return Json(overview)

    async def _spectra(self, request: web.Request, fields: SpectraQuery) -> Json[Spectra | None]:
        night = await self._open(request)
        spectra = await asyncio.to_thread(night.spectra, fields.channel)
        self._refresh_if_due(request, night)
        return Json(spectra)

    async def _signals(self, request: web.Request, fields: SpanQuery) -> Json[SignalBlock]:
        def read() -> SignalBlock:
            night = Night(self._cache.folder(request.match_info["name"]))
            return view.signals(night, fields.start_s, fields.start_s + fields.duration_s)

        return Json(await asyncio.to_thread(read))

    async def _epoch(self, request: web.Request) -> Json[EpochDetail]:
        night, number = await self._open(request), int(request.match_info["epoch"])
        return Json(await asyncio.to_thread(night.epoch, number, _LEAD_IN_S))

    async def _correct(self, request: web.Request, fields: CorrectionRequest) -> Json[Scoring]:
        number = int(request.match_info["epoch"])
        return await self._edit(request, lambda night: night.correct(number, fields.stage))

    async def _change_mark(self, request: web.Request, fields: MarkChangeRequest) -> Json[Scoring]:
        if fields.new and len(fields.new.text) > MAX_MARK_LETTERS:
            raise InputError(f"a mark may have {MAX_MARK_LETTERS} characters at most")
        return await self._edit(request, lambda night: night.change_mark(fields.old, fields.new))

    async def _identity(self, request: web.Request) -> Json[Identity]:
        opened = await self._open(request)
        return Json(await asyncio.to_thread(lambda: opened.night.identity))

    async def _set_identity(self, request: web.Request, fields: IdentityRequest) -> Json[Done]:
        def change() -> bool:
            night = Night(self._cache.folder(name))
            age_years = night.identity.age_years
            night.set_identity(**fields.identity)
            return night.identity.age_years != age_years and not night.is_recording

        name = request.match_info["name"]
        if unknown := fields.identity.keys() - {*Identity.__struct_fields__}:
            raise InputError(f"a night has no {min(unknown)[:80]!r}")
        if await asyncio.to_thread(change):
            self.jobs.analyze_soon(name)
        return Json(Done())

    async def _set_start(self, request: web.Request, fields: StartRequest) -> Json[Done]:
        name = request.match_info["name"]
        await asyncio.to_thread(lambda: Night(self._cache.folder(name)).set_start(fields.start))
        self.jobs.refresh_soon(name)
        return Json(Done())

    async def _edit(
        self, request: web.Request, change: Callable[[view.NightView], None]
    ) -> Json[Scoring]:
        scoring = await asyncio.to_thread(self._cache.edit, request.match_info["name"], change)
        self.jobs.refresh_soon(request.match_info["name"])
        return Json(scoring)

    async def _analyze(self, request: web.Request) -> Json[Done]:
        opened = await self._open(request)
        if await asyncio.to_thread(lambda: opened.night.is_recording):
            raise Refusal(409, "the night is being recorded; it is analyzed when it ends")
        self.jobs.analyze_soon(request.match_info["name"])
        return Json(Done())

    async def _folder(self, request: web.Request) -> web.StreamResponse:
        folder = self._cache.folder(name := request.match_info["name"])
        response = web.StreamResponse(headers=_file_headers(f"{name}.zip"))
        await response.prepare(request)
        if request.method == "GET":
            pieces = archive.zipped(folder)
            with contextlib.suppress(ConnectionError):
                while (piece := await asyncio.to_thread(next, pieces, None)) is not None:
                    await response.write(piece)
        return response

    async def _delete(self, request: web.Request) -> Json[Done]:
        await self.jobs.delete(request.match_info["name"])
        return Json(Done())

    async def _report(self, request: web.Request) -> web.StreamResponse:
        await self.jobs.refresh(name := request.match_info["name"])
        path = self._cache.folder(name) / REPORT_FILE
        response = _file(path, f"{name}_{REPORT_FILE}", inline="download" not in request.query)
        response.headers["Content-Security-Policy"] = _REPORT_POLICY
        response.headers["Content-Type"] = "text/html; charset=utf-8"
        return response

    async def _recording(self, request: web.Request) -> web.StreamResponse:
        name = request.match_info["name"]
        return _file(self._cache.folder(name) / SIGNALS_FILE, f"{name}_{SIGNALS_FILE}")

    async def _prepare(self, request: web.Request) -> Json[Download]:
        name, file_format = request.match_info["name"], request.match_info["format"]
        token = await self.jobs.make_download(name, file_format)
        return Json(Download(f"/api/downloads/{token}"))

    async def _download(self, request: web.Request) -> web.StreamResponse:
        if not (path := self.jobs.downloads.get(request.match_info["token"])):
            raise Refusal(404, "this download has expired; ask for it again")
        return _file(path, path.name)


def _file(path: Path, name: str, *, inline: bool = False) -> web.FileResponse:
    if path.is_symlink() or not path.is_file():
        raise Refusal(404, f"the night has no {path.name}")
    return web.FileResponse(path, headers=_file_headers(name, inline=inline))


def _file_headers(name: str, *, inline: bool = False) -> dict[str, str]:
    plain = re.sub(r"[^\w.-]", "_", name, flags=re.ASCII)
    exact = urllib.parse.quote(name, safe="", errors="replace")
    disposition = "inline" if inline else "attachment"
    return {
        "Content-Type": "application/octet-stream",
        "Content-Disposition": f"{disposition}; filename=\"{plain}\"; filename*=UTF-8''{exact}",
    }
