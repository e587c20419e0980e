"""The analyzer's contract, on made-up signal."""

import json

import numpy as np
import pytest

from appliance.analysis.events.evidence import Evidence
from appliance.analysis.staging import analyzer
from appliance.analysis.staging.leads import staging_leads
from appliance.analysis.staging.settings import SleepSettings
from appliance.schema.staging import StageColumns
from appliance.signals import Channel, Kind, Setup, sample_at
from tests.analysis.staging.staging import staged

BOTH = ("stages", "events")
MIXED = Setup(
    (
        Channel("ECG", Kind.ECG, 250),
        Channel("EEG C4-M1", Kind.EEG, 199.95),
        Channel("EOG E2-E1", Kind.EOG, 50),
        Channel("EMG Chin", Kind.EMG, 512),
    )
)


def wandering(setup, duration_s):
    rng = np.random.default_rng(0)
    counts = (sample_at(duration_s, channel.rate_hz) for channel in setup.channels)
    return [3 * rng.normal(size=count).cumsum() for count in counts]


@pytest.mark.parametrize(("duration_s", "epochs"), [(0, 0), (29, 0), (30, 1), (245, 8)])
def test_a_short_recording_gives_its_whole_epochs_and_a_warning(duration_s, epochs):
    result = staged(MIXED, wandering(MIXED, duration_s), parts=BOTH)
    assert {len(column) for column in result.epochs.values()} == {epochs}
    assert "?" not in result.epochs["stage"]
    assert len(result.messages) == epochs
    assert result.warnings


def test_results_do_not_depend_on_the_blocks_even_at_mixed_rates():
    signals = wandering(MIXED, 700)
    signals[1][9000:17000] = np.nan

    def by_topic(block_s):
        results = staged(MIXED, signals, block_s, BOTH).results
        return [repr(result) for result in sorted(results, key=lambda result: result.topic)]

    assert by_topic(0.7) == by_topic(700)


@pytest.mark.parametrize("value", [np.nan, 0.0, np.inf])
def test_no_signal_is_unknown_in_strict_json(value):
    signals = [np.full_like(signal, value) for signal in wandering(MIXED, 90)]
    result = staged(MIXED, signals, parts=BOTH)
    assert [*result.epochs["stage"], *result.epochs["live_stage"]] == ["?"] * 6
    sent = json.loads(json.dumps([result.messages, result.summary], allow_nan=False))
    assert set(sent[0][0]["probabilities"].values()) == {None}
    assert [warning for warning in result.warnings if "left out" in warning] == [
        f"EEG C4-M1, EOG E2-E1, EMG Chin are {'flat' if value == 0 else 'without signal'} "
        "throughout, and were left out of staging."
    ]


@pytest.mark.parametrize("parts", [BOTH, ("stages",)])
def test_eeg_that_is_too_slow_is_unknown_and_says_why(parts):
    setup = Setup((Channel("C4", Kind.EEG, 32),))
    result = staged(setup, wandering(setup, 60), parts=parts)
    assert list(result.epochs["stage"]) == ["?", "?"]
    assert "samples a second" in result.warnings[0]


def test_eyes_alone_give_events_and_no_stages():
    eyes = Setup((Channel("EOG E2-E1", Kind.EOG, 100),))
    assert list(staged(eyes, wandering(eyes, 90), parts=BOTH).tables) == ["events"]
    assert analyzer.build(eyes, SleepSettings(), ("stages",)) is None
    assert analyzer.build(Setup(MIXED.channels[:1]), SleepSettings(), BOTH) is None


def test_central_leads_count_most():
    labels = ("EEG Pz-Oz", "O2-M1", "Channel 1", "F4-M1", "C3-A2")
    leads = staging_leads(Setup(tuple(Channel(label, Kind.EEG, 100) for label in labels)))
    assert tuple(lead.channel.label for lead in leads) == labels[::-1]


def test_a_limb_is_not_taken_for_the_chin():
    labels = ("EMG Leg L", "EMG", "EMG Chin")
    leads = staging_leads(Setup(tuple(Channel(label, Kind.EMG, 200) for label in labels)))
    assert [lead.channel.label for lead in leads] == ["EMG Chin", "EMG"]


def test_every_piece_of_evidence_is_a_declared_column():
    assert set(Evidence().fields()) <= set(StageColumns.empty().to_table())
