"""Contact told from the signal, on real recordings of people. We have none of open inputs."""

import numpy as np
from scipy.signal import resample_poly

from appliance.analysis.quality.contact import attached_seconds
from appliance.analysis.quality.faults import ON_SKIN
from appliance.dsp.gaps import runs
from appliance.signals import SAMPLE_RATE_HZ, Channel, Kind
from appliance.storage.recordings import open_recording
from tests.benchmarks.table import Row, show
from tests.recordings import DATA

PEOPLE = ("sleep/*.edf", "sleep/wake-and-deep/*.edf", "ads1299/*.bdf")


def contact(path):
    recording = open_recording(path)
    seconds = int(recording.duration_s)
    attached = []
    for values, channel in zip(
        recording.read(0, seconds).signals, recording.setup.channels, strict=True
    ):
        if channel.kind in ON_SKIN:
            values = resample_poly(values, SAMPLE_RATE_HZ, round(channel.rate_hz), padtype="line")
            attached += list(attached_seconds(values[None, : seconds * SAMPLE_RATE_HZ], [channel]))
    return np.any(attached, axis=0)


def pieeg():
    """The maker's recording, at gain 1."""
    frames = np.fromfile(DATA / "ads1299/pieeg_frames.bin", np.uint8).reshape(-1, 9, 3)[:, 1:]
    codes = (frames.astype(np.int64) @ [2**16, 2**8, 1] ^ 2**23) - 2**23
    channels = [Channel("EEG", Kind.EEG, SAMPLE_RATE_HZ, "uV", (-4.5e6, 4.5e6))] * 8
    return attached_seconds(codes.T * 4.5e6 / 2**23, channels).any(axis=0)


def rows():
    paths = [path for pattern in PEOPLE for path in sorted(DATA.glob(pattern))]
    if not paths:
        return []
    found = [contact(path) for path in paths] + [pieeg()]
    longest_s = max(stop - first for each in found for first, stop in [(0, 0), *runs(~each)])
    return [
        Row(
            f"Seconds with contact in {len(found)} recordings of people: all, worst file",
            f"{np.concatenate(found).mean():.1%}, {min(each.mean() for each in found):.1%}",
        ),
        Row("Longest stretch without it", f"{longest_s} s"),
    ]


if __name__ == "__main__":
    show(rows())
