"""The public records of heart and breathing, and the measures that they are scored by."""

import msgspec
import numpy as np
from scipy import signal

from appliance.analysis.heart import analyzer, by_stage, sleep_wake
from appliance.analysis.heart.detector import BeatDetector
from appliance.analysis.heart.hrv import band_powers_ms2, features, normal_intervals
from appliance.analysis.heart.settings import HeartSettings
from appliance.analysis.respiration.detector import Breath, BreathDetector
from appliance.signals import EPOCH_S, Block, Channel, Kind, Setup, sample_at
from appliance.storage.recordings import open_recording

BEAT_TOLERANCE_S = 0.15
BREATH_TOLERANCE_S = 1.0


def lead(path, kind):
    """The samples and the rate of a file's first channel of one kind."""
    recording = open_recording(path)
    row = recording.setup.indices(kind)[0]
    samples = recording.read(0, recording.duration_s).signals[row]
    return samples, recording.setup.channels[row].rate_hz


def marked_beats_s(path):
    table = path.with_name(path.name.split(".")[0] + ".beats.csv")
    return np.loadtxt(table, delimiter=",", skiprows=1, usecols=0)


def marked_breaths_s(path, annotator=2):
    marks = np.loadtxt(path.with_suffix(".breaths.csv"), delimiter=",", skiprows=1)
    return np.sort(marks[marks[:, 1] == annotator, 0])


def tally(found_s, marked_s, tolerance_s):
    """Hits, false finds and misses, with each mark matched at most once."""
    hits = found = marked = 0
    while found < len(found_s) and marked < len(marked_s):
        lag_s = found_s[found] - marked_s[marked]
        hits += abs(lag_s) <= tolerance_s
        found += lag_s <= tolerance_s
        marked += lag_s >= -tolerance_s
    return np.array([hits, len(found_s) - hits, len(marked_s) - hits])


def f1(counts):
    hits, false, missed = np.reshape(counts, (-1, 3)).sum(axis=0)
    return 2 * hits / (2 * hits + false + missed)


def _stream(detector, samples, rate_hz):
    step = round(120 * rate_hz)
    blocks = (samples[first : first + step] for first in range(0, len(samples), step))
    return [item for block in blocks for item in detector.feed(block)] + detector.finish()


def beats_s(ecg, rate_hz, method="pan-tompkins"):
    return np.array([beat.time_s for beat in _stream(BeatDetector(rate_hz, method), ecg, rate_hz)])


def belt_detections(belt, rate_hz, kind=Breath):
    return [
        item for _, item in _stream(BreathDetector(rate_hz), belt, rate_hz) if type(item) is kind
    ]


def breath_peaks_s(belt, rate_hz):
    return np.array([breath.peak_s for breath in belt_detections(belt, rate_hz)])


def analyze(rate_hz, block_s=120.0, parts=("heart", "breath"), settings=None, **signals):
    """The output for signals named by their kind, with every live result in `results`."""
    setup = Setup(tuple(Channel(name, Kind(name), rate_hz) for name in signals))
    running = analyzer.build(setup, settings or HeartSettings(), parts)
    length = len(next(iter(signals.values())))
    results = []
    for index in range(int(np.ceil(length / rate_hz / block_s))):
        span = slice(*(sample_at(edge * block_s, rate_hz) for edge in (index, index + 1)))
        results += running.feed(Block(tuple(samples[span] for samples in signals.values())))
    output = running.finish()
    output.results[:0] = results
    return output


def scored_hearts(data):
    """For each record, its person, its beat times and the number of each epoch's stage."""
    for path in sorted((data / "heart-sleep").glob("*.hypnogram.txt")):
        stages = path.read_text().split()
        numbers = by_stage.stage_numbers(stages, np.arange(len(stages)) * EPOCH_S)
        yield path.name[:5], marked_beats_s(path), numbers


def wake_examples(data):
    """For each usable epoch, its person, the inputs of `heart_stage`, and whether it is wake."""
    columns = []
    for person, times_s, numbers in scored_hearts(data):
        intervals_s = np.diff(times_s)
        normal = normal_intervals(intervals_s, intervals_s > 0)
        inputs = sleep_wake.epoch_inputs(times_s[1:][normal], intervals_s[normal], len(numbers))
        usable = (numbers >= 0) & np.isfinite(inputs[:, 0])
        columns.append((np.full(usable.sum(), person), inputs[usable], numbers[usable] == 0))
    return [np.concatenate(column) for column in zip(*columns, strict=True)]


def left_out_calls(people, inputs, awake):
    """Whether each epoch is called wake by a fit to all other people."""
    called = np.zeros(len(awake), bool)
    for person in set(people):
        own = people == person
        weights = sleep_wake.fit(inputs[~own], awake[~own])
        called[own] = sleep_wake.calls(sleep_wake.p_wake(inputs[own], weights)) == "W"
    return called


def rate_errors_per_min(found_s, marked_s):
    """For each minute, how far the two rates of breathing differ; NaN with under two breaths."""

    def rate(times_s, start_s):
        inside = times_s[(times_s >= start_s) & (times_s < start_s + 60)]
        return 60 * (len(inside) - 1) / np.ptp(inside) if len(inside) > 1 else np.nan

    return [abs(rate(found_s, s) - rate(marked_s, s)) for s in range(0, int(marked_s[-1]), 60)]


def alpha_rates(data):
    """For each person, the α-rate with eyes open and with eyes closed."""

    def alpha_rate(path):
        recording = open_recording(path)
        running = analyzer.build(recording.setup, HeartSettings(), ("breath",))
        running.feed(recording.read(0, recording.duration_s))
        return running.finish().summary["calm"]["alpha_rate"]

    return [
        (alpha_rate(path), alpha_rate(path.with_name(path.name.replace("R01", "R02"))))
        for path in sorted((data / "multichannel").glob("S*R01.edf"))
    ]


def independent_sessions(count, breaths=300, seed=0):
    """Pairs of unrelated series: one that wanders, and means over overlapping minutes."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        wandering = signal.lfilter([1.0], [1.0, -0.8], rng.normal(size=breaths + 50))[50:]
        yield wandering, np.convolve(rng.normal(size=breaths + 14), np.ones(15), "valid")


def features_beside_neurokit(times_s):
    """Our features and NeuroKit2's, of every interval between some beats."""
    import neurokit2 as nk

    intervals_s = np.diff(times_s)
    ours = msgspec.to_builtins(features(times_s[1:], intervals_s, np.ones(len(intervals_s), bool)))
    ours["lf_and_hf_ms2"] = sum(band_powers_ms2(times_s[1:], 1000 * intervals_s)[1:])
    given = {"RRI": (1000 * intervals_s).round(4), "RRI_Time": times_s[1:]}
    time = nk.hrv_time(given).iloc[0]
    bands = nk.hrv_frequency(given, normalize=False, ulf=(0, 0), vlf=(0, 0.04)).iloc[0]
    lf, hf = bands["HRV_LF"], bands["HRV_HF"]
    return ours, {
        "mean_ms": time["HRV_MeanNN"],
        "sdnn_ms": time["HRV_SDNN"],
        "rmssd_ms": time["HRV_RMSSD"],
        "nn50": round(time["HRV_pNN50"] * len(intervals_s) / 100),
        "pnn50": time["HRV_pNN50"],
        "lf_and_hf_ms2": lf + hf,
        "lf_hf": lf / hf,
        "tf_ms2": bands["HRV_VLF"] + lf + hf,
        "hf_n": 100 * hf / (lf + hf),
        "lf_n": 100 * lf / (lf + hf),
    }
