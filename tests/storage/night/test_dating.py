"""Nights of a box that woke on its last saved time: marked, dated later, and corrected."""

import csv
import json
import shutil
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from unittest import mock

import h5py
import mne
import pyedflib
import pytest
import somnobox

from appliance.cli.main import main
from appliance.signals import InputError
from appliance.simulation.sleeper import Sleeper
from appliance.storage.night import Night, dating, journal, store
from appliance.storage.night.wall_clock import WallClock
from tests.nights import SETUP, START, acquisition_for, make_night

TRUE = "2026-03-04T22:10:00+01:00"
SAVED = "2026-03-01T23:30:00+01:00"
S = 10**9


def rewrite(folder, change):
    """As release 0.1.0 writes a journal: without checksums."""
    lines = map(json.loads, (folder / "journal.jsonl").read_text().splitlines())
    plain = ({key: v for key, v in change(line).items() if key != "crc"} for line in lines)
    (folder / "journal.jsonl").write_text("".join(json.dumps(line) + "\n" for line in plain))


pytestmark = pytest.mark.filterwarnings("ignore:.*(unsure|dated afterward|unknown length)")


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nights") / "2026-03-01_233000"
    board = replace(acquisition_for(), source="board")
    with mock.patch("tests.nights.acquisition_for", lambda setup: board):
        make_night(folder, [Sleeper(SETUP, 1).next(60)], time_zone="Europe/Berlin")
    rewrite(folder, lambda line: line | {"synced": False} if "synced" in line else line)
    somnobox.analyze(Night(folder), folder)
    return folder


@pytest.fixture
def folder(recorded, tmp_path):
    return shutil.copytree(recorded, tmp_path / "nights" / recorded.name)


def rows(path, delimiter=","):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines(), delimiter=delimiter))


def shown(folder, out, capsys):
    """The start, and whether it is called unsure, in each place that gives it."""
    night, data = Night(folder), ["--data", str(folder.parent)]
    capsys.readouterr()
    main(["nights", "--json", *data])
    main(["nights", *data])
    as_json, line = capsys.readouterr().out.splitlines()
    report, listed = (folder / "report.html").read_text(), json.loads(as_json)
    raw = night.to_mne()
    found = {
        "night": (night.start.isoformat(), night.start_unsure),
        "list": (listed["start"], listed["start_unsure"]),
        "summary": (night.summary["start"], night.summary["start_unsure"]),
        "report": (SAVED if "March 1, 2026" in report else TRUE, "date unsure" in report),
        "line": (TRUE if "2026-03-04 22:10" in line else SAVED, "unsure" in line),
        "mne": (raw.info["meas_date"].isoformat(), "unsure" in (raw.info["description"] or "")),
    }
    for kind in ("edf", "bdf"):
        with pyedflib.EdfReader(str(path := somnobox.export_night(night, kind, out))) as file:
            texts = " ".join(file.readAnnotations()[2])
            found[kind] = (file.getStartdatetime().isoformat() + "+01:00", "unsure" in texts)
    again = somnobox.analyze(path, parts="quality").summary
    found["read back"] = (again["start"] + "+01:00", again.get("start_unsure", False))
    with h5py.File(somnobox.export_night(night, "snirf", out)) as file:
        tags = {name: tag[()].decode() for name, tag in file["nirs/metaDataTags"].items()}
    start = f"{tags['MeasurementDate']}T{tags['MeasurementTime']}"
    found["snirf"] = (start, "MeasurementDateUnsure" in tags)
    for path in somnobox.export_night(night, "bids", out / "bids").rglob("sub-*s.tsv"):
        if "acq_time" in (row := rows(path, "\t")[0]):
            found[path.name[-12:]] = (row["acq_time"], row.get("acq_time_unsure") == "true")
    main(["study", str(folder.parent), "--out", str(out / "study")])
    (row,) = rows(out / "study/nights.csv")
    found["study"] = (row["start"], row["start_unsure"] == "1")
    assert len(found) == 13
    return {place: (datetime.fromisoformat(at), unsure) for place, (at, unsure) in found.items()}


def test_an_unsure_date_is_marked_everywhere_until_it_is_corrected(folder, tmp_path, capsys):
    places = shown(folder, tmp_path / "before", capsys)
    assert places == dict.fromkeys(places, (datetime.fromisoformat(SAVED), True))
    words = ["nights", "set", folder.name, "--start", "2026-03-04 22:10", "--data"]
    assert main([*words, str(folder.parent)]) == 0
    places = shown(folder, tmp_path / "after", capsys)
    assert places == dict.fromkeys(places, (datetime.fromisoformat(TRUE), False))
    with pytest.raises(InputError, match="under its earlier date"):
        somnobox.export_night(folder, "bids", tmp_path / "before/bids", subject="01")


