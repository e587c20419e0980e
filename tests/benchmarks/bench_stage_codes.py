"""How often real nights are asked about, with the usual stage numbers and with other ones."""

import csv

from appliance.signals import InputError
from appliance.storage.hypnograms.codes import assume_codes
from tests.benchmarks.table import Row, show
from tests.recordings import DATA

# The numbers of W, N1, N2, N3 and R.
USUAL = (0, 1, 2, 3, 5)
OTHERS = ((0, 2, 3, 5, 1), (0, 2, 3, 4, 1), (5, 3, 2, 0, 4), (5, 4, 3, 2, 0), (3, 2, 1, 0, 5))


def _asked(nights, numbers):
    codes, count = dict(zip("W123R", numbers, strict=True)), 0
    for night in nights:
        try:
            assume_codes("night", [codes.get(stage, 9) for stage in night])
        except InputError:
            count += 1
    return count


def rows():
    with (DATA / "sleep/hypnograms.tsv").open() as file:
        nights = [row["stages"] for row in csv.DictReader(file, delimiter="\t")]
    needless, some = _asked(nights, USUAL), nights[::5]
    caught = sum(_asked(some, numbers) for numbers in OTHERS)
    return [
        Row("Asked needlessly, usual numbers", f"{needless} of {len(nights)}"),
        Row("Asked, five other codings", f"{caught} of {len(some) * len(OTHERS)}"),
    ]


if __name__ == "__main__":
    show(rows())
