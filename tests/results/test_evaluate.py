import numpy as np
import pytest

from appliance.results.cohort import analyze_cohort
from appliance.results.evaluate import evaluate, evaluate_folder
from appliance.signals import InputError
from tests.storage.edf.making import edf


def test_two_hypnograms_are_compared_on_five_stages():
    found = evaluate(
        np.array(["wake", "N2", "N2", "REM", "N4", "?"]), ["W", "N2", "N3", "R", "N3", "W"]
    )
    # By hand: 4 of 5 agree, and chance is (1 + 2 + 2 + 1) / 25.
    assert (found.epochs, found.accuracy) == (5, 0.8)
    assert found.kappa == pytest.approx((0.8 - 0.24) / (1 - 0.24))


@pytest.mark.parametrize(
    ("expert", "cause"),
    [([4], "'4' is no stage"), (["W", "W"], "2 epochs"), ("a.txt", "each epoch")],
)
def test_stages_that_are_ambiguous_or_do_not_line_up_are_refused(expert, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(expert, ["W"])


@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning", "ignore:a.edf")
def test_the_library_takes_strings_warns_and_prints_nothing(tmp_path, capfd):
    (tmp_path / "a.edf").write_bytes(edf(seconds=90))
    (tmp_path / "a.hypnogram.txt").write_text("W\nN2\n")
    with pytest.warns(UserWarning, match="2 epochs and the recording 3"):
        assert evaluate_folder(str(tmp_path)).pooled.final.epochs == 2
    cohort = analyze_cohort([f"{tmp_path}/a.edf", f"{tmp_path}/b.edf"], f"{tmp_path}/out")
    assert [file.path.name for file in cohort.failed] == ["b.edf"]
    assert capfd.readouterr() == ("", "")
