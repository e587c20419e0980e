"""What other tools read from an export is what our own results say."""

import csv

import edfio
import h5py
import mne
import mne_bids
import msgspec
import numpy as np
import pyedflib
import pytest
from mne.preprocessing import nirs

from appliance import api
from appliance.analysis.nirs.beer_lambert import optical_constants
from appliance.analysis.nirs.settings import NirsSettings
from appliance.signals import Block, Light, Mark, Setup, Stage
from tests.analysis.nirs.probes import LEFT, per_second, pulsing
from tests.nights import SETUP, START, make_night

LATE_START = START.replace(microsecond=654_000)


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """The LEDs step at 50 s, the left probe is lifted at 100-130 s, and one lead is flat."""
    lit, current_ma = pulsing(210), np.full((4, 210 * 50), 30.0)
    current_ma[:, 50 * 50 + 7 :] = 42.0
    lit *= (current_ma / 30) ** 0.9
    lit[LEFT, 100 * 50 : 130 * 50] = 0.05 + np.random.default_rng(0).normal(0, 1e-4, (2, 1500))
    leads = np.random.default_rng(1).normal(0, 20, 210 * 250), np.zeros(210 * 250)
    setup = Setup(SETUP.channels[:2], SETUP.optics, 50.0)
    made = make_night(
        tmp_path_factory.mktemp("nights") / "night",
        [Block(leads, Light(lit + 0.01, np.full(lit.shape, 0.01), current_ma))],
        setup,
        marks=[Mark(12.25, "tone")],
        start=LATE_START,
        optical_constants=_constants(),
    )
    scored = {"hypnogram": ["W", "N1", *["N2"] * 5], "scorer": "A. Rater"}
    api.analyze(made, made.path, parts=["nirs", "quality"], **scored)
    made = api.Night(made.path)
    made.correct_stage(2, Stage.R)
    return made


def _constants():
    return msgspec.to_builtins(optical_constants(SETUP.optics, NirsSettings()))


def test_an_ordinary_mne_pipeline_gives_our_raw_hemoglobin_and_its_gaps(night, tmp_path):
    path = api.export_night(night, "snirf", tmp_path)
    with h5py.File(path) as file:
        factors = file["nirs/metaDataTags/PathLengthFactors"].asstr()[()]
        assert file["nirs/probe/sourceLabels"].shape == (2, 1)
    ppf = [float(factor) for factor in factors.split(",")[0].partition("=")[2].split()]
    with mne.use_log_level("error"):
        raw = nirs.beer_lambert_law(nirs.optical_density(mne.io.read_raw_snirf(path)), ppf=ppf)
        kept = per_second(raw.get_data("S1_D1 hbo", reject_by_annotation="NaN"), 50)[0]
    table = night.table("hemoglobin")
    for kind in ("hbo", "hbr"):
        ours = table[f"{kind}_um"].reshape(-1, 2).T
        theirs = per_second(1e6 * raw.get_data([f"S1_D1 {kind}", f"S2_D2 {kind}"]), 50)
        ours[0, 100:102] = np.nan  # Lifted already, though the pulse has yet to fade.
        assert np.nanstd(ours - theirs, axis=1).max() < 0.002
        assert np.ptp(theirs, axis=1).max() < 1
    assert np.isnan(ours[0, 102:128]).all()
    np.testing.assert_array_equal(np.isnan(kept), np.isnan(ours[0]))
    assert raw.info["meas_date"] == LATE_START


def test_our_own_analysis_of_the_snirf_file_has_the_nights_values_and_gaps(night, tmp_path):
    again = api.analyze(api.export_night(night, "snirf", tmp_path)).tables["hemoglobin"]
    ours = night.table("hemoglobin")["hbo_um"].reshape(-1, 2)
    ours[100:102, 0] = np.nan
    np.testing.assert_allclose(again["hbo_um"].reshape(-1, 2), ours, atol=0.01)


@pytest.mark.parametrize("file_format", ["edf", "bdf"])
def test_the_start_keeps_its_fraction_of_a_second(night, tmp_path, file_format):
    path = api.export_night(night, file_format, tmp_path)
    with pyedflib.EdfReader(str(path)) as file:
        assert file.starttime_subsecond == 6_540_000
        onsets_s, _, texts = file.readAnnotations()
    assert onsets_s[list(texts).index("tone")] == pytest.approx(12.25)
    assert getattr(edfio, f"read_{file_format}")(path).starttime == LATE_START.time()
    notes = mne.io.read_raw(path, verbose="error").annotations
    assert notes.onset[notes.description == "tone"] == pytest.approx([12.25])
    ours = api.open_recording(path)
    assert ours.start.microsecond == 654_000
    assert [mark.onset_s for mark in ours.marks if mark.text == "tone"] == pytest.approx([12.25])


def test_bids_marks_the_dead_lead_and_says_who_scored(night, tmp_path):
    root = api.export_night(night, "bids", tmp_path)
    (path,) = mne_bids.find_matching_paths(root, extensions=".bdf")
    raw = mne_bids.read_raw_bids(path, verbose="error")
    assert (raw.info["bads"], raw.info["meas_date"]) == (["EEG C3-M1"], LATE_START)
    with next(root.glob("*/*/eeg/*_events.tsv")).open() as file:
        scorers = [row["scorer"] for row in csv.DictReader(file, delimiter="\t")]
    stages = [scorer for scorer in scorers if scorer != "n/a"]
    assert stages == ["A. Rater"] * 2 + ["manual correction"] + ["A. Rater"] * 4


def test_bids_marks_a_site_that_never_had_light(tmp_path):
    lit = pulsing(20)
    lit[LEFT] = 0.0
    setup = Setup(SETUP.channels[:1], SETUP.optics)
    dark = make_night(tmp_path / "night", [Block((np.zeros(5000),), Light(lit))], setup)
    (path,) = mne_bids.find_matching_paths(
        api.export_night(dark, "bids", tmp_path / "set"), extensions=".snirf"
    )
    raw = mne_bids.read_raw_bids(path, verbose="error")
    assert raw.info["bads"] == ["S1_D1 730", "S1_D1 850"]
    assert (raw.get_data() > 0).all()


@pytest.mark.parametrize("form", ["snirf", "bids"])
def test_an_export_comes_back_with_the_nights_path_length_factors(tmp_path, form):
    constants = optical_constants(SETUP.optics, NirsSettings(age_years=70))
    night = make_night(
        tmp_path / "night",
        [Block((np.zeros(2500),), Light(pulsing(10)))],
        Setup(SETUP.channels[:1], SETUP.optics),
        optical_constants=msgspec.to_builtins(constants),
    )
    path = api.export_night(night, form, tmp_path / "out")
    optics = api.open_recording(tmp_path / "out" if form == "bids" else path).setup.optics
    found = optical_constants(optics, NirsSettings())
    np.testing.assert_allclose(
        [site.dpf for site in found.sites], [site.dpf for site in constants.sites], atol=1e-4
    )
    assert optical_constants(optics, NirsSettings(dpf=4)).sites[0].dpf == [4, 4]
