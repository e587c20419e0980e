"""Heart and breathing beside SleepECG and NeuroKit2. As a program it adds the paper's tables."""

import warnings

import msgspec
import neurokit2 as nk
import numpy as np
import sleepecg
from scipy import signal, stats

from appliance.analysis.base import ScoredRecording
from appliance.analysis.heart import by_stage
from appliance.analysis.heart.analyzer import analyze_beats, summarize
from appliance.analysis.heart.hrv import WINDOW_S
from appliance.analysis.heart.settings import HeartSettings
from appliance.analysis.respiration.relaxation import shifted_correlation
from appliance.schema.heart import FEATURES, HrvColumns
from appliance.signals import EPOCH_S, SAMPLE_RATE_HZ, Kind, Stage
from tests.benchmarks import heart_measures as measures
from tests.benchmarks.heart_measures import BEAT_TOLERANCE_S, BREATH_TOLERANCE_S, f1, lead, tally
from tests.benchmarks.table import Row, cpu_seconds, show
from tests.recordings import DATA

NIGHT_S = 8 * 3600
NOISY_RECORD = "118e_6"
PAPERS_CONSTANT, PAPERS_B = -0.922, -5.776


def neurokit_beats(ecg, rate_hz):
    return nk.ecg_peaks(nk.ecg_clean(ecg, rate_hz), rate_hz)[1]["ECG_R_Peaks"]


def neurokit_breaths(belt, rate_hz):
    return nk.rsp_peaks(nk.rsp_clean(belt, rate_hz), rate_hz)[1]["RSP_Peaks"]


def beat_rows():
    detectors = {
        "pan-tompkins": measures.beats_s,
        "wavelet": lambda ecg, rate_hz: measures.beats_s(ecg, rate_hz, "wavelet"),
        "SleepECG": lambda ecg, rate_hz: sleepecg.detect_heartbeats(ecg, rate_hz) / rate_hz,
        "NeuroKit2": lambda ecg, rate_hz: neurokit_beats(ecg, rate_hz) / rate_hz,
    }
    clean, noisy = ({name: [] for name in detectors} for _ in range(2))
    for path in sorted((DATA / "ecg").glob("*.edf")):
        ecg, marked_s = lead(path, Kind.ECG), measures.marked_beats_s(path)
        for name, detect in detectors.items():
            counts = noisy if path.stem == NOISY_RECORD else clean
            counts[name].append(tally(detect(*ecg), marked_s, BEAT_TOLERANCE_S))
    for title, counts, least in (
        ("pooled", clean, 0.992),
        (NOISY_RECORD, noisy, f1(noisy["SleepECG"])),
    ):
        peers = ", ".join(f"{name} {f1(counts[name]):.4f}" for name in ("SleepECG", "NeuroKit2"))
        ours, wavelet = f1(counts["pan-tompkins"]), f1(counts["wavelet"])
        yield Row(f"Beats, F1, {title}", f"{ours:.4f}", peers, f"≥ {least:.3f}", ours >= least)
        yield Row(f"Beats by wavelet, F1, {title}", f"{wavelet:.4f}")


def breath_rows():
    ours, peers, our_errors, peer_errors = [], [], [], []
    for path in sorted((DATA / "breathing").glob("*.edf")):
        marked_s = measures.marked_breaths_s(path)
        belt, rate_hz = lead(path, Kind.BREATH)
        ours.append(tally(measures.breath_peaks_s(belt, rate_hz), marked_s, BREATH_TOLERANCE_S))
        peers.append(tally(neurokit_breaths(belt, rate_hz) / rate_hz, marked_s, BREATH_TOLERANCE_S))
        ecg, rate_hz = lead(path, Kind.ECG)
        derived_s = measures.analyze(rate_hz, ecg=ecg).tables["breaths"]["peak_s"]
        our_errors += measures.rate_errors_per_min(derived_s, marked_s)
        curve = nk.ecg_rsp(nk.signal_rate(neurokit_beats(ecg, rate_hz), rate_hz, len(ecg)), rate_hz)
        derived_s = nk.rsp_peaks(curve, rate_hz)[1]["RSP_Peaks"] / rate_hz
        peer_errors += measures.rate_errors_per_min(derived_s, marked_s)
    peer = f"NeuroKit2 {f1(peers):.3f}"
    yield Row("Breaths, F1", f"{f1(ours):.3f}", peer, "≥ 0.96", f1(ours) >= 0.96)
    yield Row(
        "Breaths from the ECG, error of each minute's rate",
        _errors(our_errors),
        f"NeuroKit2 {_errors(peer_errors)}",
    )


