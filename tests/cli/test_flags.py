import argparse
import importlib
import json
import subprocess
import sys
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import pytest

from appliance.cli.flags import Flag, add_flags, read_flags
from appliance.cli.main import COMMANDS, build_parser, main
from appliance.simulation.sleeper import Sleeper
from tests.cli.test_map import person
from tests.nights import SETUP, make_night
from tests.storage.edf.making import edf


class Shared(msgspec.Struct, kw_only=True):
    dry_run: Annotated[bool, Flag()] = False


class Options(msgspec.Struct, kw_only=True):
    files: Annotated[list[Path], Flag(positional=True, nargs="+")]
    shared: Shared
    count: Annotated[Literal[3, 4] | None, Flag()] = None
    out: Annotated[Path, Flag()]


def parse(*words):
    parser = argparse.ArgumentParser()
    add_flags(parser, Options)
    return read_flags(parser.parse_args(words), Options)


def test_a_field_gives_its_flag_its_name_type_and_default():
    assert parse("a", "--dry-run", "--count", "3", "--out", "o") == Options(
        files=[Path("a")], shared=Shared(dry_run=True), count=3, out=Path("o")
    )
    assert parse("a", "--out", "o").count is None


@pytest.mark.parametrize("words", [["a"], ["--out", "o"], ["a", "--out", "o", "--count", "5"]])
def test_a_field_without_a_default_is_required_and_a_literal_limits_the_choice(words):
    with pytest.raises(SystemExit):
        parse(*words)


def test_a_command_gets_its_own_struct(monkeypatch):
    module = importlib.import_module("appliance.cli.mark")
    monkeypatch.setattr(module, "run", lambda options: options)
    parsed = build_parser(COMMANDS).parse_args(["mark", "hello", "--duration", "1,5"])
    options = parsed.command_function(parsed)
    assert (type(options), options.words, options.duration) == (module.Options, ["hello"], 1.5)


def test_a_night_that_cannot_be_opened_is_unreadable_in_json_and_damaged_in_text(tmp_path, capsys):
    night = make_night(tmp_path / "night", [Sleeper(SETUP).next(2)])
    (night.path / "signals.bdf").unlink()
    assert main(["nights", "--json", "--data", str(tmp_path)]) == 0
    row = json.loads(capsys.readouterr().out)
    assert (row["state"], bool(row["error"]), bool(row["damage"])) == ("unreadable", True, True)
    assert main(["nights", "--data", str(tmp_path)]) == 0
    assert capsys.readouterr().out.split()[:2] == ["night", "damaged:"]


def test_an_offline_analysis_does_not_import_zeromq(tmp_path):
    make_night(tmp_path / "night", [Sleeper(SETUP).next(30)])
    (tmp_path / "scored").mkdir()
    (tmp_path / "scored" / "a.edf").write_bytes(edf(seconds=60))
    (tmp_path / "scored" / "a.hypnogram.txt").write_text("W\nN2\n")
    (tmp_path / "config.toml").write_text("")
    person(tmp_path / "cap.edf", 30)
    commands = [
        "analyze night --out night --config config.toml",
        "evaluate scored",
        "export night --format edf --out out",
        "qeeg night --only tables --out out --config config.toml",
        "map cap.edf --out map.csv",
    ]
    script = (
        "import sys; from appliance.cli.main import main\n"
        "for words in sys.argv[1:]:\n"
        "    assert main(words.split()) == 0, words\n"
        "    assert 'zmq' not in sys.modules, words"
    )
    subprocess.run([sys.executable, "-c", script, *commands], cwd=tmp_path, check=True)
