import csv
import io
import json
import os
import shutil
import threading
import zipfile
from base64 import b64decode
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyedflib
import pytest

from appliance.results import build
from appliance.signals import InputError, Stage
from appliance.storage.night import Night, derived
from appliance.storage.night.writer import NightWriter
from appliance.web.nights import job_queue
from tests.nights import make_night
from tests.supervisor.harness import PATIENCE_S, until
from tests.web.serving import MARKUP, NIGHT

PATH = f"/api/nights/{NIGHT}"


def table(folder, name):
    with (folder / f"{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def download(site, file_format):
    return site.ask("GET", site.ask("POST", f"{PATH}/downloads/{file_format}").json["url"])


def test_the_list_shows_whole_empty_and_damaged_nights(site, night):
    make_night(night.with_name("empty"), [], number=2)
    night.with_name("torn").mkdir()
    (night.with_name("torn") / "night.json").write_text("{")
    nights = site.get("/api/nights")["nights"]
    assert [(each["name"], each["state"]) for each in nights] == [
        ("empty", "unanalyzed"),
        (NIGHT, "done"),
        ("torn", "damaged"),
    ]
    assert nights[1]["start"] == "2026-03-01T23:30:00+01:00"
    assert site.get("/api/nights/empty")["stages"] == []
    assert site.get("/api/nights/empty/spectra") is None


def test_the_overview_agrees_with_the_tables_and_keeps_local_time(site, night):
    overview = site.get(PATH)
    assert overview["stages"] == [row["stage"] for row in table(night, "epochs")]
    assert overview["local_s"][2] == datetime(2026, 3, 1, 23, 31, tzinfo=UTC).timestamp()
    rows = [row for row in table(night, "hemoglobin") if row["site"] == "Fp2"][450:480]
    expected_um = np.mean([float(row["hbo_clean_um"]) for row in rows])
    assert overview["hbo_um"]["Fp2"][15] == pytest.approx(expected_um, abs=1e-3)
    beats = sum(450 <= float(row["time_s"]) < 480 for row in table(night, "beats"))
    assert overview["heart_bpm"][15] == pytest.approx(2 * beats, abs=3)

    spectra = site.get(f"{PATH}/spectra?channel=EEG+O2-M1")
    levels = np.frombuffer(b64decode(spectra["levels"]), np.uint8).reshape(20, spectra["bins"])
    row = [row for row in table(night, "spectrum") if row["channel"] == "EEG O2-M1"][1]
    decibels = levels[1, 20] / spectra["steps_per_db"] + spectra["lowest_db"]
    assert decibels == pytest.approx(float(row["db_10"]), abs=0.26)
    assert MARKUP in spectra["channels"]


def test_an_epoch_has_the_samples_that_pyedflib_reads_and_its_events(site, night):
    epoch = site.get(f"{PATH}/epochs/10")
    signals = np.frombuffer(b64decode(epoch["signals"]["samples"]), "<f4").reshape(8, -1)
    with pyedflib.EdfReader(str(night / "signals.bdf")) as reader:
        expected = reader.readSignal(2, 290 * 250, 40 * 250)
    assert epoch["signals"]["start_s"] == 290
    np.testing.assert_allclose(signals[2], expected, atol=0.05)
    spans = [(float(row["onset_s"]), float(row["duration_s"])) for row in table(night, "events")]
    onsets_s = [onset_s for onset_s, length_s in spans if 300 - length_s < onset_s < 330]
    assert onsets_s and [event["onset_s"] for event in epoch["events"]] == onsets_s
    assert epoch["row"]["onset_s"] == 300


@pytest.mark.parametrize(
    ("method", "path", "body"),
    [
        ("GET", "epochs/20", None),
        ("PUT", "epochs/20", {"stage": "W"}),
        ("PUT", "epochs/1", {"stage": "N5"}),
        ("GET", "signals?start_s=0&duration_s=100000", None),
        ("GET", "signals?start_s=nan&duration_s=1", None),
    ],
)
def test_what_a_night_does_not_have_is_refused(site, night, method, path, body):
    assert site.ask(method, f"{PATH}/{path}", body).status == 400
    assert Night(night).corrections == {}


def test_the_figures_follow_a_correction_at_once_and_the_files_soon(site, night, monkeypatch):
    monkeypatch.setattr(job_queue, "QUIET_S", 3600)
    before, report = site.get(PATH), (night / "report.html").read_bytes()
    assert before["stages"][12] != "W"
    sleep = site.ask("PUT", f"{PATH}/epochs/12", {"stage": "W"}).json["sleep"]
    assert sleep["sleep_time_min"] == before["sleep"]["sleep_time_min"] - 0.5
    assert site.get("/api/nights")["nights"][0]["sleep"] == sleep
    site.stop()

    monkeypatch.setattr(job_queue, "QUIET_S", 0)
    after = site.start().get(PATH)
    assert (after["corrected"], after["machine_stages"]) == ([12], before["stages"])
    until(lambda: Night(night).summary["corrected_epochs"] == 1)
    assert Night(night).summary["sleep"] == sleep
    row = table(night, "epochs")[12]
    assert (row["stage"], row["corrected_stage"]) == (before["stages"][12], "W")
    assert site.ask("GET", f"{PATH}/report.html").content != report
    assert site.ask("PUT", f"{PATH}/epochs/12", {"stage": None}).json["sleep"] == before["sleep"]


def test_notes_and_labels_stay_text_in_downloaded_tables(site, night):
    with zipfile.ZipFile(io.BytesIO(download(site, "tables").content)) as archive:
        assert json.loads(archive.read("summary.json"))["name"] == NIGHT
        names = [name for name in archive.namelist() if name.endswith(".csv")]
        cells = {
            name: {c for row in csv.reader(io.StringIO(archive.read(name).decode())) for c in row}
            for name in names
        }
    assert f"'{MARKUP}" in cells["marks.csv"] and f"'{MARKUP}" in cells["quality.csv"]
    assert not any(cell.startswith("=") for each in cells.values() for cell in each)


def test_a_download_opens_in_pyedflib_and_leaves_nothing_behind(site, night, tmp_path):
    (path := tmp_path / "night.edf").write_bytes(download(site, "edf").content)
    with pyedflib.EdfReader(str(path)) as reader:
        assert reader.file_duration == 600
    assert site.ask("GET", f"{PATH}/signals.bdf").content == (night / "signals.bdf").read_bytes()
    site.stop()
    assert list(night.parent.iterdir()) == [night]


def test_a_download_never_takes_the_room_of_the_next_night(site, night, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=2**29))
    answer = site.ask("POST", f"{PATH}/downloads/bids")
    assert answer.status == 507 and "raw recording" in answer.json["error"]


