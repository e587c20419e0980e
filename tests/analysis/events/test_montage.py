import pytest

from appliance.analysis.events import montage
from tests.analysis.events.found import setup_of


def test_central_leads_are_read_first_and_occipital_ones_for_alpha():
    setup = setup_of(["EEG O1-M2", "EEG Fp1", "EEG 7", "EEG F4-M1", "EEG C3-A2", "EEG Pz-Oz"], 100)
    assert montage.eeg_leads(setup) == [4, 3, 2, 5, 1, 0]
    assert montage.alpha_leads(setup) == [0, 5]


@pytest.mark.parametrize(
    "labels",
    [("EOG LOC", "EOG ROC"), ("EOG E1-M2", "EOG E2-M2"), ("EOG(L)", "EOG(R)"), ("EOG1", "EOG2")],
)
def test_a_left_and_a_right_eye_lead_are_paired(labels):
    assert montage.eye_leads(setup_of(labels, 100)) == [(1, 0), (0,), (1,)]


def test_a_bipolar_eye_lead_is_not_paired():
    assert montage.eye_leads(setup_of(["EOG E2-E1", "EOG E1-M2"], 100)) == [(0,), (1,)]
