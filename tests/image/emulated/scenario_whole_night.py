import itertools
import json
import subprocess

import mne
import pyedflib

from appliance.feed import Client
from tests.image.emulated.box import PATIENCE_S, wait_for
from tests.image.emulated.owner import Page, update_command


def test_a_paired_subscriber_gets_the_feed_and_a_stranger_does_not(recording, tmp_path):
    key = tmp_path / "laptop.key"
    key.write_text(recording.sh("somnobox pair laptop"))
    endpoint = f"tcp://127.0.0.1:{recording.ports[5556]}"
    with (
        Client(endpoint, ["signals"]) as stranger,
        Client(endpoint, ["signals", "stage"], key=key, timeout_s=120) as paired,
    ):
        messages = paired.messages(PATIENCE_S)
        signals = next(message for message in messages if message.topic == "signals")
        assert signals.array.shape[0] == 8
        # A stage shows that the model and the analysis work on this processor.
        stages = (each for each in itertools.islice(messages, 50_000) if each.topic == "stage")
        assert any(stage.fields["stage"] != "?" for stage in stages)
        assert stranger.receive(1) is None
        assert paired.status()["analysis"]["failures"] == 0


def test_the_supervisor_may_run_in_real_time(recording):
    limits = recording.sh(f"cat /proc/{recording.unit('somnobox', 'MainPID')}/limits")
    assert "Max realtime priority 90 90" in " ".join(limits.split())


def test_an_update_is_refused_during_a_night(recording):
    answer = recording.attempt(update_command("newer"))
    assert answer.returncode == 2
    assert "a night is being recorded" in answer.stderr


def _restarts_after(box, signal):
    """Returns what systemd logged. The night must go on in the same folder."""
    before = box.records_on()
    pid = box.unit("somnobox", "MainPID")
    cursor = box.sh("journalctl -n 1 --show-cursor").rpartition("cursor: ")[2]
    box.sh(f"kill -{signal} {pid}")
    box.until(f"[ ! -e /proc/{pid} ] && systemctl is-active --quiet somnobox")
    assert box.records_on() == before
    log = box.sh(f"journalctl -u somnobox --after-cursor '{cursor}'")
    assert "Control process exited" not in log, "switching the LEDs off failed"
    return log


def test_systemd_restarts_a_killed_supervisor(recording):
    assert "status=9/KILL" in _restarts_after(recording, "KILL")


def test_the_watchdog_restarts_a_frozen_supervisor(recording):
    assert "Watchdog timeout" in _restarts_after(recording, "STOP")


def _fetch(box, path, copy):
    with copy.open("wb") as file:
        subprocess.run([*box.ssh_command(), f"cat {path}"], stdout=file, check=True)
    return copy


def test_a_night_is_readable_after_a_power_cut(recording, tmp_path):
    box = recording
    path = f"{box.records_on()}/signals.bdf"
    before = _fetch(box, path, tmp_path / "before.bdf").read_bytes()
    box.cycle_power()
    assert not box.failed_units()
    box.records_on()
    box.until("somnobox stop")
    box.until(f"test -s $(dirname {path})/summary.json")
    box.sh(f"test -s $(dirname {path})/report.html")

    after = _fetch(box, path, tmp_path / "after.bdf")
    header_bytes, records, record_s = int(before[184:192]), int(before[236:244]), before[244:252]
    with pyedflib.EdfReader(str(after)) as reader:
        assert reader.file_duration >= records * float(record_s) - 2
        record_bytes = (after.stat().st_size - header_bytes) // reader.datarecords_in_file
    safe = slice(header_bytes, len(before) - round(2 / float(record_s)) * record_bytes)
    assert after.read_bytes()[safe] == before[safe]
    assert mne.io.read_raw_bdf(after, verbose="error").get_data([0]).std() > 0
    box.sh("somnobox nights check")


def test_with_no_board_no_unit_fails_and_the_page_says_what_is_missing(idle):
    assert not idle.failed_units()
    page = Page(idle).log_in()
    wait_for("the page's status", lambda: "no_board" in page.ask("/api/status")[1])
    assert "board" in " ".join(json.loads(page.ask("/api/status")[1])["warnings"]).lower()