def test_the_report_cannot_act_as_the_page(site, night):
    policy = site.ask("GET", f"{PATH}/report.html").headers["Content-Security-Policy"]
    assert policy.startswith("sandbox") and "allow-same-origin" not in policy


def test_no_name_reaches_outside_the_data_folder(site, analyzed):
    data = site.config.data_folder
    outside = shutil.copytree(analyzed, data.with_name("outside"))
    (data / "link").symlink_to(outside)
    for name in ("..%2Foutside", "../outside", "%2E%2E", "link", str(outside).replace("/", "%2F")):
        for method, tail in (("GET", ""), ("GET", "/signals.bdf"), ("DELETE", "")):
            assert site.ask(method, f"/api/nights/{name}{tail}").status == 404
    assert (outside / "signals.bdf").exists()
    assert site.get("/api/nights")["nights"] == []
    assert site.ask("GET", "/static/..%2Fapp.py").status == 404


def test_a_link_within_a_night_is_not_followed(site, night):
    (night / "report.html").unlink()
    (night / "report.html").symlink_to(site.file)
    settings = site.file.read_bytes()
    assert site.ask("GET", f"{PATH}/report.html").content != settings
    assert site.file.read_bytes() == settings


def test_an_odd_name_stays_text_in_a_header(site, night):
    night.rename(night.with_name('é "{a}";'))
    answer = site.ask("GET", "/api/nights/%C3%A9%20%22%7Ba%7D%22%3B/signals.bdf")
    assert answer.headers.get_filename() == "____a____signals.bdf"


def test_a_night_is_deleted_unless_it_is_being_recorded(site, night):
    writer = NightWriter(night)
    assert "being recorded" in site.ask("DELETE", PATH).json["error"]
    writer.release()
    assert site.ask("DELETE", PATH).status == 200
    assert list(night.parent.iterdir()) == []


def change(path, old, new):
    content = path.read_bytes()
    assert old in content
    path.write_bytes(content.replace(old, new))


def correct(night):
    Night(night).correct_stage(12, Stage.W)
    build.refresh(night)


DAMAGES = {
    "a changed key": ("night.json", lambda path: change(path, b'"channels"', b'"chAnnels"')),
    "no description": ("night.json", Path.unlink),
    "no signals": ("signals.bdf", Path.unlink),
    "a wild anchor": ("journal", lambda path: change(path, b'"wall_ns":', b'"wall_ns":9999')),
    "a bad stage": ("epochs.csv", lambda path: change(path, b"\n30,", b"\n30,X")),
    "a cut table": ("beats.csv", lambda path: os.truncate(path, 1000)),
}


@pytest.mark.parametrize(("file", "spoil"), DAMAGES.values(), ids=DAMAGES)
def test_a_damaged_night_is_listed_with_its_cause_and_can_be_deleted(site, night, file, spoil):
    correct(night)
    shutil.copytree(night, night.with_name("other"))
    assert {each["state"] for each in site.get("/api/nights")["nights"]} == {"done"}
    spoil(next(night.glob(f"{file}*")))
    listed = {each["name"]: each for each in site.get("/api/nights")["nights"]}
    assert (listed["other"]["state"], listed[NIGHT]["state"]) == ("done", "damaged")
    assert file in listed[NIGHT]["problem"] and str(night.parent) not in listed[NIGHT]["problem"]
    answer = site.ask("GET", f"{PATH}/epochs/1")
    assert answer.status < 500 and bytes(night.parent) not in answer.content
    assert site.ask("GET", f"{PATH}/signals.bdf").status == (404 if file == "signals.bdf" else 200)
    assert site.ask("DELETE", PATH).status == 200 and not night.exists()


