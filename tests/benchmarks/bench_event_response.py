"""Event responses and short-channel regression: on synthetic nights, and beside MNE-NIRS."""

import numpy as np

from appliance.analysis.event_response import event_responses
from tests.analysis.nirs import probes
from tests.analysis.responding import SIZES_UM, night, shape
from tests.benchmarks.table import Row, show
from tests.recordings import DATA


def rows():
    tapping = sorted(DATA.glob("fnirs/tapping_*.snirf"))
    return [*recovery(), false_alarms(), *(peer(tapping) if tapping else [])]


def recovery():
    errors, inside = [], []
    for seed in range(100, 110):
        hbo, onsets_s, stages = night(seed)
        for response in event_responses({"hbo": hbo}, onsets_s, stages):
            truth = SIZES_UM[response.kind] * shape(response.time_s)
            inside.append(np.mean((response.low <= truth) & (truth <= response.high)))
            if response.stage == "all":
                errors.append(abs(response.peak / SIZES_UM[response.kind] - 1))
    return [
        Row(
            "Error of a known response's peak, 10 synthetic nights: mean, worst",
            f"{np.mean(errors):.0%}, {max(errors):.0%}",
            "",
            "20 %",
            max(errors) <= 0.2,
        ),
        Row("Seconds whose 95 % interval holds the truth", f"{np.mean(inside):.0%}"),
    ]


def false_alarms():
    found = 0
    for seed in range(200, 300):
        hbo, onsets_s, stages = night(seed, sizes_um={})
        found += any(r.responds for r in event_responses({"hbo": hbo}, onsets_s, stages))
    return Row(
        "Of 100 nights with no response, those that show one", str(found), "", "5", found <= 5
    )


def peer(paths):
    r, slope = np.array([probes.fir_agreement(path) for path in paths]).T
    short = np.array([np.median(probes.short_channel_agreement(path), axis=1) for path in paths])

    def listed(values):
        return ", ".join(f"{value:.2f}" for value in values)

    return [
        Row(
            "Tapping response against MNE-NIRS's FIR, r by file", listed(r), "", "0.9", min(r) > 0.9
        ),
        Row("The slope of ours on theirs", listed(slope)),
        Row("Short-channel regression against MNE-NIRS's by wavelength, r", listed(short[:, 0])),
        Row("The same against its plain call", listed(short[:, 1])),
        Row("Share of HbO's variance that the regression leaves", listed(short[:, 2])),
    ]


if __name__ == "__main__":
    show(rows())
