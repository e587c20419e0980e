import numpy as np
import pandas as pd
import pytest

from appliance import api
from appliance.analysis.event_onsets import gather_onsets
from appliance.analysis.event_response import event_responses
from appliance.schema.events import EventColumns
from appliance.signals import Event, InputError, Mark
from tests.analysis.responding import SIZES_UM, night, shape


def pooled(responses):
    return {response.kind: response for response in responses if response.stage == "all"}


def test_overlapping_responses_are_recovered_within_a_fifth():
    hbo, onsets_s, stages = night(0)
    hbo[5000:5400] = np.nan
    hbo[5400:] += 40
    for kind, response in pooled(event_responses({"hbo": hbo}, onsets_s, stages)).items():
        truth = SIZES_UM[kind] * shape(response.time_s)
        assert response.responds
        assert np.abs(response.mean - truth).max() < 0.2 * abs(SIZES_UM[kind])
        assert response.peak == pytest.approx(SIZES_UM[kind], rel=0.2)
        assert response.peak_s == pytest.approx(6, abs=1)
        assert np.mean((response.low <= truth) & (truth <= response.high)) > 0.7


def test_events_that_only_share_a_stage_with_a_level_show_no_response():
    found = []
    for seed in range(10):
        hbo, onsets_s, stages = night(seed, hours=2, sizes_um={})
        found.append(any(r.responds for r in event_responses({"hbo": hbo}, onsets_s, stages)))
    assert sum(found) <= 1


def test_a_response_in_one_stage_is_found_in_that_stage_alone():
    hbo, onsets_s, stages = night(1, hours=4, sizes_um={})
    for onset in onsets_s["spindle"].astype(int):
        if stages[onset // 30] == "N2":
            hbo[onset : onset + 40] += 0.4 * shape(np.arange(40))[: len(hbo) - onset]
    found = {(r.kind, r.stage) for r in event_responses({"": hbo}, onsets_s, stages) if r.responds}
    assert found == {("spindle", "all"), ("spindle", "N2")}


def test_a_response_that_lasts_is_not_bent_back_to_zero():
    hbo, onsets_s, stages = night(4, hours=4, sizes_um={})
    hbo += np.searchsorted(onsets_s["arousal"], np.arange(len(hbo)), "right")
    response = pooled(event_responses({"": hbo}, onsets_s, stages))["arousal"]
    assert response.mean == pytest.approx(1.0 * (response.time_s >= 0), abs=0.2)


def test_lone_events_give_the_plain_average_of_their_windows():
    series = np.random.default_rng(0).normal(size=3000)
    series[-1] = series[0]
    onsets = np.arange(50, 2950, 97)
    cuts = np.array([series[onset - 10 : onset + 30] for onset in onsets]).mean(axis=0)
    table = api.event_response(series, onsets)
    difference = table["mean"] - (cuts - cuts[:10].mean())
    # The model also takes out a drift, which is a straight line.
    assert np.abs(np.diff(difference, 2)).max() < 1e-5
    assert np.abs(difference).max() < 0.2


def test_kinds_that_always_coincide_get_a_warning_and_no_number():
    hbo, onsets_s, _ = night(2, hours=1)
    events = {"a": onsets_s["spindle"], "b": onsets_s["spindle"], "c": onsets_s["slow_wave"]}
    with pytest.warns(UserWarning, match="No response of series to [ab]"):
        assert set(api.event_response(hbo, events)["kind"]) == {"c"}


def test_a_table_of_events_counts_what_two_leads_show_once():
    hbo, _, stages = night(3, hours=1)
    onsets_s = np.arange(100.0, 3000, 71)
    both = {"onset_s": np.r_[onsets_s, onsets_s + 0.2], "duration_s": 1.0, "kind": "spindle"}
    frame = pd.DataFrame(both | {"channel": np.repeat(["C3", "C4"], len(onsets_s))})
    table = api.event_response(hbo, frame, stages)
    np.testing.assert_array_equal(table["mean"], api.event_response(hbo, onsets_s, stages)["mean"])
    assert table["events"][0] == len(onsets_s)


def test_marks_are_kinds_whatever_their_case_and_long_ones_get_long_windows():
    marks = [Mark(100.0 * n, text, 20) for n, text in enumerate(["Tone", "tone ", "TONE", "once"])]
    events = EventColumns.from_rows([Event(50.0 * n, 1, "spindle") for n in range(5)])
    found = gather_onsets(events, ["spindle", "arousal"], marks, 3600)
    assert found.after_s == {"spindle": 30, "mark: tone": 50}
    assert gather_onsets(events, ["spindle"], marks, 200).left_out == ["mark: tone"]


@pytest.mark.parametrize(
    ("series", "events", "options", "message"),
    [
        (np.zeros((2, 500)), [50, 99, 200], {}, "one row"),
        (["a"], [50], {}, "not numbers"),
        (np.arange(500.0) ** 2, [50, 9000, 9100], {}, "needs 3 events"),
        (np.zeros(500), [50, 99, 200], {}, "varies"),
        ([], [], {}, "no response"),
        (np.zeros(500), [50], {"after_s": 0.5}, "whole seconds"),
        (np.zeros(500), {str(kind): [50] for kind in range(60)}, {}, "fewer kinds"),
    ],
)
def test_bad_input_is_refused_with_its_cause(series, events, options, message):
    with pytest.raises(InputError, match=message):
        api.event_response(series, events, **options)
