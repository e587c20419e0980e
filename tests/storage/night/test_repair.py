"""Damage to one file of a night is named, and its repair loses nothing and can be undone."""

import contextlib
import itertools
import json
import os
import random
import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import numpy as np
import pyedflib
import pytest

from appliance.cli.main import main
from appliance.results.analyze import analyze
from appliance.signals import InputError, Stage
from appliance.storage.night import Night, derived, journal, store
from appliance.storage.night.description import PRIMARY_FILES
from appliance.storage.night.writer import NightWriter
from appliance.supervisor.survey import Survey
from tests.nights import START, make_night
from tests.storage.night.making import SMALL, noise


@pytest.fixture(autouse=True)
def no_syncs(monkeypatch):
    for name in ("fsync", "fdatasync"):
        monkeypatch.setattr(os, name, lambda descriptor: None)


@pytest.fixture
def new(tmp_path):
    return make_night(tmp_path / "night", [noise(70)], time_zone="+05:30", number=7).path


@pytest.fixture
def old(new):
    """As release 0.1.0 wrote it: no checksums, and no copy."""
    (new / "night.json.copy").unlink()
    fields = json.loads((new / "night.json").read_text())
    del fields["checksum"]
    fields["software"] = "somnobox 0.1.0"
    (new / "night.json").write_text(json.dumps(fields, indent=1))
    lines = [json.loads(line) for line in (new / "journal.jsonl").read_text().splitlines()]
    plain = [json.dumps({k: v for k, v in line.items() if k != "crc"}) for line in lines]
    (new / "journal.jsonl").write_text("\n".join(plain) + "\n")
    assert store.find_damage(new) == []
    return new


def files(folder):
    return {
        name: (folder / name).read_bytes() for name in PRIMARY_FILES if (folder / name).exists()
    }


def edit(path, before, after):
    content = path.read_bytes()
    assert before in content
    path.write_bytes(content.replace(before, after, 1))


def nights(folder, *words):
    return main(["nights", *words, "--data", str(folder.parent)])


def first_signal(folder):
    with pyedflib.EdfReader(str(folder / "signals.bdf")) as file:
        return file.readSignal(0)


EDITS = {
    "key": (b'"channels"', b'"chAnnels"'),
    "key with a default": (b'"mains_hz"', b'"mains_hZ"'),
    "rate": (b'"rate_hz": 50.0', b'"rate_hz": 40.0'),
    "possible rate": (b'"rate_hz": 50.0', b'"rate_hz": 25.0'),
    "absurd rate": (b'"rate_hz": 50.0', b'"rate_hz": 5e300'),
    "channel rate": (b'"rate_hz": 250.0', b'"rate_hz": 650.0'),
    "scale": (b"0.02235", b"0.03235"),
    "wavelength": (b"730.0", b"720.0"),
    "unit": (b'"uV"', b'"uT"'),
    "version": (b'"format_version": 1', b'"format_version": 3'),
    "settings": (b'"analysis_settings": {}', b'"analysis_settings": {"sleep": 3}'),
    "source": (b"simulated", b"simulatee"),
    "syntax": (b"{", b"["),
}


@pytest.mark.parametrize("age", ["old", "new"])
@pytest.mark.parametrize("change", EDITS)
def test_a_wrong_description_is_named_and_never_changes_the_signals(request, capsys, age, change):
    folder = request.getfixturevalue(age)
    whole, expected = files(folder), Night(folder).read(0, 70)
    edit(folder / "night.json", *EDITS[change])
    damaged = files(folder)
    with pytest.raises(InputError, match="damaged"):
        Night(folder)
    assert nights(folder, "--json") == 0
    row = json.loads(capsys.readouterr().out)
    assert row["state"] == "unreadable"
    assert row["damage"][0].startswith("night.json is damaged")
    assert str(folder) not in row["damage"][0]
    store.repair_night(folder)
    assert files(folder)["signals.bdf"] == whole["signals.bdf"]
    assert age == "old" or files(folder) == whole
    night = Night(folder)
    np.testing.assert_allclose(night.read(0, 70).signals, expected.signals)
    np.testing.assert_allclose(night.read(0, 70).light.lit, expected.light.lit)
    assert night.start == START
    assert nights(folder, "undo-repair", "night") == 0
    assert files(folder) == damaged


