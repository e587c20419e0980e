import json
import signal
import socket
import subprocess

import pytest

from appliance.cli.listen import Readable
from appliance.cli.main import COMMANDS, main
from appliance.feed import Client
from appliance.feed.address import Address
from appliance.schema.catalog import ARRAY_FIELDS, ENVELOPE, MESSAGES, TOPICS
from appliance.storage.night import Night, store
from tests.nights import make_night
from tests.storage.night.making import noise, read_by_others
from tests.supervisor.harness import until
from tests.system.processes import column, started


def refusal(capsys, *words):
    try:
        status = main([str(word) for word in words])
    except SystemExit as leaving:
        status = leaving.code
    lines = capsys.readouterr().err.splitlines()
    assert (status, len(lines)) == (2, 1), lines
    return lines[0]


@pytest.mark.parametrize("command", COMMANDS)
def test_each_help_has_an_example(capsys, command):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert f"somnobox {command}" in capsys.readouterr().out.partition("example:")[2]


@pytest.mark.parametrize(
    "content", [None, b"", b"hello\n" * 99, b"0       " + b"?" * 999], ids=range(4)
)
@pytest.mark.parametrize(
    "words", [("run", "--data", "out", "--replay"), ("analyze", "--out", "out")]
)
def test_a_bad_file_gets_one_line_that_names_it(capsys, tmp_path, monkeypatch, content, words):
    monkeypatch.chdir(tmp_path)
    if content is not None:
        (tmp_path / "bad.edf").write_bytes(content)
    assert "bad.edf" in refusal(capsys, *words, "bad.edf")
    assert not (tmp_path / "out").exists()


def test_a_bad_config_folder_flag_or_port_gets_one_line(capsys, tmp_path, endpoint):
    (config := tmp_path / "box.toml").write_text("[night]\nhours = 3")
    run = ("run", "--simulate", "--feed", endpoint, "--data", tmp_path / "nights")
    assert "night.hours" in refusal(capsys, *run, "--config", config)
    assert "box.toml" in refusal(capsys, *run, "--data", config / "nights")
    assert "--speed" in refusal(capsys, *run, "--speed", "0")
    assert "'wings'" in refusal(capsys, "analyze", config, "--out", tmp_path, "--only", "wings")
    for offset in (0, 1):
        with socket.create_server(("127.0.0.1", Address.parse(endpoint).port + offset)):
            assert "in use" in refusal(capsys, *run)
    assert not (tmp_path / "nights").exists()


@pytest.mark.parametrize("seconds", [0, 29])
def test_a_very_short_recording_works(somnobox, tmp_path, endpoint, seconds):
    flags = ("--speed", "max", "--duration", seconds, "--feed", endpoint, "--data", tmp_path)
    assert somnobox("run", "--simulate", *flags).returncode == 0
    (night,) = store.list_nights(tmp_path)
    assert night.duration_s == max(seconds, 1)
    assert column(night.path / "epochs.csv", "stage") == []
    assert not [text for text in night.summary["warnings"] if "failed" in text]
    assert len(read_by_others(night.path / "signals.bdf")) == 3


