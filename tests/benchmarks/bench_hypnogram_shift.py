"""How often one scorer's stages are called shifted against another's, rightly and wrongly."""

import csv
from itertools import combinations

from appliance.results.hypnogram_shift import shift_epochs
from tests.benchmarks.table import Row, show
from tests.recordings import DATA

STAGES = {"W": "W", "1": "N1", "2": "N2", "3": "N3", "R": "R"}


def rows():
    nights = {}
    with (DATA / "sleep/hypnograms.tsv").open() as file:
        for row in csv.DictReader(file, delimiter="\t"):
            nights.setdefault(row["night"], []).append([STAGES.get(s, "?") for s in row["stages"]])
    alarms = [bool(shift_epochs(*two)) for n in nights.values() for two in combinations(n, 2)]
    found = [Row("Warned needlessly", f"{sum(alarms)} of {len(alarms)}")]
    for shift in (1, 4, 20):
        caught = sum(shift_epochs(["W"] * shift + n[0], n[1]) > 0 for n in nights.values())
        found.append(Row(f"Warned, {shift / 2:g} min late", f"{caught} of {len(nights)}"))
    return found


if __name__ == "__main__":
    show(rows())