def _errors(per_min):
    known = np.isfinite(per_min).mean()
    return f"mean {np.nanmean(per_min):.1f}, median {np.nanmedian(per_min):.1f}/min ({known:.0%})"


def scored_windows():
    """The windows of all scored records as one table, and their stage numbers."""
    tables, stages = [], []
    for _, times_s, numbers in measures.scored_hearts(DATA):
        tables.append(analyze_beats(times_s, HeartSettings()).tables["hrv"])
        epochs = (tables[-1]["onset_s"] // EPOCH_S).astype(int)
        stages.append(np.append(numbers, -1)[epochs.clip(0, len(numbers))])
    hrv = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    return HrvColumns.from_table(hrv), np.concatenate(stages)


def variability_rows():
    ratios, names = [], (*FEATURES, "lf_and_hf_ms2")
    for _, times_s, _ in measures.scored_hearts(DATA):
        for start_s in range(0, int(times_s[-1]) - WINDOW_S, 2 * WINDOW_S):
            window_s = times_s[(times_s >= start_s) & (times_s < start_s + WINDOW_S)] - start_s
            if len(window_s) > 200 and np.diff(window_s).max() < 2:
                ours, peers = measures.features_beside_neurokit(window_s)
                ratios.append([(ours[name] + 1e-9) / (peers[name] + 1e-9) for name in names])
    for name, column in zip(names, np.abs(np.transpose(ratios) - 1), strict=True):
        spread = f"median {np.median(column):.1%}, 90th percentile {np.quantile(column, 0.9):.1%}"
        yield Row(f"{name}, difference from NeuroKit2 in {len(column)} windows", spread)


def stage_rows():
    """Each stage's mean interval, beside the plain mean of the intervals that end in it."""
    errors = {"within the stage": [], "in the paper's form": []}
    for _, times_s, numbers in measures.scored_hearts(DATA):
        output, names = analyze_beats(times_s, HeartSettings()), [*Stage]
        scored = ScoredRecording([names[n] for n in numbers], output.tables, output.summary)
        found = summarize(scored, HeartSettings()).summary["heart_sleep"]
        at = np.append(numbers, -1)[(times_s[1:] // EPOCH_S).astype(int).clip(0, len(numbers))]
        intervals_ms = 1000 * np.diff(times_s)
        for stage in found["paper_by_stage"]:
            plain_ms = intervals_ms[(at == names.index(stage)) & (intervals_ms < 2500)].mean()
            for errors_ms, key in zip(errors.values(), ("by_stage", "paper_by_stage"), strict=True):
                errors_ms.append(abs(found[key][stage]["mean_ms"]["mean"] - plain_ms))
    for name, errors_ms in errors.items():
        figures = f"{np.median(errors_ms):.1f}, {max(errors_ms):.0f}"
        yield Row(f"mean interval {name}: median and largest error, ms", figures)


def sleep_rows():
    people, inputs, awake = measures.wake_examples(DATA)
    called = measures.left_out_calls(people, inputs, awake)
    ours = by_stage.agreement(awake, called)
    each = [by_stage.agreement(awake[people == p], called[people == p]) for p in set(people)]
    kappas = [person.kappa for person in each]
    hrv, numbers = scored_windows()
    known = (numbers >= 0) & np.isfinite(hrv.mean_ms)
    papers_calls = PAPERS_CONSTANT + PAPERS_B * hrv.mean_ms_scaled[known] > 0
    papers = by_stage.agreement(numbers[known] == 0, papers_calls)
    yield Row(
        "heart_stage, kappa with one person left out",
        f"{ours.kappa:.2f} (people {min(kappas):.2f} to {max(kappas):.2f})",
        f"the paper's coefficients {papers.kappa:.2f}",
        "≥ 0.25",
        ours.kappa >= 0.25,
    )
    yield Row("heart_stage, accuracy", f"{ours.accuracy:.1%}", f"asleep {1 - awake.mean():.1%}")


def calm_rows():
    gains = [closed / opened for opened, closed in measures.alpha_rates(DATA)]
    spread = f"{min(gains):.1f} to {max(gains):.1f} times"
    yield Row("α-rate, eyes closed over open", spread, "", "all over 1", min(gains) > 1)
    sessions = list(measures.independent_sessions(2000))
    ours = np.mean([shifted_correlation(*session)[1] <= 0.05 for session in sessions])
    textbook = np.mean([stats.pearsonr(*session)[1] <= 0.05 for session in sessions])
    yield Row(
        "Calm, rejections on independent synthetic series",
        f"{ours:.1%}",
        f"textbook p {textbook:.1%}",
        "about 5 %",
        0.03 < ours < 0.07,
    )


def _night(folder, kind):
    """Eight hours at the board's rate, from the public records end to end."""
    paths = [path for path in sorted((DATA / folder).glob("*.edf")) if path.stem != NOISY_RECORD]
    pieces = [
        signal.resample_poly(samples, SAMPLE_RATE_HZ, round(rate_hz), padtype="line")
        for samples, rate_hz in (lead(path, kind) for path in paths)
    ]
    return np.resize(np.concatenate(pieces), NIGHT_S * SAMPLE_RATE_HZ)


def _neurokit_heart(ecg):
    peaks = neurokit_beats(ecg, SAMPLE_RATE_HZ)
    for start_s in range(0, NIGHT_S - WINDOW_S + 1, EPOCH_S):
        first, last = np.searchsorted(peaks / SAMPLE_RATE_HZ, [start_s, start_s + WINDOW_S])
        nk.hrv_time(peaks[first:last], SAMPLE_RATE_HZ)
        nk.hrv_frequency(peaks[first:last], SAMPLE_RATE_HZ)


def _neurokit_phases(belt):
    clean = nk.rsp_clean(belt, SAMPLE_RATE_HZ)
    _, turns = nk.rsp_peaks(clean, SAMPLE_RATE_HZ)
    nk.signal_rate(turns["RSP_Troughs"], SAMPLE_RATE_HZ)
    nk.rsp_symmetry(clean, turns)


def speed_rows():
    ecg, belt = _night("ecg", Kind.ECG), _night("breathing", Kind.BREATH)
    ours_s = cpu_seconds(lambda: measures.analyze(SAMPLE_RATE_HZ, parts=("heart",), ecg=ecg))
    peer_s = cpu_seconds(lambda: _neurokit_heart(ecg), repeats=1)
    times = (f"{ours_s:.2f} s", f"NeuroKit2 {peer_s:.2f} s")
    yield Row("Beats and variability of 8 h, CPU", *times, "3 times as fast", peer_s >= 3 * ours_s)
    ours_s = cpu_seconds(lambda: measures.breath_peaks_s(belt, SAMPLE_RATE_HZ), repeats=5)
    peer_s = cpu_seconds(lambda: neurokit_breaths(belt, SAMPLE_RATE_HZ), repeats=5)
    times = (f"{ours_s:.2f} s", f"NeuroKit2 rsp_clean and rsp_peaks {peer_s:.2f} s")
    yield Row("Troughs and peaks of 8 h of breathing, CPU", *times, "no slower", ours_s <= peer_s)
    ours_s = cpu_seconds(lambda: measures.analyze(SAMPLE_RATE_HZ, parts=("breath",), breath=belt))
    peer_s = cpu_seconds(lambda: _neurokit_phases(belt), repeats=1)
    times = (f"{ours_s:.2f} s", f"NeuroKit2 with rate and symmetry {peer_s:.2f} s")
    yield Row("The same with each breath's indices, CPU", *times, "no slower", ours_s <= peer_s)


def rows():
    groups = (
        beat_rows,
        variability_rows,
        stage_rows,
        sleep_rows,
        breath_rows,
        calm_rows,
        speed_rows,
    )
    with warnings.catch_warnings(action="ignore"):
        return [row for group in groups for row in group()]


def show_papers_tables():
    tables = msgspec.to_builtins(by_stage.hrv_by_stage(*scored_windows()))
    print(f"\n{tables['epochs']} epochs; always asleep scores {tables['always_asleep']:.1%}")
    stages = tables["paper_by_stage"]
    columns = [*stages, *tables["correlation"]["nn50"], *tables["regression"]["nn50"]]
    print("| Feature |", " | ".join(columns), "|\n" + "|---" * (len(columns) + 1) + "|")
    for name in FEATURES:
        figures = [*tables["correlation"][name].values(), *tables["regression"][name].values()]
        cells = [f"{stage[name]['mean']:.4g}" for stage in stages.values()]
        print(f"| {name} |", " | ".join(cells + [f"{figure:.3f}" for figure in figures]), "|")


if __name__ == "__main__":
    show(rows())
    show_papers_tables()
