"""Settings, TLS, updates, protocols and the demo in Chromium. The tests share one browser."""

import contextlib
import fcntl
import http.client
import os
import pty
import re
import shutil
import signal
import socket
import subprocess
import sys
import threading

import numpy as np
import pytest
from playwright.sync_api import expect

from appliance.analysis.registry import ANALYZERS
from appliance.config import load_config
from appliance.config.loading import companion_path
from appliance.feed import NoAnswerError
from appliance.feed.requests import AddMark
from appliance.hardware.layout import lay_out
from appliance.schema.raw import SignalsMessage
from appliance.storage.night import Night, store
from appliance.web.access import tls
from appliance.web.settings import fields, routes
from tests.supervisor.harness import PATIENCE_S, running, until
from tests.web.serving import PASSWORD

LOST = ("WebSocket", "ERR_CONNECTION", "ERR_EMPTY")
BUNDLE = {"name": "new.raucb", "mimeType": "application/octet-stream", "buffer": bytes(10**5)}


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def lead(page, number):
    return page.get_by_label(f"Lead on input {number}", exact=True)


def save(page):
    with page.expect_response(lambda r: r.request.method == "POST" and r.url.endswith("settings")):
        button(page, "Save").click()


def add(site, text):
    with site.file.open("a") as file:
        file.write(text)


def inputs_of(site):
    return {each.label: each.inputs for each in lay_out(load_config(site.file).board).leads}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


@contextlib.contextmanager
def command(*words, **options):
    process = subprocess.Popen([sys.executable, "-m", "appliance", *map(str, words)], **options)
    try:
        yield process
    finally:
        process.terminate()
        process.wait(PATIENCE_S)


# Settings


def test_no_lead_moves_to_another_input_when_one_is_removed_or_changed(page, site, recorder):
    add(site, 'board.profile = "pieeg-8"\n')
    page.expected_errors = ("400",)
    before = inputs_of(site)
    page.goto("/#/settings")
    expect(lead(page, 4)).to_have_attribute("placeholder", "EOG E2-E1, second pin")
    expect(lead(page, 5)).to_have_value("EMG Chin")
    button(page, "Clear input 3").click()
    save(page)
    assert inputs_of(site) == {name: at for name, at in before.items() if "EOG" not in name}
    page.reload()
    lead(page, 4).fill("Resp")
    save(page)
    expect(page.get_by_role("alert")).to_contain_text("Input 5: Resp needs it for its second")
    lead(page, 4).fill("EEG O2-M1")
    save(page)
    assert (inputs_of(site)["EEG O2-M1"], inputs_of(site)["ECG"]) == ((3,), before["ECG"])


def test_a_page_that_was_opened_earlier_keeps_another_devices_montage(page, site, recorder):
    page.expected_errors = ("409",)
    page.goto("/#/settings")
    page.get_by_label("Mains frequency").select_option("60 Hz")
    site.ask("POST", "/api/settings", {"montage": [{"label": "EEG Cz"}]})
    lead(page, 1).fill("EEG Pz")
    save(page)
    expect(page.get_by_role("alert")).to_contain_text("changed elsewhere")
    expect(lead(page, 1)).to_have_value("EEG Pz")
    button(page, "Show the saved").click()
    expect(lead(page, 1)).to_have_value("EEG Cz")
    site.ask("POST", "/api/settings", {"montage": [{"label": "EEG Oz"}]})
    save(page)
    assert (list(inputs_of(site)), load_config(site.file).board.mains_hz) == (["EEG Oz"], 60)


def test_custom_leads_and_their_comments_outlast_a_look_at_another_board(page, site, recorder):
    tables = '[[board.montage]]\nlabel = "EEG Cz"  # Gold.\n\n# New.\n[[board.montage]]\n'
    add(site, tables + 'label = "ECG"\n')
    before = site.file.read_text()
    page.goto("/#/settings")
    for board, first in (("pieeg-8", "EEG F4-M1"), ("somnobox-8", "EEG Cz")):
        page.get_by_role("combobox", name="Board", exact=True).select_option(board)
        expect(lead(page, 1)).to_have_value(first)
    lead(page, 1).fill("EEG Pz")
    save(page)
    assert site.file.read_text() == before.replace("Cz", "Pz")


