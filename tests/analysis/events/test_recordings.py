"""Real recordings. None has an expert's event marks, so the stages and A7 stand in."""

import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score

from appliance.storage.recordings import open_recording
from tests.analysis.events.a7 import a7_spindles
from tests.analysis.events.found import agreement, detect, leads_of


@pytest.fixture(scope="module")
def night(data):
    leads = leads_of(open_recording(data / "sleep/ucddb018.edf"))
    leads = {label: -samples for label, samples in leads.items()}  # It is stored upside down.
    expert = np.array((data / "sleep/ucddb018.hypnogram.txt").read_text().split())
    return *leads.values(), expert, detect(leads, 128.0)


def test_spindles_agree_with_a7(night):
    eeg, _, found = night
    start_s, stop_s = 13000, 16600
    ours = [np.subtract(s, start_s) for s in found.spans("spindle") if start_s < s[0] < stop_s]
    precision, recall, _ = agreement(ours, a7_spindles(eeg[start_s * 128 : stop_s * 128], 128))
    assert min(precision, recall) > 0.67


@pytest.mark.parametrize(
    ("kind", "stage", "least_per_min"),
    [("spindles", "N2", 3), ("k_complexes", "N2", 1), ("slow_wave_share", "N4", 0.8)],
)
def test_waves_gather_in_the_stage_where_the_expert_saw_them(night, kind, stage, least_per_min):
    _, expert, found = night
    per_min = 2 * np.array([getattr(epoch.evidence, kind) for epoch in found.epochs])
    assert np.nanmean(per_min[expert == stage]) > least_per_min
    assert np.nanmean(per_min[expert == stage]) > 4 * np.nanmean(per_min[expert == "W"])


def test_stages_by_rule_agree_with_the_expert(night):
    _, expert, found = night
    by_rule = [epoch.rule_stage.value for epoch in found.epochs]
    assert cohen_kappa_score(*(np.char.replace(s, "N4", "N3") for s in (expert, by_rule))) > 0.67


def test_rem_sleep_has_many_rapid_movements_and_no_blinks(data):
    leads = leads_of(open_recording(data / "sleep/rem_eog.edf"))
    found = detect({"EOG": leads["EOG ROC"] - leads["EOG LOC"]}, 256.0)
    assert len(found.of("rapid_eye_movement")) == pytest.approx(241, rel=0.25)  # YASA's count
    assert found.of("blink") == []
