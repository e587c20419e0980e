import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from appliance import api
from appliance.analysis import pipeline
from appliance.analysis.registry import installed_analyzers
from appliance.config import parse_config
from appliance.results import build
from appliance.schema import first_release
from appliance.simulation.sleeper import Sleeper
from tests.nights import SETUP, make_night
from tests.plugins.broken import BROKEN, analyzer
from tests.recordings import ROOT
from tests.supervisor.harness import PATIENCE_S, running

EXAMPLE = Path(__file__).with_name("example")
HANG_LIMIT = "[plugins.hangs]\ntimeout_s = 0.5\n"


@pytest.fixture(scope="module")
def target(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    source = shutil.copytree(EXAMPLE, folder / "source")
    flags = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--target"]
    command = [sys.executable, "-m", "pip", "install", *flags, folder / "target", source]
    subprocess.run(command, check=True)
    return folder / "target"


@pytest.fixture
def example(target, monkeypatch):
    monkeypatch.syspath_prepend(target)
    yield
    assert "somnobox_amplitude" not in sys.modules


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lays a package out as an installer does."""

    def install(name, source, package=None):
        package = package or f"{name.replace(' ', '')}_plugin"
        (info := tmp_path / "site" / f"{package}-1.dist-info").mkdir(parents=True)
        (info / "METADATA").write_text(f"Name: {package}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[somnobox.analyzers]\n{name} = {package}\n")
        (info.parent / f"{package}.py").write_text(source)
        monkeypatch.syspath_prepend(info.parent)

    return install


@pytest.fixture
def night(tmp_path):
    return make_night(tmp_path / "night", [Sleeper(SETUP).next(90)])


def settings(text):
    return parse_config(text, Path("config.toml")).analysis


def quality_and_plugins():
    return tuple(spec for spec in installed_analyzers() if spec.package or spec.name == "quality")


def test_the_manual_has_the_example_as_it_is_tested():
    manual = (ROOT / "docs" / "plugins.md").read_text("utf-8")
    for name in ("pyproject.toml", "somnobox_amplitude.py"):
        assert (EXAMPLE / name).read_text("utf-8") in manual


def test_a_plugin_has_settings_a_topic_a_table_and_a_section(example, tmp_path, endpoint):
    text = "[plugins.Amplitude]\nLarge-uV = 0.1\n"
    with running(tmp_path, endpoint, text, speed=40, analyzers=quality_and_plugins()) as box:
        box.status_when(lambda status: status["sent"].get("plugin.amplitude", 0) >= 2)
        messages = []
        with api.Client(endpoint, ["plugin.amplitude"]) as late:
            while not messages or messages[-1].caught_up:
                messages.append(late.receive(PATIENCE_S))
        box.supervisor.stop()
        (night,) = map(api.Night, box.outcome().nights)
    assert messages[0].caught_up
    assert [message.time_s for message in messages] == [30 * n for n in range(len(messages))]
    table = night.table("amplitude")
    assert [values.dtype for values in table.values()] == [np.int64, float, bool]
    assert table["is_large"][1]
    assert table["amplitude_uv"][1] == pytest.approx(np.ptp(night.read(30, 60).signals[0]))
    assert table["amplitude_uv"][1] == pytest.approx(messages[1]["amplitude_uv"])
    assert "<h2>EEG amplitude</h2>" in (night.path / "report.html").read_text()
    assert "The plug-in amplitude is from somnobox-amplitude 1.0." in night.summary["notes"]
    assert build.stored_settings(night).plugins == {"amplitude": {"large_uv": 0.1}}
    assert first_release.accepts((), night.description.analysis_settings)
    assert first_release.accepts((), night.summary["settings"])


def test_a_plugin_is_analyzed_alone_is_kept_and_follows_the_stages(example, night, tmp_path):
    out, stages, chosen = tmp_path / "out", [api.Stage.N2] * 3, "plugins.amplitude.large_uv = 7"
    first = api.analyze(night, out, parts=["amplitude"], settings=settings(chosen))
    assert (first.summary["analyzers"], first.summary["amplitude"]) == (
        ["amplitude"],
        {"median_uv": {}},
    )
    api.analyze(night, out, parts=["quality"], hypnogram=stages)
    loaded = api.Results.load(out)
    assert loaded.summary["analyzers"] == ["quality", "amplitude"]
    assert loaded.summary["newer_settings"]["plugins"] == {"amplitude": {"large_uv": 7}}
    assert loaded.tables["amplitude"]["is_large"].dtype == bool
    median_uv = np.median(first.tables["amplitude"]["amplitude_uv"])
    assert loaded.summary["amplitude"]["median_uv"] == {"N2": pytest.approx(median_uv)}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("larg_uv = 1", "did you mean large_uv"),
        ("large_uv = -1", "must be above 0"),
        ("timeout_s = 0", "plugins.amplitude.timeout_s"),
    ],
)
def test_a_wrong_setting_is_named(example, night, line, words):
    with pytest.raises(api.InputError, match=words):
        api.analyze(
            night,
            night.path.with_name("out"),
            parts=["amplitude"],
            settings=settings(f"[plugins.amplitude]\n{line}"),
        )


def test_a_plugin_can_be_turned_off_and_an_absent_one_is_told(example, night, tmp_path):
    chosen = settings("plugins.amplitude.enabled = false\nplugins.amplitdue.large_uv = 1")
    results = api.analyze(night, tmp_path / "out", parts=["amplitude", "quality"], settings=chosen)
    assert results.summary["analyzers"] == ["quality"]
    assert "[plugins.amplitdue] is set, but" in results.summary["warnings"][0]


def test_broken_plugins_cost_no_sample_and_no_other_result(install, tmp_path, endpoint):
    def record(name, analyzers):
        (folder := tmp_path / name).mkdir()
        with running(folder, endpoint, HANG_LIMIT, duration_s=60, analyzers=analyzers) as box:
            return api.Night(*box.outcome().nights)

    sound = record("sound", quality_and_plugins())
    live = ("no_import", "hangs", "exits", "crashes", "crashes_fed", "sleep")
    for name in live:
        install(name, BROKEN[name][0])
    night = record("broken", quality_and_plugins())
    assert (night.duration_s, night.summary["recording"]["gaps"]) == (60, 0)
    np.testing.assert_equal(night.read(0, 60).signals, sound.read(0, 60).signals)
    np.testing.assert_equal(night.table("quality"), sound.table("quality"))
    told = " ".join(night.summary["warnings"])
    assert [name for name in live if BROKEN[name][1] not in told] == []
    assert not [name for name in sys.modules if name.endswith("_plugin") and name[:-7] in live]


def test_each_broken_plugin_is_told_by_analyze(install, night, tmp_path, monkeypatch):
    monkeypatch.setattr(pipeline, "MAX_FAILURES", 1)
    for name, (source, _) in BROKEN.items():
        install(name, source)
    install("twice", analyzer(), "one")
    install("twice", analyzer(), "other")
    parts = ["report", *(spec.parts[0] for spec in quality_and_plugins())]
    results = api.analyze(night, tmp_path / "out", parts=parts, settings=settings(HANG_LIMIT))
    told = " ".join(results.summary["warnings"])
    assert [name for name, (_, words) in BROKEN.items() if words not in told] == []
    assert told.count("has the same name") == 2
    assert len(results.tables["quality"]["onset_s"]) == 3 * len(SETUP.channels)
    assert "bad_report section" in (tmp_path / "out" / "report.html").read_text()
