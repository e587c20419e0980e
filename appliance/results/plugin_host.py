"""The process that runs one plug-in, and checks all that it declares and returns."""

from __future__ import annotations

import contextlib
import ctypes
import importlib
import math
import os
import pickle
import signal
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from appliance.analysis import registry
from appliance.analysis.base import Analyzer, AnalyzerOutput
from appliance.analysis.plugins import protocol
from appliance.analysis.plugins.protocol import PackedArray, PackedColumn, PackedResult, Reply
from appliance.config.loading import convert_section
from appliance.report.html.markup import joined
from appliance.schema import plugins
from appliance.schema.base import Columns, Section, TopicMessage, declared_in, to_json
from appliance.schema.catalog import RESERVED_FIELDS
from appliance.signals import Block, LiveResult, Settings

_PR_SET_PDEATHSIG = 1
_MOST_HTML_LETTERS = 2**22


class _Plugin:
    def __init__(self, load: protocol.Load) -> None:
        self._name = load.name
        self._module = importlib.import_module(load.module)
        if not callable(getattr(self._module, "build", None)):
            raise TypeError(f"{load.module} has no function build")
        self._others = [p.name for p in plugins.installed_plugins() if p.name != load.name]
        self._analyzer: Analyzer
        self._settings = Settings()

    def configure(self, values: dict[str, Any]) -> Reply:
        kind, *more = declared_in(self._module, Settings) or [Settings]
        if more:
            raise TypeError("it has several Settings classes; keep one in its module")
        try:
            self._settings = convert_section(values, kind, f"plugins.{self._name}")
        except ValueError as error:
            return Reply(settings_error=str(error))
        return Reply()

    def answer(self, call: protocol.Call) -> Reply:
        module, settings = self._module, self._settings
        match call:
            case protocol.Build(setup):
                self._analyzer = module.build(setup, settings, frozenset([self._name]))
                return Reply(has_analyzer=self._analyzer is not None)
            case Block():
                return Reply(results=self._results(self._analyzer.feed(call)))
            case protocol.FinishCall():
                return self._output(self._analyzer.finish())
            case protocol.Summarize(scored) if hasattr(module, "summarize"):
                return self._output(module.summarize(scored, settings))
            case protocol.Render(scored) if hasattr(module, "report"):
                if len(html := joined(module.report(scored, settings))) > _MOST_HTML_LETTERS:
                    raise ValueError("its section of the report is over 4 MB")
                return Reply(html=str.__str__(html))
        return Reply()

    def _results(self, results: Sequence[LiveResult]) -> list[PackedResult]:
        if not isinstance(results, list | tuple):
            raise TypeError(f"it gave {type(results).__name__}, not a list of results")
        return [self._result(result) for result in results]

    def _result(self, result: LiveResult) -> PackedResult:
        if not (isinstance(result, LiveResult) and isinstance(result.message, TopicMessage)):
            raise TypeError(f"it gave {type(result).__name__}, not message.at(time_s)")
        if result.topic != (topic := plugins.TOPIC_PREFIX + self._name):
            raise ValueError(f"its topic is {topic}, and not {result.topic}")
        if not math.isfinite(result.time_s):
            raise ValueError("one of its results has no time")
        fields = _as_declared(result.message)
        if taken := sorted(fields.keys() & RESERVED_FIELDS):
            raise ValueError(f"the field {taken[0]} is the feed's own")
        array = None if result.array is None else PackedArray.of(np.asarray(result.array, "f4"))
        return PackedResult(float(result.time_s), fields, array)

    def _output(self, output: AnalyzerOutput) -> Reply:
        if not isinstance(output, AnalyzerOutput):
            raise TypeError(f"it gave {type(output).__name__}, not AnalyzerOutput.of(...)")
        reply = Reply(
            results=self._results(output.results),
            warnings=msgspec.convert(output.warnings, list[str]),
        )
        for part in output.parts:
            if isinstance(part, Columns):
                table = part.to_table()
                if len({values.shape for values in table.values()}) != 1:
                    raise ValueError(f"the table {part.table} needs columns of one length")
                reply.tables[self._own(part.table)] = {n: _packed(v) for n, v in table.items()}
            elif isinstance(part, Section):
                reply.sections[self._own(part.section)] = _as_declared(part)
            else:
                raise TypeError(f"it gave {type(part).__name__}, not Columns or a Section")
        return reply

    def _own(self, name: str) -> str:
        """The name of a table or section, if it is this plug-in's to use."""
        if not (plugins.NAME.fullmatch(name) and plugins.is_named_after(self._name, name)):
            raise ValueError(f"{name!r} is not named {self._name} or {self._name}_something")
        longer = [other for other in self._others if len(other) > len(self._name)]
        if name in registry.reserved_names() or any(
            plugins.is_named_after(other, name) for other in longer
        ):
            raise ValueError(f"the name {name!r} is taken")
        return name


def _as_declared(struct: msgspec.Struct) -> dict[str, Any]:
    """Its JSON form. Raises if a reader could not convert that back."""
    fields: dict[str, Any] = msgspec.json.decode(to_json(struct))
    msgspec.convert(fields, type(struct))
    return fields


def _packed(values: NDArray[Any]) -> PackedColumn:
    if values.ndim != 1:
        raise ValueError("a column must have one dimension")
    if values.dtype.kind in "biuf":
        return PackedColumn(PackedArray.of(values))
    return PackedColumn(texts=msgspec.convert(values.tolist(), list[str]))


def _cause(error: BaseException, package: str) -> str:
    """The exception, and the last line of the plug-in's that it passed."""
    places = [
        f" ({Path(frame.f_code.co_filename).name}, line {line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").partition(".")[0] == package
    ]
    text = f"{type(error).__name__}: {error}"[:200] + "".join(places[-1:])
    return text.encode(errors="replace").decode()


def _yield_to_the_recorder() -> None:
    """End with the parent, also in a hang, and be the first to go when memory runs out."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        with contextlib.suppress(OSError):
            Path("/proc/self/oom_score_adj").write_text("1000")


def main() -> None:
    _yield_to_the_recorder()
    # What the plug-in prints goes to standard error, and it reads nothing.
    calls, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    with contextlib.suppress(EOFError, BrokenPipeError):
        call = load = pickle.loads(protocol.read_frame(calls))
        while True:
            try:
                if call is load:
                    plugin = _Plugin(load)
                    reply = plugin.configure(load.settings)
                else:
                    reply = plugin.answer(call)
                body = msgspec.msgpack.encode(reply)
            except BaseException as error:
                cause = _cause(error, load.module.partition(".")[0])
                body = msgspec.msgpack.encode(Reply(error=cause + " on import" * (call is load)))
            protocol.write_frame(replies, body)
            call = pickle.loads(protocol.read_frame(calls))


if __name__ == "__main__":
    main()
