"""A service that starts without its data disk loses nothing, and says so."""

import errno
import os
import shutil
from types import SimpleNamespace

import pytest

from appliance.storage import mounts
from appliance.storage.night import store
from appliance.supervisor import data_disk, monitors, resume
from appliance.supervisor.clock import SystemClock
from appliance.supervisor.data_disk import DataDisk
from tests.nights import make_night
from tests.storage.night.making import noise
from tests.supervisor.harness import until
from tests.supervisor.test_disk import StandInDisk, quick, unwarned  # noqa: F401
from tests.supervisor.test_faults import assert_whole


@pytest.fixture
def disk(tmp_path, monkeypatch):
    disk = StandInDisk(tmp_path, monkeypatch)
    monkeypatch.setattr(os.path, "ismount", lambda path: path in disk.mounted)
    monkeypatch.setattr(mounts, "_seen_on", {})
    monkeypatch.setattr(monitors, "RESERVE_BYTES", 1)
    return disk


@pytest.fixture
def fstab(tmp_path, monkeypatch, disk):
    monkeypatch.setattr(mounts, "FSTAB", tmp_path / "fstab")
    mounts.FSTAB.write_text(f"# LABEL=old {tmp_path} ext4\n\nLABEL=x\t{disk.point}/ ext4 nofail\n")


def test_a_night_without_the_disk_is_recorded_on_the_card_and_moved_when_it_is_back(
    box, disk, tmp_path, monkeypatch
):
    monkeypatch.setattr(data_disk, "WAIT_S", 0.2)
    with box(speed=50, wait=True) as running:
        running.past(12)
        running.client.stop()
        running.close_night()
    disk.unmount()
    mounts._seen_on.clear()  # As after a restart.
    with box(speed=50, wait=True) as running:
        running.warned("New ones are recorded on the box's card")
        time_s = int(running.past(15)["time_s"])
        assert not os.listdir(disk.point)
        disk.mount()
        unwarned(running, "cannot be written")
        assert len(running.nights()) == 1
        running.client.stop()
        until(lambda: not store.night_folders(tmp_path / "state/nights"))
        night = running.close_night()
    assert_whole(night, time_s)
    assert [each.description.number for each in running.nights()] == [1, 2]


def test_a_disk_that_is_slow_to_start_gets_the_whole_night(box, disk, fstab, tmp_path, monkeypatch):
    monkeypatch.setattr(data_disk, "WAIT_S", 1e9)
    disk.unmount()
    with box(speed=50, wait=True) as running:
        time_s = running.warned("Nothing is being written yet")["time_s"]
        disk.mount()
        running.past(time_s + 1)
        assert_whole(running.close_night(), time_s)
    assert not (tmp_path / "state/nights").exists()


@pytest.fixture
def free(disk, monkeypatch):
    """The disk's room. The card has plenty."""
    on_disk, on_card = SimpleNamespace(free=2**40), SimpleNamespace(free=2**40)
    monkeypatch.setattr(
        shutil, "disk_usage", lambda path: on_disk if path.is_relative_to(disk.point) else on_card
    )
    return on_disk


def test_a_night_that_the_disk_has_no_room_for_waits_on_the_card(box, disk, free, tmp_path):
    free.free = 1000
    with box(speed=50, wait=True) as running:
        time_s = int(running.warned("This night is on the box's card")["time_s"])
        running.client.stop()
        running.warned("cannot be moved")
        assert not store.night_folders(disk.point)
        free.free = 2**40
        until(lambda: not store.night_folders(tmp_path / "state/nights"))
        assert_whole(running.close_night(), time_s)


@pytest.mark.parametrize(("free_bytes", "is_continued"), [(500, True), (10, False)])
def test_a_night_is_continued_on_its_disk_unless_that_is_all_but_full(
    disk, free, tmp_path, monkeypatch, free_bytes, is_continued
):
    night = make_night(disk.point / "night", [noise(5)])
    monkeypatch.setattr(resume, "_resume", lambda latest, request, clock: latest.path)
    free.free, stand_in = free_bytes, DataDisk(disk.point, tmp_path / "state")
    request = resume.OpenRequest(
        disk.point, night.description, 0, 60, disk=stand_in, expected_bytes=1000
    )
    opened = resume.open_night(request, SystemClock())
    if not is_continued:
        opened.writer.release()
    assert (opened == night.path, len(stand_in.waiting)) == (is_continued, not is_continued)


def test_a_disk_that_was_never_seen_is_known_from_fstab_or_its_place(disk, fstab, tmp_path):
    disk.unmount()
    for point in (disk.point, mounts.USB_DISK):
        assert mounts.why_unwritable(point / "study") == f"nothing is mounted at {point}"
    assert mounts.why_unwritable(tmp_path / "elsewhere") is None


@pytest.fixture
def waiting(tmp_path):
    """A data folder's stand-in that holds one night."""
    disk = DataDisk(tmp_path / "data", tmp_path / "state")
    disk.note_night(make_night(disk.spare / "night", [noise(5)]).path, 1)
    return DataDisk(disk.data, tmp_path / "state")


def move(disk, reserve_bytes=0):
    disk.move_waiting(lambda night: False, reserve_bytes)


def test_only_the_nights_that_belong_there_are_moved(waiting, tmp_path):
    make_night(waiting.spare / "older", [noise(5)])
    move(DataDisk(tmp_path / "other", tmp_path / "state"))
    move(waiting)
    assert (os.listdir(waiting.spare), os.listdir(waiting.data)) == (["older"], ["night"])


@pytest.mark.parametrize("fault", ["full", "pulled", "corrupt"])
def test_a_night_stays_on_the_card_until_its_copy_is_whole(waiting, monkeypatch, fault):
    signals = (waiting.spare / "night/signals.bdf").read_bytes()

    def copy(source, target):
        target.write_bytes(source.read_bytes()[::-1])
        if fault == "pulled":
            raise OSError(errno.EIO, "Input/output error")

    with monkeypatch.context() as patch:
        patch.setattr(shutil, "copyfile", copy)
        with pytest.raises(OSError, match=r"no room|Input/output|differs"):
            move(waiting, 2**60 * (fault == "full"))
    assert (waiting.waiting, store.night_folders(waiting.data)) == (["night"], [])
    move(waiting)
    assert (waiting.data / "night/signals.bdf").read_bytes() == signals
    assert (os.listdir(waiting.data), os.listdir(waiting.spare)) == (["night"], [])


@pytest.mark.parametrize(("seconds", "names"), [(0, ["night"]), (7, ["night", "night-2"])])
def test_a_night_of_the_same_name_is_never_replaced_nor_a_finished_copy_repeated(
    waiting, seconds, names
):
    if seconds:
        make_night(waiting.data / "night", [noise(seconds)])
    else:
        shutil.copytree(waiting.spare / "night", waiting.data / "night")
    before = (waiting.data / "night/signals.bdf").read_bytes()
    move(waiting)
    assert sorted(os.listdir(waiting.data)) == names
    assert (waiting.data / "night/signals.bdf").read_bytes() == before
