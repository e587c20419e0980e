import pytest

from appliance.cli.main import main
from appliance.report.results import Results
from tests.storage.edf.making import edf, with_field


@pytest.fixture
def analyze(tmp_path, capsys):
    """Gives the exit status and the lines on standard error."""

    def run(content, *flags):
        path = tmp_path / "night.edf"
        if content is not None:
            path.write_bytes(content)
        words = ["analyze", path, "--out", tmp_path / "out", "--only", "spectrum", *flags]
        return main(list(map(str, words))), capsys.readouterr().err.splitlines()

    return run


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "no such file"),
        (b"", "the file is empty"),
        (b"Dear diary", "not an EDF"),
        (edf()[:100], "ends inside its header"),
        (edf()[:300], "ends inside the header of its 1 signals"),
        (with_field(edf(), "signals", "two"), "signal count is 'two'"),
        (with_field(edf(), "header size", 256), "header size does not fit"),
        (with_field(edf(), "record_s", 0), "record duration is '0'"),
        (with_field(edf(), "physical maximum", -100), "ranges give a scale"),
        (with_field(edf(), "unit", "counts"), "--unit uV, mV or V"),
        (edf({"Position": 1}), "lacks an EEG, EOG, EMG, ECG or breathing channel"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_gets_one_line_and_no_results(analyze, tmp_path, content, cause):
    status, (line,) = analyze(content)
    assert status == 2
    assert line.startswith(f"somnobox: {tmp_path}/night.edf: ")
    assert cause in line
    assert not (tmp_path / "out").exists()


def test_it_says_which_channels_it_chose_and_flags_override_that(analyze):
    content = edf({"C3-A2": 100, "LOC": 50, "Aux": 100})
    assert analyze(content)[1][0] == "night.edf: EEG: C3-A2; EOG: LOC; not used: Aux"
    status, lines = analyze(content, "--eeg", "aux", "--eog", "none")
    assert (status, lines[0]) == (0, "night.edf: EEG: Aux; not used: C3-A2, LOC")


def test_the_flag_that_the_message_names_settles_a_hypnogram(analyze, tmp_path):
    (tmp_path / "stages.txt").write_text("0\n4\n")
    content, flags = edf(seconds=90), ["--hypnogram", tmp_path / "stages.txt"]
    status, lines = analyze(content, *flags)
    assert status == 2
    assert "--stage-codes aasm" in lines[-1]
    _, lines = analyze(content, *flags, "--stage-codes", "aasm")
    assert any("It has 2 epochs and the recording 3" in line for line in lines)
    assert Results.load(tmp_path / "out").stages == ["W", "R", "?"]
