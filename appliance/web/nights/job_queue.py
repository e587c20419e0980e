"""Runs the jobs one at a time: bringing files up to date, and making downloads."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import secrets
import shutil
import sys
from pathlib import Path

from appliance.signals import InputError
from appliance.storage.night import derived, store
from appliance.storage.night.description import SIGNALS_FILE
from appliance.web.nights import faults, job_main
from appliance.web.nights.cache import NightCache
from appliance.web.responses import Refusal

QUIET_S = 5.0
"""A scorer who is still typing would make each refresh useless."""
DOWNLOAD_LASTS_S = 300.0
SPARE_BYTES = 2**30
"""Left free beside a download, for a whole night of the largest montage."""
_LOCK_POLL_S = 0.2
_PREFIX = ".download-"
_KEPT = "The results are not replaced unasked: download the whole folder, then analyze the night"
log = logging.getLogger("somnobox")


class JobQueue:
    """Starts each job in a process of its own, and keeps the finished downloads."""

    def __init__(self, cache: NightCache) -> None:
        self._cache = cache
        self._turn = asyncio.Lock()
        self._due: dict[str, asyncio.TimerHandle] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._begun: set[str] = set()
        self.analyzing: set[str] = set()
        """The nights for which a person has asked for a new analysis."""
        self.downloads: dict[str, Path] = {}
        for leftover in cache.data.glob(f"{_PREFIX}*"):
            shutil.rmtree(leftover, ignore_errors=True)

    def refresh_soon(self, name: str, *, at_once: bool = False) -> None:
        def begin() -> None:
            self._begun.add(name)
            self._tasks.add(task := asyncio.create_task(self._refresh_quietly(name)))
            task.add_done_callback(self._tasks.discard)

        if timer := self._due.pop(name, None):
            timer.cancel()
        if not at_once:
            self._due[name] = asyncio.get_running_loop().call_later(QUIET_S, begin)
        elif name not in self._begun:
            begin()

    def analyze_soon(self, name: str) -> None:
        """Make the results again from the signals, whatever state they are in."""

        async def analyze() -> None:
            try:
                async with self._turn:
                    await self._wait_for_other_writers(name)
                    await self._analyze(name, self._cache.folder(name))
            except Exception as error:
                log.warning("%s was not analyzed again: %s", name, faults.cause(error))
            finally:
                self.analyzing.discard(name)

        if name not in self.analyzing:
            self.analyzing.add(name)
            self._tasks.add(task := asyncio.create_task(analyze()))
            task.add_done_callback(self._tasks.discard)

    async def refresh(self, name: str) -> None:
        """Return once the night's files are whole and have every correction."""
        async with self._turn:
            await self._wait_for_other_writers(name)
            opened = await asyncio.to_thread(self._cache.open, name)
            if (job := opened.due_job) == "refresh":
                try:
                    await _run(job, opened.night.path)
                except InputError:
                    # It builds on the old results, which may be at fault.
                    job = "analyze"
            if job == "analyze" and opened.outlasts_signals:
                opened.failure = _KEPT
                raise InputError(_KEPT)
            if job == "analyze":
                await self._analyze(name, opened.night.path)

    async def _wait_for_other_writers(self, name: str) -> None:
        """Results that are half written look damaged, and would be made again for nothing."""
        while await asyncio.to_thread(lambda: derived.is_being_written(self._cache.folder(name))):
            await asyncio.sleep(_LOCK_POLL_S)

    async def _analyze(self, name: str, folder: Path) -> None:
        cause = None
        try:
            await _run("analyze", folder)
        except InputError as error:
            cause = str(error)
        opened = await asyncio.to_thread(self._cache.open, name)
        if cause or opened.damage:
            # So that an open page does not have it tried without end.
            opened.failure = f"the results could not be made again: {cause or opened.damage[0]}"
            raise InputError(opened.failure)

    async def make_download(self, name: str, file_format: str) -> str:
        """The key of a file in `downloads`, which is deleted after a while."""
        await self.refresh(name)
        async with self._turn:
            folder, token = self._cache.folder(name), secrets.token_hex(8)
            # An archive stands beside its contents for a moment.
            copies = {"tables": 0, "bids": 2}.get(file_format, 1)
            needed_bytes = copies * (folder / SIGNALS_FILE).stat().st_size + SPARE_BYTES
            if copies and shutil.disk_usage(folder).free < needed_bytes:
                raise Refusal(
                    507, "the box has too little room to convert it; download the raw recording"
                )
            out = self._cache.data / f"{_PREFIX}{token}"
            out.mkdir()
            try:
                await _run(file_format, folder, out)
                self.downloads[token] = next(out.iterdir())
            except BaseException:
                shutil.rmtree(out, ignore_errors=True)
                raise
        asyncio.get_running_loop().call_later(DOWNLOAD_LASTS_S, self._discard, token)
        return token

    async def delete(self, name: str) -> None:
        async with self._turn:
            await self._wait_for_other_writers(name)
            await asyncio.to_thread(store.delete_night, self._cache.folder(name))
        for token in list(self.downloads):
            self._discard(token)

    async def close(self) -> None:
        for timer in self._due.values():
            timer.cancel()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        for token in list(self.downloads):
            self._discard(token)

    def _discard(self, token: str) -> None:
        """A download that has begun goes on: the file is open."""
        if path := self.downloads.pop(token, None):
            shutil.rmtree(path.parent, ignore_errors=True)

    async def _refresh_quietly(self, name: str) -> None:
        try:
            await self.refresh(name)
        except Exception as error:
            cause = faults.cause(error)
            log.warning("The results of %s were not brought up to date: %s", name, cause)
        finally:
            self._begun.discard(name)


async def _run(*words: str | Path) -> None:
    child = await asyncio.create_subprocess_exec(
        sys.executable, "-m", job_main.__name__, *words, stderr=asyncio.subprocess.PIPE
    )
    try:
        _, said = await child.communicate()
    except asyncio.CancelledError:
        with contextlib.suppress(ProcessLookupError):
            child.kill()
        await child.wait()
        raise
    if child.returncode:
        last_line = said.decode(errors="replace").strip().rpartition("\n")[2]
        raise InputError(last_line or "the work was cut short; try again")