def test_any_flipped_bit_of_a_description_is_found_or_changes_no_value(new):
    path, rng = new / "night.json", random.Random(0)
    whole, expected = path.read_bytes(), Night(new).description
    for at in [*rng.sample(range(len(whole)), 300), *range(len(whole) - 30, len(whole))]:
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1 << rng.randrange(8)]) + whole[at + 1 :])
        assert store.find_damage(new) or Night(new).description == expected


def test_a_description_saved_by_another_editor_is_whole(new):
    path = new / "night.json"
    text = json.dumps(json.loads(path.read_text()), indent=4).replace("\n", "\r\n")
    path.write_bytes(text.encode("utf-8-sig"))
    assert store.find_damage(new) == []


def test_a_lost_description_is_rebuilt_from_the_header_with_what_is_assumed(old, capsys):
    (old / "night.json").unlink()
    assert store.night_folders(old.parent) == [old]
    assert nights(old, "repair") == 1
    assert "optodes' distance" in capsys.readouterr().out
    night = Night(old)
    assert (night.start, night.start.utcoffset()) == (START, timedelta(hours=5.5))
    assert [channel.kind for channel in night.setup.channels][3:6] == ["eeg", "eog", "emg"]
    np.testing.assert_allclose(night.read(0, 70).signals[0], first_signal(old), atol=0.03)


@pytest.mark.parametrize(("trust", "label"), [("header", "F4"), ("night.json", "F5")])
def test_a_label_that_nothing_settles_is_left_to_a_person(old, capsys, trust, label):
    edit(old / "night.json", b"EEG F4", b"EEG F5")
    damaged = files(old)
    assert nights(old, "repair") == 1
    assert "'EEG F5-M1' or 'EEG F4-M1'" in capsys.readouterr().out
    assert files(old) == damaged
    assert nights(old, "repair", "night", "--trust", trust) == 0
    with pyedflib.EdfReader(str(old / "signals.bdf")) as file:
        assert file.getLabel(0) == Night(old).setup.channels[0].label == f"EEG {label}-M1"


@pytest.mark.parametrize("age", ["old", "new"])
@pytest.mark.parametrize(
    "change",
    [
        (b"-187500", b"-187400"),
        (b"Amb Fp1", b"Amb Fp3"),
        (b"04.00.00", b"04.01.00"),
        (b"70 ", b"60 "),
    ],
)
def test_a_wrong_header_is_mended_and_kept(request, age, change):
    folder = request.getfixturevalue(age)
    whole = files(folder)
    edit(folder / "signals.bdf", *change)
    damaged = files(folder)
    assert store.find_damage(folder) == ["the header of signals.bdf is damaged"]
    assert nights(folder, "repair") == 0
    assert files(folder) == whole
    store.undo_repair(folder)
    assert files(folder) == damaged


def test_a_misspelled_key_costs_nothing(old):
    setup = Night(old).setup
    edit(old / "night.json", b'"channels"', b'"chAnnels"')
    assert nights(old, "repair") == 0
    assert Night(old).setup == setup


def test_signals_that_nothing_describes_are_not_touched(old):
    edit(old / "night.json", b'"rate_hz": 50.0', b'"rate_hz": 25.0')
    edit(old / "signals.bdf", b"Lead-off", b"Lead-ofg")
    damaged = files(old)
    assert nights(old, "repair") == 1
    assert files(old) == damaged


def test_a_changed_anchor_is_not_written_over_the_headers_date(old):
    signals = files(old)["signals.bdf"]
    edit(old / "journal.jsonl", b"1772404270", b"1772504270")
    assert nights(old, "repair") == 1
    assert "the header says that it began at 2026-03-02 04:00:00" in store.find_damage(old)[0]
    assert files(old)["signals.bdf"] == signals