def test_mistakes_are_told_in_the_pages_words_and_no_eeg_needs_a_yes(page, site, recorder):
    add(site, 'board.montage = ["EEG Cz"]\n')
    page.expected_errors = ("400",)
    page.goto("/#/settings")
    for label, words in (("", "No input has a lead"), ("Toe", "or choose its kind.")):
        lead(page, 1).fill(label)
        save(page)
        expect(page.get_by_role("alert")).to_contain_text(words)
        expect(page.get_by_role("alert")).not_to_contain_text(re.compile(r"[{$`]|board\."))
    lead(page, 1).fill("ECG")
    for answer, labels in (("Cancel", ["EEG Cz"]), ("Save", ["ECG"])):
        button(page, "Save").click()
        expect(page.get_by_role("dialog")).to_contain_text("No lead is EEG")
        page.get_by_role("dialog").get_by_role("button", name=answer).click()
        expect(page.get_by_role("dialog")).to_be_hidden()
        until(lambda wanted=labels: list(inputs_of(site)) == wanted)


def test_a_row_in_the_table_of_fields_is_all_that_a_setting_needs(
    page, site, recorder, monkeypatch
):
    rows = (
        fields.Field(("night", "expected_hours"), "Hours", "More"),
        fields.Field(("heart", "invert_belt"), "Invert", "More"),
        fields.Field(("lsl", "name"), "Stream", "More"),
    )
    monkeypatch.setattr(fields, "FIELDS", rows)
    page.goto("/#/settings")
    page.get_by_label("Hours").fill("7.5")
    page.get_by_label("Invert").check()
    page.get_by_label("Stream").fill("bed")
    button(page, "Save More").click()
    until(lambda: [row.value(load_config(site.file)) for row in rows] == [7.5, True, "bed"])


def test_the_light_kit_is_offered_by_its_name_and_saved(page, site, recorder):
    page.goto("/#/settings")
    board = page.get_by_role("combobox", name="Board", exact=True)
    board.select_option(label="PiEEG with the light kit")
    save(page)
    page.reload()
    expect(board).to_have_value("pieeg-8-light")


def test_on_the_image_another_board_asks_for_a_restart(page, site, recorder, monkeypatch, tmp_path):
    (words := tmp_path / "cmdline").write_text("quiet somnobox.overlay=somnobox-8\n")
    monkeypatch.setattr(routes, "_KERNEL_WORDS", words)
    assert site.get("/api/settings")["warnings"] == []
    page.goto("/#/settings")
    page.get_by_role("combobox", name="Board", exact=True).select_option("pieeg-16")
    save(page)
    expect(page.get_by_text("The pins are still set up for another board")).to_be_visible()


def test_no_key_is_given_that_the_feed_would_not_take(page, site):
    page.goto("/#/settings")
    page.get_by_label("Name of the client").press_sequentially("laptop\n")
    button(page, "Cancel").click()
    expect(page.get_by_role("dialog")).to_be_hidden()
    assert not site.config.keyring.clients()
    button(page, "Pair").click()
    with page.expect_download():
        button(page, "Share and pair").click()
    assert load_config(site.file).feed.encrypted
    expect(button(page, "Revoke laptop")).to_be_visible()
    add(site, 'feed.security = "plain_text"\n')
    page.get_by_label("Name of the client").press_sequentially("phone\n")
    expect(page.get_by_text("Not paired")).to_be_visible()
    assert list(site.config.keyring.clients()) == ["laptop"]


def test_saved_settings_spare_a_restarted_night_and_reach_the_very_next(page, site):
    def status():
        with contextlib.suppress(NoAnswerError), site.config.client(()) as client:
            return client.status()
        return {}

    def is_recording_past(time_s):
        now = status()
        return now.get("state") == "recording" and now["night"] and now["time_s"] > time_s and now

    words = ("run", "--wait", "--simulate", "--speed", 5, "--config", site.file)
    page.expected_errors = ("503",)
    with command(*words) as first:
        began = until(lambda: is_recording_past(15))
        page.goto("/#/settings")
        expect(page.get_by_text(re.compile(r"^Recording"))).to_be_visible()
        page.get_by_label("Mains frequency").select_option("60 Hz")
        save(page)
        expect(page.get_by_text("once this night has ended")).to_be_visible()
        first.kill()
    with command(*words):
        assert until(lambda: is_recording_past(0))["night"] == began["night"]
        with site.config.client(()) as client:
            client.stop()
            client.start()
        until(lambda: (now := is_recording_past(0)) and now["night"] != began["night"])
    nights = store.list_nights(site.config.data_folder)
    assert [night.setup.mains_hz for night in nights] == [50, 60]


# TLS and login


