"""Every part that judges a lead is given the same faults, and must judge them alike."""

import numpy as np
import pytest

from appliance.analysis.eeg import references
from appliance.analysis.eeg.segment import Segment
from appliance.analysis.eeg.settings import QualitySettings, SpectrumSettings
from appliance.analysis.eeg.spectrogram import Spectrogram
from appliance.analysis.events.window import EPOCH_BINS, ChannelBuffer, FilteredWindow
from appliance.analysis.heart import analyzer as heart
from appliance.analysis.heart.settings import HeartSettings
from appliance.analysis.quality.analyzer import QualityAnalyzer
from appliance.analysis.staging.epochs import FeatureExtractor
from appliance.schema.heart import BeatColumns
from appliance.schema.quality import QualityColumns
from appliance.signals import Block, Channel, Kind, Setup
from tests.analysis.eeg.processes import RAIL_UV, RATE_HZ, Held, eeg_setup, noise, resonance, tone

EEG = resonance(3, 8, 60)
EEG /= EEG.std()
TIMES_S = np.arange(len(EEG)) / RATE_HZ
LEADS = {
    "a living lead": (20 * EEG, "good"),
    "a large offset": (20 * EEG + 0.99 * RAIL_UV, "good"),
    "a very quiet lead": (1.5 * EEG, "good"),
    "deep sleep": (tone(1, 180, 60) + 20 * EEG, "good"),
    "no samples": (np.nan * EEG, "lost"),
    "at the rail": (np.full(len(EEG), -RAIL_UV), "railed"),
    "a hair under the rail": (5 * EEG + RAIL_UV - 100, "railed"),
    "a constant": (np.full(len(EEG), 35.0), "flat"),
    "a shorted input": (noise(0.14, 60), "flat"),
    "half a microvolt": (0.5 * EEG, "flat"),
    "nothing but hum": (tone(50, 40, 60) + noise(0.14, 60), "flat"),
    "nothing but drift": (5 * TIMES_S + noise(0.14, 60), "flat"),
    "a loose wire": (tone(6, 390, 60) + 20 * EEG, "noisy"),
}
STAGERS_WORDS = {"lost": "missing", "noisy": "artifact"}


def quality_row(setup, samples):
    analyzer = QualityAnalyzer(setup, QualitySettings())
    analyzer.feed(Block((samples,)))
    return QualityColumns.read(analyzer.finish().tables).select(slice(1, 2))


@pytest.mark.parametrize(("samples", "state"), LEADS.values(), ids=LEADS)
def test_the_table_the_stager_the_detectors_and_the_spectra_judge_a_lead_alike(samples, state):
    setup = eeg_setup()
    assert getattr(quality_row(setup, samples), f"{state}_pct") == [100]

    staged = FeatureExtractor(setup.channels[0]).feed(samples)[1]
    assert staged.quality.word == STAGERS_WORDS.get(state, state)

    buffer = ChannelBuffer(setup.channels[0])
    buffer.extend(samples)
    derivation = references.derive(["EEG C3"], "monopolar")
    segment = Segment(Held(setup, [samples]), [0], derivation, [(0, 60)], SpectrumSettings())
    left_out = {
        "events": FilteredWindow(buffer.window(30), RATE_HZ).lost[EPOCH_BINS].mean(),
        "monitor": Spectrogram(setup, SpectrumSettings())([samples]).artifact[0, 30:].mean(),
        "qeeg": np.isnan(segment.read(30, 60)).mean(),
    }
    assert left_out == dict.fromkeys(left_out, float(state != "good"))


def test_a_flat_lead_is_not_staged_because_it_also_loses_samples():
    samples = np.where(np.arange(len(EEG)) % 10, 0.5 * EEG, np.nan)
    assert FeatureExtractor(eeg_setup().channels[0]).feed(samples)[1].quality.word == "flat"


ECG = 800 * np.exp(-(((TIMES_S % 1 - 0.5) / 0.012) ** 2)) + noise(3, 60)


@pytest.mark.parametrize(
    ("samples", "state"),
    [
        (ECG, "good"),
        (ECG / 10 + RAIL_UV - 150, "railed"),
        (noise(0.14, 60), "flat"),
    ],
    ids=["beats", "a hair under the rail", "a shorted input"],
)
def test_the_heart_finds_beats_only_in_a_lead_that_the_table_calls_usable(samples, state):
    setup = Setup((Channel("ECG", Kind.ECG, RATE_HZ, "uV", (-RAIL_UV, RAIL_UV)),))
    assert getattr(quality_row(setup, samples), f"{state}_pct") == [100]
    analyzer = heart.build(setup, HeartSettings(), {"heart"})
    analyzer.feed(Block((samples,)))
    beats = len(BeatColumns.read(analyzer.finish().tables))
    assert beats == (pytest.approx(60, abs=2) if state == "good" else 0)
