"""Feeds a recording to the analyzers, so that one that fails holds up no other.

An analyzer that raises, or returns what it may not, is built anew and fed the recording again.
The results that it had already given are matched by count and dropped. A span on which it fails
twice is blanked for it.
"""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from appliance.analysis.base import Analyzer, AnalyzerError, AnalyzerOutput
from appliance.analysis.registry import AnalysisSettings, AnalyzerSpec, installed_analyzers
from appliance.analysis.tasks import Failure, Task
from appliance.dsp.filters import remove_crosstalk
from appliance.dsp.heap import release_free_memory
from appliance.dsp.inversion import inverted_block, inverted_setup
from appliance.signals import Block, InputError, LiveResult, Setup

BLOCK_S = 120.0
_LONG_BLOCK_S, _LONG_BLOCK_SAMPLES = 600.0, 160_000
MAX_FAILURES = 8
MAX_RESULTS_AT_ONCE = 1000
MAX_RESULTS_PER_S = 100
# Building and finishing may take minutes to fail, and the other analyzers wait meanwhile.
_MAX_FAILURES_WITHOUT_A_SPAN = 2


@dataclass
class _AnalyzerState:
    """One analyzer's position in the recording, its failures, and its results so far by topic."""

    spec: AnalyzerSpec
    given: Counter[str]
    failures: list[Failure]
    analyzer: Analyzer | None = None
    position_s: float = 0.0
    seen: Counter[str] = field(default_factory=Counter)
    has_work: bool = True
    takes_long_blocks: bool = False

    @property
    def is_active(self) -> bool:
        if not self.failures:
            return self.has_work
        tries = Counter(failure.task for failure in self.failures if not failure.task.stop_s)
        spanless = max(tries.values(), default=0)
        is_hopeless = len(self.failures) >= MAX_FAILURES or spanless >= _MAX_FAILURES_WITHOUT_A_SPAN
        return self.has_work and not is_hopeless

    def next_task(self, until_s: float, block_s: float = BLOCK_S) -> Task:
        """A block ends where a failed span begins or ends, so that the span is tried alone."""
        spans = [(failure.task.start_s, failure.task.stop_s) for failure in self.failures]
        edges = [edge_s for span in spans for edge_s in span if edge_s > self.position_s]
        stop_s = min(until_s, (self.position_s // block_s + 1) * block_s, *edges)
        return Task(self.spec.name, self.position_s, stop_s)

    def blanks(self, task: Task) -> bool:
        return sum(f.task.start_s <= task.start_s < f.task.stop_s for f in self.failures) >= 2

    def unseen(self, results: Sequence[LiveResult]) -> Iterator[tuple[str, LiveResult]]:
        for result in results:
            self.seen[result.topic] += 1
            if self.seen[result.topic] > self.given[result.topic]:
                self.given[result.topic] += 1
                yield self.spec.name, result


Guard = Callable[[Task], contextlib.AbstractContextManager[object]]


class Pipeline:
    """The analyzers of one recording, all installed ones unless `analyzers` names some.

    `read` gives any span again. `guard` surrounds each call, and may raise to end it.

    `given` and `failures` come from an earlier pipeline on the same recording. With `strict`, an
    InputError is the user's to put right, and is raised. `check_results` and `check_output` see
    what each call returns, and raise to make it that call's failure.

    No block is longer than `block_s`. But with `long_blocks`, a recording of a lead or two goes ten
    minutes at a time to the built-in analyzers, which is faster. One that fails then starts again
    with the usual blocks.
    """

    def __init__(
        self,
        setup: Setup,
        settings: AnalysisSettings,
        parts: Collection[str],
        read: Callable[[float, float], Block],
        *,
        analyzers: Sequence[AnalyzerSpec] | None = None,
        guard: Guard = contextlib.nullcontext,
        given: Mapping[str, Mapping[str, int]] | None = None,
        failures: Sequence[Failure] = (),
        strict: bool = False,
        block_s: float = BLOCK_S,
        long_blocks: bool = False,
        check_results: Callable[[Sequence[LiveResult], Task], None] = lambda *_: None,
        check_output: Callable[[AnalyzerOutput], None] = lambda _: None,
    ) -> None:
        self._is_inverted = settings.sleep.polarity == "inverted"
        setup = inverted_setup(setup) if self._is_inverted else setup
        self._setup, self._settings, self._parts = setup, settings, parts
        self._read, self._guard, self._strict = read, guard, strict
        self._check_results, self._check_output = check_results, check_output
        self._until_s, self._block_s = 0.0, min(block_s, setup.block_s)
        samples = _LONG_BLOCK_S * sum(channel.rate_hz for channel in setup.channels)
        long_blocks &= samples <= _LONG_BLOCK_SAMPLES and not setup.optics
        self.failures = list(failures)
        self._states = [
            _AnalyzerState(
                spec,
                Counter((given or {}).get(spec.name, {})),
                [failure for failure in failures if failure.task.analyzer == spec.name],
                takes_long_blocks=long_blocks and not spec.package,
            )
            for spec in (installed_analyzers() if analyzers is None else analyzers)
        ]

    def behind_s(self, until_s: float) -> float:
        """How much the slowest analyzer has yet to be fed."""
        return max(
            (until_s - state.position_s for state in self._states if state.is_active), default=0
        )

    def step(self, until_s: float) -> Iterator[tuple[str, LiveResult]]:
        """Feed one block to each analyzer that is behind. Gives new results, by analyzer."""
        self._until_s = until_s
        read: dict[tuple[float, float], Block] = {}
        for state in sorted(self._states, key=lambda state: -state.position_s):
            analyzer = self._built(state)
            if analyzer is None or state.position_s >= until_s:
                continue
            block_s = _LONG_BLOCK_S if state.takes_long_blocks else self._block_s
            task = state.next_task(until_s, block_s)
            span = (task.start_s, task.stop_s)
            if span not in read:
                read[span] = self._read(*span)
                if self._is_inverted:
                    read[span] = inverted_block(read[span], self._setup)
                if self._setup.crosstalk_hz:
                    read[span] = remove_crosstalk(read[span], self._setup.crosstalk_hz)
            results: list[LiveResult] = []
            with self._attempt(state, task):
                results = analyzer.feed(_blank(read[span]) if state.blanks(task) else read[span])
                self._check(results, task)
                state.position_s = task.stop_s
            if state.analyzer is not None:
                yield from state.unseen(results)

    def finish(self) -> tuple[dict[AnalyzerSpec, AnalyzerOutput], list[tuple[str, LiveResult]]]:
        """Once nothing is behind: each analyzer's outputs, and the results that it held back."""
        outputs: dict[AnalyzerSpec, AnalyzerOutput] = {}
        held_back: list[tuple[str, LiveResult]] = []
        for state in self._states:
            release_free_memory()
            while state.spec not in outputs and (analyzer := self._built(state)) is not None:
                if state.position_s < self._until_s:
                    held_back += self.step(self._until_s)
                    continue
                with self._attempt(state, task := Task(state.spec.name, self._until_s)):
                    output = analyzer.finish()
                    if not isinstance(output, AnalyzerOutput):
                        raise TypeError(
                            f"it finished with {type(output).__name__}, not AnalyzerOutput"
                        )
                    self._check(output.results, task)
                    self._check_output(output)
                if state.analyzer is not None:
                    outputs[state.spec] = output
                    held_back += state.unseen(output.results)
            state.analyzer, state.has_work = None, False
            analyzer = None
        release_free_memory()
        return outputs, held_back

    def losses(self, finished: Collection[AnalyzerSpec]) -> list[str]:
        """What the failures have cost, in a user's words."""
        losses = []
        for state in self._states:
            if state.failures and state.spec not in finished:
                losses.append(f"{state.failures[-1]} Its results are missing.")
            else:
                blanked = {f.task: f for f in state.failures if state.blanks(f.task)}
                losses += [
                    f"{failure} It left out {task.stop_s - task.start_s:g} s there."
                    for task, failure in blanked.items()
                ]
        return losses

    def _check(self, results: object, task: Task) -> None:
        if not isinstance(results, list | tuple):
            raise TypeError(f"it gave {type(results).__name__}, not a list of results")
        if len(results) > MAX_RESULTS_AT_ONCE + MAX_RESULTS_PER_S * task.span_s:
            raise ValueError(f"it gave {len(results)} results at once, which is too many")
        for result in results:
            if not (isinstance(result, LiveResult) and isinstance(result.topic, str)):
                raise TypeError(f"it gave {type(result).__name__}, not a LiveResult with a topic")
        self._check_results(results, task)

    def _built(self, state: _AnalyzerState) -> Analyzer | None:
        while state.is_active and state.analyzer is None:
            with self._attempt(state, Task(state.spec.name)):
                state.analyzer = state.spec.build(self._setup, self._settings, self._parts)
                state.has_work = state.analyzer is not None
        return state.analyzer

    @contextlib.contextmanager
    def _attempt(self, state: _AnalyzerState, task: Task) -> Iterator[None]:
        try:
            with self._guard(task):
                yield
        except (Exception, SystemExit) as error:
            if self._strict and isinstance(error, InputError):
                raise
            if task.span_s <= self._block_s:
                self.failures.append(Failure(task, describe(error)))
                state.failures.append(self.failures[-1])
            state.takes_long_blocks = False
            state.analyzer, state.position_s, state.seen = None, 0.0, Counter()


def describe(error: BaseException) -> str:
    """An analyzer's exception as one short line."""
    is_worded = isinstance(error, AnalyzerError | InputError)
    cause = " ".join((str(error) if is_worded else f"{type(error).__name__}: {error}").split())
    return cause[:300].encode(errors="replace").decode()


def _blank(block: Block) -> Block:
    light = block.light and replace(block.light, lit=np.full_like(block.light.lit, np.nan))
    signals = tuple(np.full(len(samples), np.nan) for samples in block.signals)
    return replace(block, signals=signals, light=light)