@pytest.fixture
def served(tmp_path, endpoint, hashed, browser):
    """The real server with a password, its file and address, and a browser's profile."""
    port, file = free_port(), tmp_path / "config.toml"
    lines = ['data = "nights"', 'state = "state"', f'feed.endpoint = "{endpoint}"', "[web]"]
    file.write_text("\n".join([*lines, f"port = {port}", 'address = "127.0.0.1"', ""]))
    shutil.copytree(hashed, tmp_path / "state")

    def answers():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    context = browser.new_context(ignore_https_errors=True)
    context.set_default_timeout(1000 * PATIENCE_S)
    with command("serve", "--config", file), contextlib.closing(context):
        until(answers)
        yield file, f"127.0.0.1:{port}", context


def log_in(page):
    page.wait_for_url(re.compile("/login"))
    page.wait_for_load_state()
    page.get_by_label("Password").press_sequentially(f"{PASSWORD}\n")
    expect(page.get_by_role("navigation")).to_be_visible()


def test_once_tls_is_on_nothing_goes_in_the_clear_and_it_can_be_switched_off(served):
    file, address, context = served
    login, other, page = (context.new_page() for _ in range(3))
    sent = []
    login.on("request", lambda request: request.post_data and sent.append(request.url))
    login.goto(f"http://{address}/login")
    page.goto(f"http://{address}/#/settings")
    log_in(page)
    other.goto(f"http://{address}/#/nights")
    (plain,) = context.cookies()
    switch = page.get_by_label("Encrypt the page with TLS")

    (own := file.parent / "state/own.pem").write_text("spoiled")
    file.write_text(file.read_text() + 'certificate = "own.pem"  # Until May.\n')
    switch.click()
    expect(page.get_by_text("own.pem: it cannot be used for TLS")).to_be_visible()
    assert not load_config(file).web.tls

    own.write_bytes(tls._self_signed(["localhost"]))
    switch.click()
    other.wait_for_url(re.compile(f"^https://{address}/"))
    other.close()
    login.get_by_label("Password").press_sequentially(f"{PASSWORD}\n")
    login.wait_for_url(f"https://{address}/login")
    assert sent == []
    with contextlib.closing(http.client.HTTPConnection(address)) as old:
        old.request("GET", "/")
        assert old.getresponse().headers["Location"] == f"https://{address}/"
    page.close()

    log_in(page := login)
    page.goto(f"https://{address}/#/settings")
    page.get_by_label("Encrypt the page with TLS").click()
    page.wait_for_url(re.compile(f"^http://{address}/login"))
    assert plain in context.cookies()
    assert "certificate" not in file.read_text()  # 0.1.0 would refuse it.
    assert '"own.pem"  # Until May.' in companion_path(file).read_text()
    assert load_config(file).web.certificate == "own.pem"


# Updates


def test_a_cut_or_stalled_upload_leaves_the_form_usable(page, site, updater):
    page.expected_errors = ("ERR_",)
    page.clock.install()
    page.goto("/#/settings/update")
    page.get_by_label("Update bundle").set_input_files(BUNDLE)
    held = []
    page.route("**/api/update?*", lambda route: held.append(route))
    install = button(page, "Install and restart")
    install.click()
    expect(install).to_be_disabled()
    page.clock.fast_forward(20_000)
    expect(page.get_by_text("The upload has stalled")).to_be_visible()
    button(page, "Cancel").click()
    expect(page.get_by_text("The upload was canceled")).to_be_visible()
    page.route("**/api/update?*", lambda route: route.abort("connectionreset"))
    install.click()
    expect(page.get_by_text("The upload broke off")).to_be_visible()
    expect(page.get_by_text("does not answer")).to_be_hidden()
    page.unroute_all(behavior="ignoreErrors")
    install.click()
    expect(page.get_by_text("The box is restarting")).to_be_visible()
    expect(page.get_by_text("The upload broke off")).to_be_hidden()


