"""Bundles made from the built root: itself, a newer one, broken ones, and ones to be refused."""

import json
import shutil
from pathlib import Path

from tests.image.signing import flipped, make_bundle, make_key, run, spoiled_copies

NEWER, DAMAGED_KERNEL, NO_SUPERVISOR, PANICKING = "99.1.0", "99.2.0", "99.3.0", "0.0.1"
_RUN_COMMAND = "/usr/lib/python3/dist-packages/appliance/cli"


def make_all(build: Path, folder: Path) -> None:
    """Fills `folder/files`, and `folder/disk.img` with the same. The box mounts that."""
    files = folder / "files"
    shutil.rmtree(folder, ignore_errors=True)
    files.mkdir(parents=True)
    slot = folder / "slot.img"

    [built] = build.glob("somnobox-*.raucb")
    (files / "built.raucb").hardlink_to(built)
    _copy_root(build, slot, NEWER)
    make_bundle(slot, NEWER, files / "newer.raucb")
    removed = [f"{_RUN_COMMAND}/run.py", f"{_RUN_COMMAND}/__pycache__/run.cpython-313.pyc"]
    _copy_root(build, slot, NO_SUPERVISOR, removed)
    make_bundle(slot, NO_SUPERVISOR, files / "no_supervisor.raucb")

    # A kernel with no system around it: small, and it panics when it finds that out.
    tree = folder / "tree"
    shutil.copytree(build / "root/boot", tree / "boot")
    _make_slot(tree, slot)
    make_bundle(slot, PANICKING, files / "older.raucb")
    kernel = tree / "boot/Image"
    kernel.write_bytes(flipped(kernel.read_bytes(), 1 << 20))
    _make_slot(tree, slot)
    small = make_bundle(slot, DAMAGED_KERNEL, files / "damaged_kernel.raucb")

    make_bundle(slot, NEWER, files / "wrong_board.raucb", COMPATIBLE="toaster")
    make_bundle(slot, NEWER, files / "wrong_key.raucb", **make_key(folder, "stranger"))
    for name, content in spoiled_copies(small.read_bytes()).items():
        (files / f"{name}.raucb").write_bytes(content)
    run("mkfs.vfat", "-C", folder / "stick.img", 64 << 10)
    run("mcopy", "-i", folder / "stick.img", small, "::Update.RAUCB")
    run("mke2fs", "-q", "-t", "ext4", "-O", "^has_journal", "-d", files, folder / "draft", "2G")
    slot.unlink()
    (folder / "draft").rename(folder / "disk.img")


def _copy_root(build: Path, slot: Path, version: str, removed=()) -> None:
    release = "/usr/share/somnobox/release.json"
    changed = slot.with_name("release.json")
    fields = json.loads(Path(f"{build}/root{release}").read_text())
    changed.write_text(json.dumps(fields | {"version": version}))
    slot.unlink(missing_ok=True)
    run("cp", "--sparse=always", build / "root.img", slot)
    requests = [f"rm {path}" for path in (release, *removed)] + [f"write {changed} {release}"]
    run("debugfs", "-w", "-f", "-", slot, input="\n".join(requests) + "\n")


def _make_slot(tree: Path, slot: Path) -> None:
    slot.unlink()
    run("mke2fs", "-q", "-t", "ext4", "-O", "^has_journal", "-d", tree, slot, "64M")
