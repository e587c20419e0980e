"""A real night through real LSL outlets on loopback, with drifting light beside it."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import edfio
import numpy as np
import pylsl
import pytest

from appliance.storage.night import store
from appliance.storage.tables import read_table
from tests.benchmarks.table import Row, show
from tests.feed.bridges.inlets import lsl_on_loopback
from tests.hardware.lsl.senders import LIGHTS, await_inlets, lag_s, lead, outlet, push
from tests.recordings import DATA
from tests.supervisor.harness import until
from tests.system.processes import started

NIGHT = DATA / "sleep" / "ucddb018.edf"
LIGHT_HZ, DRIFT, WAVE_HZ = 7.8125, 100e-6, 0.25
PIECE_S, AHEAD_S = 10, 900


@dataclass
class Outcome:
    epochs: int
    agreement: float
    light_lag_s: float
    gaps: int


def record(folder, names, duration_s, send, *flags):
    """The night of `somnobox run --lsl`. `send` gets a function that tells the seconds stored."""
    data = folder / "nights"
    (config := folder / "config.toml").write_text('state = "state"\n')

    def stored_s():
        assert process.poll() in (None, 0)
        return sum(night.duration_s for night in store.list_nights(data)) if data.is_dir() else 0

    places = ("--config", config, "--data", data, "--feed", f"ipc://{folder}/feed")
    with started("run", "--lsl", names, "--duration", str(duration_s), *places, *flags) as process:
        send(stored_s)
        assert process.wait() == 0
    return store.list_nights(data)[-1]


def send_night(folder, path, start_s=0, duration_s=None):
    signal = edfio.read_edf(path).signals[0]
    rate_hz = round(signal.sampling_frequency)
    values = signal.data[start_s * rate_hz :]
    duration_s = duration_s or len(values) // rate_hz // 30 * 30
    values = values[: duration_s * rate_hz]
    part = edfio.EdfSignal(values, rate_hz, label=signal.label, physical_dimension="uV")
    edfio.Edf([part]).write(folder / "sent.edf")
    eeg = outlet("amp", "EEG", rate_hz, [lead(signal.label)])
    nirs = outlet("cap", "NIRS", LIGHT_HZ, LIGHTS)
    fast = np.arange(len(values)) / rate_hz
    slow = np.arange((duration_s + 5) * LIGHT_HZ) / LIGHT_HZ * (1 + DRIFT)
    jitter = np.random.default_rng(0).exponential(0.005, len(slow))
    light = np.array([1 + 0.01 * np.sin(2 * np.pi * WAVE_HZ * slow)] * 2)

    def send(stored_s):
        await_inlets(eeg, nirs)
        zero = pylsl.local_clock()
        for at_s in range(0, duration_s + PIECE_S, PIECE_S):
            if at_s % 300 == 0:
                until(lambda at_s=at_s: stored_s() >= at_s - AHEAD_S)
            a, b = (slice(*np.searchsorted(t, (at_s, at_s + PIECE_S))) for t in (fast, slow))
            push(nirs, light[:, b], zero + slow[b] + jitter[b])
            push(eeg, values[None, a], zero + fast[a])

    upside_down = ("--polarity", "inverted")
    night = record(folder, "amp,cap", duration_s, send, "--speed", "max", *upside_down)
    with started("analyze", folder / "sent.edf", "--out", folder / "file", *upside_down) as process:
        assert process.wait() == 0
    ours, theirs = (
        read_table(each / "epochs.csv")["live_stage"] for each in (night.path, folder / "file")
    )
    end_s = min(duration_s, 3660)
    minute = night.read(end_s - 60, end_s).light.lit[0]
    lag = lag_s(minute, end_s - 60 + np.arange(len(minute)) / night.setup.optics.rate_hz, WAVE_HZ)
    return Outcome(len(ours), float(np.mean(ours == theirs)), lag, len(night.breaks))


def rows():
    if not NIGHT.is_file():
        return []
    with (
        tempfile.TemporaryDirectory() as name,
        pytest.MonkeyPatch.context() as patch,
        lsl_on_loopback(Path(name), patch),
    ):
        found = send_night(Path(name), NIGHT)
    return [
        Row(
            f"ucddb018 through LSL: live stages that are those of analyze, of {found.epochs}",
            f"{found.agreement:.1%}",
            target="95 %",
            met=found.agreement >= 0.95,
        ),
        Row(
            "Light with 100 ppm of drift and 5 ms of jitter: error after an hour",
            f"{abs(found.light_lag_s) * 1e3:.1f} ms",
            target="20 ms",
            met=abs(found.light_lag_s) <= 0.02,
        ),
        Row("Gaps in that night", str(found.gaps), target="0", met=not found.gaps),
    ]


if __name__ == "__main__":
    show(rows())