def test_a_correction_can_be_repeated_and_taken_back_and_changes_no_recorded_byte(folder):
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    for start in (TRUE, "2026-02-01 21:00", TRUE, TRUE):
        night = somnobox.correct_start(folder, start)
    assert night.start.isoformat() == night.summary["start"] == TRUE
    assert store.is_analyzed(night) and not store.check_night(night, lambda share: None)
    assert not store.repair_night(folder, thorough=True)
    night = somnobox.correct_start(folder, None)
    assert (night.start.isoformat(), night.start_unsure) == (SAVED, True)
    after = {path.name: path.read_bytes() for path in folder.iterdir()}
    assert after.pop("journal.jsonl").startswith(before.pop("journal.jsonl"))
    summaries = [
        json.loads(files.pop("summary.json")) | {"summary_crc32": 0} for files in (after, before)
    ]
    assert summaries[0] == summaries[1]
    assert after == before
    raw = mne.io.read_raw_bdf(folder / "signals.bdf", verbose="error")
    assert raw.info["meas_date"].day == 1


def test_a_power_cut_leaves_the_old_date_or_the_new_and_results_known_to_be_behind(folder):
    path = folder / "journal.jsonl"
    before = path.read_bytes()
    Night(folder).set_start(TRUE)
    assert not store.is_analyzed(Night(folder))
    assert somnobox.Results.load(folder).summary["start"] == TRUE
    whole = path.read_bytes()
    for size in range(len(before), len(whole) - 1, 7):
        path.write_bytes(whole[:size])
        assert Night(folder).start.isoformat() == SAVED
        Night(folder).set_start(TRUE)
        assert Night(folder).start.isoformat() == TRUE and not store.find_damage(folder)


def test_results_from_before_dates_were_marked_are_made_again(folder):
    results = somnobox.Results.load(folder)
    del results.summary["start_unsure"]
    results.save_summary(folder)
    assert not store.is_analyzed(Night(folder))


def test_results_elsewhere_are_still_the_corrected_nights_own(folder, tmp_path):
    somnobox.analyze(folder, tmp_path / "out", parts="quality")
    Night(folder).set_start(TRUE)
    assert somnobox.analyze(folder, tmp_path / "out", parts="quality").summary["start"] == TRUE
    assert not (tmp_path / "out/replaced-1").exists()


def test_a_corrected_night_goes_through_a_change_of_the_clocks(folder):
    night = Night(folder)
    night.set_start("2026-03-29 01:59:30")
    assert night.local_time(60).isoformat() == "2026-03-29T03:00:30+02:00"
    for offset in ("+02:00", "+01:00"):
        night.set_start(f"2025-10-26 02:30{offset}")
        assert night.start.isoformat() == f"2025-10-26T02:30:00{offset}"


@pytest.mark.parametrize(
    "typed",
    [
        " 2026/3/4  22:10 ",
        "04.03.2026, 22.10",
        "4 March 2026 10:10 pm",
        "mar 4, 2026 at 10:10PM",
        "2026-03-04t21:10:00.000z",
        "2026-03-04_221000",
        datetime(2026, 3, 4, 22, 10),
        datetime(2026, 3, 4, 21, 10, tzinfo=UTC),
    ],
)
def test_a_start_is_read_as_people_write_it(folder, typed):
    Night(folder).set_start(typed)
    assert Night(folder).start.isoformat() == TRUE


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("2026-03-04", "time of day"),
        ("03/04/2026 22:10", "year first"),
        ("2026-02-30 22:10", "year first"),
        ("2026-03-04 25:10", "year first"),
        ("2026-03-29 02:30", "skipped"),
        ("2025-10-26 02:30", r"twice.*\+02:00.*\+01:00"),
        ("1970-01-01 00:00", "2020"),
        ("0001-01-01 00:00", "2020"),
        (datetime.now(UTC) + timedelta(days=400), "future"),
    ],
)
def test_a_start_that_cannot_be_or_is_ambiguous_is_refused(folder, typed, cause):
    with pytest.raises(InputError, match=cause):
        Night(folder).set_start(typed)
    assert Night(folder).start.isoformat() == SAVED


