import numpy as np
import pytest
from sklearn import metrics

from appliance.analysis.staging.agreement import (
    Agreement,
    Calibration,
    confusion_of,
    intervals,
    kappa,
)
from appliance.analysis.staging.gbdt import CLASSES
from appliance.schema.staging import StageColumns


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


def test_the_interval_is_over_nights_and_not_over_epochs():
    expert = ["W", "N2"] * 500
    perfect, chance = confusion_of(expert, expert), confusion_of(expert, ["W"] * 1000)
    assert intervals(np.array([perfect])) == (None, None)
    assert intervals(np.array([perfect, chance])) == ((0, 1), (0.5, 1))
    (low, high), _ = intervals(np.array([perfect, chance] * 50))
    assert (low, high) == pytest.approx((0.402, 0.598), abs=0.015)


def test_calibration_is_the_gap_between_confidence_and_accuracy():
    expert = ["W"] * 10 + ["N4"] * 10 + ["?", "R"]
    epochs = StageColumns.from_table(
        {
            "stage": np.array(["W"] * 6 + ["N1"] * 4 + ["N3"] * 10 + ["W", "?"], object),
            "confidence": np.array([0.58] * 6 + [0.505] * 4 + [0.9] * 10 + [0.1, np.nan]),
            "review": np.arange(22) < 10,
        }
    )
    found = Calibration.of([(expert, epochs)])
    assert (found.error, found.review_share) == pytest.approx(((0.05 + 0.1) / 2, 0.5))
    assert found.kappa_after_review == kappa(confusion_of(expert, [*expert[:21], "?"]))
    tenth = ["W"] * 8 + ["N1"] * 2 + ["N3"] * 10 + ["W", "?"]
    assert found.kappa_after_tenth == kappa(confusion_of(expert, tenth))
