import numpy as np
import pytest
from scipy import signal, stats

from appliance.analysis.eeg import amplitude, coupling, references, spectra
from appliance.analysis.eeg.qeeg import QeegMeasures
from appliance.analysis.eeg.settings import Bands, SpectrumSettings
from tests.analysis.eeg.processes import RATE_HZ, SIXTEEN, noise, resonance, tone

BANDS_HZ = Bands().edges_hz


def test_a_sine_has_its_textbook_amplitudes():
    sine = tone(3, 50, 20)
    assert amplitude.mean_peak_to_peak(sine + 7) == pytest.approx(100, rel=1e-3)
    assert amplitude.mean_deviation(sine + 7) == pytest.approx(100 / np.pi, rel=1e-3)
    assert amplitude.moments(sine + 7).rms == pytest.approx(np.sqrt(1250 + 49))


def test_no_wave_reaches_across_a_gap_and_a_plateau_is_one_peak():
    samples = np.array([0, 2, 2, 0, 2, 1, np.nan, 90, 100, 98, 100, 90])
    assert amplitude.mean_peak_to_peak(samples) == 2


def test_the_envelope_is_the_modulation():
    modulation = 1 + tone(0.5, 0.5, 20)
    assert amplitude.envelope(modulation * tone(10, 1, 20)) == pytest.approx(modulation, abs=1e-6)


def test_moments_match_scipy_and_add_up_over_stretches():
    samples = np.random.default_rng(0).gamma(2, 5, 3000) + np.linspace(0, 30, 3000)
    pooled = amplitude.moments(samples[:700]) + amplitude.moments(np.r_[samples[700:], np.nan])
    known = stats.describe(samples, ddof=0)
    assert (pooled.mean, pooled.variance) == pytest.approx((known.mean, known.variance))
    assert (pooled.skewness, pooled.kurtosis) == pytest.approx((known.skewness, known.kurtosis))


def test_gaussian_noise_has_a_normal_density_and_a_rayleigh_envelope():
    samples, edges = noise(10, 600), np.arange(-40.0, 41, 2)
    for values, law in ((samples, stats.norm), (amplitude.envelope(samples), stats.rayleigh)):
        expected = np.diff(law.cdf(edges, scale=10)) / 2
        assert amplitude.probability_density(values, edges) == pytest.approx(expected, abs=0.002)


def test_occupancy_is_the_share_of_time_that_each_rhythm_leads():
    samples = np.concatenate([tone(hz, 30, s) for hz, s in ((2, 10), (6, 20), (10, 30), (20, 40))])
    shares = amplitude.rhythm_occupancy(samples + noise(5, 100), RATE_HZ, BANDS_HZ)
    assert shares == pytest.approx({"delta": 0.1, "theta": 0.2, "alpha": 0.3, "beta": 0.4})


def test_correlations_match_numpy_and_peak_at_the_delay():
    first = resonance(10, 8, 20)
    second = np.roll(first, 7) + noise(5, 20, seed=1)
    a, b = first - first.mean(), second - second.mean()
    expected = np.correlate(b, a, "full")[4999 - 30 : 4999 + 31] / np.sqrt((a @ a) * (b @ b))
    assert coupling.cross_correlation(first, second, 30) == pytest.approx(expected)
    assert expected.argmax() == 30 + 7
    own = np.correlate(a, a, "full")[4999:5030] / (a @ a)
    assert coupling.autocorrelation(first, 30) == pytest.approx(own)


def test_spectrum_and_coherence_match_scipy():
    first = noise(1, 60)
    second = first + noise(1, 60, seed=1)
    expected = signal.welch(first, RATE_HZ, nperseg=1000)
    np.testing.assert_allclose(coupling.power_spectrum(first, RATE_HZ), expected)
    expected = signal.coherence(first, second, RATE_HZ, nperseg=1000)
    np.testing.assert_allclose(coupling.coherence(first, second, RATE_HZ), expected)
    assert np.isnan(coupling.coherence(first[:1000], second[:1000], RATE_HZ)[1]).all()


