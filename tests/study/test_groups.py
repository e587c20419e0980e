import numpy as np
import pytest
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.weightstats import CompareMeans, DescrStatsW

from appliance.results.study.groups import People, group_differences, group_means
from appliance.schema.study import Measure, NightKey

MEASURES = [Measure("t", "change_um", stage=str(number)) for number in range(1500)]


def study(effect, *, crossover, count=5):
    """Twelve people who differ far more than their one to three nights do."""
    rng, people, values = np.random.default_rng(1), People(), {"a": [], "b": []}
    for person in range(12):
        own = rng.normal(0, 1, count)
        for condition in "ab" if crossover else "ab"[person > 4]:
            level = own + effect * (condition == "b") + rng.normal(0, 0.3, count)
            nights = level + rng.normal(0, 0.2, (1 + person % 3, count))
            for night in nights.tolist():
                key = NightKey(str(person), "", condition, "")
                people.add(key, zip(MEASURES, night, strict=False))
            values[condition].append(nights.mean(axis=0))
    return people.means(), np.array(values["a"]), np.array(values["b"])


@pytest.mark.parametrize("crossover", [True, False])
def test_differences_are_those_of_statsmodels(crossover):
    people, a, b = study(0.3, crossover=crossover)
    rows = [row for _, row in group_differences(people, "a")]
    if crossover:
        peer = DescrStatsW(b - a)
        (low, high), p = peer.tconfint_mean(), peer.ttest_mean()[1]
    else:
        peer = CompareMeans(DescrStatsW(b), DescrStatsW(a))
        (low, high), p = peer.tconfint_diff(usevar="unequal"), peer.ttest_ind(usevar="unequal")[1]
    ours = [(row.low, row.high, row.p, row.p_holm) for row in rows]
    np.testing.assert_allclose(np.transpose(ours), [low, high, p, multipletests(p, method="h")[1]])


def test_means_are_those_of_statsmodels_over_people():
    people, a, b = study(0.3, crossover=True)
    ours = [(r.low, r.high, r.p) for _, r in group_means(people) if r.condition == "(all)"]
    peer = DescrStatsW((a + b) / 2)
    np.testing.assert_allclose(np.transpose(ours), [*peer.tconfint_mean(), peer.ttest_mean()[1]])


@pytest.mark.parametrize("crossover", [True, False])
def test_a_null_effect_is_significant_one_time_in_twenty_and_a_known_one_is_recovered(crossover):
    null, known = (
        [row for _, row in group_differences(study(effect, crossover=crossover, count=1500)[0])]
        for effect in (0.0, 2.0)
    )
    assert 0.035 < np.mean([row.p < 0.05 for row in null]) < 0.065
    assert np.mean([row.difference for row in known]) == pytest.approx(2, abs=0.05)
    assert 0.935 < np.mean([row.low < 2 < row.high for row in known]) < 0.965
