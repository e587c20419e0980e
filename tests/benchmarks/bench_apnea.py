"""Disturbed breathing against experts. `--train` adds the cross-validation, in a few minutes."""

import sys

import numpy as np
from scipy import stats
from sklearn.metrics import cohen_kappa_score, roc_auc_score

from appliance.analysis.heart import apnea, apnea_network, apnea_trees
from appliance.analysis.heart.detector import BeatDetector
from appliance.schema.events import EventColumns
from appliance.signals import EPOCH_S, Kind
from tests.benchmarks import heart_measures
from tests.benchmarks.table import Row, show
from tests.recordings import DATA
from tests.training import apnea as training
from tests.training import apnea_trees as boosting

IRREGULAR = ("106", "119", "201", "202", "203", "207", "208", "223")
"""The records with fibrillation, flutter or long runs of bigeminy, by the database's notes."""


def withheld(beats_s, minutes, typical=None):
    return np.array(
        [bool(apnea.reason_to_withhold(beats_s, 60 * m, typical)) for m in range(minutes)]
    )


def agreement_rows(title, nights, probabilities):
    absent = [withheld(night.beats_s, len(night.disturbed)) for night in nights]
    shares = [np.mean(p[~gone] >= 0.5) for p, gone in zip(probabilities, absent, strict=True)]
    given, truth = ~np.concatenate(absent), np.concatenate([n.disturbed for n in nights]) == 1
    p = np.concatenate(probabilities)
    right, ahi = (p >= 0.5) == truth, [night.ahi for night in nights]
    yield Row(f"{title}: minutes right, of those with a value", f"{right[given].mean():.1%}")
    yield Row("The same, with a withheld minute as wrong", f"{(right & given).mean():.1%}")
    yield Row("Minutes withheld", f"{1 - given.mean():.1%}")
    kappa = cohen_kappa_score(truth[given], p[given] >= 0.5)
    yield Row("Kappa; AUC", f"{kappa:.2f}; {roc_auc_score(truth[given], p[given]):.3f}")
    r, rho = stats.pearsonr(shares, ahi)[0], stats.spearmanr(shares, ahi)[0]
    yield Row("A night's share against its AHI: r; rho", f"{r:.2f}; {rho:.2f}")
    worst = min(
        np.mean((q >= 0.5) == n.disturbed) for n, q in zip(nights, probabilities, strict=True)
    )
    yield Row("Minutes right in the worst night", f"{worst:.0%}")


def cross_validation_rows():
    nights = training.read_nights(DATA / "apnea")
    folds = training.folds(nights)
    networks = [
        training.train([n for n, f in zip(nights, folds, strict=True) if f != fold], fold)
        for fold in range(training.FOLDS)
    ]
    found = [
        apnea_network.probabilities(night.log_intervals, [networks[fold]])
        for night, fold in zip(nights, folds, strict=True)
    ]
    examples = list(zip(boosting.examples(nights), folds, strict=True))
    trees = [
        boosting.as_arrays(boosting.fit([e for own, f in examples if f != fold for e in own]))
        for fold in range(training.FOLDS)
    ]
    by_trees = [
        apnea_trees.probabilities(night.log_intervals, trees[fold])
        for night, fold in zip(nights, folds, strict=True)
    ]
    means = [(a + b) / 2 for a, b in zip(found, by_trees, strict=True)]
    yield from agreement_rows("People left out", nights, means)
    yield next(agreement_rows("The network alone", nights, found))
    yield next(agreement_rows("The trees alone", nights, by_trees))


def rhythm_rows():
    shares = {}
    for path in sorted((DATA / "ecg").glob("*.edf")):
        ecg, rate_hz = heart_measures.lead(path, Kind.ECG)
        detector = BeatDetector(rate_hz)
        beats = [*detector.feed(ecg), *detector.finish()]
        beats_s, typical = np.array([b.time_s for b in beats]), np.array([b.typical for b in beats])
        shares[path.stem] = withheld(beats_s, 30, typical).mean()
    listed = ", ".join(f"{name} {shares.pop(name):.0%}" for name in IRREGULAR)
    yield Row("Minutes withheld, irregular ECGs", listed)
    yield Row("The same, noise at −6 dB", f"{shares.pop('118e_6'):.0%}")
    yield Row(f"The same, the other {len(shares)}", f"{np.mean(list(shares.values())):.1%}")


def belt_events(samples, rate_hz):
    """The pauses and reductions of one belt."""
    output = heart_measures.analyze(rate_hz, parts=("breath",), breath=samples)
    return EventColumns.read(output.tables)


def belt_rows():
    events = belt_events(*heart_measures.lead(DATA / "apnea" / "slp60.edf", Kind.BREATH))
    labels = (DATA / "apnea" / "slp60.epochs.txt").read_text().splitlines()
    truth, starts_s = np.array(labels) != "N", EPOCH_S * np.arange(len(labels))[:, None]

    def agreement(some):
        # An event belongs to the one epoch that holds its middle.
        middles_s = some.onset_s + some.duration_s / 2
        ours = ((middles_s >= starts_s) & (middles_s < starts_s + EPOCH_S)).any(axis=1)
        return (
            f"{np.mean(ours == truth):.0%}; {cohen_kappa_score(truth, ours):.2f}; "
            f"{ours[truth].mean():.0%}; {truth[ours].mean():.0%}; {len(some)} events"
        )

    yield Row(
        "slp60's epochs: right; kappa; recall; precision",
        agreement(events),
        f"Pauses alone: {agreement(events.select(events.kind == 'pause'))}",
    )
    count = false = hours = 0
    for path in sorted((DATA / "breathing").glob("*.edf")):
        samples, rate_hz = heart_measures.lead(path, Kind.BREATH)
        events = belt_events(samples, rate_hz)
        count, hours = count + len(events), hours + len(samples) / rate_hz / 3600
        false += np.count_nonzero(events.kind == "reduction")
    yield Row(
        "Events in intensive care, all taken as false",
        f"{count} in {hours:.1f} h ({count / hours:.1f} an hour), {false} of them reductions",
    )


def rows():
    yield from belt_rows()
    yield from rhythm_rows()


if __name__ == "__main__":
    show([*rows(), *(cross_validation_rows() if "--train" in sys.argv else ())])
