import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from appliance.dsp.running import quantiles
from appliance.dsp.windowing import sliding


@pytest.mark.parametrize("step", [1, 3, 20])
def test_sliding_windows_are_numpys_and_a_short_signal_has_none(step):
    values = np.arange(120.0).reshape(2, 3, 20)[:, ::2, 1:]
    expected = sliding_window_view(values, 7, axis=-1)[..., ::step, :]
    np.testing.assert_array_equal(sliding(values, 7, step), expected)
    assert sliding(values[..., :6], 7, step).shape == (2, 2, 0, 7)


def test_a_quantile_passes_over_missing_values_while_enough_remain():
    windows = np.array([[5, 1, 4, 2, 3], [np.nan, 9, np.nan, 7, 8], [1, *[np.nan] * 4]])
    np.testing.assert_array_equal(quantiles(windows, 0.7, least=2), [4, 9, np.nan])
    assert quantiles(windows[0], 0.5) == 3
