import json

import msgspec
import numpy as np
import pytest
from scipy import signal

from appliance.analysis.base import ScoredRecording
from appliance.analysis.nirs.analyzer import summarize
from appliance.analysis.nirs.by_stage import hemoglobin_by_stage
from appliance.analysis.nirs.gls import regress
from appliance.analysis.nirs.settings import NirsSettings
from appliance.schema.hemoglobin import HemoglobinColumns
from appliance.schema.spectrum import SpectrumColumns
from appliance.signals import Stage
from appliance.storage.tables import read_table, write_table
from tests.analysis.nirs import probes

STAGES = [Stage(name) for name in ("W", "N2", "N3", "N2", "R", "N2") * 5 for _ in range(8)]
DEEP = np.repeat([stage is Stage.N3 for stage in STAGES], 30)


def tables(left, right, sites=("Fp1", "Fp2")):
    hbo = np.column_stack([left, right]).ravel()
    hbo = hbo + np.random.default_rng(0).normal(0, 0.1, len(hbo))
    return {
        "hemoglobin": {
            "time_s": np.repeat(np.arange(len(left), dtype=float), 2),
            "site": np.array(sites * len(left), dtype=object),
            "hbo_clean_um": hbo,
            "hbr_clean_um": -0.25 * hbo,
        }
    }


def test_stage_differences_survive_thirty_turns_and_the_leds_warming_up():
    stages, lit, optics, truth = probes.synthetic_night(0)
    output = probes.analyze(lit, optics)[1]
    hbo = hemoglobin_by_stage(HemoglobinColumns.read(output.tables), stages).sites["all"].groups.hbo
    changes = [hbo.levels[group].change_um for group in ("light", "deep", "rem")]
    assert changes == pytest.approx(probes.stage_changes(truth, stages), rel=0.2)
    assert hbo.differs


def test_a_night_with_drift_and_turns_but_no_stage_effect_shows_none():
    stages, lit, optics, _ = probes.synthetic_night(1, stage_effect=0)
    section = hemoglobin_by_stage(
        HemoglobinColumns.read(probes.analyze(lit, optics)[1].tables), stages
    )
    for grouping in section.sites["all"].stages, section.sites["all"].groups:
        assert [found.differs for found in grouping.values()] == [False] * 3


@pytest.mark.parametrize(("carried", "walk"), [(0, 0), (0.9, 0), (0.5, 0.3), (1, 0)])
def test_intervals_cover_the_truth_whatever_the_noise_remembers(carried, walk):
    rng = np.random.default_rng(0)
    noise = signal.lfilter([1], [1, -carried], rng.normal(size=(400, 200)), axis=0)
    noise += walk * rng.normal(size=noise.shape).cumsum(axis=0)
    noise[rng.random(400) < 0.1] = np.nan
    design = np.column_stack([np.sin(np.arange(400) / 8), np.ones(400)])
    fits = regress(design, noise + 2 * design[:, :1], np.zeros(400, bool))
    slopes = [fit.estimate(np.array([1.0, 0.0])) for fit in fits]
    assert 0.9 <= np.mean([slope.low < 2 < slope.high for slope in slopes]) < 0.995


def test_sides_transitions_and_slow_waves_show_what_was_put_in():
    found = tables(-2.0 * DEEP, -1.0 * DEEP)
    found["spectrum"] = {
        "onset_s": np.arange(len(STAGES)) * 30.0,
        "channel": np.full(len(STAGES), "C3", dtype=object),
        "artifact_pct": np.zeros(len(STAGES)),
        "delta_uv2": np.where(DEEP[::30], 1000.0, 100.0),
    }
    section = hemoglobin_by_stage(
        HemoglobinColumns.read(found), STAGES, SpectrumColumns.read(found)
    )
    stages = section.sites["all"].stages
    deep = [effect.levels["N3"].change_um for effect in stages.values()]
    assert deep == pytest.approx([-1.5, 0.375, -1.125], abs=0.02)
    assert stages.hbo.levels["N1"].change_um is None
    sides = section.left_right
    assert (sides.left, sides.right) == ("Fp1", "Fp2")
    assert sides.groups.hbo.levels["deep"].change_um == pytest.approx(-1, abs=0.02)
    kinds = {(kind.before, kind.after): kind for kind in section.transitions.kinds}
    expected = -1.5 * (np.array(section.transitions.time_s) > 0)
    assert kinds["light", "deep"].hbo.mean_um == pytest.approx(expected, abs=0.06)
    assert kinds["light", "deep"].count == 5
    assert section.slow_waves.hbo.um_per_db == pytest.approx(-0.15, abs=0.01)
    assert section.slow_waves.hbo.r < -0.95


def test_a_site_that_drops_out_in_one_stage_makes_no_stage_effect():
    right = np.where(DEEP, np.nan, 5.0)
    hemoglobin = HemoglobinColumns.read(tables(np.zeros(len(DEEP)), right))
    section = hemoglobin_by_stage(hemoglobin, STAGES)
    assert abs(section.sites["all"].groups.hbo.levels["deep"].change_um) < 0.1


def test_a_table_read_back_from_its_file_gives_the_same_figures(tmp_path):
    found = probes.analyze(probes.pulsing(1200))[1].tables
    write_table(tmp_path / "hemoglobin.csv", found["hemoglobin"])
    read = {"hemoglobin": read_table(tmp_path / "hemoglobin.csv")}
    first, second = (
        hemoglobin_by_stage(HemoglobinColumns.read(each), STAGES[:40]) for each in (found, read)
    )
    changes = [s.sites["all"].groups.hbo.levels["deep"] for s in (first, second)]
    assert msgspec.to_builtins(changes[0]) == pytest.approx(
        msgspec.to_builtins(changes[1]), abs=2e-4
    )


@pytest.mark.parametrize("stages", [["W"], ["N2"] * 40, ["W", "?", "N2", "R"] * 3, STAGES[:30]])
@pytest.mark.parametrize("duration_s", [1, 400])
def test_a_short_or_one_sided_night_gives_plain_values(stages, duration_s):
    found = tables(np.zeros(duration_s), np.full(duration_s, np.nan), ("S1_D1", "S1_D2"))
    section = hemoglobin_by_stage(HemoglobinColumns.read(found), [Stage(stage) for stage in stages])
    json.dumps(msgspec.to_builtins(section), allow_nan=False)
    assert not section.sites["all"].groups.hbo.differs
    assert section.left_right is None


def test_without_light_or_stages_there_is_no_section():
    for found, stages in (({}, STAGES), (tables(DEEP, DEEP), [Stage.UNKNOWN] * 9)):
        assert summarize(ScoredRecording(stages, found, {}), NirsSettings()).summary == {}
