"""Group results, with the person as the unit: a person's nights are averaged first."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np
from scipy import special

from appliance.schema.study import (
    ALL_CONDITIONS,
    GroupDifference,
    GroupMean,
    Measure,
    NightKey,
    PersonMean,
)

_CHANGES = ("change_um", "response_um", "change")


class People:
    """Running sums for each measure, person and condition."""

    def __init__(self) -> None:
        self._means: dict[Measure, dict[tuple[str, str], PersonMean]] = {}

    def add(self, key: NightKey, values: Iterable[tuple[Measure, float]]) -> None:
        who = key.subject, key.condition
        for measure, value in values:
            mean = self._means.setdefault(measure, {}).setdefault(who, PersonMean(*who, 0, 0.0))
            mean.nights += 1
            mean.value += (value - mean.value) / mean.nights

    def means(self) -> dict[Measure, list[PersonMean]]:
        return {measure: list(each.values()) for measure, each in self._means.items()}


def group_means(people: Mapping[Measure, Sequence[PersonMean]]) -> list[tuple[Measure, GroupMean]]:
    """For all conditions together, and for each."""
    rows = []
    for measure, means in people.items():
        groups = {name: list(by.values()) for name, by in _by_condition(means).items()}
        for condition, values in {ALL_CONDITIONS: person_values(means), **groups}.items():
            mean, variance = _moments(values)
            low, high, p = _t_test(mean, variance / len(values), len(values) - 1)
            p = p if measure.measure in _CHANGES else math.nan
            sd = math.sqrt(variance)
            rows.append((measure, GroupMean(condition, len(values), mean, sd, low, high, p, p)))
    _correct([((measure.table, row.condition), row) for measure, row in rows])
    return rows


def person_values(means: Sequence[PersonMean]) -> list[float]:
    """Each person's mean over conditions."""
    values: dict[str, list[float]] = {}
    for each in means:
        values.setdefault(each.subject, []).append(each.value)
    return [sum(each) / len(each) for each in values.values()]


def group_differences(
    people: Mapping[Measure, Sequence[PersonMean]], reference: str | None = None
) -> list[tuple[Measure, GroupDifference]]:
    """Each condition less the reference; with none, each less every earlier one by name."""
    rows = []
    for measure, means in people.items():
        groups = _by_condition(means)
        names = sorted(groups, key=lambda name: name != reference)
        for base, name in itertools.combinations(names, 2):
            if reference in (None, base):
                rows.append((measure, _difference(name, base, groups[name], groups[base])))
    _correct([((measure.table, row.condition, row.reference), row) for measure, row in rows])
    return rows


def _difference(
    name: str, base: str, ours: Mapping[str, float], theirs: Mapping[str, float]
) -> GroupDifference:
    pairs = [ours[who] - theirs[who] for who in ours if who in theirs]
    first = [ours[who] for who in ours if who not in theirs]
    second = [theirs[who] for who in theirs if who not in ours]
    # The design decides the test, and never the values.
    if len(pairs) >= min(len(first), len(second)):
        test, used, left_out = "paired", len(pairs), len(first) + len(second)
        difference, variance = _moments(pairs)
        error2, df = variance / used, used - 1.0
    else:
        test, used, left_out = "welch", len(first) + len(second), len(pairs)
        (a, var_a), (b, var_b) = _moments(first), _moments(second)
        parts = ((var_a / len(first), len(first)), (var_b / len(second), len(second)))
        difference, error2 = a - b, sum(part for part, _ in parts)
        df = error2**2 / sum(v**2 / (n - 1) for v, n in parts) if error2 > 0 else math.nan
    low, high, p = _t_test(difference, error2, df)
    return GroupDifference(name, base, test, used, left_out, difference, low, high, df, p, p)


def _by_condition(means: Sequence[PersonMean]) -> dict[str, dict[str, float]]:
    names = sorted({each.condition for each in means} - {""})
    return {name: {m.subject: m.value for m in means if m.condition == name} for name in names}


def _moments(values: Collection[float]) -> tuple[float, float]:
    mean = math.fsum(values) / len(values)
    squares = math.fsum((value - mean) ** 2 for value in values)
    return mean, squares / (len(values) - 1) if len(values) > 1 else math.nan


def _t_test(mean: float, error2: float, df: float) -> tuple[float, float, float]:
    """The 95 % interval and p, from the squared standard error. Values all alike have neither."""
    error = math.sqrt(error2)
    if not error > 1e-9 * max(abs(mean), 1e-3):
        return math.nan, math.nan, math.nan
    half = float(special.stdtrit(df, 0.975)) * error
    return mean - half, mean + half, float(2 * special.stdtr(df, -abs(mean) / error))


def _correct(rows: Sequence[tuple[tuple[str, ...], GroupMean | GroupDifference]]) -> None:
    """Holm's correction within each family."""
    families: dict[tuple[str, ...], list[GroupMean | GroupDifference]] = {}
    for family, row in rows:
        if math.isfinite(row.p):
            families.setdefault(family, []).append(row)
    for members in families.values():
        members.sort(key=lambda row: row.p)
        steps = np.maximum.accumulate([r.p * (len(members) - at) for at, r in enumerate(members)])
        for row, p in zip(members, steps.tolist(), strict=True):
            row.p_holm = min(p, 1.0)
