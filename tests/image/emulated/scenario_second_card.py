"""Other Somnobox cards in USB readers. They have the labels and identifiers of the box's own."""

import dataclasses

import pytest
from somnobox_system import boot_state

from tests.image.emulated import bundles
from tests.image.emulated.box import Card, wait_for
from tests.image.emulated.owner import Page, prepare
from tests.image.signing import run

_FINGERPRINT = """cd /var/lib; sha256sum /etc/machine-id somnobox-system/{ssh_host*,wifi.conf} \
    somnobox/{config.toml,feed-keys/*,nights/*/{night.json,signals.bdf}}"""
# The boot partition, slot A and the data. Slot B is empty.
_FILE_SYSTEMS = 3


@dataclasses.dataclass
class Others:
    """The cards that are plugged in, and the checksum that each had before."""

    checksums: dict[Card, str] = dataclasses.field(default_factory=dict)

    def add(self, card):
        """A box that went by this card would have another name, and try its empty slot."""
        card.write_file("somnobox.txt", b"name = other\npassword = the other's password\n")
        with boot_state.changing(card.path) as state:
            state.try_next("B")
        self.checksums[card] = card.checksum()
        return card.path


def _fresh(box, image, name):
    card = Card(box.folder / f"{name}.img")
    card.flash(image, size_gib=8)
    return card


@pytest.fixture(scope="module")
def others(own_box, image):
    others = Others()
    prepare(own_box, image)
    own_box.cycle_power(usb=[others.add(_fresh(own_box, image, "fresh"))])
    yield others
    for card in others.checksums:
        card.path.unlink()


def _assert_keeps_to_its_own(box, others):
    looked = "journalctl -b -o cat -u 'somnobox-stick@*' | grep -c 'no version that is new'"
    box.until(f"[ $({looked}) = {_FILE_SYSTEMS * len(others.checksums)} ]")
    box.until("! systemctl is-active --quiet 'somnobox-stick@*'")
    data_ids = box.sh("lsblk -nro UUID,PARTUUID,LABEL /dev/vda4 /dev/sd?4").splitlines()
    assert data_ids == [data_ids[0]] * (1 + len(others.checksums))
    root = {"A": "/dev/vda2", "B": "/dev/vda3"}[box.card.boot_state.good]
    assert box.sh("findmnt -no SOURCE /; findmnt -no SOURCE /var").split() == [root, "/dev/vda4"]
    assert set(box.sh("realpath /dev/somnobox/*").split()) == {
        f"/dev/vda{part}" for part in ("", 1, 2, 3, 4)
    }
    assert box.sh("uname -n; sync") == "bedroom"
    assert not box.failed_units()
    assert {card.path.name: card.checksum() for card in others.checksums} == {
        card.path.name: checksum for card, checksum in others.checksums.items()
    }


def test_a_first_start_with_a_fresh_card_attached_keeps_to_its_own(others, recording):
    # The emulated box has U-Boot settings of its own, so the Pi's are only read.
    assert b"\0boot_targets=mmc\0" in recording.card.read_file("uboot.env")
    recording.records_on()
    _assert_keeps_to_its_own(recording, others)


def test_a_used_and_a_fresh_card_plugged_in_during_a_night_stay_unchanged(others, recording, image):
    box = recording
    night = box.records_on()
    # As a card is after its box's plug was pulled: its journal is still to be replayed.
    used = Card(box.folder / "used.img")
    box.ask_qemu("stop")
    run("cp", "--sparse=always", box.card.path, used.path)
    box.ask_qemu("cont")
    box.plug_usb(others.add(used))
    later = _fresh(box, image, "later")
    with box.usb_stick(others.add(later)):
        _assert_keeps_to_its_own(box, others)
    del others.checksums[later]
    later.path.unlink()
    data = f"{used.path}?offset={used.partition_start(4)}"
    assert "needs_recovery" in run("dumpe2fs", "-h", data)
    assert box.records_on() == night


def test_the_page_updates_its_own_card_in_1970_and_the_command_goes_back(
    others, idle, bundle_folder
):
    box, before = idle, idle.update_status()
    owners_files = box.sh(_FINGERPRINT)
    box.sh("date --set @1000")
    starts = box.starts()
    with box.coming_up():
        Page(box).log_in().upload(bundle_folder / "files/newer.raucb")
        wait_for("the restart", lambda: box.starts() > starts)
        # The trial has neither a board nor a network.
        box.plug_cable(False)
        wait_for("the trial", lambda: box.card.boot_state.good != before["slot"])
        box.plug_cable(True)
    status = box.update_status()
    assert (status["slot"], status["version"]) == (boot_state.other(before["slot"]), bundles.NEWER)
    assert (status["outcome"], status["previous_version"]) == ("installed", before["version"])
    assert box.sh(_FINGERPRINT) == owners_files
    _assert_keeps_to_its_own(box, others)

    with box.coming_up():
        assert before["version"] in box.attempt("somnobox update --roll-back").stdout
    status = box.update_status()
    assert (status["slot"], status["version"]) == (before["slot"], before["version"])
    assert box.sh(_FINGERPRINT) == owners_files
    _assert_keeps_to_its_own(box, others)
