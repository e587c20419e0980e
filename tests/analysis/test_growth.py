"""Only `GrowableArray` can be paged out, so nothing else may grow with the night."""

import itertools
from collections import Counter, deque
from collections.abc import Mapping, Sized

import numpy as np
import pytest

from appliance.analysis.registry import ANALYZERS, PARTS, AnalysisSettings
from appliance.analysis.table_builder import ColumnsBuilder
from appliance.dsp.growable import GrowableArray
from appliance.schema.events import EventColumns
from appliance.signals import Event, Kind, Stage
from appliance.simulation.sleeper import Sleeper
from tests.nights import SETUP


@pytest.fixture(scope="module")
def troubled_minutes():
    """Five minutes with a turn, a loose electrode and a pause in breathing."""
    block = Sleeper(SETUP, stages=[Stage.N2], turns_s=[200]).next(300)
    block.signals[0][:7500] *= 25
    belt = block.signals[SETUP.indices(Kind.BREATH)[0]]
    belt[25_000:30_000] = belt[25_000]
    return block


def lengths(value, path, seen):
    """How many items each attribute holds, at any depth."""
    found = Counter()
    if isinstance(value, GrowableArray | str | np.dtype) or id(value) in seen:
        return found
    seen.add(id(value))
    if isinstance(value, np.ndarray):
        return Counter({path: value.size})
    if hasattr(value, "__dict__") and type(value).__module__.startswith("appliance"):
        for name, inner in vars(value).items():
            found += lengths(inner, f"{path}.{name}", seen)
    elif isinstance(value, Sized):
        # A deque with a limit may still be filling.
        found[path] = (isinstance(value, deque) and value.maxlen) or len(value)
        for inner in value.values() if isinstance(value, Mapping) else value:
            found += lengths(inner, f"{path}[]", seen)
    return found


@pytest.mark.parametrize("spec", ANALYZERS, ids=lambda spec: spec.name)
def test_an_analyzer_grows_only_in_its_rows(spec, troubled_minutes):
    analyzer = spec.build(SETUP, AnalysisSettings(), PARTS)
    held = []
    for _ in range(5):
        analyzer.feed(troubled_minutes)
        held.append(lengths(analyzer, spec.name, set()))
    assert len(held[0]) > 5
    steps = list(itertools.pairwise(held))
    assert [path for path in held[-1] if all(a[path] < b[path] for a, b in steps)] == []


def test_a_builder_gives_back_its_numbers_and_texts():
    events = [Event(n / 3, 1.5, ("spindle", "blink")[n % 2], f"lead {n % 7}") for n in range(200)]
    builder = ColumnsBuilder(EventColumns)
    for some in (events[:1], [], events[1:]):
        builder.extend(some)
    np.testing.assert_equal(builder.columns().to_table(), EventColumns.from_rows(events).to_table())
