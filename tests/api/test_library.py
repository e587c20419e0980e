"""`import somnobox`, as someone who knows MNE and YASA would use it."""

import doctest
import re
import subprocess
import sys

import mne
import numpy as np
import pytest
import somnobox
import yasa

from appliance import api
from appliance.results import arrays
from appliance.schema.events import SLEEP_EVENT_KINDS
from appliance.simulation.sleeper import Sleeper
from appliance.storage import array_recording
from tests.nights import SETUP, START, make_night
from tests.recordings import ROOT


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    block = Sleeper(SETUP).next(900)
    for samples in block.signals:
        samples[2500:3000] = np.nan
    block.signals[3][:] = np.nan
    folder = tmp_path_factory.mktemp("library") / "nights" / "first"
    night = make_night(folder, [block], marks=[somnobox.Mark(5.0, "lights off")])
    somnobox.analyze(str(folder), str(folder))
    return night


def test_both_names_give_the_same_objects_and_neither_loads_zeromq():
    assert all(getattr(somnobox, name) is getattr(api, name) for name in api.__all__)
    code = "import sys, somnobox; sys.exit(bool({'zmq', 'mne', 'matplotlib'} & {*sys.modules}))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_manuals_examples_run(night, monkeypatch, capsys):
    monkeypatch.chdir(night.path.parents[1])
    manual = (ROOT / "docs" / "python.md").read_text("utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", manual, re.DOTALL)), {})
    assert "<Agreement: 20 epochs" in capsys.readouterr().out
    assert (night.path.parents[1] / "night.png").stat().st_size > 20_000


