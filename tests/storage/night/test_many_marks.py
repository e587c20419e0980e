import tracemalloc

import edfio
import h5py
import pytest

from appliance.cli.main import main
from appliance.signals import Mark
from appliance.storage.night import journal
from appliance.storage.night.encoder import Encoder
from tests.nights import acquisition_for, make_night
from tests.storage.night.making import noise

# The last few are made after the last whole second.
MARKS = [Mark(round(9 + n / 2990, 3), f"mark {n % 17} " + "x" * 90) for n in range(3000)]


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    return make_night(tmp_path_factory.mktemp("marks") / "night", [noise(10)], marks=MARKS)


def test_marks_never_lengthen_a_night(night):
    assert (night.duration_s, night.marks, night.gaps) == (10, MARKS, [])


def test_exports_hold_the_marks_that_found_no_room_in_the_records(night, tmp_path):
    for form in ("edf", "snirf"):
        assert main(["export", str(night.path), "--format", form, "--out", str(tmp_path)]) == 0
    notes = edfio.read_edf(next(tmp_path.glob("*.edf"))).annotations
    assert sum(note.text.startswith("mark") for note in notes) == len(MARKS)
    with h5py.File(next(tmp_path.glob("*.snirf"))) as file:
        stims = [group for name, group in file["nirs"].items() if name.startswith("stim")]
        assert sum(len(stim["data"]) for stim in stims) == len(MARKS)


def test_marks_that_wait_for_room_take_bounded_memory():
    encoder = Encoder(acquisition_for())
    tracemalloc.start()
    for number in range(40_000):
        encoder.note(journal.Note(float(number), "x" * 20))
        assert len(encoder.take().entries) == 1
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 1e6