@pytest.mark.parametrize(
    ("band", "peak_hz", "width_hz"), [("theta", 6, 1), ("alpha", 10.3, 2), ("beta", 20, 4)]
)
def test_one_minute_of_a_resonance_gives_its_peak_bandwidth_and_power(band, peak_hz, width_hz):
    found, powers = [], []
    for seed in range(20):
        samples = resonance(peak_hz, width_hz, 60, seed=seed)
        hz, density = coupling.power_spectrum(samples, RATE_HZ)
        found.append(spectra.band_parameters(density, hz, BANDS_HZ[band]))
        hz, density = signal.periodogram(samples, RATE_HZ)
        powers.append(density[(hz >= BANDS_HZ[band][0]) & (hz < BANDS_HZ[band][1])].sum() / 60)
    assert np.median([x.peak_hz for x in found]) == pytest.approx(peak_hz, abs=0.2)
    assert np.median([x.bandwidth_hz for x in found]) == pytest.approx(width_hz, rel=0.15)
    assert np.mean([x.power for x in found]) == pytest.approx(np.mean(powers), rel=0.03)


def test_a_narrow_line_on_a_broad_peak_stays_narrow_and_a_slope_has_no_peak():
    hz = np.arange(0, 40, 0.25)
    density = 1 / (1 + ((hz - 20) / 4) ** 2) + 5 * (hz == 22)
    found = spectra.band_parameters(density, hz, (13, 30))
    assert found.peak_hz == pytest.approx(22, abs=0.1)
    assert found.bandwidth_hz < 0.5
    assert np.isnan(spectra.band_parameters(1 / (1 + hz), hz, (8, 13)).peak_hz)


def test_mean_frequency_and_the_slowing_ratio_of_known_tones():
    samples = tone(2, 30, 40) + tone(6, 10, 40) + tone(10, 20, 40) + tone(20, 10, 40)
    hz, density = coupling.power_spectrum(samples, RATE_HZ)
    assert spectra.slow_fast_ratio(density, hz, BANDS_HZ) == pytest.approx(2)
    assert spectra.mean_frequency(density, hz, (8, 30)) == pytest.approx(12)


def test_the_average_reference_passes_over_a_missing_channel():
    signals = np.array([[1, 1, 1], [2, 3, np.nan], [6, np.nan, np.nan]])
    expected = [[-2, -1, np.nan], [-1, 1, np.nan], [3, np.nan, np.nan]]
    np.testing.assert_equal(references.common_average(signals), expected)


def test_bipolar_is_the_longitudinal_montage():
    derivation = references.derive(SIXTEEN, "bipolar")
    assert derivation.labels[:4] == ["Fp1-F7", "F7-T7", "T7-P7", "P7-O1"]
    assert derivation(np.arange(16.0)[:, None])[:4, 0].tolist() == [-2, -4, -4, -4]
    sleep = references.derive(["EEG F4-M1", "EEG C3-M1", "EEG C4-M1", "EEG O2-M1"], "bipolar")
    assert sleep.labels == ["F4-C4", "C4-O2"]


def test_a_survey_in_stretches_agrees_with_one_of_the_whole():
    first = resonance(10, 2, 240) / 5
    signals, tables = np.array([first, np.roll(first, 5)]), []
    for pieces in (1, 4):
        measures = QeegMeasures(["a", "b"], RATE_HZ, 240, SpectrumSettings())
        for stretch in np.hsplit(signals, pieces):
            measures.feed(stretch)
        tables.append(measures.tables())
    whole, cut = (table["measures"] for table in tables)
    steady = np.isin(whole["measure"], ["used", "sd", "envelope", "peak_to_peak", "power"])
    assert cut["value"][steady] == pytest.approx(whole["value"][steady], rel=0.03)
    pairs, fitted = tables[1]["pairs"], tables[1]["spectra"]
    assert pairs["value"][pairs["measure"] == "peak_lag_s"] == pytest.approx([0.02])
    for method in ("welch", "levinson", "burg", "ma", "arma"):
        density = fitted["density_uv2_hz"][
            (fitted["method"] == method) & (fitted["channel"] == "a")
        ]
        # Sixteen zeros cannot draw a peak of 2 Hz; they blur it over about 5 Hz.
        assert density.argmax() / 4 == pytest.approx(10, abs=1 if method == "ma" else 0.5)
        assert density.sum() / 4 == pytest.approx(first.var(), rel=0.3 if method == "ma" else 0.05)
