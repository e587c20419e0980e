import numpy as np
import pytest

from appliance.analysis.base import ScoredRecording
from appliance.analysis.staging.statistics import DEFINITIONS, in_bed_warnings, sleep_summary
from appliance.schema.events import EventColumns
from appliance.signals import Event, Mark, Stage
from tests.recordings import ROOT


def stages_of(text):
    """From words such as `N2:40`, a stage and its minutes."""
    runs = (word.split(":") for word in text.split())
    return [Stage(stage) for stage, minutes in runs for _ in range(round(2 * float(minutes)))]


def summary_of(text, marks=()):
    return sleep_summary(ScoredRecording(stages_of(text), {}, {}, marks))


def test_the_figures_follow_the_aasm():
    found = summary_of("W:40 N1:10 N2:30 W:5 N3:15 N4:20 R:25 W:15")
    expected = {
        "recording_time_min": 160,
        "sleep_time_min": 100,
        "sleep_latency_min": 40,
        "rem_latency_min": 80,
        "waso_min": 20,
        "efficiency_pct": 62.5,
        "awakenings": 1,
        "deep_min": 35,
        "stage_pct": {"N1": 10, "N2": 30, "N3": 15, "N4": 20, "R": 25},
        "latency_min": {"N1": 0, "N2": 10, "N3": 45, "R": 80},
    }
    assert {name: getattr(found, name) for name in expected} == expected


def test_what_did_not_happen_is_none_and_not_zero():
    assert summary_of("W:10 N2:60").rem_latency_min is None
    awake = summary_of("W:60")
    assert (awake.sleep_time_min, awake.efficiency_pct, awake.cycles) == (0, 0, [])
    for name in ("sleep_latency_min", "rem_latency_min", "waso_min", "arousal_index", "deep_pct"):
        assert getattr(awake, name) is None
    for text in ("?:60", ""):
        assert summary_of(text).sleep_time_min is summary_of(text).efficiency_pct is None


def test_unscored_time_is_neither_sleep_nor_wake():
    found = summary_of("W:10 N2:15 ?:20 N2:15")
    assert (found.unscored_min, found.waso_min, found.efficiency_pct) == (20, 0, 75)


@pytest.mark.parametrize(
    ("texts", "told"),
    [
        (["lights off, going to sleep", "lights out again"], ["lights off, going to sleep"]),
        (["turned the light on", "Lights off"], ["turned the light on"]),
        (["lights off, going to sleep", "Lights off"], []),
        (["Lights off@@EEG F4-A1", "Lights on@@EEG Fpz-Cz", "light only", "flight on time"], []),
    ],
)
def test_a_note_that_nearly_bounds_the_time_in_bed_is_told(texts, told):
    marks = [Mark(60.0, text) for text in texts]
    warnings = in_bed_warnings([], summary_of("W:40"), marks)
    assert [warning.split("“")[1].split("”")[0] for warning in warnings] == told


@pytest.mark.parametrize("off", ["lights off", "Lights Out", "LightsOff", "LIGHTS_OFF@@EEG F4-A1"])
def test_the_lights_bound_the_recording_time(off):
    found = summary_of("W:40 N2:60 W:30", [Mark(1800, off), Mark(6600, "Lights on")])
    names = ("recording_time_min", "sleep_latency_min", "waso_min", "sleep_onset_s")
    assert [getattr(found, name) for name in names] == [80, 10, 10, 2400]


def test_a_short_break_in_rem_starts_no_new_cycle():
    cycles = summary_of("W:10 N2:70 R:2 N2:60 R:10 N2:5 R:10 N2:30 R:1 N2:10 W:5").cycles
    found = [(c.onset_s / 60, c.duration_min, c.rem_min, c.complete) for c in cycles]
    assert found == [(10, 72, 2, True), (82, 85, 20, True), (167, 41, 1, False)]


def test_event_rates_go_by_the_given_stages_and_one_lead():
    stages = stages_of("W:10 N2:20 N3:10 W:5")
    spindles = [Event(s, 1, "spindle", lead) for s in range(0, 1800, 20) for lead in ("C4", "F4")]
    # In wake, in sleep, and the one that ends the sleep.
    arousals = [Event(s, 5, "arousal", "C4") for s in (100, 700, 2405)]
    activity = np.array([{"N2": 100.0, "N3": 400.0}.get(stage, 9.0) for stage in stages])
    tables = {
        "events": EventColumns.from_rows(spindles + arousals).to_table(),
        "epochs": {"p_W": np.zeros(len(stages)), "slow_wave_activity_uv2": activity},
    }
    staging = {"main_channel": "C4", "events_detected": True}
    found = sleep_summary(ScoredRecording(stages, tables, {"staging": staging}))
    assert found.spindle_density_per_min == 3
    assert found.arousal_index == 4
    assert found.slow_wave_activity_uv2 == 200
    unsought = sleep_summary(ScoredRecording(stages, tables, {"staging": {"main_channel": "C4"}}))
    assert unsought.spindle_density_per_min is unsought.arousal_index is None


def test_the_manual_has_the_reports_definitions():
    manual = (ROOT / "docs" / "staging.md").read_text("utf-8")
    assert [
        name for name, text in DEFINITIONS.items() if f"| {name} | {text} |" not in manual
    ] == []
