import csv
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

from appliance.cli.main import main
from appliance.results import cohort as library
from appliance.signals import Block, Setup
from tests.nights import SETUP, make_night
from tests.storage.edf.making import edf

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")


@pytest.fixture(autouse=True)
def recordings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("other").mkdir()
    for name, seconds in {"a.edf": 30, "b.edf": 60, "other/a.edf": 90}.items():
        Path(name).write_bytes(edf(seconds=seconds))


def cohort(*words):
    status = main(["analyze", *words, "--out", "out", "--only", "stages"])
    with open("out/cohort.csv", encoding="utf-8") as file:
        return status, list(csv.DictReader(file))


def test_it_goes_on_past_bad_files_and_writes_one_table(capfd):
    Path("=bad.edf").write_text("no EDF")
    Path("loop.edf").symlink_to("loop.edf")
    make_night(Path("night"), [Block((np.zeros(1000),))], Setup(SETUP.channels[:1]))
    good = ["a.edf", "other/a.edf", "night/signals.bdf"]
    status, rows = cohort("=bad.edf", "absent.edf", "loop.edf", *good, "./a.edf", "--jobs", "2")
    assert status == 2
    assert [row["status"] for row in rows] == ["failed"] * 3 + ["done"] * 3
    assert [row["duration_s"] for row in rows] == ["", "", "", "30", "90", "4"]
    assert rows[0]["file"] == "'=bad.edf"
    assert "not an EDF" in rows[0]["error"]
    assert len({row["folder"] for row in rows}) == 6
    assert Path("out/night/epochs.csv").exists()
    assert "Traceback" not in capfd.readouterr().err


def test_a_finished_file_is_skipped_until_it_or_its_results_or_the_flags_change():
    def redone(*flags):
        summaries = {name: Path(f"out/{name}/summary.json") for name in "ab"}
        for summary in summaries.values():
            os.utime(summary, (0, 0))
        status, rows = cohort("a.edf", "b.edf", *flags)
        assert (status, [row["duration_s"] for row in rows]) == (0, ["30", "60"])
        return [name for name, summary in summaries.items() if summary.stat().st_mtime]

    cohort("a.edf", "b.edf")
    assert redone("--jobs", "2") == []
    os.utime("b.edf", (5, 5))
    assert redone() == ["b"]
    Path("out/a/epochs.csv").unlink()
    assert redone() == ["a"]
    assert redone("--unit", "mV") == redone("--unit", "mV", "--force") == ["a", "b"]


def test_a_file_that_kills_its_process_costs_no_other(monkeypatch):
    def work(path, *rest, whole=library.analyze_file, **more):
        return os._exit(9) if path.name == "a.edf" else whole(path, *rest, **more)

    monkeypatch.setattr(library, "analyze_file", work)
    _, (first, second) = cohort("a.edf", "b.edf")
    assert "crashed" in first["error"]
    assert second["status"] == "done"


def test_a_file_name_that_is_not_utf_8_does_not_cost_the_table():
    _, (row,) = cohort(os.fsdecode(b"caf\xe9.edf"), "--jobs", "1")
    assert row["file"] == "caf?.edf"


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_jobs_run_side_by_side_and_end_with_the_command(stop):
    # Opening a pipe waits for a writer, which holds each job where it is.
    for name in "xyz":
        os.mkfifo(name)
    words = [sys.executable, "-m", "appliance", "analyze", *"xyz", "--out", "out", "--jobs", "2"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as command:
        writers = [os.open(name, os.O_WRONLY) for name in "xy"]
        children = psutil.Process(command.pid).children()
        command.send_signal(stop)
        errors = command.communicate()[1]
    for writer in writers:
        os.close(writer)
    assert (len(children), command.returncode) == (2, 128 + stop)
    assert not any(child.is_running() for child in children)
    assert "Traceback" not in errors


@pytest.mark.parametrize("flags", [["--jobs", "0"], ["--hypnogram", "stages.txt"]])
def test_flags_that_make_no_sense_for_a_cohort_are_refused(capsys, flags):
    assert main(["analyze", "a.edf", "b.edf", "--out", "out", *flags]) == 2
    assert flags[0] in capsys.readouterr().err


def test_under_nohup_a_cohort_outlives_its_terminal_and_still_ends_on_sigterm():
    os.mkfifo("x")
    words = [sys.executable, "-m", "appliance", "analyze", "x", "a.edf", "--out", "out"]
    # A shell starts its background jobs with SIGINT ignored.
    background = ["sh", "-c", 'trap "" INT; exec nohup "$@"', "sh", *words]
    with subprocess.Popen(background, stdout=subprocess.DEVNULL, start_new_session=True) as command:
        writer = os.open("x", os.O_WRONLY)
        children = psutil.Process(command.pid).children()
        for number in (signal.SIGHUP, signal.SIGINT):
            os.killpg(command.pid, number)
        with pytest.raises(subprocess.TimeoutExpired):
            command.wait(0.3)
        is_working = all(child.is_running() for child in children)
        command.terminate()
    os.close(writer)
    assert (len(children), is_working, command.returncode) == (1, True, 128 + signal.SIGTERM)
    assert not any(child.is_running() for child in children)