@pytest.mark.parametrize("lose", [lambda path: path.write_text(""), os.unlink])
def test_a_lost_journal_leaves_the_night_its_start(new, lose):
    signals = files(new)["signals.bdf"]
    lose(new / "journal.jsonl")
    assert Night(new).start == START
    store.repair_night(new)
    assert (Night(new).start, files(new)["signals.bdf"]) == (START, signals)
    assert "journal.jsonl was" in store.find_damage(new)[0]


def test_an_anchor_out_of_range_is_passed_over_and_named(new):
    journal.append(new, [journal.Anchor(9999, 0, 10**30, "boot", True)])
    assert Night(new).start == START
    assert "anchor out of range" in store.find_damage(new)[0]


def test_a_changed_correction_is_named_and_not_used(new):
    Night(new).correct_stage(0, Stage.N2)
    edit(new / "journal.jsonl", b'"N2"', b'"N3"')
    assert Night(new).corrections == {}
    assert "journal.jsonl has 1 damaged" in store.find_damage(new)[0]


@pytest.mark.parametrize("second", [0, 5, 40, 68])
@pytest.mark.parametrize(
    ("dropped", "inserted"), [(1, b""), (0, b"x"), (0, bytes(30_000))], ids="abc"
)
def test_a_byte_dropped_or_inserted_costs_only_its_record(new, second, dropped, inserted):
    path, expected = new / "signals.bdf", first_signal(new)
    whole, at = path.read_bytes(), Night(new).layout.offset(second) + 500
    path.write_bytes(whole[:at] + inserted + whole[at + dropped :])
    damaged = files(new)
    assert "out of place" in store.find_damage(new)[0]
    writer = NightWriter(new)
    with pytest.raises(InputError, match="out of place"):
        writer.repair()
    writer.release()
    store.repair_night(new)
    expected[second * 250 : (second + 1) * 250] = 0
    np.testing.assert_allclose(first_signal(new), expected, atol=0.02)
    assert store.check_night(Night(new)) == [
        f"1 s of signal could not be recovered, the first at {second} s"
    ]
    store.undo_repair(new)
    assert files(new) == damaged


def test_a_byte_dropped_from_the_header_costs_nothing(new):
    whole = files(new)
    (new / "signals.bdf").write_bytes(whole["signals.bdf"][:900] + whole["signals.bdf"][901:])
    assert nights(new, "repair") == 0
    assert files(new) == whole


def test_cut_signals_are_never_called_whole(new):
    os.truncate(new / "signals.bdf", Night(new).layout.offset(30) + 11)
    assert nights(new, "repair") == 1
    assert store.find_damage(new) == ["signals.bdf has 30 s, and the journal says 70 s"]
    assert len(first_signal(new)) == 30 * 250


def cut_by_power(folder):
    lines = (folder / "journal.jsonl").read_bytes().splitlines(keepends=True)
    (folder / "journal.jsonl").write_bytes(b"".join(lines[:-1]))
    with (folder / "signals.bdf").open("r+b") as file:
        for second in (60, 69):
            file.seek(Night(folder).layout.offset(second))
            file.write(bytes(512))


def test_undoing_a_repair_keeps_later_corrections(new):
    cut_by_power(new)
    damaged = files(new)
    assert nights(new, "repair") == 0
    Night(new).correct_stage(1, Stage.N3)
    store.undo_repair(new)
    assert files(new)["signals.bdf"] == damaged["signals.bdf"]
    assert (Night(new).end, Night(new).gaps, Night(new).corrections) == (None, [], {1: Stage.N3})


def test_a_repair_is_not_undone_over_later_recording(new):
    cut_by_power(new)
    store.repair_night(new)
    journal.append(new, [journal.Start(69.0, "somnobox")])
    with pytest.raises(InputError, match="recorded further"):
        store.undo_repair(new)


def test_a_whole_night_is_left_alone(new):
    before = sorted(new.iterdir())
    assert store.repair_night(new, thorough=True) == []
    assert sorted(new.iterdir()) == before


def test_a_newer_format_is_not_repaired(old):
    (old / "night.json").write_text('{"format_version": 2, "software": "somnobox 9.0"}')
    before = files(old)
    assert nights(old, "repair") == 1
    assert files(old) == before


