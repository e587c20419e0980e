import numpy as np
import pytest

from appliance.analysis.heart.analyzer import analyze_beats
from appliance.analysis.heart.settings import HeartSettings
from appliance.schema.heart import FEATURES
from tests import hearts
from tests.benchmarks import heart_measures as measures


def hrv_of(times_s):
    return analyze_beats(np.asarray(times_s), HeartSettings()).tables["hrv"]


def test_two_known_sways_land_in_their_bands_with_their_power():
    times_s = [0.0]
    while times_s[-1] < 299:
        lf, hf = np.sin(2 * np.pi * np.array([0.12, 0.18]) * times_s[-1])
        times_s.append(times_s[-1] + 0.8 + 0.04 * lf + 0.02 * hf)
    hrv = hrv_of(times_s)
    assert hrv["tf_ms2"][0] == pytest.approx((40**2 + 20**2) / 2, rel=0.03)
    assert hrv["lf_hf"][0] == pytest.approx(4, rel=0.05)
    assert (hrv["lf_n"][0], hrv["hf_n"][0]) == pytest.approx((80, 20), abs=1)


@pytest.mark.parametrize(("step_s", "share_pct"), [(0.06, 100), (0.05, 0)])
def test_nn50_counts_steps_over_50_ms_in_both_directions(step_s, share_pct):
    hrv = hrv_of(np.cumsum([0.8, 0.8 + step_s] * 175))
    assert hrv["pnn50"][0] == share_pct
    assert hrv["rmssd_ms"][0] == pytest.approx(1000 * step_s)


def test_ectopic_missed_and_extra_beats_are_left_out_and_counted():
    clean_s = hearts.beat_times_s(300, sway_s=0.02)
    faulty_s = clean_s.copy()
    faulty_s[20:200:20] -= 0.2
    faulty_s = np.append(np.delete(faulty_s, 250), clean_s[280] + 0.45)
    clean, faulty = hrv_of(clean_s), hrv_of(faulty_s)
    assert clean["used_share"][0] == 1
    assert faulty["used_share"][0] == pytest.approx(1 - 21 / (len(clean_s) - 1), abs=0.004)
    for name in ("mean_ms", "sdnn_ms", "rmssd_ms"):
        assert faulty[name][0] == pytest.approx(clean[name][0], rel=0.03)


def test_deep_sinus_arrhythmia_is_kept():
    assert hrv_of(hearts.beat_times_s(300, 1.0, 0.15))["used_share"][0] == 1


def test_a_window_that_is_mostly_empty_has_no_features():
    times_s = hearts.beat_times_s(300)
    hrv = hrv_of(times_s[times_s > 170])
    assert all(np.isnan(hrv[name][0]) for name in FEATURES)


def test_windows_are_named_by_their_last_epoch_and_scaled_over_the_night():
    hrv = hrv_of(np.cumsum(np.linspace(0.8, 1.2, 419)))
    assert hrv["onset_s"].tolist() == [270, 300, 330, 360, 390]
    assert hrv["mean_ms_scaled"] == pytest.approx([-1, -0.5, 0, 0.5, 1], abs=0.05)


def test_features_agree_with_neurokit_on_real_intervals(data):
    times_s = measures.marked_beats_s(data / "heart-sleep" / "slp01a.beats.csv")
    ours, peers = measures.features_beside_neurokit(times_s[(times_s > 900) & (times_s < 1200)])
    for name, tolerance in zip(FEATURES, [1e-6] * 4 + [0.01] + [0.1] * 4, strict=True):
        assert ours[name] == pytest.approx(peers[name], rel=tolerance), name
