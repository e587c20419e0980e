"""Input as users of pandas and MNE have it, and report cells as a plug-in gives them."""

import mne
import numpy as np
import pandas as pd
import pytest
import somnobox
from somnobox import plugin

from appliance.simulation.sleeper import Sleeper
from tests.nights import SETUP

EEG = Sleeper(SETUP).next(90).signals[0]


def raw():
    return mne.io.RawArray(EEG[None] / 1e6, mne.create_info(["C3"], 250, "eeg"), verbose=False)


@pytest.mark.filterwarnings("ignore:Under five minutes")
def test_a_data_frame_with_missing_values_is_staged_like_its_arrays():
    holed = np.where(np.arange(len(EEG)) // 10 == 400, np.nan, EEG)
    expected = somnobox.stage_sleep({"C3": holed}, 250)["p_W"]
    assert np.isfinite(expected).all()
    frame = pd.DataFrame({"C3": holed}).astype("Float64")
    for given in (frame, frame["C3"]):
        np.testing.assert_array_equal(somnobox.stage_sleep(given, 250)["p_W"], expected)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (raw, "give an MNE Raw to analyze"),
        (lambda: [EEG, EEG[1:]], "not an array of numbers"),
        (lambda: EEG.reshape(2, 3, -1), "give leads by samples"),
    ],
)
def test_what_is_no_array_of_leads_is_refused_with_the_cause(make, cause):
    with pytest.raises(somnobox.InputError, match=cause):
        somnobox.stage_sleep(make(), 250)


def test_a_span_that_mne_would_skip_is_not_analyzed_silently():
    annotated = raw().set_annotations(mne.Annotations(10, 5, "BAD_movement"))
    with pytest.warns(UserWarning, match="BAD_movement are analyzed"):
        somnobox.from_mne(annotated)


def test_numbers_in_a_report_table_are_shown_and_zero_is_not_dropped():
    table = plugin.html.table((), [(0, np.int64(412), 0.0, np.False_, np.nan)])
    assert ">0</th><td>412</td><td>0.0</td><td>False</td><td></td>" in table
    assert plugin.html.tag("p", False, None) == "<p></p>"