def test_the_form_is_unlocked_when_the_update_service_dies(page, updater):
    updater.show(state="installing", share=0.4, step="copying")
    with open(os.path.join(os.environ["SOMNOBOX_UPDATE_DIR"], "lock"), "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        page.goto("/#/settings/update")
        expect(button(page, "Install and restart")).to_be_disabled()
    expect(page.get_by_text("the update service stopped")).to_be_visible()
    expect(button(page, "Install and restart")).to_be_enabled()


# Protocols


def reach(recorder, time_s):
    recorder.time_s = time_s
    recorder.say(SignalsMessage(rate_hz=250).at(time_s, np.zeros((8, 5))))


@pytest.mark.parametrize("is_killed", [False, True], ids=["stopped", "killed"])
def test_a_run_shows_in_every_view_and_says_that_a_restart_broke_it_off(
    page, site, recorder, is_killed
):
    page.expected_errors = LOST
    page.goto("/#/setup")
    button(page, "Run arithmetic").click()
    until(lambda: recorder.publisher.wants("signals"))
    reach(recorder, 0)
    page.goto("/#/nights")
    line = page.get_by_role("complementary", name="Protocol")
    expect(line).to_contain_text("Arithmetic: Rest.")
    reach(recorder, 30)
    expect(line).to_contain_text(re.compile(r"Subtract.*\d{4} − \d\d"))
    file = site.config.state_folder / "page-protocol.json"
    at_the_kill = until(lambda: '"time_s":30' in (text := file.read_text()) and text)
    site.stop()
    ending = AddMark("arithmetic broken off")
    if is_killed:
        recorder.requests.clear()
        file.write_text(at_the_kill)
        ending = AddMark("arithmetic broken off", onset_s=30)
    site.start()
    expect(line).to_contain_text("broken off when the page's server stopped")
    until(lambda: ending in recorder.requests)
    line.get_by_role("link").click()
    button(page, "Close").click()
    expect(button(page, "Close")).to_be_hidden()


def test_a_simulated_sleeper_passes_and_the_night_keeps_the_dated_verdict(
    page, site, tmp_path, endpoint
):
    page.expected_errors = LOST
    nirs = tuple(spec for spec in ANALYZERS if spec.name == "nirs")
    with running(tmp_path, endpoint, speed=40, analyzers=nirs) as box:
        box.status_when(lambda now: now["time_s"] > 30 and now["analysis"]["behind_s"] < 15)
        page.goto("/#/setup")
        button(page, "Run arithmetic").click()
        expect(page.locator("main").get_by_text(re.compile("Passed|Failed"))).to_contain_text(
            "Passed: HbO rose"
        )
        dated = page.get_by_text(re.compile(r"Begun \w+ \d+, \d{4}, \d\d:\d\d.*was simulated"))
        expect(dated).to_be_visible()
        site.stop()
        site.start()
        page.reload()
        expect(dated).to_be_visible()
        onset_s = box.client.mark("squat", 60)
        box.client.mark("squat broken off", onset_s=onset_s)
        box.client.stop()
        (night,) = map(Night, box.outcome().nights)
    done, cut = night.summary["protocols"]["runs"]
    assert (done["passed"], done["blocks"], cut["passed"], cut["blocks"]) == (True, 4, None, 0)
    assert [mark.duration_s for mark in night.marks] == [60] * 4 + [0.1, 0]
    page.goto(f"/api/nights/{night.name}/report.html")
    expect(page.locator("#protocols")).to_contain_text(f"Arithmetic, {done['start'][:10]}")
    expect(page.locator("#protocols")).to_contain_text(done["sentence"])


# Set-up and the demo


def test_set_up_comes_back_with_the_box(page, site, recorder):
    page.expected_errors = LOST
    page.goto("/#/nights")
    expect(page.get_by_text("No nights yet")).to_be_visible()
    site.stop()
    page.get_by_role("link", name="Set-up").click()
    expect(page.get_by_text("The box does not answer")).to_be_visible()
    site.start()
    expect(button(page, "End the night")).to_be_visible()


def test_on_a_terminal_the_demo_shows_its_finished_night_until_ctrl_c(browser, tmp_path, endpoint):
    ours, theirs = pty.openpty()
    port, printed = free_port(), []

    def read():
        with contextlib.suppress(OSError):
            while chunk := os.read(ours, 4096):
                printed.append(chunk)

    words = ("--duration", 90, "--speed", 30, "--port", port, "--feed", endpoint)
    streams = {"stdin": theirs, "stdout": theirs, "cwd": tmp_path}
    with command("demo", *words, **streams) as demo, contextlib.closing(browser.new_page()) as page:
        os.close(theirs)
        threading.Thread(target=read, daemon=True).start()
        until(lambda: b"Page: http" in b"".join(printed))
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.get_by_role("link", name="Report", exact=True)).to_be_visible()
        until(lambda: b"until Ctrl-C" in b"".join(printed))
        assert page.url.encode() in b"".join(printed)
        demo.send_signal(signal.SIGINT)
        assert demo.wait(PATIENCE_S) == 0
        expect(page.locator("#banner")).to_have_text("The box cannot be reached. Trying again…")
    os.close(ours)
