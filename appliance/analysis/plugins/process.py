"""A plug-in's process, as the analysis sees it. A hang or a crash there is an exception here."""

from __future__ import annotations

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import weakref

import msgspec

from appliance.analysis.base import AnalyzerError, AnalyzerOutput, ScoredRecording
from appliance.analysis.plugins import protocol
from appliance.schema.plugins import TOPIC_PREFIX, PluginColumns, PluginMessage, PluginSection
from appliance.signals import Block, InputError, LiveResult, Setup

_HOST_MODULE = "appliance.results.plugin_host"


class PluginProcess:
    """An `Analyzer` that passes each call on. After any failure the process is gone."""

    def __init__(self, load: protocol.Load, timeout_s: float) -> None:
        self._name, self._timeout_s = load.name, timeout_s
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", _HOST_MODULE],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            # It must import what we would, and nothing from the current folder.
            env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )
        self.close = weakref.finalize(self, _end, self._process)
        self._call(load)

    def build(self, setup: Setup) -> bool:
        """Whether the recording has anything for it."""
        return self._call(protocol.Build(setup)).has_analyzer

    def feed(self, block: Block) -> list[LiveResult]:
        return self._results(self._call(block))

    def finish(self) -> AnalyzerOutput:
        return self._output(self._last_call(protocol.FinishCall()))

    def summarize(self, scored: ScoredRecording) -> AnalyzerOutput:
        return self._output(self._last_call(protocol.Summarize(scored)))

    def render(self, scored: ScoredRecording) -> str:
        """Its section of the report, as HTML."""
        return self._last_call(protocol.Render(scored)).html

    def _last_call(self, call: protocol.Call) -> protocol.Reply:
        with contextlib.closing(self):
            return self._call(call)

    def _call(self, call: protocol.Call) -> protocol.Reply:
        try:
            reply = self._exchange(call)
            if reply.settings_error:
                raise InputError(reply.settings_error)
            if reply.error:
                raise AnalyzerError(reply.error)
        except BaseException:
            self.close()
            raise
        return reply

    def _exchange(self, call: protocol.Call) -> protocol.Reply:
        process, has_hung = self._process, threading.Event()
        assert process.stdin
        assert process.stdout

        def give_up() -> None:
            has_hung.set()
            process.kill()

        timer = threading.Timer(self._timeout_s, give_up)
        timer.daemon = True
        timer.start()
        try:
            protocol.write_frame(process.stdin, pickle.dumps(call))
            body = protocol.read_frame(process.stdout, protocol.MAX_REPLY_BYTES)
            return msgspec.msgpack.decode(body, type=protocol.Reply)
        except (EOFError, BrokenPipeError):
            status = process.wait()
            if has_hung.is_set():
                how = f"it hung for {self._timeout_s:g} s"
            elif status < 0:
                how = f"it crashed: {signal.strsignal(-status)}"
            else:
                how = f"it exited with status {status}"
            raise AnalyzerError(how + " on import" * isinstance(call, protocol.Load)) from None
        finally:
            timer.cancel()

    def _results(self, reply: protocol.Reply) -> list[LiveResult]:
        return [
            LiveResult(
                PluginMessage(TOPIC_PREFIX + self._name, result.fields),
                result.time_s,
                result.array.unpacked() if result.array else None,
            )
            for result in reply.results
        ]

    def _output(self, reply: protocol.Reply) -> AnalyzerOutput:
        return AnalyzerOutput.of(
            *(
                PluginColumns(name, {column: packed.unpacked() for column, packed in table.items()})
                for name, table in reply.tables.items()
            ),
            *(PluginSection(name, figures) for name, figures in reply.sections.items()),
            warnings=reply.warnings,
            results=self._results(reply),
        )


def _end(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    for pipe in filter(None, (process.stdin, process.stdout)):
        with contextlib.suppress(OSError):
            pipe.close()
    process.wait()
