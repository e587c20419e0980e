import numpy as np
import pytest

from appliance.analysis.respiration import breathing, relaxation
from appliance.schema.respiration import BreathColumns
from appliance.signals import Channel, Kind, Setup
from tests import hearts
from tests.benchmarks import heart_measures as measures
from tests.benchmarks.heart_measures import analyze

EVEN, UNEVEN = (2, 2, 1), (1.5, 2.5, 1)


@pytest.mark.parametrize("rate_hz", [128, 250, 500])
@pytest.mark.parametrize(("tone", "share"), [("hz10", 1), ("hz5", 0), ("hz14", 0), ("hz22", 0)])
def test_only_a_10_hz_tone_lands_in_alpha(rate_hz, tone, share):
    eeg = 5e4 + hearts.tones(60, rate_hz, **{tone: 20})
    assert analyze(rate_hz, eeg=eeg).summary["calm"]["alpha_rate"] == pytest.approx(share, abs=0.05)


def test_each_breath_gets_the_papers_indices_from_the_minute_that_starts_with_it():
    belt, _ = hearts.belt([UNEVEN] * 50)
    eeg = np.append(hearts.tones(100, hz10=20, hz22=10), hearts.tones(100, hz10=10, hz22=20))
    ecg = hearts.ecg(hearts.beat_times_s(200, 0.8, 0), 200)
    breaths = analyze(250, breath=belt, ecg=ecg, eeg=eeg).tables["breaths"]
    for onset_s, alpha_rate, ssr in ((36, 0.8, 4), (72, 0.48, 0.92), (104, 0.2, 0.25)):
        row = np.abs(breaths["onset_s"] - onset_s).argmin()
        assert breaths["alpha_rate"][row] == pytest.approx(alpha_rate, rel=0.05)
        assert breaths["ssr"][row] == pytest.approx(ssr, rel=0.05)
        equivalence = breaths["equivalence_pct"][row]
        assert equivalence == pytest.approx(75, abs=10)
        assert breaths["pulse_ratio"][row] == pytest.approx(5, abs=0.15)
        assert breaths["weighted_sum"][row] == pytest.approx((5 + equivalence) / 2, abs=0.1)
    assert np.isnan(breaths["alpha_rate"][breaths["onset_s"] > 155]).all()


@pytest.mark.parametrize(("count", "runs"), [(3, 0), (7, 1)])
def test_an_even_run_takes_four_even_breaths(count, runs):
    belt, _ = hearts.belt([(1, 3, 1)] * 5 + [EVEN] * count + [(1, 3, 1)] * 5, noise=0)
    assert analyze(250, breath=belt).summary["calm"]["even_runs"] == runs


def test_independent_signals_are_called_related_one_time_in_twenty():
    p = [relaxation.shifted_correlation(*pair)[1] for pair in measures.independent_sessions(1000)]
    assert 0.03 < np.mean(np.array(p) <= 0.05) < 0.07


def related_breaths():
    noise, alpha_rate = next(measures.independent_sessions(1))
    return BreathColumns.from_table(
        {
            "onset_s": 4.0 * np.arange(300),
            "equivalence_pct": 80 + alpha_rate + noise,
            "pulse_ratio": 4 + noise / 100,
            "weighted_sum": 42 + (alpha_rate + noise) / 2,
            "even_run": np.zeros(300),
            "alpha_rate": alpha_rate,
            "ssr": -alpha_rate,
        }
    )


def test_a_true_relation_is_found_with_its_sign():
    breaths = related_breaths()
    first, second = relaxation.calm_of_span(breaths).correlations[:2]
    r = np.corrcoef(breaths.equivalence_pct, breaths.alpha_rate)[0, 1]
    assert (first.r, second.r) == pytest.approx((r, -r), abs=1e-4)
    assert max(first.p, second.p) < 0.02


def test_a_span_uses_no_eeg_past_its_end_and_a_short_one_has_no_correlation():
    span = relaxation.calm_of_span(related_breaths(), 100, 300)
    assert span.breaths == 50
    assert (span.correlations[0].breaths, span.correlations[0].r) == (36, None)


def test_the_standardized_sum_weighs_both_terms_alike():
    pulse_ratio, equivalence = np.array([3.9, 4.1]), np.array([95.0, 55.0])
    assert relaxation.standardized_sum(pulse_ratio, equivalence) == pytest.approx([0, 0])


@pytest.mark.parametrize(("wanted", "row"), [(None, 1), (" f4", 0), ("EEG C3-M1", 2), ("T9", 1)])
def test_the_lead_is_the_one_named_or_else_the_most_parietal(wanted, row):
    labels = ("EEG F4-M1", "EEG P3-M1", "EEG C3-M1")
    setup = Setup(tuple(Channel(label, Kind.EEG, 250) for label in labels))
    assert breathing.calm_row(setup, wanted) == row


def test_alpha_rate_rises_with_eyes_closed_in_all_five_people(data):
    assert [closed > opened for opened, closed in measures.alpha_rates(data)] == [True] * 5
