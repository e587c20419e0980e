"""A box under QEMU. Its network is restricted: only ports forwarded from loopback pass."""

import contextlib
import errno
import hashlib
import json
import os
import shlex
import socket
import subprocess
import time
from pathlib import Path

from somnobox_system import boot_state

from tests.image.signing import run

# Long, because the host may be busy. A wait that succeeds is no slower for it.
PATIENCE_S = 1500

_QEMU = "qemu-system-aarch64 -display none -monitor none"
# The guest's clock counts its instructions, so its timeouts and watchdogs ignore the host's load.
# With no seed the kernel needs no page-table isolation, which is very slow to emulate.
_VIRT = """-M virt,dtb-randomness=off -cpu cortex-a53 -icount shift=1
    -device i6300esb -device qemu-xhci,p3=8"""
# U-Boot's own settings, less its waits for a key and for USB, which would be spent counting.
_U_BOOT_SETTINGS = """bootcmd=bootflow scan -b
bootdelay=-2
boot_targets=virtio
fdt_addr=0x40000000
scriptaddr=0x40200000
ramdisk_addr_r=0x44000000
"""
_BOOT_PARTITION = "@@16M"
_PIECE_BYTES = 1 << 20


def wait_for(what, condition, interval_s=2.0):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(interval_s)
    return result


def _free_ports(count):
    """The first of some free ports in a row."""
    while True:
        with contextlib.ExitStack() as stack, contextlib.suppress(OSError, OverflowError):
            sockets = [stack.enter_context(socket.socket()) for _ in range(count)]
            sockets[0].bind(("127.0.0.1", 0))
            first = sockets[0].getsockname()[1]
            for offset in range(1, count):
                sockets[offset].bind(("127.0.0.1", first + offset))
            return first


class Card:
    def __init__(self, path: Path):
        self.path = path

    def flash(self, image: Path, size_gib: int):
        run("zstd", "-qdf", "--sparse", image, "-o", self.path)
        run("truncate", "-s", f"{size_gib}G", self.path)

    def read_file(self, name):
        command = ["mtype", "-i", f"{self.path}{_BOOT_PARTITION}", f"::{name}"]
        return subprocess.run(command, capture_output=True, check=False).stdout

    def write_file(self, name, content):
        command = ["mcopy", "-o", "-i", f"{self.path}{_BOOT_PARTITION}", "-", f"::{name}"]
        subprocess.run(command, input=content, check=True)

    def checksum(self):
        """Of every byte, and where it stands. Holes are passed over, for speed."""
        digest = hashlib.sha1()
        with self.path.open("rb", buffering=0) as file:
            size, start = file.seek(0, os.SEEK_END), 0
            while start < size:
                try:
                    start = file.seek(start, os.SEEK_DATA) // _PIECE_BYTES * _PIECE_BYTES
                except OSError as error:
                    assert error.errno == errno.ENXIO, error  # Only a hole is left.
                    break
                piece = os.pread(file.fileno(), _PIECE_BYTES, start)
                if piece != bytes(len(piece)):
                    digest.update(start.to_bytes(8) + piece)
                start += _PIECE_BYTES
        return digest.hexdigest()

    @property
    def boot_state(self):
        return boot_state.load(self.path)

    def partition_start(self, number):
        with self.path.open("rb") as file:
            entry = file.read(512)[430 + 16 * number :][:16]
        return int.from_bytes(entry[8:12], "little") * 512

    @contextlib.contextmanager
    def _inside(self, partition, offset):
        with self.path.open("r+b") as file:
            file.seek(self.partition_start(partition) + offset)
            yield file

    def read_partition(self, number, offset, size):
        with self._inside(number, offset) as file:
            return file.read(size)

    def write_partition(self, number, offset, content):
        with self._inside(number, offset) as file:
            file.write(content)


def usb_options(images):
    return " ".join(
        f"-blockdev raw,node-name={image.stem},file.driver=file,file.filename={image} "
        f"-device usb-storage,drive={image.stem},id={image.stem}"
        for image in images
    )


@contextlib.contextmanager
def emulating(*options):
    with subprocess.Popen([*_QEMU.split(), *map(str, options)], stdin=subprocess.DEVNULL) as qemu:
        try:
            yield qemu
        finally:
            qemu.kill()


