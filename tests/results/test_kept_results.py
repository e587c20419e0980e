"""No command or damaged file silently costs results, a scoring or a correction."""

import json
import shutil

import numpy as np
import pytest

from appliance.cli.main import main
from appliance.report.results import Results
from appliance.results import build
from appliance.results.analyze import BeatTable, analyze
from appliance.signals import Block, InputError, Stage
from appliance.storage.exports.source import ExportSource
from appliance.storage.night import Night, derived, journal
from tests.nights import make_night
from tests.storage.night.making import SMALL

SCORING = [Stage.W] * 2 + [Stage.N2] * 3


def noise_night(folder, seed=0):
    samples = np.random.default_rng(seed).normal(0, 20, 150 * 250)
    samples[1000:1500] = np.nan
    return make_night(folder, [Block((samples,))], SMALL)


@pytest.fixture(scope="module")
def analyzed(tmp_path_factory):
    night = noise_night(tmp_path_factory.mktemp("kept") / "night")
    analyze(night, night.path)
    return night.path


@pytest.fixture
def folder(analyzed, tmp_path):
    return shutil.copytree(analyzed, tmp_path / "data" / "night")


def edit_summary(folder, **changes):
    """Also takes the checksums out, as in the results of release 0.1.0."""
    (folder / "summary.json").write_text(json.dumps(Night(folder).summary | changes))


def drop_lines(folder, word, last=None):
    path = folder / "journal.jsonl"
    lines = path.read_text().splitlines(keepends=True)
    dropped = [n for n, line in enumerate(lines) if word in line][-(last or 0) :]
    path.write_text("".join(line for n, line in enumerate(lines) if n not in dropped))


