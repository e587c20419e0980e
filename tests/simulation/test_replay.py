"""A file through the simulated chips and the C loop comes out as it went in."""

import numpy as np
import pytest

from appliance.hardware.settings import BoardSettings
from appliance.signals import Channel, InputError, Kind, LightChannel, Optics, Setup
from appliance.simulation.settings import SimulatedFault
from appliance.storage.recordings import open_recording
from tests.hardware.boards import Formula, simulate


def wave(times_s):
    return 300 + 80 * np.sin(2 * np.pi * 1.3 * times_s) + 20 * np.cos(2 * np.pi * 13.1 * times_s)


def recording_of(channels, duration_s=4.0, waves=None):
    return Formula(Setup(tuple(channels)), duration_s, waves or (wave,) * len(channels))


def labels_of(board):
    return [channel.label for channel in board.acquisition.setup.channels]


@pytest.mark.parametrize("profile", ["somnobox-8", "pieeg-8"])
def test_channels_at_any_rates_keep_their_sign_scale_and_timing(profile):
    rates_hz = (100, 128, 200, 250, 256, 499.906, 1000 / 3, 2048)
    kinds = (Kind.EEG, Kind.EOG, Kind.EMG, Kind.ECG) * 2
    channels = [Channel(f"{hz:.0f}", kind, hz) for hz, kind in zip(rates_hz, kinds, strict=True)]
    _, _, block = simulate(board=BoardSettings(profile), replay=recording_of(channels, 65))
    errors_uv = np.array(block.signals) - wave(np.arange(65 * 250) / 250)
    assert np.abs(errors_uv[:, 50:-50]).max() < 0.6
    assert np.abs(errors_uv).max() < 25


def test_what_is_too_fast_for_250_hz_is_removed_and_not_folded():
    whistle = (lambda times_s: 1000 * np.sin(2 * np.pi * 240 * times_s),)
    _, _, block = simulate(replay=recording_of([Channel("Cz", Kind.EEG, 1000)], waves=whistle))
    assert block.signals[0][50:-50].std() < 0.5


def test_what_the_file_lacks_is_detached_electrodes_and_an_absent_probe():
    board, frames, block = simulate(replay=recording_of([Channel("EEG C4-M1", Kind.EEG, 100)]))
    assert len(set(labels_of(board))) == 8
    assert set(frames.lead_off) == {0b11111110}
    assert np.abs(block.light.lit - block.light.ambient).max() < 3e-4
    assert set(block.light.current_ma.ravel()) == {20}
    assert board.acquisition.source == "replay"


def test_a_gap_in_the_file_is_no_signal_for_just_as_long():
    gapped = (lambda times_s: np.where((times_s >= 1) & (times_s < 2), np.nan, wave(times_s)),)
    _, _, block = simulate(replay=recording_of([Channel("Cz", Kind.EEG, 128)], waves=gapped))
    assert np.flatnonzero(np.isnan(block.signals[0])).tolist() == list(range(250, 500))


@pytest.mark.parametrize(("duration_s", "samples"), [(0, 0), (0.01, 5), (29, 7250), (30, 7500)])
def test_a_second_of_the_file_is_a_second_of_the_sample_clock(duration_s, samples):
    board, frames, _ = simulate(replay=recording_of([Channel("Cz", Kind.EEG, 100)], duration_s))
    assert board.finished
    assert len(frames.flags) == samples == 5 * len(frames.light_flags)


def test_a_belt_without_a_unit_fills_the_range_and_a_voltage_keeps_its_size():
    channels = [
        Channel("Belt", Kind.BREATH, 10, "", (-1.0, 1.0)),
        Channel("Flow", Kind.BREATH, 1, "V", (-5.0, 5.0)),
        Channel("Leg", Kind.OTHER, 100, "mV"),
        Channel("SpO2", Kind.SPO2, 1, "%"),
    ]
    slow = (lambda times_s: np.sin(2 * np.pi * 0.2 * times_s),) * 4
    board, _, block = simulate(replay=recording_of(channels, 60, slow))
    truth = slow[0](np.arange(5000, 10_000) / 250)
    for signal, size_uv in zip(block.signals, (93_750, 18_750, 1000), strict=False):
        np.testing.assert_allclose(signal[5000:10_000] / size_uv, truth, atol=2e-3)
    assert board.warnings == ["No input for SpO2: not replayed."]


