"""Setting the clock, from the client to root's job. The `date` command is noted, and never run."""

import contextlib
import socket
import threading
import time

import pytest
from somnobox_system import clock, requests

from appliance.signals import InputError
from appliance.storage.system_clock import ClockSources
from appliance.updates import client
from tests.image.test_scripts import install

NOW_S = 1_800_000_000


@pytest.fixture(params=["image", "make install"])
def machine(request, start, monkeypatch):
    machine = start()
    machine.answers["somnobox status"] = '{"state": "recording"}'
    machine.runtime.mkdir()
    monkeypatch.chdir(machine.runtime)  # A socket's path must be short.
    monkeypatch.setenv("SOMNOBOX_UPDATE_DIR", ".")
    monkeypatch.delenv("SOMNOBOX_CLOCK")

    def serve():
        with contextlib.suppress(OSError):
            while connection := listener.accept()[0]:
                with connection:
                    if request.param == "image":
                        requests.serve(machine, connection)
                    else:
                        clock.serve(connection, machine.root, machine.run)

    with socket.create_server("socket", family=socket.AF_UNIX) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield machine
        listener.shutdown(socket.SHUT_RDWR)


def sources(root):
    """As in a sandbox that may not ask the kernel."""
    found = ClockSources(root)
    found._adjtimex = lambda query: -1
    return found


def put(path, text=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def test_the_clock_is_set_during_a_night_and_is_then_known(machine):
    assert sources(machine.root).known_by() is None
    client.set_clock(NOW_S)
    (command,) = machine.commands
    assert 0 <= float(command.removeprefix("date --utc --set @")) - NOW_S < 120
    assert sources(machine.root).known_by() == "owner"


@pytest.mark.parametrize("unix_s", [0, -1, 1.6e9, 4e9, NOW_S * 1000, 10**400, float("nan"), "now"])
def test_an_absurd_time_is_refused(machine, unix_s):
    with pytest.raises(InputError, match=r"not within|not understood"):
        client.set_clock(unix_s)
    assert not machine.commands and sources(machine.root).known_by() is None


def test_a_time_server_is_not_overruled_and_a_failure_vouches_for_nothing(machine):
    machine.answers["date --utc"] = None
    with pytest.raises(InputError, match="was not set"):
        client.set_clock(NOW_S)
    assert sources(machine.root).known_by() is None
    put(machine.root / "run/systemd/timesync/synchronized")
    with pytest.raises(InputError, match="time server"):
        client.set_clock(NOW_S)
    assert len(machine.commands) == 1 and sources(machine.root).known_by() == "network"


@pytest.mark.parametrize(("behind_s", "known_by"), [(1, "rtc"), (9000, None), (1.7e9, None)])
def test_a_real_time_clock_counts_only_if_it_agrees(tmp_path, monkeypatch, behind_s, known_by):
    monkeypatch.delenv("SOMNOBOX_CLOCK")
    put(tmp_path / "sys/class/rtc/rtc0/since_epoch", f"{time.time() - behind_s:.0f}\n")
    assert sources(tmp_path).known_by() == known_by


def test_a_simulation_is_warned_only_where_the_clock_wakes_on_a_saved_time(tmp_path, monkeypatch):
    monkeypatch.delenv("SOMNOBOX_CLOCK")
    assert [sources(tmp_path).needs_setting(each) for each in (True, False)] == [False, True]
    put(tmp_path / "var/lib/systemd/timesync/clock")
    assert sources(tmp_path).needs_setting(is_simulated=True)


def test_make_install_lays_out_the_job_that_its_unit_runs(tmp_path):
    assert install(tmp_path).returncode == 0
    unit = (tmp_path / "etc/systemd/system/somnobox-clock@.service").read_text()
    script = next(word for word in unit.split() if word.endswith(".py"))
    assert "from ." not in (tmp_path / script.lstrip("/")).read_text()
