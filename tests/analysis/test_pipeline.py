import numpy as np
import pytest

from appliance.analysis.base import AnalyzerOutput
from appliance.analysis.pipeline import Pipeline
from appliance.analysis.registry import AnalysisSettings
from appliance.dsp.filters import remove_crosstalk
from appliance.schema.plugins import PluginSection
from appliance.signals import Block, InputError, Setup
from tests.loose import loose_result


class Counter:
    """Its own spec and analyzer: one result for each second, whose sample is its time."""

    def __init__(self, name, fails=lambda second: False):
        self.name, self.fails = name, fails

    def build(self, *_):
        self.seconds = 0
        return self

    def feed(self, block):
        if any(map(self.fails, block.signals[0])):
            raise ValueError("on purpose")
        self.seconds += len(block.signals[0])
        return [loose_result("event", value) for value in block.signals[0]]

    def finish(self):
        return AnalyzerOutput.of(PluginSection(self.name, {"seconds": self.seconds}))


def run(analyzers, until_s=300, **options):
    def read(start_s, stop_s):
        return Block((np.arange(start_s, stop_s),))

    pipeline = Pipeline(Setup(), AnalysisSettings(), (), read, analyzers=analyzers, **options)
    results = []
    for end_s in range(1, until_s + 1):
        results += pipeline.step(end_s)
    while pipeline.behind_s(until_s):
        results += pipeline.step(until_s)
    times = {e.name: [r.time_s for name, r in results if name == e.name] for e in analyzers}
    return times, pipeline.losses(pipeline.finish()[0])


def test_a_span_that_fails_twice_is_blanked_for_that_analyzer_alone():
    times, losses = run([Counter("weak", lambda second: second == 200), Counter("sound")])
    assert times["sound"] == list(range(300))
    np.testing.assert_array_equal(times["weak"], [*range(200), np.nan, *range(201, 300)])
    assert losses == [
        "The weak analyzer failed at 200 s (ValueError: on purpose). It left out 1 s there."
    ]


def test_an_analyzer_that_always_fails_is_given_up():
    times, losses = run([Counter("broken", lambda second: True), Counter("sound")])
    assert (times["broken"], len(times["sound"])) == ([], 300)
    assert "results are missing" in losses[0]


def test_an_analyzer_that_hangs_when_built_holds_up_the_others_only_twice():
    tries = []

    def hang(*_):
        tries.append(1)
        raise TimeoutError("it hung")

    broken = Counter("broken")
    broken.build = hang
    times, losses = run([broken, Counter("sound")])
    assert (len(tries), len(times["sound"]), len(losses)) == (2, 300, 1)


def test_results_that_an_earlier_process_gave_are_not_given_again():
    times, _ = run([Counter("a")], given={"a": {"event": 250}})
    assert times["a"] == list(range(250, 300))


def test_bad_input_reaches_the_user_of_a_file():
    def refuse(second):
        raise InputError("no distances")

    with pytest.raises(InputError, match="no distances"):
        run([Counter("a", refuse)], strict=True)


def test_the_notch_takes_out_25_hz_and_leaves_a_spindle_on_an_offset():
    times_s = np.arange(1000) / 250
    wanted = 80_000 + 20 * np.sin(2 * np.pi * 13.3 * times_s) + 100 * np.sin(5 * times_s)
    leak = 30 * np.sin(2 * np.pi * 25 * times_s + 1)
    leak[600] = np.nan
    (notched,) = remove_crosstalk(Block((wanted + leak,)), 25.0).signals
    assert np.flatnonzero(np.isnan(notched)).tolist() == [600]
    np.testing.assert_allclose(notched[:500], wanted[:500], atol=0.1)


def test_a_failure_in_a_long_block_costs_no_more_than_a_usual_block():
    def read(start_s, stop_s):
        spans_s.append(stop_s - start_s)
        return Block((np.arange(start_s, stop_s),))

    weak, spans_s, times = Counter("weak", lambda second: second == 900), [], []
    weak.package = ""
    pipeline = Pipeline(Setup(), AnalysisSettings(), (), read, analyzers=[weak], long_blocks=True)
    while pipeline.behind_s(1200):
        times += [result.time_s for _, result in pipeline.step(1200)]
    assert spans_s[:3] == [600, 600, 120]
    np.testing.assert_array_equal(times, [*range(840), *[np.nan] * 120, *range(960, 1200)])
    assert pipeline.losses(pipeline.finish()[0]) == [
        "The weak analyzer failed at 840 s (ValueError: on purpose). It left out 120 s there."
    ]
