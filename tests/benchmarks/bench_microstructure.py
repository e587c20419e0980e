"""Band powers, slow waves, coupling and arousals of a real night, beside SciPy and YASA."""

import tempfile
from typing import NamedTuple

import numpy as np
import somnobox
from scipy import signal

from appliance.results.qeeg import qeeg
from appliance.results.segments import SegmentOptions
from appliance.schema.sleep import AASM_STAGES
from tests.benchmarks.table import Row, show
from tests.recordings import DATA

RATE_HZ = 128


def welch_uv2(epochs, rate_hz, edges_hz):
    hz, density = signal.welch(epochs, rate_hz, nperseg=4 * rate_hz)
    inside = (hz >= edges_hz[0]) & (hz <= edges_hz[1])
    return np.trapezoid(density[..., inside], hz[inside])


class BesideYasa(NamedTuple):
    theirs: int
    matched: int
    trough_error_s: float
    phase_error_deg: float
    our_vector: complex
    their_vector: complex


class Night:
    """`ucddb018`, analyzed with its expert's stages."""

    def __init__(self, data):
        self.path = data / "sleep/ucddb018.edf"
        self.hypnogram = data / "sleep/ucddb018.hypnogram.txt"
        self.expert = np.array(self.hypnogram.read_text().split())
        self.five = np.char.replace(self.expert, "N4", "N3")
        recording = somnobox.open_recording(self.path)
        self.upright_uv = -recording.read(0, recording.duration_s).signals[0]
        parts = "stages,events,spectrum"
        self.results = somnobox.analyze(recording, parts=parts, hypnogram=self.expert)
        self.sleep = self.results.summary["sleep"]

    def row(self, stage, kind):
        table = self.results.tables["microstructure"]
        (row,) = np.flatnonzero((table["stage"] == stage) & (table["kind"] == kind))
        return {name: values[row] for name, values in table.items()}

    def delta_uv2(self, stage):
        """One of the five stages' mean delta power, by each output."""
        rows, tables = np.flatnonzero(self.five == stage), self.results.tables
        epochs = self.upright_uv[: len(self.five) * 30 * RATE_HZ].reshape(len(self.five), -1)
        options = SegmentOptions(stages=AASM_STAGES[stage], hypnogram=self.hypnogram)
        with tempfile.TemporaryDirectory() as out:
            measures = qeeg(self.path, out, options, parts=["tables"]).tables["measures"]
        is_delta = (measures["measure"] == "power") & (measures["band"] == "delta")
        return {
            "spectrum.csv": np.nanmean(tables["spectrum"]["delta_uv2"][rows]),
            "epochs.csv": np.nanmean(tables["epochs"]["slow_wave_activity_uv2"][rows]),
            "summary": self.sleep["aasm_stages"][stage]["slow_wave_activity_uv2"],
            "qeeg": measures["value"][is_delta][0],
            "SciPy": welch_uv2(epochs[rows], RATE_HZ, (0.5, 4)).mean(),
        }

    def beside_yasa(self):
        """YASA's slow waves of N2 and deeper, and ours that have a trough within 0.25 s."""
        import yasa

        theirs = yasa.sw_detect(self.upright_uv, RATE_HZ, coupling=True, verbose="error").summary()
        theirs = theirs[np.isin(self.five[(theirs["Start"] // 30).astype(int)], ("N2", "N3"))]
        events = self.results.tables["events"]
        slow = events["kind"] == "slow_wave"
        apart_s = np.abs(theirs["NegPeak"].to_numpy()[:, None] - events["trough_s"][slow])
        both = apart_s.min(axis=1) < 0.25
        ours = np.exp(1j * np.radians(events["slow_phase_deg"][slow][apart_s.argmin(axis=1)]))[both]
        peers = np.exp(1j * theirs["PhaseAtSigmaPeak"].to_numpy())[both]
        errors = apart_s.min(axis=1)[both], np.abs(np.angle(ours / peers, deg=True))
        return BesideYasa(
            len(theirs), both.sum(), *map(np.median, errors), ours.mean(), peers.mean()
        )

    def arousals(self):
        """Their number, those at 11-16 Hz, and the expert's awakenings that begin with one."""
        events, awake = self.results.tables["events"], self.expert == "W"
        onsets_s, hz = (events[c][events["kind"] == "arousal"] for c in ("onset_s", "frequency_hz"))
        before_s = 30 * (1 + np.flatnonzero(awake[1:] & ~awake[:-1]))[:, None] - onsets_s
        found = ((before_s > -20) & (before_s < 30)).any(axis=1)
        return len(hz), int(((hz >= 11) & (hz <= 16)).sum()), int(found.sum())


def _vector(vector):
    return f"{np.angle(vector, deg=True):.0f}°, strength {abs(vector):.2f}"


def rows():
    night = Night(DATA)
    for stage in ("N2", "N3"):
        found = night.delta_uv2(stage)
        peer = f"SciPy {found.pop('SciPy'):.0f}"
        ours = ", ".join(f"{name} {value:.0f}" for name, value in found.items())
        yield Row(f"delta power in the AASM's {stage}, µV²", ours, peer)
    both = night.beside_yasa()
    yield Row("slow waves that both find", str(both.matched), f"YASA {both.theirs}")
    errors = f"{1000 * both.trough_error_s:.0f} ms, {both.phase_error_deg:.0f}°"
    yield Row("their median difference in trough and phase", errors)
    yield Row("their coupling", _vector(both.our_vector), f"YASA {_vector(both.their_vector)}")
    yield Row("arousals; at 11-16 Hz; awakenings that begin with one", str(night.arousals()))


if __name__ == "__main__":
    show(rows())
