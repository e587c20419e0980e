import re
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.cli.main import main
from appliance.config import parse_config
from appliance.feed.bridges.runner import box_id
from appliance.feed.keys import Keyring
from appliance.signals import InputError
from tests.recordings import ROOT

FEED = "tcp://127.0.0.1:5556"


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ('host = "mqtt://me:hunter2@broker"', "no mqtt://"),
        ('host = "broker:1883"', "or port"),
        ("port = 70000", "1 to 65535"),
        ('password = "hunter2"', "no username"),
        ("password = hunter2", "in quotes"),
        ('username = "me"\npassword = "hunter2"\npassword_file = "f"', "keep one"),
        ('ca_file = "ca.pem"', "tls = true"),
        ('tls = true\ncertificate_key = "k"', "no certificate"),
        ('prefix = "a/#"', "not a topic"),
        ('discovery_prefix = "+"', "not a topic"),
        ('name = "a\\nb"', "one short line"),
    ],
)
def test_a_bad_setting_is_named_and_no_password_is_shown(lines, words):
    with pytest.raises(InputError, match=words) as refusal:
        parse_config(f"[mqtt]\n{lines}", Path("box.toml"))
    assert "hunter2" not in str(refusal.value)


def test_the_manuals_example_loads():
    manual = (ROOT / "docs" / "bridges.md").read_text("utf-8")
    [example] = re.findall(r"```toml\n(\[mqtt\].*?)```", manual, re.DOTALL)
    assert parse_config(example, Path("box.toml")).mqtt.broker_port == 8883


def test_a_box_keeps_its_id_and_shares_it_with_no_other(tmp_path):
    first = box_id("", Keyring(tmp_path / "one"), FEED)
    assert first == box_id("", Keyring(tmp_path / "one"), FEED)
    assert first != box_id("", Keyring(tmp_path / "two"), FEED)
    assert first != box_id("", Keyring(tmp_path / "one"), "tcp://127.0.0.1:6000")


def test_a_name_stands_in_for_the_id_in_any_script():
    assert box_id("Gäste Zimmer/2", None, FEED) == "gaste-zimmer-2"
    assert box_id("寝室 1", None, FEED) != box_id("客室 1", None, FEED)


@given(st.text().filter(str.strip))
def test_any_name_is_safe_in_a_topic_and_in_a_query(name):
    assert re.fullmatch(r"[a-z0-9-]+", box_id(name, None, FEED))


@pytest.mark.parametrize(("bridge", "name"), [("lsl", "pylsl"), ("mqtt", "paho-mqtt")])
def test_a_missing_library_gets_the_command_that_installs_it(bridge, name, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, f"appliance.feed.bridges.{bridge}", None)
    assert main(["bridge", bridge]) == 2
    assert f"pip install {name}" in capsys.readouterr().err
