"""Sleep events beside YASA, MNE and A7, and stages by rule beside an expert's.

No recording here has an expert's event marks, so these are agreements between detectors.
"""

import mne
import numpy as np
import yasa
from sklearn.metrics import cohen_kappa_score

from appliance.signals import EPOCH_S
from appliance.storage.recordings import open_recording
from tests.analysis.events.a7 import a7_spindles
from tests.analysis.events.found import agreement, detect, leads_of
from tests.benchmarks.table import Row, show
from tests.recordings import DATA


def rows():
    mne.set_log_level("ERROR")
    return [*_night(), *_montage(), *_rem(), *_awake()]


def _read(name):
    recording = open_recording(DATA / name)
    return leads_of(recording), recording.setup.channels[0].rate_hz


def _spans(result):
    return [] if result is None else result.summary()[["Start", "End"]].to_numpy().tolist()


def _beside(measure, ours, theirs, peer, least_overlap=0.2):
    precision, recall, f1 = agreement(ours, theirs, least_overlap)
    figures = f"{len(ours)}; precision {precision:.2f}, recall {recall:.2f}, F1 {f1:.2f}"
    return Row(measure, figures, f"{peer} {len(theirs)}")


def _night():
    leads, rate_hz = _read("sleep/ucddb018.edf")
    leads = {label: -samples for label, samples in leads.items()}  # It is stored upside down.
    (eeg,) = leads.values()
    expert = np.array((DATA / "sleep/ucddb018.hypnogram.txt").read_text().split())
    found = detect(leads, rate_hz)

    def during(spans, *stages):
        return [span for span in spans if expert[int(span[0] // EPOCH_S)] in stages]

    def density(spans):
        stages = (("W",), ("N1",), ("N2",), ("N3", "N4"), ("R",))
        minutes = [np.isin(expert, group).sum() * EPOCH_S / 60 for group in stages]
        counts = [len(during(spans, *group)) for group in stages]
        return ", ".join(f"{rate:.2f}" for rate in np.divide(counts, minutes))

    peers = {
        "spindle": _spans(yasa.spindles_detect(eeg, rate_hz, verbose="error")),
        "slow_wave": _spans(yasa.sw_detect(eeg, rate_hz, verbose="error")),
    }
    spindles = during(found.spans("spindle"), "N2")
    name = "ucddb018: spindles in N2"
    yield _beside(name, spindles, during(a7_spindles(eeg, rate_hz), "N2"), "offline A7")
    yield _beside(name, spindles, during(peers["spindle"], "N2"), "YASA")
    slow = (during(s, "N2", "N3", "N4") for s in (found.spans("slow_wave"), peers["slow_wave"]))
    yield _beside("ucddb018: slow waves in N2 to N4", *slow, "YASA")
    for kind in ("spindle", "slow_wave", "k_complex", "vertex_wave", "arousal"):
        peer = f"YASA {density(peers[kind])}" if kind in peers else ""
        measure = f"ucddb018: {kind} a minute in W, N1, N2, N3+N4, R"
        yield Row(measure, density(found.spans(kind)), peer)
    by_rule = np.array([epoch.rule_stage.value for epoch in found.epochs])
    five = (np.char.replace(stages[expert != "?"], "N4", "N3") for stages in (expert, by_rule))
    yield Row("ucddb018: five-stage kappa by rule", f"{cohen_kappa_score(*five):.2f}")


def _montage():
    leads, rate_hz = _read("sleep/full_montage.edf")
    found = detect(leads, rate_hz)
    theirs = _spans(yasa.sw_detect(leads["EEG C4"], rate_hz, verbose="error"))
    yield _beside(
        "full_montage: slow waves in C4", found.spans("slow_wave", "EEG C4"), theirs, "YASA"
    )
    left, right = leads["EOG EOG1"], leads["EOG EOG2"]
    bipolar = detect({"EEG C4": leads["EEG C4"], "EOG": right - left}, rate_hz)
    counts = [
        sum(start_s < 17 * 60 for start_s, _ in spans)
        for spans in (
            found.spans("rapid_eye_movement"),
            bipolar.spans("rapid_eye_movement"),
            _spans(yasa.rem_detect(left, right, rate_hz, verbose="error")),
        )
    ]
    yield Row(
        "full_montage: false rapid eye movements in 17 minutes of slow waves",
        f"{counts[0]} from two leads, {counts[1]} from one bipolar",
        f"YASA {counts[2]}",
    )


def _rem():
    leads, rate_hz = _read("sleep/rem_eog.edf")
    left, right = leads["EOG LOC"], leads["EOG ROC"]
    theirs = _spans(yasa.rem_detect(left, right, rate_hz, verbose="error"))
    for name, given in (("two leads", leads), ("one bipolar lead", {"EOG": right - left})):
        found = detect(given, rate_hz)
        ours = found.spans("rapid_eye_movement")
        yield _beside(f"rem_eog: rapid eye movements, {name}", ours, theirs, "YASA", 0)
        yield Row(f"rem_eog: false blinks, {name}", str(len(found.of("blink"))))


def _awake():
    """Five people awake. Fp2, above the right eye, stands in for the EOG."""
    ours, theirs, alpha, stages = [], [], {"R01": [], "R02": []}, []
    for index, path in enumerate(sorted(DATA.glob("multichannel/S*R0[12].edf"))):
        raw = mne.io.read_raw_edf(path, preload=True).rename_channels(lambda name: name.strip("."))
        central, behind, eye = raw.get_data(["C4", "O2", "Fp2"], units="uV")
        found = detect({"EEG C4": central, "EEG O2": behind, "EOG": eye}, raw.info["sfreq"])
        alpha[path.stem[-3:]] += [epoch.evidence.alpha_share for epoch in found.epochs]
        stages += [epoch.rule_stage for epoch in found.epochs]
        if path.stem.endswith("R01"):
            peaks = mne.preprocessing.find_eog_events(raw, ch_name="Fp2", thresh=100e-6)[:, 0]
            theirs += [(s - 0.1, s + 0.1) for s in 100 * index + raw.times[peaks]]
            ours += [np.add(span, 100 * index) for span in found.spans("blink")]
    yield _beside("multichannel: blinks with eyes open", ours, theirs, "MNE", 0)
    shares = ", ".join(f"{np.mean(values):.2f}" for values in alpha.values())
    yield Row("multichannel: alpha share with eyes open, closed", shares)
    yield Row(
        "multichannel: waking epochs that are W by rule", f"{stages.count('W')} of {len(stages)}"
    )


if __name__ == "__main__":
    show(rows())
