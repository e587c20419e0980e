import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.cli.main import main
from appliance.report.results import EPOCH_COLUMNS, Results
from appliance.results import build
from appliance.results.analyze import analyze
from appliance.signals import Block, Stage
from appliance.storage.tables import read_table, write_table
from tests.nights import make_night
from tests.storage.night.making import SMALL


@pytest.fixture
def flat_night(tmp_path):
    samples = np.zeros(300 * 250)
    samples[1000:1500] = np.nan
    return make_night(tmp_path / "night", [Block((samples,))], SMALL)


def test_poor_signal_gives_unknown_stages_a_warning_and_every_column(flat_night):
    analyze(flat_night, flat_night.path, parts=["stages", "events"])
    epochs = flat_night.table("epochs")
    assert list(epochs)[: len(EPOCH_COLUMNS)] == list(EPOCH_COLUMNS)
    assert epochs["stage"].tolist() == ["?"] * 10
    assert flat_night.summary["warnings"]
    events = flat_night.table("events")
    assert events["onset_s"][events["kind"] == "gap"].tolist() == [4]


def test_the_summary_follows_a_scorer_then_corrections_and_ours_stay_beside_them(flat_night):
    scoring = [Stage.W] * 4 + [Stage.N2] * 6
    first = analyze(flat_night, flat_night.path, parts=["stages"], hypnogram=scoring).summary
    assert (first["scored_by"], first["sleep"]["sleep_time_min"]) == ("scorer", 3)
    flat_night.correct_stage(0, Stage.R)
    assert build.refresh(flat_night.path, report=False).summary["sleep"]["sleep_time_min"] == 3.5
    results = Results.load(flat_night.path)
    assert results.stages == [Stage.R, *scoring[1:]]
    assert set(results.tables["epochs"]["stage"]) == {"?"}
    flat_night.correct_stage(0, None)
    assert build.refresh(flat_night.path, report=False).summary == first


def test_a_table_of_beats_is_analyzed(tmp_path):
    times_s = np.cumsum(np.random.default_rng(0).normal(1.0, 0.03, 700))
    write_table(tmp_path / "heart.csv", {"time_s": times_s})
    assert main(["analyze", str(tmp_path / "heart.csv"), "--out", str(tmp_path / "out")]) == 0
    assert read_table(tmp_path / "out" / "hrv.csv")["mean_ms"][-1] == pytest.approx(1000, abs=10)
    assert not [w for w in Results.load(tmp_path / "out").summary["warnings"] if "failed" in w]


def test_another_nights_results_are_not_replaced(flat_night, tmp_path, capsys):
    other = make_night(tmp_path / "other", [Block((np.zeros(250),))], SMALL)
    assert main(["analyze", str(flat_night.path), "--out", str(other.path)]) == 2
    assert "another night's folder" in capsys.readouterr().err


@given(st.lists(st.text(st.characters(codec="utf-8", exclude_characters="\r\0")), min_size=1))
def test_any_text_reads_back_from_a_table_and_is_no_formula(tmp_path_factory, texts):
    path = tmp_path_factory.getbasetemp() / "texts.csv"
    write_table(
        path, {"channel": np.array([*texts, "=1+1"], object), "n": np.arange(len(texts) + 1)}
    )
    assert read_table(path)["channel"].tolist() == [*texts, "=1+1"]
    assert "\n'=1+1," in path.read_text("utf-8")


@pytest.mark.parametrize("start", "\t\r\n")
def test_a_formula_behind_a_tab_or_a_line_end_stays_text(tmp_path, start):
    write_table(tmp_path / "marks.csv", {"text": np.array([f"{start}=1+1"], object)})
    assert (tmp_path / "marks.csv").read_text().removeprefix("text\n").lstrip('"')[0] == "'"