@pytest.mark.parametrize("module", [arrays, array_recording])
def test_the_docstrings_examples_hold(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted and not outcome.failed


def test_paths_may_be_strings_and_a_night_keeps_its_name(night, tmp_path):
    assert [n.name for n in somnobox.list_nights(str(night.path.parent))] == ["first"]
    assert somnobox.Results.load(str(night.path)).summary["name"] == "first"
    assert somnobox.analyze(source=night, parts="quality").summary["name"] == "first"
    exported = somnobox.export_night(str(night.path), "edf", str(tmp_path))
    assert somnobox.analyze(str(exported), parts="quality").summary["name"] == exported.name


def test_reprs_fit_a_line(night):
    assert repr(night) == "<Night first: 0:15:00, 8 channels, 2 optical sites>"
    things = (somnobox.Results.load(night.path), night.setup, night.read(0, 30))
    assert all(len(repr(thing)) < 200 and "\n" not in repr(thing) for thing in things)


def test_a_channel_is_found_by_name_or_the_choices_are_listed(night):
    for name in ("EEG C3-M1", "c3-m1", "C3"):
        np.testing.assert_array_equal(night.signal(name, 5, 200), night.read(5, 200).signals[1])
    with pytest.raises(somnobox.InputError, match=r"no channel.*C5.*EEG C3-M1"):
        night.signal("C5")


def test_a_night_goes_to_mne_in_volts_with_what_is_known_of_it(night):
    raw = night.to_mne()
    assert raw.get_channel_types() == ["eeg"] * 4 + ["eog", "emg", "ecg", "resp"]
    assert (raw.info["bads"], raw.info["meas_date"]) == (["EEG O2-M1"], START)
    np.testing.assert_allclose(raw.get_data([1], 3000)[0] * 1e6, night.signal("C3", 12))
    notes = [(n["onset"], n["duration"], n["description"]) for n in raw.annotations]
    assert {(10.0, 2.0, "BAD_no_signal"), (5.0, 0.0, "lights off")} <= set(notes)
    stages = [text.removeprefix("Sleep stage ") for *_, text in notes if "Sleep stage" in text]
    assert stages == night.stages()
    assert (
        sum(text == "alpha_run" for *_, text in notes)
        == (night.table("events")["kind"] == "alpha_run").sum()
    )
    back = somnobox.from_mne(raw.copy().crop(4, 20))
    np.testing.assert_allclose(back.signal("C3", 0, 16), night.signal("C3", 4, 20))
    assert back.setup.channels[3].kind == "other" and back.start == night.local_time(4)
    assert somnobox.Mark(1.0, "lights off") in back.marks


def test_a_file_stages_alike_from_its_path_from_mne_and_from_arrays(data):
    path = data / "sleep" / "full_montage.edf"
    recording, raw = somnobox.open_recording(path), mne.io.read_raw(path, verbose="error")
    expected = somnobox.analyze(path, parts="stages").stages
    assert somnobox.analyze(raw, parts="stages").stages == expected
    leads = {
        kind: {
            c.label: recording.signal(c.label) for c in recording.setup.channels if c.kind == kind
        }
        for kind in ("eeg", "eog", "emg")
    }
    assert list(somnobox.stage_sleep(rate_hz=256, **leads)["stage"]) == expected


def test_hemoglobin_from_arrays_or_a_raw_is_mnes(data):
    raw = mne.io.read_raw_snirf(next(data.glob("fnirs/tapping_*.snirf")), verbose="error")
    site = raw.ch_names[0].split()[0]
    raw.pick([name for name in raw.ch_names if name.startswith(f"{site} ")]).load_data()
    settings = somnobox.AnalysisSettings(nirs=type(somnobox.AnalysisSettings().nirs)(dpf=6.0))
    table = somnobox.hemoglobin(
        raw.get_data(),
        raw.info["sfreq"],
        wavelengths_nm=[channel["loc"][9] for channel in raw.info["chs"]],
        distance_mm=1e3 * mne.preprocessing.nirs.source_detector_distances(raw.info)[0],
        settings=settings,
    )
    whole = somnobox.analyze(raw, parts="nirs", settings=settings).tables["hemoglobin"]
    np.testing.assert_allclose(whole["hbo_um"], table["hbo_um"], atol=1e-6)
    theirs = mne.preprocessing.nirs.beer_lambert_law(mne.preprocessing.nirs.optical_density(raw))
    seconds = raw.times.astype(int)
    hbo_um = np.bincount(seconds, theirs.get_data("hbo")[0] * 1e6) / np.bincount(seconds)
    ours, hbo_um = table["hbo_um"][10:200], hbo_um[10:200]
    assert np.nanstd(ours - hbo_um) < 0.05 * np.nanstd(hbo_um)


def test_beats_from_an_array_are_the_cardiologists(data):
    path = sorted(data.glob("ecg/1*.edf"))[0]
    recording = somnobox.open_recording(path)
    channel = recording.setup.channels[0]
    found_s = somnobox.detect_beats(recording.signal(channel.label, 0, 300), channel.rate_hz)
    marked_s = np.loadtxt(path.with_suffix(".beats.csv"), delimiter=",", skiprows=1, usecols=0)
    marked_s = marked_s[(marked_s > 1) & (marked_s < 299)]
    assert (np.abs(marked_s[:, None] - found_s).min(1) < 0.15).mean() > 0.99
    assert len(found_s) <= len(marked_s) + 5


def test_sleep_statistics_are_yasas():
    stages = ["WAKE"] * 10 + ["N1"] * 4 + ["N2"] * 50 + ["WAKE"] * 3 + ["N3"] * 30 + ["REM"] * 20
    ours, theirs = somnobox.sleep_statistics(stages), yasa.Hypnogram(stages).sleep_statistics()
    pairs = {"sleep_time_min": "TST", "efficiency_pct": "SE", "sleep_latency_min": "SOL"}
    assert [ours[key] for key in pairs] == pytest.approx([theirs[k] for k in pairs.values()], 1e-3)


def test_events_from_arrays_are_the_nights_and_of_the_manuals_kinds(night):
    found = somnobox.detect_events({"EEG C3-M1": night.signal("C3")}, 250, kinds="alpha_run")
    events = night.table("events")
    wanted = (events["kind"] == "alpha_run") & (events["channel"] == "EEG C3-M1")
    assert wanted.any()
    np.testing.assert_allclose(found["onset_s"], events["onset_s"][wanted])
    table = (ROOT / "docs" / "events.md").read_text("utf-8").split("| Kind |")[1].split("\n\n")[0]
    assert tuple(re.findall(r"^\| `(\w+)`", table, re.MULTILINE)) == SLEEP_EVENT_KINDS


EEG = np.random.default_rng(0).normal(0, 20, 6000)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: somnobox.stage_sleep(EEG * 1e-6, 100), "in volts"),
        (lambda: somnobox.stage_sleep(EEG.reshape(-1, 2), 100), "leads by samples"),
        (lambda: somnobox.stage_sleep(EEG[:100], 100), "an epoch needs 30"),
        (lambda: somnobox.stage_sleep(EEG, 0), "rate_hz is 0"),
        (lambda: somnobox.stage_sleep(EEG, 100, eog=EEG[:3000]), "differ in length"),
        (lambda: somnobox.detect_events(EEG, 100, kinds="spindles"), "choose from spindle"),
        (lambda: somnobox.from_arrays(EEG, 100), "by label"),
        (lambda: somnobox.from_arrays({"C3": EEG}, 100, kinds={"C3": "meg"}), "no kind"),
        (lambda: somnobox.sleep_statistics([0, 2, 4]), "is no stage"),
        (lambda: somnobox.analyze(EEG), "from_arrays"),
        (lambda: somnobox.analyze(somnobox.from_arrays({"C3": EEG}, 100), parts="x"), "no part"),
    ],
)
def test_a_slip_is_named(call, cause):
    with pytest.raises(somnobox.InputError, match=cause):
        call()
