"""A box serves many scenarios in turn, since a start takes a minute. Each can also run alone."""

import fcntl
import os
import shutil
from pathlib import Path

import pytest

from tests.image.emulated import bundles
from tests.image.emulated.box import Box
from tests.image.emulated.owner import CONFIG, prepare, restart_with

# The longest start first, so that the workers end together. Those in the first row also leave the
# shared box off, which costs no further start while it is not yet on.
_FIRST = (
    *("small_memory", "first_release", "second_card", "cut_installs", "with_a_pi", "built_files"),
    *("first_boot", "updates", "whole_night"),
)


def pytest_collection_modifyitems(items):
    places = {f"scenario_{name}": place for place, name in enumerate(_FIRST)}
    items.sort(key=lambda item: places.get(item.path.stem, len(places)))


def pytest_runtest_logreport(report):
    """The run is long, so a failure is shown at once."""
    if report.failed:
        print(f"\n{report.longreprtext}", flush=True)


def pytest_terminal_summary(terminalreporter):
    for report in terminalreporter.getreports("passed"):
        for _, figure in report.user_properties:
            terminalreporter.write_line(figure)


@pytest.fixture(scope="session")
def build():
    return Path(os.environ["BUILD_DIR"])


@pytest.fixture(scope="session")
def parts():
    return Path(os.environ["CACHE_DIR"], "parts")


@pytest.fixture(scope="session")
def image(build):
    [path] = build.glob("somnobox-*.img.zst")
    return path


@pytest.fixture(scope="session")
def bundle_folder(build, image):
    folder = build / "test-bundles"
    disk = folder / "disk.img"
    with image.open("rb") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not disk.exists() or disk.stat().st_mtime < image.stat().st_mtime:
            bundles.make_all(build, folder)
    return folder


@pytest.fixture(scope="session")
def shared_box(build, parts, bundle_folder, worker_id):
    folder = build / f"test-box-{worker_id}"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    u_boot = parts / "u-boot-qemu/usr/lib/u-boot/qemu_arm64/u-boot.bin"
    box = Box(folder, u_boot, bundle_folder / "disk.img")
    yield box
    box.cut_power()


@pytest.fixture(scope="module")
def own_box(shared_box):
    """For a file that flashes the card in its own way. No other file gets that card."""
    yield shared_box
    shared_box.cut_power()


@pytest.fixture
def box(shared_box, image, request):
    """Flashed, set up as an owner on Windows would, and running."""
    box, failures = shared_box, request.session.testsfailed
    if not box.is_on:
        prepare(box, image)
        box.cycle_power()
    yield box
    if request.session.testsfailed > failures and box.is_on:
        journal = box.attempt("journalctl --no-pager -o short-monotonic -n 2000").stdout
        (box.folder / f"{request.node.name}.log").write_text(journal)


def _simulates(box):
    return box.attempt(f"grep -qx 'simulate = true' {CONFIG}").returncode == 0


@pytest.fixture
def recording(box):
    if not _simulates(box):
        restart_with(box, simulate="true")
    box.wait_until_it_is("recording")
    return box


@pytest.fixture
def idle(box):
    """With a night on its card, and no board attached."""
    if _simulates(box):
        if not box.sh("find /var/lib/somnobox -name signals.bdf"):
            box.wait_until_it_is("recording")
        box.attempt("somnobox stop")
        restart_with(box, simulate="false")
        box.wait_until_it_is("no_board")
    return box
