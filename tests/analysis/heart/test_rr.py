import numpy as np
import pytest

from appliance.analysis.heart.detector import Beat
from appliance.analysis.heart.rr import RRSeries


def series_of(beats):
    series = RRSeries()
    for beat in beats:
        series.append(beat)
    return series


def test_a_beat_of_another_shape_takes_both_its_intervals_out_of_variability():
    beats = [Beat(n + 0.04 * (n == 100), typical=n != 100) for n in range(300)]
    (window,) = series_of(beats).window(300)
    assert window.fields["sdnn_ms"] == 0
    assert window.fields["used_share"] == pytest.approx(297 / 299, abs=1e-4)


def test_the_pulses_delay_behind_the_ecg_is_no_variability():
    beats = [Beat(n) if n < 100 else Beat(n + 0.25, "optical") for n in range(300)]
    (window,) = series_of(beats).window(300)
    assert (window.fields["source"], window.fields["rmssd_ms"]) == ("mixed", 0)


def test_a_span_has_the_intervals_that_end_in_it_unless_a_beat_is_missing():
    series = series_of(map(Beat, [0.0, 1.0, 2.4, 3.0, 4.0, 8.0, 9.0]))
    assert series.interval_s(2, 4.5) == pytest.approx(1)
    assert np.isnan([series.interval_s(7, 9.5), series.interval_s(8.5, 13)]).all()
