import numpy as np
import pytest

from appliance import api
from appliance.analysis.base import ScoredRecording
from appliance.analysis.nirs.analyzer import summarize
from appliance.analysis.nirs.settings import NirsSettings
from appliance.report.html import blood_flow
from appliance.schema.events import EventColumns
from appliance.signals import Event, LightChannel, Mark, Optics, Stage
from tests.analysis.nirs import probes
from tests.analysis.nirs.probes import analyze, column, pulsing, with_blood
from tests.analysis.responding import shape

RATE_HZ, SECONDS = 10.0, 1800
OPTICS = Optics(probes.BOARD.channels, RATE_HZ)
TIMES_S = np.arange(SECONDS * RATE_HZ) / RATE_HZ
STAGES = [Stage.W] * 10 + [Stage.N2] * 50
ONSETS_S = np.rint(340 + 100 * np.arange(14) + np.random.default_rng(0).uniform(0, 30, 14))


def summarized(lit, events=(), marks=(), optics=OPTICS):
    output = analyze(lit, optics)[1]
    tables = {**output.tables, "events": EventColumns.from_rows(events).to_table()}
    scored = ScoredRecording(STAGES, tables, output.summary, marks, SECONDS)
    return output, summarize(scored, NirsSettings())


def curve(table, **wanted):
    rows = np.all([table[name] == value for name, value in wanted.items()], axis=0)
    return {name: values[rows] for name, values in table.items()}


def test_the_response_to_pauses_comes_from_the_light_to_the_table_and_to_python():
    hbo_um = probes.pause_responses(TIMES_S, ONSETS_S, [4] * 14)
    events = [Event(onset_s, 25, "pause", "Belt") for onset_s in ONSETS_S]
    first, output = summarized(with_blood(pulsing(SECONDS, RATE_HZ), OPTICS, hbo_um), events)
    table = output.tables["hemoglobin_events"]
    for quantity, size_um in (("hbo", 4), ("hbr", -2)):
        found = curve(table, site="all", quantity=quantity, stage="N2")
        truth = probes.pause_responses(found["time_s"] + 0.45, [0], [size_um])
        assert found["response_um"] == pytest.approx(truth, abs=0.1)
        assert found["p_corrected"].max() <= 0.01
    hbo = column(first, "hbo_clean_um")[0]
    direct = curve(api.event_response(hbo, ONSETS_S, STAGES, after_s=55), stage="all")
    found = curve(table, site="Fp1", quantity="hbo", stage="all")
    assert direct["mean"] == pytest.approx(found["response_um"], abs=1e-3)
    peak = output.summary["hemoglobin_events"]["responses"][0]
    assert (
        peak["peak_um"]
        == curve(table, site="all", quantity="hbo", stage="all")["response_um"].min()
    )
    assert output.warnings == []


def test_any_mark_is_an_event_and_its_text_stays_text():
    hbo_um = sum(shape(TIMES_S - onset_s) for onset_s in ONSETS_S)
    marks = [Mark(onset_s, "=<b>tone") for onset_s in ONSETS_S]
    lit = with_blood(pulsing(SECONDS, RATE_HZ), OPTICS, hbo_um)
    first, output = summarized(lit, marks=marks)
    assert set(output.tables["hemoglobin_events"]["kind"]) == {"mark: =<b>tone"}
    page = blood_flow.figures({**first.summary, **output.summary}, output.tables)
    assert "Mark: =&lt;b&gt;tone" in page
    assert "+1.0" in page or "+0.9" in page


def test_repairs_that_outweigh_the_effects_are_told():
    steps = 0.1 * np.searchsorted(ONSETS_S + 0.3, TIMES_S)
    hbo_um = sum(0.5 * shape(TIMES_S - onset_s - 3) for onset_s in ONSETS_S)
    lit = with_blood(pulsing(SECONDS, RATE_HZ), OPTICS, hbo_um) * np.exp(-steps)
    first, output = summarized(lit, [Event(onset_s, 2, "arousal") for onset_s in ONSETS_S])
    moved_um = np.ptp(column(first, "hbo_clean_um") - column(first, "hbo_um"), axis=1).max()
    by_stage, around = output.warnings
    assert f"add up to {moved_um:.1f} µM" in by_stage
    assert around.startswith("Around each arousal")


def test_a_short_channel_takes_the_scalp_out_and_leaves_the_brain():
    sites = {"S1_D1": 30.0, "S1_D2": 8.0}
    channels = tuple(LightChannel(s, nm, mm) for nm in (730.0, 850.0) for s, mm in sites.items())
    optics = Optics(channels, RATE_HZ)
    brain_um = sum(0.5 * shape(TIMES_S - onset_s) for onset_s in ONSETS_S)
    lit = with_blood(pulsing(SECONDS, RATE_HZ), optics, np.sin(TIMES_S / 9), 0.2)
    lit[probes.LEFT] = with_blood(lit, optics, brain_um)[probes.LEFT]
    first, output = summarized(lit, marks=[Mark(s, "tap") for s in ONSETS_S], optics=optics)
    truth = probes.per_second(brain_um[None], RATE_HZ)
    long, short = column(first, "hbo_regressed_um")
    assert probes.error_um(long, truth) < 0.2 * probes.error_um(
        column(first, "hbo_clean_um")[0], truth
    )
    assert np.isnan(short).all()
    assert first.summary["hemoglobin"]["short_channels"] == {"S1_D1": ["S1_D2"]}
    found = curve(output.tables["hemoglobin_events"], site="all", quantity="hbo_regressed")
    assert found["response_um"].max() == pytest.approx(0.5, rel=0.2)


def test_a_probe_without_short_channels_has_no_regressed_columns():
    assert not [name for name in analyze(pulsing(20))[1].tables["hemoglobin"] if "regr" in name]


def test_short_channel_regression_agrees_with_mne_nirs(data):
    alike, _, left = probes.short_channel_agreement(min(data.glob("fnirs/tapping_*")))
    assert np.median(alike) > 0.95
    assert np.median(left) < 0.9


def test_the_tapping_response_agrees_with_the_fir_model_of_mne_nirs(data):
    r, slope = probes.fir_agreement(min(data.glob("fnirs/tapping_*")))
    assert r > 0.9
    assert slope == pytest.approx(1, abs=0.2)
