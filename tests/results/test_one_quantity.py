"""Outputs of one quantity, held to each other and to SciPy, YASA or plain arithmetic."""

import warnings

import numpy as np
import pytest
import somnobox
from pytest import approx

from appliance.analysis.eeg.settings import Bands, SpectrumSettings
from appliance.analysis.registry import AnalysisSettings
from appliance.config import load_config
from appliance.report.html import render
from appliance.results.qeeg import qeeg
from appliance.results.segments import SegmentOptions
from appliance.signals import InputError, Stage
from tests.analysis.events.drawn import background, plus, sine, spindle
from tests.benchmarks import bench_microstructure as measures


@pytest.fixture(scope="module")
def night(data):
    return measures.Night(data)


@pytest.mark.parametrize("rate_hz", [100, 250, 256])
def test_an_epochs_band_powers_are_scipys_at_any_rate_offset_and_hum(rate_hz):
    eeg = background(60, 30, rate_hz=rate_hz)
    spoiled = eeg + 50_000 + (rate_hz > 100) * sine(50, 800, 60, rate_hz)
    bands = Bands(extra={"slow": (0.5, 1.0)})
    settings = AnalysisSettings(spectrum=SpectrumSettings(bands=bands))
    recording = somnobox.from_arrays({"EEG C4": spoiled}, rate_hz)
    table = somnobox.analyze(recording, parts="spectrum", settings=settings).tables["spectrum"]
    for name, edges_hz in bands.all_edges_hz.items():
        expected = measures.welch_uv2(eeg.reshape(2, -1), rate_hz, edges_hz)
        assert table[f"{name}_uv2"] == approx(expected, rel=0.005)


def test_a_swing_past_the_gate_and_a_notched_line_stay_out_of_the_band_powers():
    eeg = background(30, 30)
    spoiled = plus(eeg, sine(1, 560, 1), 10) + sine(22, 40, 30)
    settings = AnalysisSettings(spectrum=SpectrumSettings(notch_hz=(22,)))
    recording = somnobox.from_arrays({"EEG C4": spoiled}, 100)
    table = somnobox.analyze(recording, parts="spectrum", settings=settings).tables["spectrum"]
    assert table["artifact_pct"] > 0
    assert table["delta_uv2"] == approx(measures.welch_uv2(eeg, 100, (0.5, 4)), rel=0.15)
    assert table["beta_uv2"] == approx(measures.welch_uv2(eeg, 100, (13, 30)), rel=0.15)


def test_bands_of_ones_own_come_from_the_config_file_and_cannot_take_a_columns_name(tmp_path):
    path = tmp_path / "box.toml"
    path.write_text("[spectrum.bands.extra]\nlow_beta = [16, 20]\n")
    assert load_config(path).spectrum.bands.all_edges_hz["low_beta"] == (16, 20)
    for name in ("delta", "total_power", "total", "db_1", '"=a b"'):
        path.write_text(f"[spectrum.bands.extra]\n{name} = [16, 20]\n")
        with pytest.raises(InputError, match="extra"):
            load_config(path)


@pytest.mark.parametrize("stage", ["N2", "N3"])
def test_delta_power_is_the_same_in_every_output_and_in_scipy(night, stage):
    found = night.delta_uv2(stage)
    assert found["summary"] == approx(found["spectrum.csv"], abs=0.01)
    assert found["epochs.csv"] == found["spectrum.csv"] == approx(found["SciPy"], rel=0.05)
    assert found["qeeg"] == approx(found["SciPy"], rel=0.1)


def test_each_clean_epochs_delta_power_is_scipys(night):
    table = night.results.tables["spectrum"]
    clean = np.flatnonzero(table["artifact_pct"][: len(night.five)] == 0)
    epochs = night.upright_uv[: len(night.five) * 3840].reshape(-1, 3840)[clean]
    ratios = table["delta_uv2"][clean] / measures.welch_uv2(epochs, 128, (0.5, 4))
    assert len(clean) > 700
    assert np.percentile(ratios, [2, 98]) == approx(1, abs=0.001)


