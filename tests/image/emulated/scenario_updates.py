import contextlib
import functools
import http.server
import threading

from tests.image.emulated import bundles
from tests.image.emulated.box import wait_for
from tests.image.emulated.owner import update_command


def _assert_returned(box, before, version, reason):
    status = box.update_status()
    assert (status["slot"], status["version"]) == (before["slot"], before["version"])
    assert status["outcome"] == "rolled_back"
    assert f"Version {version} was given up, because {reason}" in status["message"]
    assert not box.failed_units()


def test_a_damaged_kernel_from_a_usb_stick_rolls_back_and_is_not_taken_again(idle, bundle_folder):
    before = idle.update_status()
    with idle.usb_stick(bundle_folder / "stick.img"):
        with idle.coming_up():
            pass
        idle.until("journalctl -b -u 'somnobox-stick@*' | grep -q 'no version that is new'")
    _assert_returned(idle, before, bundles.DAMAGED_KERNEL, "its kernel is damaged")


@contextlib.contextmanager
def _serving(folder):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_port
        server.shutdown()


def test_an_older_version_from_a_url_whose_kernel_panics_rolls_back(idle, bundle_folder):
    before, panics = idle.update_status(), idle.console().count("Kernel panic -")
    with _serving(bundle_folder / "files") as port, idle.coming_up():
        command = "somnobox update --allow-older http://127.0.0.1:8000/older.raucb"
        answer = idle.attempt(command, f"-R8000:127.0.0.1:{port}")
        assert "Restarting" in answer.stdout, answer.stderr
    assert idle.console().count("Kernel panic -") == panics + 2
    _assert_returned(idle, before, bundles.PANICKING, "its system did not finish starting")


def test_a_version_whose_supervisor_cannot_start_rolls_back(idle):
    before, starts = idle.update_status(), idle.starts()
    answer = idle.attempt(update_command("no_supervisor"))
    assert "Restarting" in answer.stdout, answer.stderr
    assert "% Writing" in answer.stderr
    wait_for("the trial to fail", lambda: idle.starts() == starts + 2)
    with idle.coming_up():
        pass
    _assert_returned(idle, before, bundles.NO_SUPERVISOR, "the supervisor kept stopping")