def test_a_large_cap_takes_the_wide_board_and_leaves_room_for_eyes_and_chin():
    channels = [Channel(f"E{number}", Kind.EEG, 100) for number in range(30)]
    channels += [Channel("C4", Kind.EEG, 100), Channel("LOC", Kind.EOG, 100)]
    board, frames, _ = simulate(replay=recording_of([*channels, Channel("Chin", Kind.EMG, 100)]))
    assert labels_of(board) == [*(f"E{number}" for number in range(13)), "C4", "LOC", "Chin"]
    assert not frames.lead_off.any()
    assert "E13" in board.warnings[0]


def test_labels_that_a_night_cannot_hold_are_made_to_fit():
    names = ["Électrode frontale 1", "Électrode frontale 2", "off", "Faults", "脳波"]
    board, frames, _ = simulate(replay=recording_of([Channel(n, Kind.EEG, 100) for n in names]))
    fitted = ["Electrode fronta", "Electrode fr #2", "off #2", "Faults #2", "#2"]
    assert labels_of(board)[:5] == fitted
    assert set(frames.lead_off) == {0b11100000}


def test_a_large_offset_gets_a_lower_gain_and_what_still_clips_gets_a_warning():
    huge = (lambda times_s: np.where(times_s < 35, 250_000.0, 400_000.0),)
    board, frames, block = simulate(replay=recording_of([Channel("Cz", Kind.EEG, 100)], 40, huge))
    np.testing.assert_allclose(block.signals[0][:8000], 250_000, atol=1)
    assert set(frames.codes[0, 9000:]) == {2**23 - 1}
    assert len(board.warnings) == 1


def test_a_files_light_goes_through_the_probe_under_its_own_names():
    lights = tuple(LightChannel("S1_D1", nm, 30.0) for nm in (850.0, 760.0))
    waves = (lambda t: 7e-3 * (1 + 0.02 * np.sin(t)), lambda t: 900 * (1 - 0.01 * np.sin(t)))
    recording = Formula(Setup((), Optics(lights, 7.8125)), 40, lights=waves)
    board, _, block = simulate(board=BoardSettings(led_ma=30), replay=recording)
    channels = board.acquisition.setup.optics.channels
    assert (channels[2], channels[0]) == lights
    own_v = block.light.lit - block.light.ambient
    for row, light in zip((2, 0), waves, strict=True):
        assert np.std(np.log(own_v[row] / light(np.arange(2000) / 50))) < 1e-3
    assert np.abs(own_v[[1, 3]]).max() < 3e-4


def test_faults_strike_a_replay_when_asked_for():
    recording = recording_of([Channel("Cz", Kind.EEG, 100)])
    _, _, block = simulate(replay=recording, faults=(SimulatedFault("flat", 1, 1, "Cz"),))
    assert np.abs(block.signals[0][250:500]).max() < 0.6


def test_a_file_with_nothing_to_measure_is_refused():
    with pytest.raises(InputError, match="no channel"):
        simulate(replay=recording_of([Channel("SpO2", Kind.OTHER, 1, "%")]))


def test_a_real_night_matches_mnes_reading_and_resampling(data):
    import mne

    path = data / "sleep" / "ucddb018.edf"
    recording = open_recording(path)
    first_minutes = Formula(recording.setup, 150)
    first_minutes.read = recording.read
    _, _, block = simulate(replay=first_minutes)
    raw = mne.io.read_raw_edf(path, verbose="error").crop(0, 160, include_tmax=False)
    raw.load_data(verbose="error").resample(250, npad=0, verbose="error")
    theirs = raw.get_data(units="uV")[0]
    ours, theirs = block.signals[0][250:], theirs[250:37_500]
    # Interpolators rightly differ near the file's Nyquist frequency of 64 Hz.
    errors = np.fft.rfft(ours - theirs) * (np.fft.rfftfreq(len(ours), 1 / 250) < 50)
    assert np.sqrt(np.mean(np.fft.irfft(errors) ** 2)) < 0.2 < theirs.std() / 100
