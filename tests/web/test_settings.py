import re

import pytest

from appliance.config import load_config
from appliance.feed import requests
from appliance.hardware.settings import LeadSettings
from appliance.web.settings.config_file import save
from appliance.web.settings.routes import _leads
from tests.supervisor.harness import until

OWNERS = """\
# The box in the guest room.
data = "nights"

[Board]  # Built in March.
Mains-Hz = 50  # Europe
montage = [
    "EEG C4-M1",  # The gold cup.
    { label = "ECG", gain = 6 },  # Clips at 24.
]

[night]
expected_hours = 9
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_saving_changes_only_what_was_changed(tmp_path, encoding):
    (file := tmp_path / "config.toml").write_text(OWNERS, encoding, newline="\r\n")
    file.chmod(0o600)
    montage = ["EEG C3-M2", {"label": "ECG", "gain": 6}]
    save(file, {("board", "mains_hz"): 60, ("board", "montage"): montage})
    assert file.read_text() == OWNERS.replace("= 50", "= 60").replace("C4-M1", "C3-M2")
    assert file.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    "text",
    [
        "",
        OWNERS,
        'board.gain = 12\ndata = "x"\nboard.slot_ms = 4',
        "board = { gain = 12 }",
        '[[board.montage]]\nlabel = "ECG"\n[night]\nexpected_hours = 9',
        "My box\n[board]\nprofile = “somnobox-8”",
    ],
    ids=range(6),
)
@pytest.mark.parametrize("leads", [1, 3])
def test_any_way_of_writing_the_section_can_be_saved_into(tmp_path, text, leads):
    (file := tmp_path / "config.toml").write_text(text)
    before = load_config(file)
    montage = [{"label": 'a"\\', "kind": "eeg"}, "off", "ECG"][:leads]
    save(file, {("board", "mains_hz"): 60, ("board", "montage"): montage, ("web", "tls"): True})
    after = load_config(file)
    wanted = [LeadSettings('a"\\', "eeg"), LeadSettings("off"), LeadSettings("ECG")]
    assert _leads(after.board.montage) == wanted[:leads]
    assert (after.board.mains_hz, after.web.tls) == (60, True)
    assert (after.data, after.night) == (before.data, before.night)
    assert (after.board.gain, after.board.slot_ms) == (before.board.gain, before.board.slot_ms)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"mains_hz": 55}, "50, 60"),
        ({"montage": [{"label": "Toe"}]}, "does not say what it measures"),
        ({"montage": [{"label": "ECG"}] * 2}, "twice"),
        ({"montage": [{"label": f"EEG {n}"} for n in range(9)]}, "no input is left"),
        ({"montage": []}, "malformed"),
        ({"profile": "config.toml"}, "no such board"),
        ({"data": "elsewhere"}, "unknown field"),
    ],
)
def test_settings_that_could_not_record_are_not_written(site, change, words):
    before = site.file.read_bytes()
    answer = site.ask("POST", "/api/settings", change)
    assert answer.status == 400 and words in answer.json["error"]
    assert site.file.read_bytes() == before


def test_the_recorder_is_asked_to_read_saved_settings(site, recorder):
    shown = site.get("/api/settings")
    change = {"profile": shown["profile"], "montage": shown["montage"], "mains_hz": 60}
    assert site.ask("POST", "/api/settings", change).status == 200
    assert recorder.requests == [requests.Reload()]
    assert "montage" not in site.file.read_text()
    assert site.get("/api/settings")["mains_hz"] == 60


def test_the_feed_is_shared_only_between_nights(site, recorder):
    def applies():
        mains_hz = 110 - int(site.get("/api/settings")["mains_hz"])
        return site.ask("POST", "/api/settings", {"mains_hz": mains_hz}).json["applies"]

    until(lambda: applies() == "after_night")
    assert site.ask("POST", "/api/settings", {"share_feed": True}).status == 409
    recorder.status["state"] = "waiting"
    until(lambda: applies() == "now")
    assert site.ask("POST", "/api/settings", {"share_feed": True}).status == 200
    assert load_config(site.file).feed.encrypted


def test_a_client_is_paired_once_and_can_be_revoked(site):
    key = site.ask("POST", "/api/clients", {"name": "Laptop"}).json
    assert site.config.keyring.clients() == {"laptop": key["public_key"]}
    for name in ("laptop", "../laptop"):
        assert site.ask("POST", "/api/clients", {"name": name}).status == 400
    assert site.ask("DELETE", "/api/clients/laptop").status == 200
    assert key["public_key"] not in site.config.keyring.allowed()


TABLES = """\
# First.
[[board.montage]]
label = "EEG C4-M1"  # The gold cup.

# The eyes.
[[board.montage]]
label = "EOG"

# The heart.
[[board.montage]]
label = "ECG"
gain = 6  # Clips at 24.

# Short nights.
[night]
expected_hours = 6
"""
HEART = {"label": "ECG", "gain": 6}


@pytest.mark.parametrize(
    "montage",
    [
        ["EEG C4-M1", "off", "off", HEART],
        ["EEG C4-M1", HEART],
        ["EMG", "EEG C4-M1", "EOG", HEART, "Resp"],
        [HEART],
        ["EEG C4-M1"],
        ["ECG", {"label": "EEG C4-M1", "gain": 12}],
    ],
    ids=range(6),
)
@pytest.mark.parametrize("text", [TABLES, OWNERS], ids=["tables", "array"])
def test_a_comment_stays_beside_its_lead(tmp_path, text, montage):
    (file := tmp_path / "config.toml").write_text(text)
    save(file, {("board", "montage"): montage})
    written, labels = file.read_text(), [m if isinstance(m, str) else m["label"] for m in montage]
    assert [lead.label for lead in _leads(load_config(file).board.montage)] == labels
    if "EEG C4-M1" in montage:
        assert re.search(r'C4-M1",?  # The gold cup', written)
    if HEART in montage:
        assert re.search(r"gain = 6( },)?  # Clips at 24", written)
    if text == TABLES:
        assert "# Short nights.\n[night]" in written and "# The eyes." in written
        assert (
            HEART not in montage[1:] or '# The heart.\n[[board.montage]]\nlabel = "ECG' in written
        )


def test_a_field_is_set_and_given_back_to_the_board(site, recorder):
    for value in (False, None):
        assert site.ask("POST", "/api/settings", {"values": {"board.bias": value}}).status == 200
        assert load_config(site.file).board.bias is value
    for values in ({"board.bias": "no"}, {"data": "elsewhere"}):
        assert site.ask("POST", "/api/settings", {"values": values}).status == 400
