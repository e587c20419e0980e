import numpy as np
import pytest
from scipy import signal

from appliance.dsp.gaps import forward_fill, interpolate_gaps, runs
from appliance.dsp.spectra import mean_periodogram, welch
from appliance.dsp.windowing import SampleBuffer, Windows
from appliance.signals import sample_at

NAN = np.nan


def test_a_buffer_keeps_its_own_copy_and_pads_what_it_never_had():
    buffer, block = SampleBuffer(), np.arange(3.0)
    buffer.extend(block)
    block[:] = 9
    buffer.extend(block)
    np.testing.assert_equal(buffer.read(-1, 7), [NAN, 0, 1, 2, 9, 9, 9, NAN])
    buffer.discard_before(2)
    np.testing.assert_equal(buffer.read(2, 4), [2, 9])
    with pytest.raises(ValueError, match="discarded"):
        buffer.read(1, 4)


@pytest.mark.parametrize("blocks", [1, 7, 400])
@pytest.mark.parametrize(("span_s", "step_s"), [(1.5, 1), (0.5, 2)])
def test_windows_keep_to_the_time_grid_at_any_rate(blocks, span_s, step_s):
    rate_hz = 99.906
    windows = Windows.of_seconds(rate_hz, span_s, step_s)
    found = np.concatenate([windows(b) for b in np.array_split(np.arange(2000), blocks)])
    starts = np.array([sample_at(time_s, rate_hz) for time_s in range(0, 30, step_s)])
    expected = starts[starts + windows.length <= 2000, None] + np.arange(windows.length)
    np.testing.assert_equal(found, expected)


def test_runs_are_found_at_both_ends_and_short_ones_can_be_left_out():
    mask = np.array([1, 1, 0, 1, 0, 0, 1, 1, 1], bool)
    assert runs(mask) == [(0, 2), (3, 4), (6, 9)]
    assert runs(mask, least=3) == [(6, 9)]
    assert runs(mask[:0]) == []


def test_gaps_are_filled_by_lines_or_by_holding():
    samples = np.array([NAN, 1, NAN, np.inf, 4, NAN])
    np.testing.assert_equal(interpolate_gaps(samples), [1, 1, 2, 3, 4, 4])
    np.testing.assert_equal(forward_fill(samples, ~np.isfinite(samples), 7), [7, 1, 1, 1, 4, 4])
    np.testing.assert_equal(interpolate_gaps(samples[:1]), [NAN])


def test_spectra_equal_scipys():
    samples = np.random.default_rng(0).normal(size=400)
    _, expected = signal.welch(samples, 80, "hamming", 100, nfft=320, detrend=False)
    np.testing.assert_allclose(welch(samples, 80, 0.25, 100)[1:-1], expected[1:-1])
    _, expected = signal.periodogram(samples, 80, detrend=False)
    np.testing.assert_allclose(mean_periodogram(samples[None] / 20, 80, 0.2)[1:-1], expected[1:-1])
