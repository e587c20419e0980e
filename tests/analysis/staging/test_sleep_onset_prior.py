import re

import numpy as np
import pytest

from appliance.analysis.staging.sleep_onset_prior import SleepOnsetPrior

LIKELIHOODS = dict(zip("W123R", 0.05 + 0.75 * np.eye(5), strict=True)) | {"?": np.full(5, 0.2)}
WAKE, SLEEP = "W" * 6, "2" * 4


@pytest.mark.parametrize(
    ("before", "kept"),
    [
        (WAKE + "11", 0.1),
        (WAKE + "RR222", 0.1),
        (WAKE + "2" + WAKE, 0.1),
        (WAKE + SLEEP, 1),
        (SLEEP + WAKE + "1", 0.5),
        (SLEEP + "WWW1WWW", 1),
        (SLEEP + "R" + WAKE, 1),
        (SLEEP + "R2" + WAKE, 0.5),
        (SLEEP + "?" * 20, 1),
        ("", 1),
    ],
)
def test_rem_is_doubted_only_on_the_way_from_wake_to_n2(before, kept):
    likelihoods = np.array([LIKELIHOODS[stage] for stage in before + "R"])
    shifted = SleepOnsetPrior()(likelihoods, True)[-1]
    assert shifted == pytest.approx([0.05, 0.05 + 0.8 * (1 - kept), 0.05, 0.05, 0.8 * kept])


def test_eye_leads_can_show_rem_at_sleep_onset():
    likelihoods = np.array([LIKELIHOODS[stage] for stage in WAKE + "RR"])
    assert SleepOnsetPrior()(likelihoods, np.arange(8) == 6).argmax(1)[-2:].tolist() == [1, 4]


def test_experts_all_but_never_score_rem_at_the_first_onset(data):
    rows = (data / "sleep" / "hypnograms.tsv").read_text().splitlines()[1:]
    onsets = "".join(re.match("([^23]*[23]){4}", row.split("\t")[3])[0] for row in rows)
    assert onsets.count("R") < 0.01 * onsets.count("1")