def test_a_damaged_night_does_not_upset_the_numbers_and_can_be_deleted(old):
    make_night(old.with_name("first"), [noise(1, SMALL)], SMALL, number=6)
    (old / "night.json").unlink()
    assert store.next_number(old.parent) == 8
    assert nights(old, "delete", "night", "--yes") == 0
    assert store.next_number(old.parent) == 7


def drop_a_byte(folder):
    content = (folder / "signals.bdf").read_bytes()
    middle = len(content) // 2
    (folder / "signals.bdf").write_bytes(content[:middle] + content[middle + 1 :])


def test_the_box_does_not_redo_a_repair_that_was_undone(new):
    os.truncate(new / "signals.bdf", Night(new).layout.offset(69) + 5)
    before = files(new)
    store.repair_night(new)
    store.undo_repair(new)
    survey = Survey(new.parent, lambda folder: False, lambda night: None)
    survey.run(is_routine=False)
    assert files(new) == before
    assert "was undone" in "".join(survey.warnings)
    store.repair_night(new)
    assert files(new) != before
    assert store.repair_night(new, unasked=True) == []


@pytest.mark.parametrize("name", [*PRIMARY_FILES, "summary.json", "epochs.csv"])
def test_a_pipe_in_place_of_a_file_is_named_and_never_read(new, name, capsys):
    (new / name).unlink(missing_ok=True)
    os.mkfifo(new / name)
    assert [nights(new, action) for action in ("list", "check", "repair")] == [0, 1, 1]
    assert capsys.readouterr().out.count(f"{name} is a pipe") >= 3


def test_a_repair_that_is_killed_at_any_write_still_tells_its_loss(new, tmp_path, monkeypatch):
    drop_a_byte(new)
    before, real = files(new), os.replace
    for killed_at in itertools.count():
        folder, calls = shutil.copytree(new, tmp_path / str(killed_at)), itertools.count()

        def replace(*paths, calls=calls, killed_at=killed_at):
            if next(calls) == killed_at:
                raise KeyboardInterrupt
            real(*paths)

        with monkeypatch.context() as patch, contextlib.suppress(KeyboardInterrupt):
            patch.setattr(os, "replace", replace)
            store.repair_night(folder)
            break
        store.repair_night(folder)
        assert [gap.duration_s for gap in Night(folder).breaks] == [1]
        assert "1 s of signal could not be recovered" in store.find_damage(folder)[0]
        while list(folder.glob("repairs/[0-9]*/repair.json")):
            store.undo_repair(folder)
        assert files(folder) == before
    assert killed_at >= 3


def test_signals_and_journal_that_are_both_cut_are_not_called_whole(new):
    os.truncate(new / "signals.bdf", Night(new).layout.offset(5))
    lines = (new / "journal.jsonl").read_bytes().splitlines(keepends=True)
    (new / "journal.jsonl").write_bytes(b"".join(lines[:2]))
    store.repair_night(new)
    assert "signals.bdf was cut to 5 s, and its header had counted 70 s" in store.find_damage(new)


def test_results_say_what_a_repair_had_to_assume(old):
    (old / "night.json").unlink()
    store.repair_night(old)
    results = analyze(Night(old), old.parent / "out", parts=["heart"])
    assert any("the optodes' distance" in warning for warning in results.summary["warnings"])


def test_one_part_of_a_night_without_results_brings_all_the_others(new):
    analyze(Night(new), new, parts=["heart"])
    assert len(Night(new).table("hemoglobin")["time_s"])


def test_results_have_one_writer_at_a_time_and_are_not_damaged_meanwhile(new):
    (new / "epochs.csv").write_text("onset_s,stage\n")
    with ThreadPoolExecutor(1) as other, derived.results_lock(new), derived.results_lock(new):
        assert other.submit(store.find_damage, new).result() == []
        with pytest.raises(BlockingIOError):
            other.submit(store.delete_derived, Night(new)).result()
    assert store.find_damage(new) == ["summary.json is missing."]
