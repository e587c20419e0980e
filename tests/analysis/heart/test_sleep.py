import numpy as np
import pytest
from scipy import optimize, special

from appliance.analysis.base import ScoredRecording
from appliance.analysis.heart import by_stage, sleep_wake
from appliance.analysis.heart.analyzer import analyze_beats, summarize
from appliance.analysis.heart.settings import HeartSettings
from appliance.schema.heart import WakeAgreement
from appliance.signals import Stage
from tests import hearts
from tests.benchmarks import heart_measures as measures

SETTINGS = HeartSettings()


@pytest.fixture(scope="module")
def output():
    """Twenty minutes of a quick and steady heart, then forty of a slow one that sways."""
    times_s = [hearts.beat_times_s(1200, 0.75, 0.01), 1200 + hearts.beat_times_s(2400, 1.0, 0.05)]
    return analyze_beats(np.concatenate(times_s), SETTINGS)


def tables_for(output, stages):
    scored = ScoredRecording([Stage(stage) for stage in stages], output.tables, output.summary)
    return summarize(scored, SETTINGS).summary.get("heart_sleep")


def test_the_tables_show_a_heart_that_slows_in_sleep(output):
    tables = tables_for(output, ["W"] * 40 + ["?"] * 10 + ["N2"] * 40 + ["R"] * 30)
    assert tables["epochs"] == 101
    assert tables["always_asleep"] == pytest.approx(70 / 101, abs=1e-4)
    assert tables["by_stage"]["W"]["mean_ms"]["mean"] == pytest.approx(750, abs=2)
    numbers = [0] * 31 + [1] * 70, [0] * 31 + [2] * 40 + [5] * 30
    assert tables["correlation"]["mean_ms"]["wake_sleep"] > 0.999
    six = tables["correlation"]["mean_ms"]["six_stages"]
    assert six == pytest.approx(np.corrcoef(numbers)[0, 1], abs=0.01)
    assert tables["regression"]["mean_ms"]["b"] < 0
    assert tables["regression"]["mean_ms"]["kappa"] == 1
    assert tables["heart_stage"]["kappa"] > 0.9


def test_a_night_without_wake_has_no_regression_and_one_without_stages_no_tables(output):
    assert tables_for(output, ["N2"] * 120)["regression"]["mean_ms"]["kappa"] is None
    assert tables_for(output, ["?"] * 120) is None


def test_always_asleep_is_accurate_but_has_no_kappa():
    awake = np.arange(10) < 2
    assert by_stage.agreement(awake, np.zeros(10, bool)) == WakeAgreement(10, 0.8, 0)


def test_the_regression_finds_the_likeliest_coefficients():
    rng = np.random.default_rng(0)
    values = rng.uniform(-1, 1, 500)
    awake = rng.random(500) < special.expit(-1 - 3 * values)
    best = optimize.minimize(
        lambda w: np.logaddexp(0, np.where(awake, -1, 1) * (w[0] + w[1] * values)).sum(), [0, 0]
    )
    assert by_stage.fit_logistic(values, awake) == pytest.approx(best.x, abs=0.01)


def test_heart_stage_is_empty_without_beats_and_says_that_it_is_weaker():
    times_s = hearts.beat_times_s(1800)
    found = analyze_beats(times_s[(times_s < 600) | (times_s > 900)], SETTINGS)
    assert np.flatnonzero(found.tables["epochs"]["heart_stage"] == "").tolist() == [*range(20, 30)]
    assert "weaker" in found.summary["heart"]["heart_stage"]["note"]


def test_heart_stage_holds_for_people_it_was_not_fitted_to(data):
    people, inputs, awake = measures.wake_examples(data)
    assert len(set(people)) == 9
    assert by_stage.agreement(awake, measures.left_out_calls(people, inputs, awake)).kappa > 0.25
    assert sleep_wake.fit(inputs, awake) == pytest.approx(sleep_wake.WEIGHTS, abs=0.002)


def test_a_stage_has_only_its_own_beats_however_short_its_bouts():
    stages = (["W"] * 2 + ["N3"] * 4 + ["N4"] * 4) * 6
    times_s = [0.0]
    while times_s[-1] < 1799:
        sway_s = 0.03 * np.sin(2 * np.pi * 0.25 * times_s[-1])
        times_s.append(times_s[-1] + sway_s + (0.8 if times_s[-1] % 300 < 60 else 1.0))
    tables = tables_for(analyze_beats(np.array(times_s), SETTINGS), stages)
    wake, deep = tables["by_stage"]["W"], tables["by_aasm_stage"]["N3"]
    assert wake["mean_ms"]["mean"] == pytest.approx(800, abs=3)
    assert tables["paper_by_stage"]["W"]["mean_ms"]["mean"] > 930
    assert wake["hf_ms2"]["mean"] is tables["by_stage"]["N3"]["lf_hf"]["mean"] is None
    assert (wake["epochs"], deep["epochs"]) == (12, 48)
    assert deep["hf_ms2"]["mean"] == pytest.approx(30**2 / 2, rel=0.1)
    assert deep["sdnn_ms"]["mean"] == pytest.approx(30 / 2**0.5, rel=0.15)


def test_a_stages_figures_are_those_of_all_its_intervals():
    intervals_s = np.random.default_rng(0).uniform(0.88, 0.96, 2000) + np.linspace(0, 0.1, 2000)
    times_s, stages = np.cumsum(intervals_s), ["N2"] * 23 + ["R"] * 7 + ["N2"] * 3 + ["R"] * 30
    found = tables_for(analyze_beats(times_s, SETTINGS), stages)["by_stage"]["N2"]
    bouts_ms = [
        1000 * np.diff(times_s[(times_s >= start_s) & (times_s < stop_s)])
        for start_s, stop_s in ((0, 690), (900, 990))
    ]
    steps_ms = np.concatenate([np.diff(bout) for bout in bouts_ms])
    assert found["mean_ms"]["mean"] == pytest.approx(np.concatenate(bouts_ms).mean(), abs=0.01)
    assert found["rmssd_ms"]["mean"] == pytest.approx(np.mean(steps_ms**2) ** 0.5, rel=0.005)
    assert found["pnn50"]["mean"] == pytest.approx(100 * np.mean(abs(steps_ms) > 50), abs=0.2)


def test_absolute_lf_and_hf_agree_with_their_ratio_and_the_summary(output):
    hrv = output.tables["hrv"]
    assert hrv["hf_ms2"][-1] == pytest.approx(50**2 / 2, rel=0.1)
    assert hrv["lf_ms2"] / hrv["hf_ms2"] == pytest.approx(hrv["lf_hf"])
    assert output.summary["heart"]["median_hf_ms2"] == pytest.approx(np.median(hrv["hf_ms2"]))
