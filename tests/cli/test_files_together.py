"""Files that belong together: EEG and light, a BIDS session, a cohort and its hypnograms."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from appliance.signals import Block, InputError, Kind, Light, blocks
from appliance.storage.combined import light_offset_s
from appliance.storage.exports import export_night
from appliance.storage.hypnograms import read_hypnogram
from appliance.storage.recordings import open_recording
from tests.cli.eeg_files import read_rows, refusal, succeed
from tests.nights import make_night
from tests.storage.edf.making import discontinuous, edf

STAGES = ["W", "N2", "N2", "R"]


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    rng = np.random.default_rng(0)
    signals, lit = rng.normal(0, 30, (8, 30_000)), rng.normal(0.7, 2e-5, (4, 6000))
    lit += 0.003 * np.sin(2 * np.pi * 1.1 * np.arange(6000) / 50)
    signals[:, 10_000:10_500] = lit[:, 2000:2100] = np.nan
    block = Block(tuple(signals), Light(lit, np.full(lit.shape, 0.1)))
    return make_night(tmp_path_factory.mktemp("nights") / "night", [block])


@pytest.fixture(autouse=True)
def scoring(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scored.txt").write_text("\n".join(STAGES))


def scored(folder):
    return [row.get("scorer_stage") for row in read_rows(folder / "epochs.csv")]


def test_export_takes_a_hypnogram_and_leaves_the_night_as_it_was(capsys, night):
    before = {path: path.read_bytes() for path in night.path.iterdir()}
    words = ("--format", "edf", "--out", "out", "--hypnogram", "scored.txt")
    assert read_hypnogram(succeed(capsys, "export", night.path, *words).strip()) == STAGES
    assert {path: path.read_bytes() for path in before} == before


def test_our_bids_export_reads_back_with_its_light_gaps_and_stages(capsys, night, tmp_path):
    words = ("--format", "bids", "--out", "set", "--hypnogram", "scored.txt")
    succeed(capsys, "export", night.path, *words)
    back = open_recording("set")
    ours, theirs = night.read(0, 120), back.read(0, 120)
    assert [c.kind for c in back.setup.channels] == [c.kind for c in night.setup.channels]
    assert {c.site for c in back.setup.optics.channels} == {
        c.site for c in night.setup.optics.channels
    }
    np.testing.assert_allclose(theirs.signals, ours.signals, atol=0.03)
    np.testing.assert_array_equal(np.isnan(theirs.light.lit), np.isnan(ours.light.lit))
    succeed(capsys, "analyze", "set", "--out", "out", "--only", "nirs")
    assert scored(tmp_path / "out") == STAGES
    assert len(read_rows(tmp_path / "out/hemoglobin.csv")) >= 200


@pytest.mark.parametrize("offset_s", [None, 7.0, -11.52])
def test_light_lies_at_its_offset_however_it_is_read(night, offset_s):
    eeg, light = (export_night(night, form, "out") for form in ("bdf", "snirf"))
    both = open_recording(eeg, nirs=light, nirs_offset_s=offset_s)
    lag, alone = round(50 * (offset_s or 0)), open_recording(light).read(0, 120).light.lit
    expected = np.pad(alone, ((0, 0), (1000, 1000)), constant_values=np.nan)[:, 1000 - lag :]
    lit = np.hstack([block.light.lit for block in blocks(both, 7.77)])
    np.testing.assert_array_equal(lit, expected[:, :6000])


def test_an_eeg_and_a_snirf_file_give_hemoglobin_by_stage(capsys, night, tmp_path):
    eeg, light = (export_night(night, form, "files") for form in ("bdf", "snirf"))
    words = ("analyze", eeg, "--nirs", light, "--out", "out", "--only", "nirs")
    assert "shares no time" in refusal(capsys, *words, "--nirs-offset-s", "500")
    succeed(capsys, *words, "--hypnogram", "scored.txt")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    levels = summary["hemoglobin_sleep"]["sites"]["all"]["stages"]["hbo"]["levels"]
    assert [levels[stage]["epochs"] for stage in ("W", "N1", "N2")] == [1, 0, 2]
    assert any("4 of the recording's 4 epochs" in note for note in summary["notes"])


def test_start_times_give_the_offset_or_a_question():
    start = datetime(2026, 3, 1, 23, 59)
    assert light_offset_s("a", start, start + timedelta(seconds=90)) == 90
    assert light_offset_s("a", start.replace(1985, 1, 1), start + timedelta(seconds=90)) == 90
    for other in (None, start.replace(hour=22, tzinfo=UTC)):
        with pytest.raises(InputError, match="--nirs-offset-s"):
            light_offset_s("a", start, other)


@pytest.fixture
def dataset(tmp_path):
    folder = tmp_path / "set/sub-1/eeg"
    folder.mkdir(parents=True)
    files = {
        "../../task-sleep_events.json": '{"stage": {"Levels": {"0": "Wake", "4": "REM sleep"}}}',
        "../../task-sleep_eeg.json": '{"PowerLineFrequency": 60}',
        "sub-1_task-sleep_events.tsv": "onset\tduration\tstage\n0\t30\t0\n30\t30\t4\n",
        "sub-1_task-sleep_channels.tsv": (
            "name\ttype\tstatus\nF4\tEEG\tgood\nC4\tEEG\tbad\nX\tEOG\tn/a\nLeg\tEMG\tgood\n"
            "M1\tEEG\tbad\n"
        ),
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder


def test_a_bids_recording_goes_by_its_tables(capsys, dataset):
    content = edf(dict.fromkeys(("F4", "C4", "X", "Leg", "M1"), 100), 60)
    (dataset / "sub-1_task-sleep_eeg.edf").write_bytes(content)
    setup = open_recording("set").setup
    assert [c.kind for c in setup.channels[:4]] == [Kind.EEG, Kind.OTHER, Kind.EOG, Kind.OTHER]
    assert setup.mains_hz == 60 and len(setup.channels) == 5  # Nothing is referred to the bad M1.
    assert "W 1, R 1" in succeed(capsys, "inspect", "set")
    (dataset / "sub-1_task-sleep_events.tsv").write_text("onset\tvalue\n0\t1\n30\t2\n")
    assert "Scoring" not in succeed(capsys, "inspect", "set")


def test_brainvision_is_read_in_microvolts(dataset):
    samples = np.arange(400, dtype="<i2")
    samples.tofile(dataset / "a.eeg")
    (dataset / "a.vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
    )
    (dataset / "sub-1_task-sleep_eeg.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=a.eeg\n"
        "MarkerFile=a.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=1\n"
        "SamplingInterval=10000\n[Binary Infos]\nBinaryFormat=INT_16\n"
        "[Channel Infos]\nCh1=C3,,0.5,uV\n"
    )
    np.testing.assert_allclose(open_recording("set").signal("C3", 1, 3), samples[100:300] / 2)


def test_a_cohort_finds_each_files_hypnogram_and_tells_of_one_that_it_cannot_read(capsys, tmp_path):
    for name, text in {"a": "W\nN2\n", "b": "0\n4\n", "c": None}.items():
        (tmp_path / f"{name}.edf").write_bytes(edf({"Resp": 10}, 60))
        if text:
            (tmp_path / f"{name}.hypnogram.txt").write_text(text)
    words = ("analyze", "a.edf", "b.edf", "c.edf", "--out", "out", "--only", "breath")
    succeed(capsys, *words)
    assert scored(tmp_path / "out/a") == ["W", "N2"]
    asked = ["--stage-codes" in row["warnings"] for row in read_rows(tmp_path / "out/cohort.csv")]
    assert asked == [False, True, False]
    (tmp_path / "b.hypnogram.txt").write_text("W\nREM\n")
    succeed(capsys, *words)
    assert scored(tmp_path / "out/b") == ["W", "R"]


def test_inspect_shows_channels_length_and_gaps_and_writes_nothing(capsys, tmp_path):
    (tmp_path / "a.edf").write_bytes(discontinuous([0, 1, 5, 6]))
    lines = [" ".join(line.split()) for line in succeed(capsys, "inspect", "a.edf").splitlines()]
    assert {"Length 0:00:07", "Gaps 1, of 3 s in all: 3 s at 0:00:02"} <= {*lines}
    assert "Channels EEG C3-M2 100 Hz uV EEG" in lines
    assert len(list(tmp_path.iterdir())) == 2


def test_inspect_shows_a_hypnograms_reading_or_its_question(capsys, tmp_path):
    assert "W at 0:00:00, N2 at 0:00:30, R at 0:01:30" in succeed(capsys, "inspect", "scored.txt")
    (tmp_path / "a.txt").write_text("0\n2\n4\n")
    assert "--stage-codes" in refusal(capsys, "inspect", "a.txt")
    (tmp_path / "a.txt").write_text("0.5\n1.25\n2.1\n")
    assert "3 heartbeats" in succeed(capsys, "inspect", "a.txt")


def test_numbers_that_the_signals_contradict_are_asked_about(capsys, data, tmp_path):
    stages = read_hypnogram(data / "sleep" / "ucddb018.hypnogram.txt")
    codes = {"N2": 0, "N1": 1, "W": 2, "N3": 3, "N4": 4, "R": 5}
    (tmp_path / "coded.txt").write_text("\n".join(str(codes[stage]) for stage in stages))
    words = ("--only", "stages", "--hypnogram", "coded.txt", "--out", "out")
    message = refusal(capsys, "analyze", data / "sleep" / "ucddb018.edf", *words)
    assert "0=N2,1=N1,2=W,3=N3" in message
    assert not list(tmp_path.glob("out/*"))
