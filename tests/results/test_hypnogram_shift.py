import pytest

from appliance.results.analyze import analyze
from appliance.results.hypnogram_shift import SHIFT_WARNING, shift_epochs

NIGHT = [s for n in range(3, 9) for s in ("W", "N1", "N2", "N3", "R") for _ in range(n)]


@pytest.mark.parametrize(
    ("scored", "shift"), [(NIGHT, 0), (["W"] * 4 + NIGHT, 4), (NIGHT[2:], -2), ([], 0), (["?"], 0)]
)
def test_a_shift_is_found_with_its_sign(scored, shift):
    assert shift_epochs(scored, NIGHT) == shift


def test_one_late_sleep_onset_is_no_shift():
    assert shift_epochs(["W"] * 10 + ["N3"] * 40, ["W"] * 26 + ["N3"] * 24) == 0


def test_an_experts_hypnogram_is_called_shifted_only_while_it_is(data, tmp_path):
    stages = (data / "sleep/ucddb018.hypnogram.txt").read_text().split()
    night = data / "sleep/ucddb018.edf"
    late = analyze(night, tmp_path, parts="stages", hypnogram=["W"] * 10 + stages[:-10])
    assert f"{SHIFT_WARNING} 5 min earlier" in str(late.summary["warnings"])
    right = analyze(night, tmp_path, parts="quality", hypnogram=stages)
    assert "stage" in right.tables["epochs"]
    assert SHIFT_WARNING not in str(right.summary["warnings"])
