import subprocess
import sys

import msgspec
import numpy as np
import pytest
from pytest import approx

from appliance.analysis.events.detector import DELAY_S, EventDetector, SlowWaveMeter
from appliance.analysis.events.settings import EventSettings
from appliance.signals import Block, Channel, Kind, Setup, Stage
from appliance.simulation.sleeper import Sleeper
from tests.analysis.events.drawn import background, plus, sine, spindle
from tests.analysis.events.found import agreement, detect, setup_of

LABELS = ("EEG F4-M1", "EEG C4-M1", "EOG E2-E1", "EMG Chin")
SETUP = setup_of(LABELS, 250.0)
STAGES = [Stage(name) for name in ["W", "W", "N1", "N2", "N2", "N2", "N4", "N4", "R", "R"]]


@pytest.fixture(scope="module")
def leads():
    return dict(zip(LABELS, Sleeper(SETUP, 3, stages=STAGES).next(300).signals, strict=True))


@pytest.fixture(scope="module")
def clean(leads):
    return detect(leads, 250.0)


def test_a_simulated_night_gets_its_stages_by_rule(clean):
    assert [epoch.rule_stage for epoch in clean.epochs] == STAGES
    assert {epoch.evidence.evidence_channel for epoch in clean.epochs} == {"EEG C4-M1"}


@pytest.mark.parametrize("block_s", [0.148, 1, 47])
def test_the_cut_into_blocks_changes_nothing(leads, clean, block_s):
    assert repr(detect(leads, 250.0, block_s)) == repr(clean)


def test_an_epoch_uses_no_later_sample(leads, clean):
    short = detect({label: x[: 150 * 250] for label, x in leads.items()}, 250.0)
    assert repr(short.epochs) == repr(clean.epochs[:5])


def test_every_event_comes_within_the_stated_delay(clean):
    waits_s = [epoch.onset_s + 30 - e.onset_s for epoch in clean.epochs for e in epoch.events]
    assert 30 < max(waits_s) <= DELAY_S


@pytest.mark.parametrize("onset_s", [1, 27, 28.5, 29.4, 30, 59.5, 62.5])
def test_a_spindle_at_an_edge_is_given_once_and_whole(onset_s):
    found = detect({"EEG C4": plus(background(65), spindle(), onset_s)})
    assert found.spans("spindle") == [approx((onset_s, onset_s + 1.2), abs=0.3)]


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_hum_and_an_offset_change_no_event(leads, clean, mains_hz):
    hum = sine(mains_hz + 0.03, 400, 300, 250) + 1e5
    found = detect({label: x + hum for label, x in leads.items()}, 250.0)
    assert [epoch.rule_stage for epoch in found.epochs] == STAGES
    for kind in ("spindle", "slow_wave", "rapid_eye_movement", "blink"):
        assert agreement(found.spans(kind), clean.spans(kind))[2] > 0.97
    assert found.of("artifact") == []


@pytest.mark.parametrize("rate_hz", [50, 64, 128, 199.9, 256, 500, 2048])
def test_the_sampling_rate_does_not_matter(rate_hz):
    eeg = plus(background(61, rate_hz=rate_hz), spindle(rate_hz=rate_hz), 40, rate_hz=rate_hz)
    (event,) = detect({"EEG C4": eeg}, rate_hz).of("spindle")
    assert (event.onset_s, event.frequency_hz) == approx((40, 13), abs=0.3)


@pytest.mark.parametrize("value", [np.nan, 0.0, 187500.0])
def test_a_dead_lead_is_an_artifact_and_the_next_one_is_read(leads, value):
    found = detect(leads | {"EEG C4-M1": np.full(75000, value)}, 250.0)
    assert [e.kind for e in found.events if e.channel == "EEG C4-M1"] == ["artifact"] * 11
    assert sum(event.duration_s for event in found.of("artifact")) == approx(300)
    without = detect({label: x for label, x in leads.items() if "C4" not in label}, 250.0)
    assert [epoch.evidence for epoch in found.epochs] == [e.evidence for e in without.epochs]


def test_samples_at_the_rail_are_not_signal():
    detector = EventDetector(
        Setup((Channel("C4", Kind.EEG, 100, "uV", (-1000, 1000)),)), EventSettings()
    )
    (epoch,) = detector.feed(Block((np.minimum(background(30) + 1000, 1000),)))
    assert epoch.rule_stage is Stage.UNKNOWN


def test_a_lead_that_is_not_trusted_is_left_out_of_that_epoch(leads):
    block = Block(tuple(x[:15000] for x in leads.values()))
    first, second = EventDetector(SETUP, EventSettings()).feed(block, [{0, 1, 2, 3}, {0}])
    assert first.evidence.blinks > 0
    fields = second.evidence.fields()
    assert fields["evidence_channel"] == "EEG F4-M1"
    assert (fields["blinks"], fields["chin_tone_uv"]) == (None, None)


@pytest.mark.parametrize("seconds", [0, 0.01, 29])
def test_less_than_an_epoch_gives_no_epoch(leads, seconds):
    found = detect({label: x[: int(seconds * 250)] for label, x in leads.items()}, 250.0)
    assert found.epochs == []
    assert bool(found.events) == (seconds > 1)
    assert all(0 <= event.onset_s < seconds for event in found.events)


def test_a_recording_with_no_lead_to_read_gives_nothing():
    found = detect({"ECG": background()})
    assert (found.epochs, found.events) == ([], [])


def test_the_meter_gives_the_evidences_slow_wave_share_where_it_is_wanted(leads, clean):
    wanted = np.arange(10) % 3 == 0
    shares = SlowWaveMeter(SETUP, EventSettings()).feed(Block(tuple(leads.values())), None, wanted)
    expected = [epoch.evidence.slow_wave_share for epoch in clean.epochs]
    np.testing.assert_array_equal(shares, np.where(wanted, expected, np.nan))
    assert shares[6] > 0.5


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('preset = "aasm"', "default or paper"),
        ("spindle_uv = 0", "spindle_uv must be a positive"),
        ("slow_wave_uv = nan", "slow_wave_uv"),
        ("spindles = 3", "spindles"),
    ],
)
def test_a_bad_setting_is_refused_by_name(text, cause):
    with pytest.raises(msgspec.ValidationError, match=cause):
        msgspec.toml.decode(text, type=EventSettings)


def test_the_detector_and_the_sleeper_load_without_scipy():
    modules = "sys, appliance.analysis.events.detector, appliance.simulation.sleeper"
    code = f"import {modules}; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
