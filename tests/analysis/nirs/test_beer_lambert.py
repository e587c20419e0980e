import json
import subprocess
import sys

import msgspec
import numpy as np
import pytest

from appliance.analysis.nirs.beer_lambert import extinction, optical_constants
from appliance.analysis.nirs.settings import NirsSettings
from appliance.signals import InputError, Light, LightChannel, Optics, Setup
from appliance.simulation.sleeper import Sleeper
from tests.analysis.nirs import probes
from tests.analysis.nirs.probes import BOARD, analyze, column


def first_site(wavelengths_nm=(730, 850), distance_mm=25.0, **settings):
    optics = Optics(tuple(LightChannel("A", nm, distance_mm) for nm in wavelengths_nm), 10.0)
    description = msgspec.to_builtins(optical_constants(optics, NirsSettings(**settings)))
    return description["sites"][0], description["notes"]


def test_the_default_path_length_factor_comes_from_tissue_properties():
    site, notes = first_site()
    assert site["dpf"] == pytest.approx([5.22, 4.81], abs=0.005)
    assert (site["dpf_source"], notes) == ("tissue", [])


def test_the_factor_from_age_is_near_what_duncan_measured():
    site, _ = first_site((690, 832), age_years=30)
    duncan_1996 = [5.38 + 0.049 * 30**0.877, 4.67 + 0.062 * 30**0.819]
    assert site["dpf"] == pytest.approx(duncan_1996, rel=0.05)


def test_a_given_factor_goes_before_the_age():
    assert first_site(dpf=4.0, age_years=30)[0]["dpf"] == [4.0, 4.0]


@pytest.mark.parametrize(("pair", "settings"), [((730, 830), {}), ((660, 940), {"age_years": 30})])
def test_other_wavelengths_fall_back_to_six_and_say_so(pair, settings):
    site, notes = first_site(pair, **settings)
    assert site["dpf"] == [6, 6]
    assert f"{pair[0]} and {pair[1]} nm, so 6 is used" in notes[0]


@pytest.mark.parametrize("table", ["prahl", "cope"])
def test_both_tables_cover_650_to_950_nm_and_cross_near_800(table):
    spectra = np.array([extinction(nm, table) for nm in range(650, 951)])
    assert spectra.min() > 250
    assert 650 + np.argmax(spectra[:, 0] > spectra[:, 1]) == pytest.approx(798, abs=4)


@pytest.mark.parametrize(
    ("probe", "cause"),
    [
        ({"wavelengths_nm": (730,)}, "one wavelength"),
        ({"wavelengths_nm": (530, 850)}, "530 nm"),
        ({"distance_mm": 0.0}, "distance"),
    ],
)
def test_a_probe_that_cannot_give_hemoglobin_is_refused(probe, cause):
    with pytest.raises(InputError, match=cause):
        first_site(**probe)


@pytest.mark.parametrize("settings", [{"dpf": 0}, {"dpf": np.nan}, {"age_years": -1}])
def test_an_impossible_setting_is_refused_by_name(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        NirsSettings(**settings)


def test_the_description_alone_turns_light_into_our_hemoglobin():
    lit = probes.pulsing(60)
    ambient, current_ma = np.full_like(lit, 0.05), np.full_like(lit, 30.0)
    output = analyze(Light(lit + ambient, ambient, current_ma))[1]
    sites = json.loads(json.dumps(msgspec.to_builtins(optical_constants(BOARD, NirsSettings()))))[
        "sites"
    ]
    density = -np.log10(lit / current_ma)
    for name in ("hbo_um", "hbr_um"):
        own = np.array([site[f"{name}_per_od"] @ density[site["rows"]] for site in sites])
        assert np.ptp(probes.per_second(own, 50) - column(output, name), axis=1).max() < 1e-4


def test_copes_table_gives_back_the_simulated_hemoglobin():
    sleeper = Sleeper(Setup(optics=BOARD), stages=["W"], tasks=[(30, 40)])
    lit = 0.5 * sleeper.next(90).light.lit
    output = analyze(lit, settings=NirsSettings(extinction="cope"))[1]
    for name in ("hbo_um", "hbr_um"):
        truth = probes.per_second(getattr(sleeper.truth, name), 50)
        assert (probes.error_um(column(output, name), truth) < 0.02 * truth.std(axis=1)).all()


@pytest.mark.parametrize("number", range(4))
def test_hemoglobin_agrees_with_mne_within_one_percent(data, number):
    path = sorted(data.glob("fnirs/tapping_*"))[number]
    recording, lit = probes.load(path)
    output = analyze(lit, recording.setup.optics, settings=NirsSettings(dpf=6.0))[1]
    peers = probes.mne_hemoglobin(path, recording.setup.optics)
    for name, peer in zip(("hbo_um", "hbr_um"), peers, strict=True):
        assert ((column(output, name) - peer).std(axis=1) < 0.01 * peer.std(axis=1)).all()


def test_the_constants_load_without_scipy():
    code = "import sys, appliance.analysis.nirs.beer_lambert; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
