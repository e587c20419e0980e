import numpy as np
import pytest

from appliance.analysis.staging.time_features import CHECK_EPOCHS, TimeFeatures

AWAKE, ASLEEP, NO_SIGNAL = 1.0, 0.0, np.nan


def run(*spans_h):
    p_wake = np.concatenate([np.full(round(120 * hours), p) for p, hours in spans_h])
    clock, live = TimeFeatures(), []
    for piece in p_wake.reshape(-1, CHECK_EPOCHS):
        live.append(clock.advance(~np.isnan(piece)))
        clock.observe(piece[:, None])
    return np.vstack(live), *clock.final()


def test_an_ordinary_night_has_yasas_times():
    live, in_night, final = run((AWAKE, 1.5), (ASLEEP, 5), (AWAKE, 0.5))
    hours = np.arange(840) / 120
    assert in_night.all()
    np.testing.assert_allclose(final, np.column_stack([hours, hours / hours[-1]]))
    np.testing.assert_allclose(live, np.column_stack([hours, hours / 8]))


def test_the_clock_stands_still_through_a_day_awake_and_with_the_electrodes_off():
    live, in_night, final = run((NO_SIGNAL, 1), (AWAKE, 9), (ASLEEP, 7), (AWAKE, 6))
    assert [live[1200, 0], final[1200, 0]] == pytest.approx([2, 2 - 1 / 6], abs=0.05)
    assert in_night.sum() / 120 == pytest.approx(7 + 2 * (2 - 1 / 6), abs=0.05)


def test_a_gap_within_the_night_is_time_all_the_same():
    live, _, final = run((ASLEEP, 3), (NO_SIGNAL, 1), (ASLEEP, 3))
    assert [live[-1, 0], final[-1, 0]] == pytest.approx([7, 7], abs=0.01)


def test_the_end_of_a_nap_is_early_in_the_night():
    assert run((ASLEEP, 2))[2][-1, 1] == pytest.approx(0.25, abs=0.01)
