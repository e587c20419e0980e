import re
import shlex
import subprocess

import pytest

from appliance.cli.main import build_parser
from tests.image import IMAGE, REPOSITORY
from tests.image.signing import run

SERVICES = sorted((REPOSITORY / "systemd").glob("*[!@].service"))
ROOTS_UNITS = sorted(
    [*IMAGE.glob("rootfs/etc/systemd/system/somnobox*"), *REPOSITORY.glob("systemd/*@.service")]
)
ROOTS_UNITS += IMAGE.glob("units/*")
each_service = pytest.mark.parametrize("unit", SERVICES, ids=lambda path: path.name)


def settings(unit):
    return dict(re.findall(r"^(\w+)=(.*)", unit.read_text(), re.MULTILINE))


def verify(folder, units, edit=lambda text: text):
    """Programs that only a box has are replaced, since systemd looks for each."""
    for unit in units:
        text = re.sub(r"(?m)^(Exec\w+=-?)\S+", r"\1true", edit(unit.read_text()))
        (folder / unit.name).write_text(text)
    command = ["systemd-analyze", "verify", "--recursive-errors=no", *folder.glob("somnobox*")]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_systemd_accepts_every_unit_and_would_notice_a_misspelled_key(need, tmp_path):
    need("systemd-analyze")
    answer = verify(tmp_path, SERVICES + ROOTS_UNITS)
    assert (answer.returncode, answer.stderr) == (0, "")
    assert verify(tmp_path, SERVICES, lambda text: text.replace("Restart=", "Restar=")).returncode


@each_service
def test_the_exposure_is_3_or_less(need, unit):
    need("systemd-analyze")
    shown = run("systemd-analyze", "security", "--offline=true", unit)
    assert float(re.search(r"exposure level for .*: ([\d.]+)", shown)[1]) <= 3.0


@each_service
def test_a_service_never_gives_up_and_is_not_root(unit):
    wanted = {"Restart": "always", "StartLimitIntervalSec": "0", "User": "somnobox"}
    assert wanted.items() <= settings(unit).items()


@each_service
def test_the_product_takes_the_units_command_lines(unit):
    for key, line in settings(unit).items():
        if key.startswith("Exec"):
            program, *words = shlex.split(line)
            assert program == "somnobox"
            assert build_parser(words[:1]).parse_args(words).command_function


def test_the_leds_are_switched_off_after_any_stop_and_a_freeze_is_noticed():
    supervisor = settings(REPOSITORY / "systemd/somnobox.service")
    assert supervisor["ExecStopPost"].startswith("somnobox lights-off")
    assert (supervisor["Type"], supervisor["WatchdogSec"]) == ("notify", "30")


def test_the_user_and_the_group_of_the_udev_rules_are_made(need, tmp_path):
    need("systemd-sysusers")
    (tmp_path / "etc").mkdir()
    run("systemd-sysusers", f"--root={tmp_path}", REPOSITORY / "systemd/sysusers.conf")
    assert "somnobox:x:880:" in (tmp_path / "etc/passwd").read_text()
    [group] = set(
        re.findall('GROUP="(.*?)"', (REPOSITORY / "systemd/99-somnobox.rules").read_text())
    )
    assert f"{group}:x:" in (tmp_path / "etc/group").read_text()
    groups = settings(REPOSITORY / "systemd/somnobox.service")["SupplementaryGroups"]
    assert groups.split() == [group, "audio"]
