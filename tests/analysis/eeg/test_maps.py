import mne
import numpy as np
import pytest
from mne.channels.interpolation import _make_interpolation_matrix
from scipy import stats

from appliance.analysis.eeg import electrodes, map_statistics, scalp
from tests.analysis.eeg.processes import SIXTEEN
from tests.benchmarks import bench_eeg_maps

MAPPER = scalp.Mapper(SIXTEEN)
needs_spherical_head = pytest.mark.skipif(
    "spherical_1005" not in mne.channels.get_builtin_montages(),
    reason="this MNE has no spherical 10-05 montage to compare with",
)


def random_maps(people, seed):
    return MAPPER(np.random.default_rng(seed).normal(size=(people, 16)))


@pytest.mark.parametrize(
    ("label", "name"),
    [
        ("Fc5.", "FC5"),
        ("EEG C3-A2", "C3"),
        ("T3", "T7"),
        ("EEG FP1-REF", "Fp1"),
        ("C4M1", "C4"),
        ("o2:a1", "O2"),
        ("POL T6", "P8"),
        ("Cz..", "Cz"),
        ("EEG", None),
        ("EMG Chin", None),
    ],
)
def test_names_match_as_files_spell_them(label, name):
    assert electrodes.electrode_name(label) == name


def test_a_bipolar_chain_has_no_places_but_a_shared_reference_has():
    assert len(electrodes.place(["Fp1-F7", "F7-T3", "T3-T5", "T5-O1"])) <= 1
    assert len(electrodes.place(["F3-Cz", "F4-Cz", "O1-Cz"])) == 3


@needs_spherical_head
def test_positions_are_those_of_mnes_spherical_head():
    known = mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    names = [name for name in electrodes.POSITIONS if name in known]
    theirs = np.array([known[name] / np.linalg.norm(known[name]) for name in names])
    assert len(names) > 75
    assert np.vecdot(theirs, electrodes.positions(names)).min() > np.cos(np.radians(1))


def test_a_pixel_is_the_mean_of_its_nearest_electrodes_by_inverse_distance():
    # From Cz, these lie 18°, 36°, 54° and 72° away.
    sites = electrodes.positions(["C1", "Fz", "C6", "Oz"])
    (weights,) = scalp.neighbor_weights(electrodes.positions(["Cz"]), sites, 3)
    assert weights == pytest.approx(np.array([6, 3, 2, 0]) / 11)


def test_the_spline_is_mnes():
    sites, points = electrodes.positions(SIXTEEN), electrodes.positions(["Cz", "Oz", "FC5"])
    expected = _make_interpolation_matrix(sites, points)
    assert scalp.spline_weights(points, sites) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("interpolation", ["neighbors", "spline"])
def test_the_nose_is_at_the_top_and_the_sides_mirror(interpolation):
    left, right = scalp.Mapper(SIXTEEN, interpolation)(np.eye(16)[[3, 4]])
    row, column = np.unravel_index(np.nanargmax(left), left.shape)
    assert max(row, column) < 26
    np.testing.assert_allclose(left, right[:, ::-1], atol=1e-6)
    assert np.isnan(left[0, 0])
    facts = map_statistics.describe(left, SIXTEEN)
    assert facts["max_near"] == "F3"
    assert facts["left_mean"] > facts["right_mean"]
    assert facts["front_mean"] > facts["back_mean"]


def test_scalp_far_from_every_electrode_stays_blank():
    values = scalp.Mapper(["Fp1", "Fp2", "F3", "F4", "Fz"])(np.ones(5))
    assert values[10, 32] == pytest.approx(1)
    assert np.isnan(values[48:]).all()


def test_an_electrode_that_is_left_out_has_no_say_in_its_own_value():
    assert np.diag(scalp.leave_one_out(np.eye(16), SIXTEEN, "spline")).tolist() == [0] * 16


def test_z_and_t_match_scipy():
    first, second = random_maps(6, 0), random_maps(6, 1) + 1
    z = stats.zmap(first[:1], second, ddof=1)[0]
    np.testing.assert_allclose(map_statistics.z_map(first[0], second), z)
    unpaired = map_statistics.t_map(first[:4], second)
    np.testing.assert_allclose(unpaired.t, stats.ttest_ind(first[:4], second).statistic)
    paired = map_statistics.t_map(first, second, paired=True)
    np.testing.assert_allclose(paired.t, stats.ttest_rel(first, second).statistic)
    assert (unpaired.degrees_of_freedom, paired.degrees_of_freedom) == (8, 5)


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize(
    ("tail", "fold"), [("both", np.abs), ("greater", np.positive), ("less", np.negative)]
)
def test_the_corrected_p_is_that_of_scipys_permutation_test(paired, tail, fold):
    first, second = (random_maps(5, seed)[:, 20:44:8, 20:44:8] + seed for seed in (0, 1))
    test = stats.ttest_rel if paired else stats.ttest_ind

    def largest(a, b, axis):
        return fold(test(a, b, axis=axis).statistic).max(axis=-1)

    expected = stats.permutation_test(
        [group.reshape(5, -1).T for group in (first, second)],
        lambda a, b, axis: largest(a, b, axis)[..., None] * np.ones(9),
        permutation_type="samples" if paired else "independent",
        alternative="greater",
        axis=-1,
    )
    found = map_statistics.t_map(first, second, paired=paired, tail=tail)
    assert found.p.min() == pytest.approx(expected.pvalue[0])


@pytest.mark.parametrize("paired", [False, True])
def test_groups_that_do_not_differ_seldom_come_out_significant(paired):
    groups = (random_maps(24, seed)[:, ::4, ::4] for seed in range(300))
    found = [map_statistics.t_map(x[:12], x[12:], paired=paired, permutations=200) for x in groups]
    alarms = sum(np.nanmin(one.p) <= 0.05 for one in found)
    low, high = stats.binom.interval(0.99, 300, 0.05)
    assert low <= alarms <= high


@needs_spherical_head
def test_real_maps_meet_every_target(data):
    rows = bench_eeg_maps.rows()
    assert [row for row in rows if row.target and not row.met] == []
    assert sum(bool(row.target) for row in rows) >= 6


def test_the_best_of_twenty_relabelings_is_significant_at_five_percent():
    first, second = np.array([[5.0], [6.0], [7.0]]), np.array([[1.0], [2.0], [3.0]])
    assert map_statistics.t_map(first, second, tail="greater").p.tolist() == [0.05]
