import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from appliance.dsp.filters import Filter
from appliance.dsp.gaps import ForwardFill
from appliance.dsp.growable import GrowableArray
from appliance.dsp.resampling import Resampler
from appliance.dsp.windowing import Windows

NOISE = np.random.default_rng(0).normal(size=3000)
cuts = st.lists(st.integers(0, len(NOISE)), max_size=12).map(sorted)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Filter(signal.butter(4, 0.2, output="sos")),
        lambda: Resampler(250, 100),
        lambda: Resampler(128, 250),
        lambda: Resampler(100, 100),
        lambda: Windows(100, 30),
    ],
)
@given(cuts=cuts)
def test_the_cut_into_blocks_changes_nothing(make, cuts):
    step = make()
    pieces = [step(piece) for piece in np.split(NOISE, cuts)]
    np.testing.assert_array_equal(np.concatenate(pieces), make()(NOISE))


def test_a_resampled_tone_keeps_its_shape_and_offset_at_the_stated_delay():
    resampler = Resampler(128, 250)
    out = resampler(1e5 + np.sin(2 * np.pi * 10 * np.arange(1280) / 128))
    expected = 1e5 + np.sin(2 * np.pi * 10 * (np.arange(2500) / 250 - resampler.delay_s))
    np.testing.assert_allclose(out[100:], expected[100:], atol=0.01)


def test_an_offset_does_not_ring_a_high_pass():
    high_pass = Filter(signal.butter(2, 0.01, "high", output="sos"))
    assert np.abs(high_pass(np.full((2, 50), 1e5))).max() < 1e-6


def test_missing_samples_take_the_last_good_value_across_blocks():
    hold = ForwardFill()
    hold(np.array([1.0, 2.0]))
    filled, missing = hold(np.array([np.nan, 3.0, np.inf]))
    assert filled.tolist() == [2, 3, 3]
    assert missing.tolist() == [True, False, True]


def test_rows_keep_everything_as_they_grow():
    rows = GrowableArray((2,))
    for piece in np.split(NOISE.reshape(-1, 2), [1, 70, 71, 900]):
        rows.extend(piece)
    np.testing.assert_array_equal(rows.array.ravel(), NOISE)