class Box:
    def __init__(self, folder: Path, u_boot: Path, bundles_disk: Path):
        self.folder, self.card = folder, Card(folder / "card.img")
        self._u_boot, self._bundles_disk = u_boot, bundles_disk
        self._power = contextlib.ExitStack()
        self._console, self._key = folder / "console.log", folder / "ssh_key"
        self._console.touch()
        self.is_on = False
        run("mkenvimage", "-s", "0x40000", "-o", folder / "flash", "-", input=_U_BOOT_SETTINGS)
        run("truncate", "-s", "64M", folder / "flash")
        run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", self._key)
        self.public_key = self._key.with_suffix(".pub").read_text().strip()

    def power_on(self, cable=True, memory_mib=1024, usb=()):
        """`usb` names the images of disks that are plugged in already."""
        first = _free_ports(4)
        self.ports = {guest: first + i for i, guest in enumerate((5556, 5557, 8080, 22))}
        forwards = [f"hostfwd=tcp:127.0.0.1:{host}-:{guest}" for guest, host in self.ports.items()]
        options = f"""{_VIRT} -m {memory_mib} -bios {self._u_boot} -rtc base=1970-01-02
            -drive file={self.folder}/flash,format=raw,if=pflash,index=1
            -drive file={self.card.path},format=raw,if=virtio,cache=unsafe
            -drive file={self._bundles_disk},format=raw,if=virtio,readonly=on
            -netdev user,id=cable,restrict=on,ipv6=off,{",".join(forwards)}
            -device virtio-net-pci,netdev=cable,romfile=
            -chardev file,id=console,path={self._console},append=on -serial chardev:console
            -qmp unix:{self.folder}/qmp,server=on,wait=off {usb_options(usb)}"""
        (self.folder / "qmp").unlink(missing_ok=True)
        self._power.enter_context(emulating(*options.split()))
        self.is_on = True
        wait_for("QEMU", (self.folder / "qmp").exists, 0.1)
        self.plug_cable(cable)

    def cut_power(self):
        """Whatever the guest has not yet sent to the card is lost."""
        self._power.close()
        self.is_on = False

    def plug_cable(self, plugged):
        self.ask_qemu("set_link", name="cable", up=plugged)

    def ask_qemu(self, command, **arguments):
        with socket.socket(socket.AF_UNIX) as connection:
            wait_for("QEMU", lambda: not connection.connect_ex(str(self.folder / "qmp")), 0.1)
            answers = (json.loads(line) for line in connection.makefile())
            for name, given in (("qmp_capabilities", {}), (command, arguments)):
                connection.sendall(json.dumps({"execute": name, "arguments": given}).encode())
                answer = next(each for each in answers if {"return", "error"} & set(each))
                assert "return" in answer, answer
        return answer["return"]

    def plug_usb(self, image: Path):
        file = {"driver": "file", "filename": str(image)}
        self.ask_qemu("blockdev-add", driver="raw", file=file, **{"node-name": image.stem})
        self.ask_qemu("device_add", driver="usb-storage", drive=image.stem, id=image.stem)

    @contextlib.contextmanager
    def usb_stick(self, image: Path):
        self.plug_usb(image)
        yield
        self.ask_qemu("device_del", id=image.stem)

    def console(self):
        return self._console.read_text(errors="replace")

    def starts(self):
        """How often U-Boot has run."""
        return self.console().count("copy of the boot state")

    def ssh_command(self, *options):
        settings = ["BatchMode=yes", "StrictHostKeyChecking=no", "UserKnownHostsFile=/dev/null"]
        settings += ["LogLevel=ERROR", "ServerAliveInterval=20", "ServerAliveCountMax=9"]
        settings += ["ConnectTimeout=60", "KexAlgorithms=curve25519-sha256"]
        login = ["-F", "none", "-i", str(self._key), "-p", str(self.ports[22]), "root@127.0.0.1"]
        return ["ssh", *(f"-o{setting}" for setting in settings), *options, *login]

    def attempt(self, script, *options):
        command = [*self.ssh_command(*options), script]
        return subprocess.run(
            command, capture_output=True, text=True, stdin=subprocess.DEVNULL, timeout=PATIENCE_S
        )

    def sh(self, script):
        done = self.attempt(script)
        assert done.returncode == 0, f"{script}: {done.stdout}{done.stderr}"
        return done.stdout.strip()

    def until(self, script):
        """Waits inside the box, where that costs least."""
        self.sh(
            f"timeout {PATIENCE_S - 60} sh -c {shlex.quote(f'until {script}; do sleep 2; done')}"
        )

    def greetings(self):
        """What the box has said on its console each time that it came up."""
        return [line for line in self.console().splitlines() if " is up in slot " in line]

    @contextlib.contextmanager
    def coming_up(self):
        """Waits, on leaving, until the box has started once more and any trial is over."""
        before = len(self.greetings())
        yield
        wait_for("the box to come up", lambda: len(self.greetings()) > before)
        wait_for("the trial to end", self._is_settled)
        wait_for("SSH", lambda: self.attempt("true").returncode == 0)

    def _is_settled(self):
        state = self.card.boot_state
        since_start = self.console().rpartition("copy of the boot state")[2]
        return state.first == state.good and f" is up in slot {state.good}" in since_start

    def cycle_power(self, **how):
        self.cut_power()
        with self.coming_up():
            self.power_on(**how)

    def wait_until_it_is(self, state):
        def status():
            fields = json.loads(self.attempt("somnobox status --json").stdout or "{}")
            return fields.get("state") == state and fields

        return wait_for(state, status, 10)

    def records_on(self):
        """The folder of tonight's night, once its signals have been seen to grow."""
        folder = wait_for("its folder", lambda: self.wait_until_it_is("recording")["path"])
        size = self.sh(f"stat -c %s {folder}/signals.bdf")
        self.until(f"[ $(stat -c %s {folder}/signals.bdf) -gt {size} ]")
        return folder

    def update_status(self):
        return json.loads(self.sh("cat /run/somnobox-update/status.json"))

    def unit(self, name, field):
        return self.sh(f"systemctl show --value --property={field} {name}")

    def failed_units(self):
        return self.sh("systemctl --failed --no-legend --plain")
