import numpy as np
import pytest

from appliance.analysis.eeg import references, topography
from appliance.analysis.eeg.segment import Segment, stage_spans
from appliance.analysis.eeg.settings import SpectrumSettings
from appliance.analysis.eeg.trend import trend
from appliance.signals import Stage
from tests.analysis.eeg.processes import Held, alpha, eeg_setup, noise, tone


def segment_of(signals, spans=None, reference="monopolar", **options):
    labels = ["C3", "C4", "O1"][: len(signals)]
    recording = Held(eeg_setup(labels), signals)
    derivation, spans = references.derive(labels, reference), spans or [(0, recording.duration_s)]
    return Segment(recording, range(len(labels)), derivation, spans, SpectrumSettings(), **options)


def test_a_stages_runs_are_cut_to_the_span():
    stages = [Stage.N2, Stage.N2, Stage.W, Stage.N3, Stage.N2]
    assert stage_spans(stages, [Stage.N2, Stage.N3], (10, 140)) == [(10, 60), (90, 140)]


def test_offset_and_hum_go_and_the_rhythm_keeps_its_phase():
    samples = tone(10, 20, 40) + tone(50, 300, 40) + 80_000
    assert segment_of([samples]).read(10, 30)[0] == pytest.approx(tone(10, 20, 20), abs=0.1)
    assert (segment_of([samples], filtered=False).read(10, 30)[0] == samples[2500:7500]).all()


def test_an_artifact_is_left_out_and_the_average_reference_does_not_spread_it():
    signals = [noise(10, 40, seed=seed) for seed in range(3)]
    signals[0][5000:5250] += tone(5, 3000, 1)
    found = segment_of(signals, reference="average").read(0, 40)
    assert np.isnan(found[0, 5000:5250]).all()
    assert np.abs(found[1:]).max() < 60
    assert np.isfinite(segment_of(signals, gated=False).read(0, 40)).all()


def test_averaging_around_marks_brings_a_wave_out_of_noise():
    onsets_s, times_s = np.arange(2, 60) + 0.0013, np.arange(-10, 31) / 100
    lags_s = (np.arange(15_500) / 250 - 0.0013) % 1
    samples = 10 * np.exp(-(((lags_s - 0.1) / 0.03) ** 2)) + noise(5, 62) + 500
    (mean,), trials = topography.mean_potentials(segment_of([samples]), [0, *onsets_s], times_s)
    assert trials == 58
    assert mean == pytest.approx(10 * np.exp(-(((times_s - 0.1) / 0.03) ** 2)), abs=1.3)


def test_a_trend_is_blank_between_the_chosen_spans():
    found = trend(segment_of([alpha(60)], [(10, 20), (40, 50)]))
    shown = np.isfinite(found.dominant_hz[0])
    assert found.onsets_s[shown].tolist() == [*range(10, 20), *range(40, 49)]
    assert found.coarsened(4).total_power_uv2[0, [0, 3]] == pytest.approx(200, rel=0.05)