def test_five_stages_join_n3_and_n4_and_leave_the_six_as_they_were(night):
    epochs, events, sleep = *map(night.results.tables.get, ("epochs", "events")), night.sleep
    assert epochs["aasm_stage"].tolist() == night.five.tolist()
    at = (events["onset_s"] // 30).astype(int)
    inside = at < len(night.five)
    assert events["stage"][inside].tolist() == night.expert[at[inside]].tolist()
    assert events["aasm_stage"][inside].tolist() == night.five[at[inside]].tolist()
    assert sleep["stage_min"]["N3"] == 2
    assert sleep["aasm_stages"]["N3"]["time_min"] == sleep["deep_min"] == 68.5
    assert sleep["aasm_stages"]["N3"]["sleep_pct"] == sleep["deep_pct"]


def test_qeeg_says_that_n3_leaves_out_n4(night, tmp_path):
    def measure(*stages):
        options = SegmentOptions(stages=stages, hypnogram=night.hypnogram, stop_s=12_000)
        qeeg(night.path, tmp_path, options, parts=())

    with pytest.warns(UserWarning, match="deepest 97 %.*--stage deep"):
        measure(Stage.N2, Stage.N3)
    with warnings.catch_warnings(action="error"):
        measure(Stage.N2, Stage.N3, Stage.N4)


def test_spindle_density_is_the_same_in_the_summary_the_table_and_the_events(night):
    events = night.results.tables["events"]
    for five, stage in (("N2", "N2"), ("N3", "N3+N4")):
        counted = np.count_nonzero((events["kind"] == "spindle") & (events["aasm_stage"] == five))
        row = night.row(stage, "spindle")
        assert row["density_per_min"] == night.sleep["aasm_stages"][five]["spindle_density_per_min"]
        assert row["density_per_min"] == approx(2 * counted / (night.five == five).sum(), rel=0.02)
        halves = (night.row(stage, f"{speed}_spindle")["count"] for speed in ("slow", "fast"))
        assert sum(halves) == row["count"]


def test_troughs_and_coupling_are_yasas_on_the_waves_that_both_find(night):
    found = night.beside_yasa()
    assert found.matched > 0.9 * found.theirs
    assert found.trough_error_s < 0.05
    assert abs(np.angle(found.our_vector / found.their_vector, deg=True)) < 20
    assert abs(found.our_vector) == approx(abs(found.their_vector), abs=0.05)
    assert found.phase_error_deg < 20


def test_few_arousals_are_spindles_and_they_gather_where_the_expert_saw_waking(night):
    count, in_sigma, awakenings = night.arousals()
    assert count < 30
    assert in_sigma < 0.15 * count
    assert awakenings >= 7


def test_the_report_leads_with_sleep_and_says_what_is_unchecked(night):
    page = render(night.results)
    assert "No expert has checked the detector of arousals" in page
    assert "N3 + N4: the AASM&#x27;s N3" in page
    assert "Fast spindles" in page


def test_drawn_slow_waves_and_spindles_give_their_trough_slope_type_and_phase():
    """A trough lies 0.375 s into each cycle of 1.5 s."""
    eeg = background(240, 3) + sine(2 / 3, 160, 240)
    # Slow spindles center in a trough, and fast ones on a peak.
    for hz, center_s in ((11.8, 3.375), (14.5, 8.625)):
        wave = spindle(hz, 70, 0.8) * np.hanning(80) ** 0.5
        eeg = plus(eeg, wave, *(np.arange(0, 228, 12) + center_s - 0.4))
    recording = somnobox.from_arrays({"EEG C4": eeg}, 100)
    results = somnobox.analyze(recording, parts="events", hypnogram=["N4"] * 8)
    events, table = results.tables["events"], results.tables["microstructure"]
    slow = events["kind"] == "slow_wave"
    assert np.median(np.abs(events["trough_s"][slow] % 1.5 - 0.375)) < 0.03
    assert np.median(events["slope_uv_s"][slow]) == approx(80 / 0.375, rel=0.1)
    for kind, phase_deg in (("slow_spindle", 180), ("fast_spindle", 0)):
        (row,) = np.flatnonzero((table["kind"] == kind) & (table["stage"] == "N3+N4"))
        assert table["density_per_min"][row] == approx(19 / 4, rel=0.15)
        assert abs(table["coupling_phase_deg"][row]) == approx(phase_deg, abs=15)
        assert table["coupling_strength"][row] > 0.9
