"""Whatever is written leaves release 0.1.0 able to start, and later releases' keys do no harm."""

import shutil
import tomllib
from types import SimpleNamespace

import msgspec
import pytest
from somnobox_system import product_config

from appliance import api
from appliance.analysis.nirs.settings import NirsSettings
from appliance.analysis.registry import AnalysisSettings
from appliance.config import Config, load_config, stored
from appliance.config.loading import companion_path
from appliance.hardware import profile
from appliance.results import build
from appliance.schema import first_release
from appliance.signals import InputError
from appliance.storage.night import Night
from appliance.web.settings import config_file
from tests.supervisor.harness import running

OWNERS = '# Mine\n[board]\nprofile = "somnobox-8"\n\n[night]\nexpected_hours = 7\n'


@pytest.fixture
def path(tmp_path, monkeypatch):
    """A config file, in a release with two boards that 0.1.0 lacks."""
    folder = shutil.copytree(profile._folder(), tmp_path / "profiles")
    for name in ("pieeg-8-more", "other"):
        shutil.copy(folder / "pieeg-8.toml", folder / f"{name}.toml")
    monkeypatch.setattr(profile, "_folder", lambda: folder)
    (tmp_path / "config.toml").write_text(OWNERS)
    return tmp_path / "config.toml"


def read_by_first_release(path):
    document = tomllib.loads(path.read_text())
    assert first_release.accepts((), document)
    return document


def by_page(path, section, key, value):
    config_file.save(path, {(section, key): value})


def by_card(path, section, key, value):
    machine = SimpleNamespace(config=path, product_state=path.parent)
    product_config.change(machine, section, key, value)


@pytest.mark.parametrize("write", [by_page, by_card])
def test_a_newer_key_is_used_but_not_written_where_the_first_release_reads(path, write):
    write(path, "night", "longest_hours", 12)
    assert path.read_text() == OWNERS
    night = load_config(path).night
    assert (night.longest_hours, night.expected_hours) == (12, 7)


@pytest.mark.parametrize("write", [by_page, by_card])
def test_a_newer_board_leaves_the_first_release_the_one_that_it_extends(path, write):
    for name, seen in [("pieeg-8-more", "pieeg-8"), ("pieeg-8", "pieeg-8"), ("other", None)]:
        write(path, "board", "profile", name)
        assert load_config(path).board.profile == name
        assert read_by_first_release(path)["board"].get("profile") == seen


def test_a_board_that_was_chosen_after_a_roll_back_stands(path):
    by_page(path, "board", "profile", "pieeg-8-more")
    path.write_text(path.read_text().replace("pieeg-8", "somnobox-16"))
    assert load_config(path).board.profile == "somnobox-16"


def test_what_a_later_release_left_is_ignored_with_a_warning_and_kept(path, caplog):
    later = (
        '[NIGHT]\nLongest_Hours = 12\nnap = 1\n[later.part]\nx = 1\n[nirs]\nextinction = "new"\n'
        'dpf = -1\n[board]\nprofile = "somnobox-8-later"\n'
    )
    companion_path(path).write_text(later)
    config = load_config(path)
    assert (config.night.longest_hours, config.board.profile) == (12, "somnobox-8")
    assert config.nirs == NirsSettings()
    for key in ("NIGHT.nap", "later.part.x", "nirs.extinction", "nirs.dpf", "board.profile"):
        assert f"'{key}' is ignored" in caplog.text
    by_page(path, "night", "longest_hours", 13)
    assert companion_path(path).read_text() == later.replace("12", "13")


@pytest.mark.parametrize("content", [b"", b"[[", b"\0\1\2", b"night = 3", b"data.x = 1"])
def test_a_damaged_companion_never_keeps_the_box_from_starting(path, content):
    alone = load_config(path)
    companion_path(path).write_bytes(content)
    assert load_config(path) == alone


def test_a_bad_newer_value_is_refused_and_nothing_is_written(path):
    with pytest.raises(InputError, match="longest_hours is -1"):
        by_page(path, "night", "longest_hours", -1)
    assert (path.read_text(), companion_path(path).exists()) == (OWNERS, False)


def test_a_night_stores_newer_analysis_settings_apart_and_gets_them_back(monkeypatch):
    monkeypatch.setattr(first_release, "KEYS", first_release.KEYS - {"nirs.dpf"})
    monkeypatch.setitem(first_release._CHOICES, "nirs.extinction", "prahl")
    settings = AnalysisSettings(nirs=NirsSettings(dpf=5.0, age_years=30.0, extinction="cope"))
    first, newer = stored.split_settings(settings)
    assert first["nirs"] == {"age_years": 30.0}
    assert stored.join_settings(first, newer | {"later": {"x": 1}}) == settings


def test_the_frozen_list_is_that_of_the_first_release():
    assert len(first_release.KEYS) == 95
    assert not first_release.accepts((), msgspec.to_builtins(Config()))
    assert product_config.FIRST_PROFILES == first_release.PROFILES
    assert {".".join(filter(None, k)) for k in product_config.FIRST_KEYS} <= first_release.KEYS


def test_a_recorded_night_holds_only_first_settings_where_the_first_release_reads(
    tmp_path, endpoint, monkeypatch
):
    monkeypatch.setattr(first_release, "KEYS", first_release.KEYS - {"nirs.dpf"})
    with running(tmp_path, endpoint, "nirs.dpf = 5.0", duration_s=2) as box:
        (night,) = map(Night, box.outcome().nights)
    assert first_release.accepts((), night.description.analysis_settings)
    assert build.stored_settings(night).nirs.dpf == 5.0
    summary = api.analyze(night, tmp_path / "out", parts=["quality"]).summary
    assert first_release.accepts((), summary["settings"])
    assert summary["newer_settings"]["nirs"]["dpf"] == 5.0
