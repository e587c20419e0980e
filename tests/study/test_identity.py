import numpy as np
import pytest

from appliance.cli.main import main
from appliance.feed import RefusedError
from appliance.results.analyze import analyze
from appliance.results.study.nights import find_nights
from appliance.schema.identity import Identity
from appliance.signals import Block, InputError, Light
from appliance.storage.night import Night, journal, store
from appliance.storage.sheet import match_rows, read_sheet
from tests.nights import make_night
from tests.supervisor.harness import running

SHEET = "night,subject,session,condition,age,sex\nfirst,P01,1,café,34.5,f\n"
P01 = Identity("P01", "1", "café", "", 34.5, "female")


@pytest.fixture
def night(tmp_path):
    light = Light(np.ones((4, 500)), np.zeros((4, 500)))
    return make_night(tmp_path / "first", [Block((np.zeros(2500),) * 8, light)])


def test_a_request_names_one_night_and_takes_nothing_of_another_person(tmp_path):
    settings = '[study]\nsubject = "A"\nage_years = 70\nsex = "male"\nbox = "lab 1"\n'
    settings += "[night]\nstart_after_contact_s = 600"
    with running(tmp_path, f"ipc://{tmp_path}/f", settings, speed=5, wait=True) as box:
        box.in_state("waiting")
        with pytest.raises(RefusedError, match="letter or digit"):
            box.client.request("start", subject="=1+1")
        box.client.start(subject="Secret7", condition="drug", age_years=25)
        assert "Secret7" not in str([box.past(2), box.client.info()])
        night = box.close_night()
    assert night.identity == Identity("Secret7", "", "drug", "lab 1", 25)
    assert night.name.endswith("_lab-1")
    assert night.description.optical_constants["age_years"] == 25


def test_a_night_is_continued_for_its_own_sleeper_only(tmp_path):
    for subject, count in (("A", 1), ("A", 1), ("B", 2)):
        settings = f'study.subject = "{subject}"\nnight.start_after_contact_s = 1'
        with running(tmp_path, f"ipc://{tmp_path}/f", settings, speed=5, wait=True) as box:
            box.past(box.in_state("recording")["time_s"] + 2)
            assert box.close_night().identity.subject == subject
            assert len(box.nights()) == count


def test_a_corrected_age_is_kept_in_the_journal_and_sets_the_factor(night, tmp_path):
    analyze(night, night.path)
    for flags in (["--subject", "P1", "--age", "60"], ["--subject", "P2"]):
        assert main(["nights", "set", "first", "--data", str(tmp_path), *flags]) == 0
    night = Night(night.path)
    assert [each.subject for each in journal.identities_in(night.journal)] == ["P1", "P2"]
    assert not store.is_analyzed(night)
    site = analyze(night, night.path).summary["hemoglobin"]["constants"]["sites"][0]
    assert site["dpf_source"] == "age"
    assert store.is_analyzed(night) and not store.find_damage(night.path)


@pytest.mark.parametrize(
    "content",
    [
        SHEET.encode("utf-8-sig"),
        SHEET.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        "My study;;\n\nSex;Age (years);Subject ID;File;Night;Condition\n"
        "F;34,5;P01;C:\\nights\\FIRST;1;café\n;;;\n".encode("cp1252"),
    ],
)
def test_a_sheet_reads_alike_however_it_was_saved(night, tmp_path, content):
    (sheet := tmp_path / "sheet.csv").write_bytes(content)
    assert main(["nights", "set", "--sheet", str(sheet), "--data", str(tmp_path)]) == 0
    assert Night(night.path).identity == P01


def test_a_row_that_fits_two_nights_is_refused(tmp_path):
    (sheet := tmp_path / "sheet.csv").write_text(SHEET)
    with pytest.raises(InputError, match="line 2: 2 nights"):
        match_rows(sheet, read_sheet(sheet), [tmp_path / "a/first", tmp_path / "b/first"])


def test_an_age_written_once_holds_for_that_persons_other_nights(tmp_path):
    for name in "abcdefg":
        (tmp_path / f"{name}.edf").touch()
    rows = "a,P1,30\nb,p1,\nc,P2,40\nd,P2,41\ne,P2,\nf,,50\ng,,\n"
    (sheet := tmp_path / "sheet.csv").write_text("night,subject,age\n" + rows)
    nights = sorted(find_nights([tmp_path], sheet, tmp_path / "o", []), key=lambda n: n.name)
    assert [each.identity.age_years for each in nights] == [30, 30, 40, 41, None, 50, None]
