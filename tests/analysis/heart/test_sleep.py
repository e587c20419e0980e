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
