import numpy as np
import pytest
from sklearn import metrics

from appliance.analysis.staging.agreement import Agreement, confusion_of
from appliance.analysis.staging.gbdt import CLASSES


def test_the_figures_are_scikit_learns():
    rng = np.random.default_rng(0)
    expert = rng.choice(CLASSES, 500, p=(0.2, 0.1, 0.4, 0.1, 0.2))
    ours = np.where(rng.random(500) < 0.4, rng.choice([*CLASSES, "?"], 500), expert)
    found = Agreement.of(confusion_of(expert, ours))
    assert found.kappa == pytest.approx(metrics.cohen_kappa_score(expert, ours))
    assert found.accuracy == pytest.approx(metrics.accuracy_score(expert, ours))
    f1 = metrics.f1_score(expert, ours, labels=CLASSES, average=None)
    assert list(found.f1.values()) == pytest.approx(f1)
    matrix = metrics.confusion_matrix(expert, ours, labels=[*CLASSES, "?"])
    assert found.confusion == matrix[:5].tolist()


def test_n4_is_n3_and_an_epoch_that_the_expert_skipped_is_skipped():
    found = Agreement.of(confusion_of(["N4", "N3", "?"], ["N3", "N4", "W"]))
    assert (found.epochs, found.accuracy) == (2, 1)
    assert found.kappa is None
    assert found.f1["R"] is None
