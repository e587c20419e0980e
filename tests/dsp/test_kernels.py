"""The kernels and filter designs that stand in for SciPy's, against SciPy."""

import numpy as np
import pytest
from scipy import interpolate, ndimage, signal, special

from appliance.dsp import design, kernels
from appliance.dsp.filters import Filter, both_ways, leaky_sums
from appliance.dsp.nanstats import logistic
from appliance.dsp.running import running_means
from appliance.dsp.splines import cubic_spline

SOS = {"fs": 1, "output": "sos"}
BAND = signal.butter(3, (0.07, 0.16), "bandpass", **SOS)


def noise(*shape):
    return np.random.default_rng(0).normal(20_000, 30, shape)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 6])
@pytest.mark.parametrize("edge", [0.002, 0.08, 0.4])
def test_the_designs_have_scipys_responses(order, edge):
    pairs = [
        (design.butterworth(order, edge), signal.butter(order, edge, **SOS)),
        (design.butterworth(order, edge, "high"), signal.butter(order, edge, "high", **SOS)),
        (
            design.butterworth_band(order, edge / 8, edge),
            signal.butter(order, (edge / 8, edge), "bandpass", **SOS),
        ),
        (design.bessel(order, edge), signal.bessel(order, edge, norm="mag", **SOS)),
        (design.inverse_chebyshev(2 * order, 50, edge), signal.cheby2(2 * order, 50, edge, **SOS)),
    ]
    for pair in pairs:
        np.testing.assert_allclose(*(signal.sosfreqz(sos, 2048)[1] for sos in pair), atol=1e-7)
    taps = design.windowed_sinc(np.kaiser(10 * order + 1, 5), edge)
    wanted = signal.firwin(10 * order + 1, edge, window=("kaiser", 5), fs=1)
    np.testing.assert_allclose(taps, wanted, atol=1e-14)


@pytest.mark.parametrize("shape", [(400,), (2, 400), (3, 2, 400)])
def test_short_and_long_blocks_give_what_scipy_gives_for_the_whole(shape):
    samples = np.asfortranarray(noise(*shape))
    blocks = np.split(samples, [1, 6, 6, 11, 100, 101, 117, 300, 305], axis=-1)
    state = signal.sosfilt_zi(BAND).reshape(3, *[1] * (len(shape) - 1), 2) * samples[..., :1]
    filtered = np.concatenate(list(map(Filter(BAND), blocks)), axis=-1)
    np.testing.assert_allclose(filtered, signal.sosfilt(BAND, samples, zi=state)[0], atol=1e-8)


def test_filtering_both_ways_and_leaky_sums_are_scipys():
    wanted = signal.sosfiltfilt(BAND, noise(300), padlen=0)
    np.testing.assert_allclose(both_ways(BAND, noise(300)), wanted, atol=1e-8)
    wanted = signal.lfilter([1], [1, -0.9], noise(50, 3), axis=0)
    np.testing.assert_allclose(leaky_sums(noise(50, 3), 0.9), wanted)


@pytest.mark.parametrize(("up", "down"), [(1, 1), (1, 25), (128, 125), (7, 2)])
def test_resampling_is_scipys(up, down):
    wanted = signal.upfirdn(noise(301), noise(90), up, down)
    found = kernels.resample_polyphase(noise(301), noise(90), up, down, range(3, len(wanted)))
    np.testing.assert_allclose(found, wanted[3:])


@pytest.mark.parametrize("length", [8, 15, 200])
def test_running_ranks_and_means_are_scipys(length):
    values = noise(length).round(-1)
    for width, rank in [(1, 0), (5, 0), (5, 2), (15, 3), (15, 14)]:
        wanted = ndimage.rank_filter(values, rank, width, mode="mirror")
        np.testing.assert_array_equal(kernels.running_rank(values, width, rank), wanted)
        wanted = ndimage.uniform_filter1d(noise(2, length), width)
        np.testing.assert_allclose(running_means(noise(2, length), width), wanted)


@pytest.mark.parametrize("count", [4, 5, 300])
def test_the_spline_is_scipys(count):
    places = np.random.default_rng(1).uniform(0.3, 9, count).cumsum()
    grid = np.linspace(places[0], places[-1], 999)
    wanted = interpolate.splev(grid, interpolate.splrep(places, noise(count)))
    np.testing.assert_allclose(cubic_spline(grid, places, noise(count)), wanted, rtol=1e-11)


def test_the_logistic_function_is_scipys_and_never_overflows():
    log_odds = np.array([-np.inf, -900, -30, -1, 0, 2, 900, np.inf, np.nan])
    with np.errstate(over="raise", invalid="raise"):
        np.testing.assert_allclose(logistic(log_odds), special.expit(log_odds))


def test_arrays_that_do_not_fit_never_reach_the_c_code():
    trees = np.full((2, 3), 9), np.zeros((2, 3)), np.zeros((2, 4))
    for call in (
        lambda: kernels.filter_sections(BAND, noise(2, 9), np.zeros((1, 3, 2))),
        lambda: kernels.running_rank(noise(9), 5, 5),
        lambda: kernels.resample_polyphase(noise(3), noise(9), 0, 1, range(4)),
        lambda: kernels.Forest(*trees[:2], np.zeros((2, 3))),
        lambda: kernels.Forest(*trees).leaves(np.zeros(9, np.float32)),
    ):
        with pytest.raises(ValueError, match=r"\w"):
            call()