def test_a_clock_that_is_set_later_dates_the_nights_of_that_boot_only(folder):
    def reading(boot, start=TRUE):
        wall_ns = round(datetime.fromisoformat(start).timestamp() + 40_000) * S
        return journal.ClockReading(40_000 * S, wall_ns, boot, "owner")

    assert not dating.date_by_clock(Night(folder), reading("next boot"))
    assert dating.date_by_clock(Night(folder), reading("boot", "2026-03-09T20:00+01:00"))
    assert dating.date_by_clock(Night(folder), reading("boot"))
    assert not dating.date_by_clock(Night(folder), reading("boot"))
    night = Night(folder)
    assert (night.start.isoformat(), night.start_unsure) == (TRUE, False)
    assert not store.find_damage(folder) and not store.is_analyzed(night)


@pytest.mark.parametrize(
    ("woke_s", "synced", "expected_s"), [(130, False, 86_530), (None, False, 86_500), (7, True, 7)]
)
def test_a_correction_moves_what_follows_a_restart_unless_its_clock_was_known(
    woke_s, synced, expected_s
):
    saved_ns = round(START.timestamp()) * S
    woke_ns = 0 if woke_s is None else saved_ns + woke_s * S
    anchors = [
        journal.Anchor(0, 5 * S, saved_ns, "first", False),
        journal.Anchor(25_000, 9 * S, woke_ns, "second", synced),
    ]
    clock = WallClock([*anchors, journal.StartCorrection(saved_ns + 86_400 * S)], "UTC")
    assert (clock.local_time(100) - START).total_seconds() == expected_s


@pytest.fixture
def restarted(folder):
    """A night that began on a known clock, and woke at 40 s on a time saved an hour before."""
    rewrite(folder, lambda line: line | {"synced": True} if "synced" in line else line)
    saved_ns = round(datetime.fromisoformat(SAVED).timestamp()) * S
    woke = journal.Anchor(40 * 250, 10 * S, saved_ns - 3600 * S, "second", False)
    journal.append(folder, [journal.Gap(30.0, 10.0, "restart", False), woke])
    somnobox.analyze(folder, folder)
    return folder


def test_a_night_that_went_on_with_an_unsure_clock_says_so(restarted, tmp_path, capsys):
    night = Night(restarted)
    assert (night.start_unsure, night.end_unsure) == (False, True)
    assert (night.local_time(60) - night.start).total_seconds() == pytest.approx(60, abs=0.01)
    assert night.summary["notes"].count(dating.restart_note(40)) == 1
    assert "end time unsure" in (restarted / "report.html").read_text()
    main(["nights", "--data", str(restarted.parent)])
    assert "analyzed" in (line := capsys.readouterr().out) and "(end time unsure)" in line
    marks = mne.read_annotations(somnobox.export_night(night, "edf", tmp_path))
    assert list(marks.onset[marks.description == dating.RESTART_MARK]) == [30]
    assert somnobox.correct_start(restarted, TRUE).end_unsure


def test_setting_the_clock_after_such_a_restart_takes_the_mark_away(restarted):
    wall_ns = round(datetime.fromisoformat(SAVED).timestamp() + 1000) * S
    reading = journal.ClockReading(110 * S, wall_ns, "second", "owner")
    assert dating.date_by_clock(Night(restarted), reading)
    night = Night(restarted)
    assert not night.end_unsure and not store.is_analyzed(night)
    assert (night.local_time(40) - night.start).total_seconds() == pytest.approx(900)
    assert dating.restart_note(40) not in somnobox.Results.load(restarted).summary["notes"]


@pytest.mark.parametrize(
    ("name", "corrected", "stem"),
    [
        ("2026-03-01_232959_Ann", None, "2026-03-01_232959"),
        ("2026-03-01_232959", "2026-03-01 23:30:20", "2026-03-01_233020"),
        ("2026-02-01_232959", None, "2026-03-01_233000"),
        ("Ann", None, "2026-03-01_233000"),
    ],
)
def test_an_export_has_its_folders_time_unless_that_is_not_the_start(folder, name, corrected, stem):
    night = Night(folder.rename(folder.with_name(name)))
    night.set_start(corrected)
    assert somnobox.export_night(night, "edf", folder.parent / "out").name == f"{stem}.edf"


def test_an_hour_needs_no_minutes_if_it_has_am_or_pm():
    assert dating.checked_start("2026-03-04 10pm", UTC) == datetime(2026, 3, 4, 22, tzinfo=UTC)
    assert dating.checked_start("4 Apr 2026, 12 a.m.", UTC) == datetime(2026, 4, 4, tzinfo=UTC)
    with pytest.raises(InputError, match="not understood"):
        dating.checked_start("2026-03-04 10", UTC)
