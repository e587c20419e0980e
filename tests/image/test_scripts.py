import os
import re
import subprocess

import pytest

from appliance.config import load_config
from appliance.storage import mounts
from tests.image import IMAGE, REPOSITORY
from tests.image.signing import make_key, run


def test_the_scripts_pass_shellcheck(need):
    need("shellcheck")
    scripts = [*IMAGE.glob("*.sh"), IMAGE / "boot/init", *IMAGE.glob("rootfs/usr/*/**/*")]
    scripts.append(REPOSITORY / "systemd/mount-disk")
    assert run("shellcheck", *filter(os.path.isfile, scripts), cwd=REPOSITORY) == ""


def keys(tmp_path, script, **variables):
    script = f". {IMAGE}/common.sh; . {IMAGE}/keys.sh; {script}"
    environment = os.environ | {"BUILD_DIR": str(tmp_path)} | variables
    return subprocess.run(["bash", "-c", script], env=environment, capture_output=True, text=True)


def test_a_development_key_is_made_once_and_known_as_such(tmp_path):
    first, second = (keys(tmp_path, "trusts_development_key && keyring") for _ in range(2))
    assert "BEGIN CERTIFICATE" in first.stdout
    assert first.stdout == second.stdout


def test_only_the_certificate_of_the_owners_key_reaches_the_image(tmp_path):
    owner = make_key(tmp_path, "owner")
    both = tmp_path / "both.pem"
    both.write_text((tmp_path / "owner.key").read_text() + (tmp_path / "owner.pem").read_text())
    shown = keys(tmp_path, "trusts_development_key || keyring", TRUSTED_CERTS=str(both), **owner)
    assert shown.stdout == (tmp_path / "owner.pem").read_text()


def test_half_a_key_is_refused(tmp_path):
    answer = keys(tmp_path, "true", SIGNING_KEY="key.pem")
    assert (answer.returncode, "SIGNING_CERT" in answer.stderr) == (2, True)


def install(root, **variables):
    environment = os.environ | {"DESTDIR": str(root)} | variables
    return subprocess.run([IMAGE / "install.sh"], env=environment, capture_output=True, text=True)


def test_installing_again_keeps_the_settings_and_the_board(tmp_path):
    firmware, config = tmp_path / "boot/firmware", tmp_path / "var/lib/somnobox/config.toml"
    firmware.mkdir(parents=True)
    (firmware / "config.txt").write_text("[pi5]\narm_boost=1")
    (firmware / "cmdline.txt").write_text("rootwait spi_bcm2835.polling_limit_us=30 quiet\r\n")
    assert install(tmp_path, BOARD="pieeg-16").returncode == 0
    config.write_text(config.read_text() + "[night]\nexpected_hours = 7\n")
    assert install(tmp_path).returncode == 0
    settings = load_config(config)
    assert (settings.board.profile, settings.night.expected_hours) == ("pieeg-16", 7)
    assert (firmware / "config.txt").read_text().count("\ninclude somnobox-board.txt") == 1
    assert "cs1_pin=19" in (firmware / "somnobox-board.txt").read_text()
    clocks = "[pi4]\ncore_freq=500\ncore_freq_min=500\n[all]\n"
    assert (firmware / "somnobox-board.txt").read_text().endswith(clocks)
    assert (firmware / "cmdline.txt").read_bytes() == (
        b"rootwait quiet spi_bcm2835.polling_limit_us=400 spi_bcm2835aux.polling_limit_us=400\n"
    )
    assert (tmp_path / "etc/systemd/system/somnobox.service").is_file()


@pytest.mark.parametrize(
    ("first", "newer", "asked", "profile", "pins"),
    [
        ('profile = "pieeg-8"', 'profile = "pieeg-8-light"', "", "pieeg-8-light", "i2c_arm=on"),
        ('profile = "pieeg-8"', 'profile = "pieeg-8-light"', "pieeg-16", "pieeg-16", "cs1_pin"),
        ("  profile='pieeg-16' # mine", "", "", "pieeg-16", "cs1_pin"),
        ("", "", "pieeg-8-light", "pieeg-8-light", "i2c_arm=on"),
        ('profile = "{own}"', "", "", "{own}", "as before"),
        ('profile = "{own}"', "", "pieeg-16", "{own}", "cs1_pin"),
    ],
)
def test_an_update_sets_up_the_board_that_the_settings_name(
    tmp_path, first, newer, asked, profile, pins
):
    firmware, config = tmp_path / "boot/firmware", tmp_path / "var/lib/somnobox/config.toml"
    own = REPOSITORY / "board/profiles/pieeg-16.toml"
    for path, text in {
        firmware / "config.txt": "",
        firmware / "somnobox-board.txt": "as before",
        config: f"[board]\n{first.format(own=own)}\n",
        config.with_suffix(".newer.toml"): f"[board]\n{newer}\n",
    }.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    assert install(tmp_path, BOARD=asked).returncode == 0
    assert load_config(config).board.profile == profile.format(own=own)
    assert pins in (firmware / "somnobox-board.txt").read_text()


@pytest.mark.parametrize("failing", ["mkdir", "chown"])
def test_a_disk_that_takes_no_writes_does_not_fail_the_unit_that_must_unmount_it(tmp_path, failing):
    programs = dict.fromkeys(("mount", "e2fsck", "mkdir", "chown"), "true")
    programs |= {"mountpoint": "false", "blkid": "echo ext4", failing: "false"}
    for name, body in programs.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    command = [REPOSITORY / "systemd/mount-disk", "start", tmp_path / "disk"]
    answer = subprocess.run(command, env={"PATH": str(tmp_path)}, capture_output=True, text=True)
    assert (answer.returncode, "read-only" in answer.stderr) == (0, True)


def test_installing_brings_what_a_usb_disk_needs(tmp_path):
    assert install(tmp_path).returncode == 0
    rules = (tmp_path / "etc/udev/rules.d/99-somnobox.rules").read_text()
    unit = (
        tmp_path / "etc/systemd/system" / re.search(r'WANTS}="(.*?)"', rules)[1].replace("%k", "")
    )
    program = tmp_path / re.search(r"ExecStart=/(\S+)", unit.read_text())[1]
    assert os.access(program, os.X_OK)
    assert f"point={mounts.USB_DISK}\n" in program.read_text()
    assert (tmp_path / mounts.USB_DISK.relative_to("/")).is_dir()


def test_installing_asks_for_the_packages_that_resolve_local_names_on_the_image():
    packages = re.search(r"PACKAGES=\((.*?)\)", (IMAGE / "install.sh").read_text(), re.DOTALL)[1]
    on_the_image = (IMAGE / "packages.txt").read_text()
    assert {"avahi-daemon", "libnss-mdns"} <= set(packages.split()) & set(on_the_image.split())


@pytest.mark.parametrize("profile", [path.stem for path in REPOSITORY.glob("board/profiles/*-*")])
def test_every_profile_can_be_installed(tmp_path, profile):
    assert install(tmp_path, BOARD=profile).returncode == 0


def test_an_unknown_board_is_refused_before_anything_is_installed(tmp_path):
    assert "choose from" in install(tmp_path, BOARD="cyton").stderr
    assert not list(tmp_path.iterdir())