def test_a_changed_key_in_a_summary_without_a_checksum_never_reaches_the_scripts(site):
    data = site.config.data_folder
    with zipfile.ZipFile(Path(__file__).parents[1] / "storage/night/format_1_night.zip") as archive:
        archive.extractall(data)
    change(data / "night/summary.json", b'"stage_min":', b'"stage_mIn":')
    [listed] = site.get("/api/nights")["nights"]
    assert listed["state"] == "damaged" and "summary.json" in listed["problem"]
    assert listed["opens"] and "sleep" not in listed


def test_a_folder_whose_name_is_not_utf8_is_listed_and_can_be_deleted(site, night):
    night.rename(night.with_name(os.fsdecode(b"n\xff")))
    assert [each["name"] for each in site.get("/api/nights")["nights"]] == ["n\\xff"]
    assert site.ask("DELETE", "/api/nights/n%5Cxff").status == 200


def test_damaged_results_are_made_again_when_the_night_is_opened(site, night):
    correct(night)
    before, beats = site.get(PATH), (night / "beats.csv").read_bytes()
    (night / "beats.csv").write_text("time_s,source\nsoon,ecg\n")
    meanwhile = site.get(PATH)
    assert (meanwhile["state"], meanwhile["sleep"]) == ("mending", None)
    assert "beats.csv" in meanwhile["problems"][0]
    until(lambda: site.get(PATH)["state"] == "done")
    assert site.get(PATH) == before and (night / "beats.csv").read_bytes() == beats


@pytest.mark.parametrize("file", ["epochs.csv", "summary.json"])
def test_damaged_results_of_signals_that_were_cut_are_not_replaced_unasked(site, night, file):
    os.truncate(night / "signals.bdf", Night(night).layout.offset(180))
    os.truncate(night / file, 300)
    before = {path.name: path.read_bytes() for path in night.iterdir()}
    until(lambda: "not replaced unasked" in site.get(PATH)["problems"][-1])
    assert (site.get(PATH)["state"], site.get(PATH)["analyzed_s"]) == ("unanalyzed", 600)
    assert site.ask("POST", f"{PATH}/downloads/edf").status == 400
    assert {name: (night / name).read_bytes() for name in before} == before


def test_results_that_cannot_be_made_again_say_why_and_are_tried_once(site, night, monkeypatch):
    async def refuse(*words):
        tries.append(words)
        raise InputError(f"{night}/epochs.csv: no room")

    tries = []
    monkeypatch.setattr(job_queue, "_run", refuse)
    (night / "beats.csv").write_text("time_s,source\nsoon,ecg\n")
    until(lambda: site.get(PATH)["state"] != "mending")
    assert site.get(PATH)["problems"][-1].endswith(f"again: {NIGHT}/epochs.csv: no room.")
    assert len(tries) == 1


@pytest.mark.parametrize("written", [(), ("epochs.csv",)])
def test_figures_that_a_kill_left_stale_are_written_on_opening(site, night, monkeypatch, written):
    """One correction replaces another, so their count does not tell."""
    monkeypatch.setattr(job_queue, "QUIET_S", 0)
    correct(night)
    Night(night).correct_stage(12, Stage.R)
    build.refresh(finished := shutil.copytree(night, night.parent.with_name("finished")))
    for name in written:
        shutil.copy(finished / name, night)
    sleep = Night(finished).summary["sleep"]
    assert Night(night).summary["sleep"] != sleep
    site.get(PATH)
    until(lambda: Night(night).summary.get("sleep") == sleep)


def test_opening_a_night_with_a_cut_journal_keeps_its_corrections(site, night):
    size = (night / "journal.jsonl").stat().st_size
    correct(night)
    os.truncate(night / "journal.jsonl", size)
    site.get(PATH)
    assert site.ask("GET", f"{PATH}/report.html").status == 200
    assert table(night, "epochs")[12]["corrected_stage"] == "W"
    assert site.get(PATH)["corrected"] == [12]


def test_the_report_waits_for_another_program_that_is_writing_the_results(site, night, monkeypatch):
    asked, is_being_written = threading.Event(), derived.is_being_written
    monkeypatch.setattr(
        derived, "is_being_written", lambda f: (is_being_written(f), asked.set())[0]
    )
    with ThreadPoolExecutor(1) as pool:
        with derived.results_lock(night):
            report = (night / "report.html").rename(night / ".aside")
            reply = pool.submit(site.ask, "GET", f"/api/nights/{NIGHT}/report.html")
            assert asked.wait(PATIENCE_S)
            assert not reply.done()
            inode = report.rename(night / "report.html").stat().st_ino
        assert reply.result().status == 200
    assert (night / "report.html").stat().st_ino == inode
