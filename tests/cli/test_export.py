import numpy as np
import pyedflib
import pytest

from appliance.cli.main import main
from appliance.results.analyze import analyze
from appliance.signals import Block, Setup
from tests.nights import SETUP, make_night


@pytest.fixture(autouse=True)
def nights(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    setup = Setup(SETUP.channels[:1])
    make_night(tmp_path / "night", [Block((np.zeros(500),))], setup)
    make_night(tmp_path / "empty", [], setup)
    (tmp_path / "empty/signals.bdf").write_bytes(b"")
    (tmp_path / "file").touch()


def test_it_prints_the_file_and_says_that_stages_are_lacking(capsys):
    assert main(["export", "night", "--format", "EDF", "--out", "a/b"]) == 0
    printed = capsys.readouterr()
    with pyedflib.EdfReader(printed.out.strip()) as file:
        assert file.getFileDuration() == 2
    assert "somnobox analyze night --out night" in printed.err


@pytest.mark.parametrize(("flags", "deepest"), [([], "N4"), (["--five-stages"], "N3")])
def test_five_stages_write_n4_as_n3_and_six_come_with_a_note(tmp_path, capsys, flags, deepest):
    make_night(tmp_path / "deep", [Block((np.zeros(15_000),))], Setup(SETUP.channels[:1]))
    analyze("deep", "deep", parts="stages", hypnogram=["N3", "N4"])
    assert main(["export", "deep", "--format", "bdf", "--out", "out", *flags]) == 0
    printed = capsys.readouterr()
    with pyedflib.EdfReader(printed.out.strip()) as file:
        stages = [text for text in file.readAnnotations()[2] if text.startswith("Sleep stage")]
    assert stages == ["Sleep stage N3", f"Sleep stage {deepest}"]
    assert ("--five-stages" in printed.err) == (not flags)


@pytest.mark.parametrize(
    ("night", "out", "cause"),
    [
        ("absent", "out", "absent: there is no such folder"),
        ("file", "out", "file: this is a file"),
        (".", "out", "no night.json"),
        ("empty", "out", "no samples"),
        ("night", "file", "give --out a folder"),
        ("night", "file/out", "Not a directory"),
    ],
)
def test_bad_input_gets_one_line(capsys, night, out, cause):
    assert main(["export", night, "--format", "bdf", "--out", out]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