def tables(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.csv")}


def again(folder):
    analyze(Night(folder), folder, parts=["stages", "events", "quality", "spectrum"])


def clear(folder):
    derived.delete_derived(Night(folder))
    assert not tables(folder)
    again(folder)


@pytest.mark.parametrize("name", ["epochs.csv", "quality.csv", "report.html", "summary.json"])
@pytest.mark.parametrize("how", ["flip", "cut", "empty", "delete"])
def test_damage_to_a_result_is_named_and_the_night_counts_as_not_analyzed(folder, name, how):
    assert derived.is_analyzed(Night(folder))
    content = bytearray((folder / name).read_bytes())
    content[len(content) // 2] ^= how == "flip"
    (folder / name).write_bytes({"flip": content, "cut": content[:-1]}.get(how, b""))
    if how == "delete":
        (folder / name).unlink()
    (sentence,) = derived.damaged_results(folder)
    assert sentence.startswith(name)
    assert not derived.is_analyzed(Night(folder))


def test_a_flip_in_the_summarys_own_checksum_is_found(folder):
    content = (folder / "summary.json").read_bytes()
    for at in range(len(content) - 34, len(content)):
        flipped = content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]
        (folder / "summary.json").write_bytes(flipped)
        assert derived.damaged_results(folder)


def test_results_without_checksums_are_whole_until_a_table_is_cut(folder):
    edit_summary(folder)
    assert derived.is_analyzed(Night(folder))
    lines = (folder / "epochs.csv").read_text().splitlines(keepends=True)
    (folder / "epochs.csv").write_text("".join(lines[:-1]))
    assert derived.damaged_results(folder) == ["epochs.csv lacks epochs."]


@pytest.mark.parametrize("has_checksums", [True, False])
def test_a_bad_stage_cell_is_an_input_error(folder, has_checksums):
    if not has_checksums:
        edit_summary(folder)
    text = (folder / "epochs.csv").read_text()
    (folder / "epochs.csv").write_text(text.replace("\n30,", "\n30,x", 1))
    for read in (Night(folder).stages, lambda: Results.load(folder)):
        with pytest.raises(InputError, match=r"epochs\.csv"):
            read()


@pytest.mark.parametrize(
    "change",
    [{"tables": 3}, {"marks": [1]}, {"from_stages": {}}, {"sleep": []}, {"settings": {"x": 1}}],
)
def test_a_wrongly_shaped_summary_is_an_input_error(folder, change):
    edit_summary(folder, **change)
    with pytest.raises(InputError, match=r"summary\.json"):
        build.refresh(folder)


@pytest.mark.parametrize("has_checksums", [True, False])
@pytest.mark.parametrize("part", ["heart", "stages", "quality"])
def test_analyzing_one_part_keeps_the_rest(folder, part, has_checksums):
    if not has_checksums:
        edit_summary(folder)
    before, summary = tables(folder), Night(folder).summary
    assert main(["analyze", str(folder), "--only", part, "--out", str(folder)]) == 0
    assert tables(folder) == before
    after = Night(folder).summary
    assert set(summary.pop("warnings")) == set(after.pop("warnings"))
    assert after == summary | {"name": "night"}
    assert derived.is_analyzed(Night(folder))


def test_parts_add_up_in_a_folder_of_the_same_recording(folder, tmp_path):
    out = tmp_path / "out"
    analyze(Night(folder), out, parts=["stages", "report"], hypnogram=SCORING)
    report = (out / "report.html").read_bytes()
    results = analyze(Night(folder), out, parts=["quality", "spectrum"])
    assert results.summary["analyzers"] == ["sleep", "quality", "spectrum"]
    assert Results.load(out).stages == SCORING
    assert (out / "report.html").read_bytes() != report
    assert Night(folder).scorer is None


def test_the_library_refuses_another_nights_folder(folder, tmp_path):
    other, before = noise_night(tmp_path / "other", seed=1), tables(folder)
    for recording in (other, BeatTable(np.arange(100.0))):
        with pytest.raises(InputError, match="another night's folder"):
            analyze(recording, folder, force=True)
    assert tables(folder) == before


def test_another_recordings_results_are_set_aside_unless_forced(folder, tmp_path, caplog):
    out, other = tmp_path / "out", noise_night(tmp_path / "other", seed=1)
    analyze(Night(folder), out, parts=["spectrum"])
    before = tables(out)
    assert analyze(other, out, parts=["quality"]).summary["analyzers"] == ["quality"]
    assert tables(out / "replaced-1") == before
    assert "replaced-1" in caplog.text
    analyze(Night(folder), out, parts=["spectrum"], force=True)
    assert tables(out) == before
    assert not (out / "replaced-2").exists()


def relabeled(folder):
    label = SMALL.channels[0].label
    assert main(["analyze", str(folder), "--eeg", label, "--out", str(folder)]) == 0


def cohort(folder):
    assert main(["analyze", str(folder), "--jobs", "1", "--out", str(folder.parent)]) == 0


@pytest.mark.parametrize("then", [again, clear, cohort, relabeled])
@pytest.mark.parametrize("only_in_the_table", [False, True])
def test_a_scoring_is_kept_and_counts_everywhere(folder, tmp_path, then, only_in_the_table):
    (tmp_path / "scored.txt").write_text("\n".join(SCORING))
    flags = ["--hypnogram", str(tmp_path / "scored.txt"), "--scorer", "A. <Rater>"]
    assert main(["analyze", str(folder), "--only", "stages", "--out", str(folder), *flags]) == 0
    assert "A. &lt;Rater&gt;" in (folder / "report.html").read_text()
    if only_in_the_table:
        edit_summary(folder)
        drop_lines(folder, "scoring")
    then(folder)
    Night(folder).correct_stage(0, Stage.R)
    night, expected = Night(folder), [Stage.R, *SCORING[1:]]
    assert night.scorer == night.summary["scorer"] == ("" if only_in_the_table else "A. <Rater>")
    assert night.stages() == Results.load(folder).stages == expected
    exported = ExportSource(night, "night", print).events()[:5]
    assert [event.kind for event in exported] == [f"Sleep stage {stage}" for stage in expected]


@pytest.mark.parametrize("then", [build.refresh, again, clear])
@pytest.mark.parametrize("has_checksums", [True, False])
def test_corrections_outlive_a_cut_journal(folder, then, has_checksums):
    for epoch, stage in ((0, Stage.W), (1, Stage.N1), (1, Stage.R), (2, Stage.N3)):
        Night(folder).correct_stage(epoch, stage)
    build.refresh(folder, report=False)
    if not has_checksums:
        edit_summary(folder)
    drop_lines(folder, "correction", last=2)
    expected = {0: Stage.W, 1: Stage.R, 2: Stage.N3}
    assert Night(folder).corrections == expected
    then(folder)
    for name in ("summary.json", "epochs.csv"):
        (folder / name).unlink()
    assert Night(folder).corrections == expected


def test_a_correction_that_was_taken_back_stays_so_after_a_cut(folder):
    for stage in (Stage.R, None):
        Night(folder).correct_stage(1, stage)
        build.refresh(folder, report=False)
    drop_lines(folder, "correction", last=1)
    Night(folder).correct_stage(2, Stage.W)
    assert Night(folder).corrections == {2: Stage.W}


def test_a_changed_stage_in_a_table_without_checksums_does_not_overrule_the_journal(folder):
    Night(folder).correct_stage(1, Stage.N2)
    build.refresh(folder, report=False)
    edit_summary(folder)
    lines = (folder / "epochs.csv").read_text().splitlines()
    lines[2] = lines[2].removesuffix("N2") + "N3"
    (folder / "epochs.csv").write_text("\n".join([*lines, ""]))
    assert "disagree about the stages" in derived.damaged_results(folder)[0]
    assert Night(folder).corrections == {1: Stage.N2}


def test_the_last_copy_stays_if_the_journal_cannot_take_it(folder, monkeypatch):
    Night(folder).correct_stage(1, Stage.R)
    build.refresh(folder, report=False)
    drop_lines(folder, "correction")

    def full(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(journal, "append", full)
    with pytest.raises(OSError, match="No space"):
        derived.delete_derived(Night(folder))
    assert Night(folder).corrections == {1: Stage.R}


@pytest.mark.parametrize("has_checksums", [True, False])
def test_a_kill_after_a_correction_leaves_results_known_to_be_stale(
    folder, monkeypatch, has_checksums
):
    Night(folder).correct_stage(1, Stage.W)
    build.refresh(folder, report=False)
    if not has_checksums:
        edit_summary(folder)
    Night(folder).correct_stage(1, Stage.R)
    assert not derived.is_analyzed(Night(folder))

    def kill(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(build, "_write_report_and_summary", kill)
        with pytest.raises(KeyboardInterrupt):
            build.refresh(folder)
    assert derived.is_stale(Night(folder))
    assert not derived.damaged_results(folder)
    assert not [text for text in build.refresh(folder).summary["warnings"] if "latest" in text]
    assert derived.is_analyzed(Night(folder))


def test_no_flipped_bit_changes_what_a_journal_line_says():
    entry = journal.Correction(30.0, Stage.N2)
    line = journal.encode(entry)
    assert journal.parse(line) == entry
    for at in range(len(line)):
        for bit in range(8):
            assert not journal.parse(line[:at] + bytes([line[at] ^ 1 << bit]) + line[at + 1 :])


def test_records_that_fail_their_checksum_are_gaps(folder):
    night = Night(folder)
    content = bytearray((folder / "signals.bdf").read_bytes())
    for second in (5, 70, 71):
        content[night.layout.offset(second) + 9] ^= 1
    (folder / "signals.bdf").write_bytes(content)
    summary = analyze(night, folder, parts=["quality"]).summary
    assert (summary["recording"]["gaps"], summary["recording"]["gap_s"]) == (2, 4)
    assert any("3 s of the signals fail their checksum" in text for text in summary["warnings"])
    events = night.table("events")
    assert events["onset_s"][events["kind"] == "gap"].tolist() == [4, 70]


def test_signals_shorter_than_the_journal_says_are_warned_of(folder):
    night = Night(folder)
    assert not [text for text in night.summary["warnings"] if "journal" in text]
    with (folder / "signals.bdf").open("r+b") as file:
        file.truncate(night.layout.offset(100))
    warnings = analyze(night, folder, parts=["quality"]).summary["warnings"]
    assert any("end at 100 s, but the journal goes on to 150 s" in text for text in warnings)