def test_four_minutes_give_every_topic_as_the_table_has_it_and_analyze_agrees(
    somnobox, tmp_path, endpoint
):
    (config := tmp_path / "box.toml").write_text("simulation.seed = 3")
    flags = ("--speed", "max", "--duration", 330, "--feed", endpoint, "--data", tmp_path / "nights")
    seen = {}
    with (
        Client(endpoint) as client,
        started("run", "--simulate", "--config", config, *flags) as run,
    ):
        for message in client.messages(120):
            seen[message.topic, message.fields.get("kind")] = message
            if message.topic == "status" and message["state"] == "stopped":
                break
        assert run.wait(60) == 0
    assert {topic for topic, _ in seen} == set(TOPICS) - {"mark", "map", "cue"}
    for (name, kind), message in seen.items():
        (declared,) = (each for each in MESSAGES[name] if message.decode(each) is not None)
        array = ARRAY_FIELDS if declared.topic.array else ()
        fields = {*ENVELOPE, *declared.tag(), *declared.__struct_encode_fields__, *array}
        assert set(message.fields) == fields, (name, kind)
        assert name in Readable()(message)
    (night,) = store.list_nights(tmp_path / "nights")
    assert somnobox("analyze", night.path, "--out", tmp_path / "out").returncode == 0
    for table in night.summary["tables"]:
        assert (tmp_path / "out" / f"{table}.csv").read_text() == (
            night.path / f"{table}.csv"
        ).read_text()
    assert not [text for text in night.summary["warnings"] if "failed" in text]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_closes_the_night_cleanly(capsys, tmp_path, endpoint, number):
    flags = ("--speed", 30, "--feed", endpoint, "--data", tmp_path)
    with started("run", "--simulate", *flags, stderr=subprocess.PIPE) as run:
        with Client(endpoint, (), timeout_s=120) as client:
            until(lambda: client.status()["time_s"] > 35)
        assert main(["mark", "lights", "off", "--feed", endpoint]) == 0
        assert main(["status", "--feed", endpoint]) == 0
        assert "\nRecording 2" in capsys.readouterr().out
        run.send_signal(number)
        assert run.wait(120) == 0
        assert "Traceback" not in run.stderr.read()
    (night,) = store.list_nights(tmp_path)
    assert (night.end.reason, store.check_night(night)) == ("stopped", [])
    assert [mark["text"] for mark in night.summary["marks"]] == ["lights off"]


def test_nights_lists_checks_repairs_and_deletes(capsys, tmp_path):
    first, second = (make_night(tmp_path / n, [noise(3)], number=i) for i, n in enumerate("ba"))
    data = ("--data", str(tmp_path))
    assert main(["nights", "--json", *data]) == 0
    rows = map(json.loads, capsys.readouterr().out.splitlines())
    assert [(row["name"], row["duration_s"]) for row in rows] == [("b", 3), ("a", 3)]
    with (first.path / "signals.bdf").open("ab") as file:
        file.write(b"torn")
    assert [main(["nights", step, *data]) for step in ("check", "repair", "check")] == [1, 0, 0]
    assert "--yes" in refusal(capsys, "nights", "delete", "a", *data)
    assert main(["nights", "delete", "a", "--yes", *data]) == 0
    assert (Night(first.path).duration_s, second.path.exists()) == (3, False)


@pytest.mark.parametrize("lost", ["night.json", "signals.bdf"])
def test_an_unreadable_night_can_be_deleted_by_its_path(tmp_path, lost):
    folder = make_night(tmp_path / "night", [noise(1)]).path
    (folder / lost).write_text("") if lost == "night.json" else (folder / lost).unlink()
    assert main(["nights", "delete", "--yes", "--data", str(tmp_path), f"{folder}/"]) == 0
    assert not list(tmp_path.iterdir())


def test_one_command_pairs_or_revokes(capsys, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    key = tmp_path / "laptop.key"
    assert main(["pair", "laptop", "--out", str(key)]) == main(["pair"]) == 0
    assert capsys.readouterr().out == "laptop\n"
    secret = json.loads(key.read_text())["secret_key"]
    assert not any(secret in path.read_text() for path in tmp_path.glob("somnobox/*/*"))
    assert "cannot name" in refusal(capsys, "pair", "../x")
    assert main(["pair", "laptop", "--revoke"]) == 0
    assert "not paired" in refusal(capsys, "pair", "laptop", "--revoke")


def test_the_demo_shows_a_night_and_its_page_and_ends_with_the_report(somnobox, tmp_path, endpoint):
    flags = ("--speed", "max", "--duration", 330, "--feed", endpoint)
    demo = somnobox("demo", *flags, cwd=tmp_path)
    assert demo.returncode == 0, demo.stderr
    assert "Page: http://127.0.0.1:" in demo.stdout
    assert "0:05:00  " in demo.stdout
    assert next(tmp_path.glob("nights/*/report.html")).as_posix() in demo.stdout
