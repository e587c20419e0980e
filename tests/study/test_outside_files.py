"""A study of other equipment's files, with the flaws that real ones have."""

import contextlib
import io
import re

import edfio
import numpy as np
import pandas as pd
import pytest

from appliance.cli.main import main
from appliance.report.html.study import FIGURE_NAMES
from appliance.results.study import gather
from appliance.results.study.leads import LeadNames
from appliance.schema.study import Measure
from appliance.storage.night.summary_file import read_summary
from tests.storage.edf.making import with_field

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
SHEET = """night,subject,condition
a.edf,P1,control
a - Copy.edf,P1,control
twin.edf,P2,patient
cut.edf,P3,patient
short.edf,P4,control
"""


def recording(seed, label="EEG C3-A2"):
    samples = np.convolve(np.random.default_rng(seed).normal(0, 8, 9000), 0.95 ** np.arange(99))
    signal = edfio.EdfSignal(
        samples[:9000], 100, label=label, physical_dimension="uV", physical_range=(-500, 500)
    )
    edfio.Edf([signal]).write(stream := io.BytesIO())
    return stream.getvalue()


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outside")
    files = {
        "a": recording(0),
        "a - Copy": with_field(recording(0), "patient", "anonymous"),
        "twin": recording(0),
        "cut": recording(1, "C3-M2")[:-1001],
        "short": recording(2, "F4-M1"),
    }
    for name, content in files.items():
        (folder / f"{name}.edf").write_bytes(content)
        (folder / f"{name}.hypnogram.txt").write_text("N2\n" * (2 if name == "short" else 3))
    (folder / "sheet.csv").write_text(SHEET)
    words = ["study", folder, "--sheet", folder / "sheet.csv", "--out", folder / "out", "--jobs", 1]
    with contextlib.redirect_stderr(io.StringIO()) as told:
        assert main([*map(str, words), "--min-minutes", "1", "--min-epochs", "1"]) == 0
    return folder / "out", told.getvalue()


def test_a_copy_of_a_file_is_left_out_or_named_if_its_codes_differ(study):
    out, told = study
    left = pd.read_csv(out / "exclusions.csv").query("part == 'night'")
    assert [*zip(left.night, left.rule, strict=True)] == [("a - Copy", "copy")]
    assert "a and twin are the same recording, and each is included" in told


def test_a_cut_file_and_a_short_hypnogram_are_named_everywhere(study):
    out, told = study
    warnings = pd.read_csv(out / "nights.csv").set_index("night").warnings
    for night, fault in {
        "cut": "The file is cut short",
        "short": "short.hypnogram.txt: It",
    }.items():
        assert fault in warnings[night]
        for text in (told, (out / "report.html").read_text()):
            assert f"{night} is included despite this: {fault}" in text
    assert "a is included despite" not in told


def test_a_corrected_hypnogram_takes_its_warning_with_it(tmp_path, capsys):
    (tmp_path / "a.edf").write_bytes(recording(0))
    words = ["analyze", tmp_path / "a.edf", "--hypnogram", tmp_path / "h.txt", "--out", tmp_path]
    for epochs, part, count in ((2, "spectrum", 1), (3, "quality", 0)):
        (tmp_path / "h.txt").write_text("N2\n" * epochs)
        assert main([*map(str, words), "--only", part]) == 0
        assert capsys.readouterr().err.count("It has 2 epochs") == count
        assert str(read_summary(tmp_path)["warnings"]).count("It has 2 epochs") == count


def test_one_lead_under_two_labels_is_compared_and_other_leads_are_named(study):
    out, told = study
    means = pd.read_csv(out / "group_means.csv").query("quantity == 'delta'")
    people = means[means.condition == "(all)"].set_index("place").people
    assert people.to_dict() == {"EEG C3-A2": 3, "F4-M1": 1}
    assert "the lead C3-M2 is taken to be EEG C3-A2" in told
    assert "come from different leads: EEG C3-A2, F4-M1" in told


def test_microvolts_that_are_called_millivolts_point_to_the_unit(tmp_path, capsys):
    (path := tmp_path / "a.edf").write_bytes(with_field(recording(0), "unit", "mV"))
    for flags, count in (([], 1), (["--unit", "uV"], 0)):
        words = ["analyze", str(path), "--out", str(tmp_path / str(count)), "--only", "stages"]
        assert main([*words, *flags]) == 0
        assert capsys.readouterr().err.count("its unit may be wrong") == count


def test_leads_that_one_recording_tells_apart_stay_apart():
    values = [(Measure("bands_by_stage", "power_db", lead), 1.0) for lead in ("C3-A2", "C3-M2")]
    assert LeadNames().unified(values) == values


def test_the_report_has_words_and_units_for_every_compared_column(study):
    assert {*FIGURE_NAMES} == {*gather._COMPARED_FIGURES}
    text = re.sub(r"<[^>]*>", " ", (study[0] / "report.html").read_text())
    assert text.count("Sleep time, min") >= 2
    assert not [name for name in (*FIGURE_NAMES, "Hemoglobin by stage") if name in text]
