"""The phases and spindles that cues hit in real nights, with the live stager as the gate.

The forecast has no fitted weights: it learns from the past of the night that it is in.
"""

from itertools import product
from unittest import mock

import numpy as np
from scipy import fft, signal

from appliance.analysis.pipeline import Pipeline
from appliance.config import Config
from appliance.results.cues import as_played, live_news
from appliance.results.inputs import AS_LABELED, open_with
from appliance.results.polarity import upright
from appliance.sound import phase
from appliance.sound.cues import CueRules
from appliance.sound.phase import circular
from appliance.sound.settings import SoundSettings
from tests.benchmarks.table import Row, show
from tests.recordings import DATA

TARGET_DEG = -45
TRIED = list(product((25, 26, 27), (15, 60)))
"""The two tuned numbers: `phase_sd_deg`, and the windows that the spectrum is a mean of."""


def nights():
    """Each person's channel, upright EEG, live stages, expert's stages and morning spindles."""
    folder = DATA / "sleep"
    for path in [*sorted(folder.glob("wake-and-deep/*.edf")), folder / "ucddb018.edf"]:
        recording = upright(open_with(path, AS_LABELED), "inverted")
        news = [each for *_, told in live_news(recording, Config()) for each in told]
        expert = np.array([*path.with_suffix(".hypnogram.txt").read_text().split(), "?"])
        eeg = recording.read(0, recording.duration_s).signals[0]
        spindles = morning_spindles(recording) if path.parent == folder else None
        yield recording.setup.channels[0], eeg, news, expert, spindles


def morning_spindles(recording):
    pipeline = Pipeline(recording.setup, Config().analysis, ("stages", "events"), recording.read)
    while pipeline.behind_s(recording.duration_s) > 0:
        list(pipeline.step(recording.duration_s))
    (output,) = pipeline.finish()[0].values()
    events = output.tables["events"]
    rows = events["kind"] == "spindle"
    return events["onset_s"][rows], events["duration_s"][rows]


def cue_times(channel, eeg, news, **settings):
    rules = CueRules(SoundSettings(**settings), channel)
    for each in news:
        rules.note(each)
    times_s = np.array([cue.time_s for cue in as_played(rules.feed(eeg))])
    return times_s[times_s < len(eeg) / channel.rate_hz - 1]


def true_errors_deg(channel, eeg):
    """At each sample: by the definition, over the whole night, with none of the product's code."""
    sos = signal.butter(2, (0.5, 2), "bandpass", fs=channel.rate_hz, output="sos")
    slow = signal.sosfiltfilt(sos, np.nan_to_num(eeg))
    return np.angle(signal.hilbert(slow, fft.next_fast_len(len(slow))), True) - TARGET_DEG


def hits(person):
    """For each setting: the errors of phase, the expert's stage at each cue, and deep minutes."""
    channel, eeg, news, expert, _ = person
    errors_deg, minutes = true_errors_deg(channel, eeg), np.isin(expert, ("N3", "N4")).sum() / 2
    for sd_deg, windows in TRIED:
        with mock.patch.object(phase, "REMEMBERED_WINDOWS", windows):
            times_s = cue_times(channel, eeg, news, mode="slow_wave", phase_sd_deg=sd_deg)
        samples = np.rint(times_s * channel.rate_hz).astype(int)
        yield errors_deg[samples], expert[(times_s // 30).astype(int)], minutes


def pooled(found):
    """The circular SD of some people's cues, and their number in a minute of deep sleep."""
    errors, stages, minutes = zip(*found, strict=True)
    rate = np.isin(np.concatenate(stages), ("N3", "N4")).sum() / sum(minutes)
    return circular(np.concatenate(errors)).sd_deg, rate


def margin(found):
    """How far the nearer of the two targets is met."""
    sd_deg, rate = pooled(found)
    return min(28 / sd_deg, rate / 4)


def left_out(people):
    """Each person's hits, with the tuned numbers chosen on the others, and with the defaults."""
    tried = dict(zip(TRIED, zip(*map(hits, people), strict=True), strict=True))
    defaults = tried[SoundSettings().phase_sd_deg, phase.REMEMBERED_WINDOWS]
    chosen = [
        max(tried, key=lambda key: margin(tried[key][:at] + tried[key][at + 1 :]))
        for at in range(len(people))
    ]
    return [tried[key][at] for at, key in enumerate(chosen)], chosen, defaults


def phase_rows(people):
    found, chosen, defaults = left_out(people)
    errors, stages, minutes = zip(*found, strict=True)
    deep = np.array([np.isin(each, ("N3", "N4")).sum() for each in stages])
    hit, rate = circular(np.concatenate(errors)), deep.sum() / sum(minutes)
    wake, rates = 100 * np.mean(np.concatenate(stages) == "W"), deep / minutes
    spreads = [circular(each).sd_deg for each in errors if len(each) >= 30]
    mean, sd = hit
    return [
        Row("Mean phase, from the target", f"{mean:+.1f}°", "", "10°", abs(mean) <= 10),
        Row("Circular SD", f"{sd:.1f}°", "a fixed delay 73°", "28°", sd <= 28),
        Row("Cues a minute of deep sleep", f"{rate:.1f}", "", "4", rate >= 4),
        Row("Cues in the expert's wake", f"{wake:.1f} %", "", "2 %", wake < 2),
        Row(
            "phase_sd_deg and windows, chosen on the others",
            ", ".join(map(str, sorted(set(chosen)))),
        ),
        Row(
            f"SD by person, of the {len(spreads)} with 30 cues or more",
            f"{min(spreads):.0f}° to {max(spreads):.0f}°",
        ),
        Row("With the defaults, on all", "SD {:.1f}°, {:.1f} a minute".format(*pooled(defaults))),
        Row("Cues a minute by person", f"{rates.min():.1f} to {rates.max():.1f}"),
    ]


def spindle_rows(channel, eeg, news, expert, spindles):
    onsets_s, durations_s = spindles
    asleep = np.isin(expert[(onsets_s // 30).astype(int)], ("N2", "N3", "N4"))
    times_s = cue_times(channel, eeg, news, mode="spindle")
    delays_s = times_s[:, None] - onsets_s
    within = (delays_s >= 0) & (delays_s <= durations_s)
    recall = within.any(axis=0)[asleep].mean()
    return [
        Row("Spindle to sound, median", f"{1e3 * np.median(delays_s[within]):.0f} ms", "300 ms"),
        Row("Cues within a spindle", f"{100 * within.any(axis=1).mean():.0f} % of {len(times_s)}"),
        Row("Spindles of N2 and N3 cued", f"{100 * recall:.0f} % of {asleep.sum()}", "71 %"),
    ]


def rows():
    people = list(nights())
    return [*phase_rows(people), *spindle_rows(*people[-1])]


if __name__ == "__main__":
    show(rows())
