"""Speed of the spectral monitor beside SciPy, and of a map beside MNE."""

from functools import partial

import numpy as np
from mne.viz.topomap import _make_head_outlines, _setup_interp
from scipy import signal

from appliance.analysis.eeg import electrodes, scalp, spectrum_analyzer
from appliance.analysis.eeg.settings import QualitySettings, SpectrumSettings
from appliance.analysis.eeg.spectrogram import Spectrogram
from appliance.analysis.quality import analyzer as quality
from appliance.signals import Block, Setup
from appliance.storage.recordings import open_recording
from tests.benchmarks.table import Row, cpu_seconds, show
from tests.nights import SETUP
from tests.recordings import DATA

NIGHT_S = 8 * 3600
BLOCK_S = 120
TRIED_BLOCKS_S = (BLOCK_S, 480, 960)
MAPS = 200


def _red_noise(channels, duration_s):
    noise = np.random.default_rng(0).normal(0, 8, (channels, duration_s * 250))
    return signal.lfilter([1], [1, -0.95], noise) + 20_000


def _feed(analyzer, night):
    for block in night:
        analyzer.feed(block)


def _night_rows(name, setup, night):
    """Each takes the night in blocks of the length that suits it best: SciPy is slow on a whole."""
    settings, rate_hz = SpectrumSettings(), int(setup.channels[0].rate_hz)
    length = round(settings.frame_s * rate_hz)

    def pieces(block_s, overlap=0):
        size = block_s * rate_hz
        return [
            night[:, at : at + size + overlap] for at in range(0, night.shape[1] - length, size)
        ]

    def ours(block_s):
        spectrogram = Spectrogram(setup, settings)
        for piece in pieces(block_s):
            spectrogram(piece)

    def peer(block_s):
        for piece in pieces(block_s, length - rate_hz):
            signal.spectrogram(piece, rate_hz, "hamming", length, length - rate_hz)

    def with_messages():
        _feed(
            spectrum_analyzer.SpectrumAnalyzer(setup, settings),
            (Block(tuple(piece)) for piece in pieces(BLOCK_S)),
        )

    works = [partial(way, block_s) for way in (ours, peer) for block_s in TRIED_BLOCKS_S]
    # In turns, so that a change in the machine's load falls on all alike.
    times_s = np.min([[cpu_seconds(work, 1) for work in works] for _ in range(3)], axis=0)
    ours_s, peer_s = times_s.reshape(2, -1).min(axis=1)
    times = f"{ours_s:.3f} s", f"scipy.signal.spectrogram {peer_s:.3f} s"
    return [
        Row(f"AR monitor, {name}", *times, "no slower", ours_s <= peer_s),
        Row("The same as `analyze` runs it, with messages", f"{cpu_seconds(with_messages):.3f} s"),
    ]


def _live_row():
    def live():
        _feed(spectrum_analyzer.SpectrumAnalyzer(SETUP, SpectrumSettings()), seconds)
        _feed(quality.QualityAnalyzer(SETUP, QualitySettings()), seconds)

    seconds = [Block(tuple(piece)) for piece in np.hsplit(_red_noise(8, 600), 600)]
    return Row("Monitor and quality, live", f"{100 * cpu_seconds(live) / 600:.3f} % of a core")


def _map_rows(names, interpolation):
    values = np.random.default_rng(0).normal(size=(MAPS, len(names)))
    spots = 0.095 * electrodes.flatten(electrodes.positions(names))
    outlines = _make_head_outlines(np.array([0, 0, 0, 0.095]), spots, "head", (0.0, 0.0))
    _, x, y, peer = _setup_interp(spots, scalp.SIZE, "cubic", "head", outlines, "mean")
    peer.set_locations(x, y)
    mapper = scalp.Mapper(names, interpolation)
    set_up_s = cpu_seconds(lambda: scalp.Mapper(names, interpolation))
    ours_s = cpu_seconds(lambda: [mapper(row) for row in values]) / MAPS
    peer_s = cpu_seconds(lambda: [peer.set_values(row)() for row in values]) / MAPS
    return Row(
        f"One map's values, {len(names)} electrodes, {interpolation}",
        f"{1e6 * ours_s:.0f} µs ({peer_s / ours_s:.0f}×), after {1e3 * set_up_s:.0f} ms of set-up",
        f"MNE {1e6 * peer_s:.0f} µs, also without its set-up",
        "20× as fast",
        peer_s >= 20 * ours_s,
    )


def rows():
    setup = Setup(SETUP.channels[:4], mains_hz=50.0)
    found = _night_rows("8 h of 4 channels at 250 Hz", setup, _red_noise(4, NIGHT_S))
    if DATA.is_dir():
        recording = open_recording(DATA / "sleep" / "ucddb018.edf")
        setup = Setup(recording.setup.channels, mains_hz=50.0)
        night = np.array(recording.read(0, recording.duration_s).signals)
        found += _night_rows("ucddb018, 1 channel at 128 Hz", setup, night)
    dense = [name for name in electrodes.POSITIONS if electrodes.POSITIONS[name][2] > 0.1][:64]
    for names in (sorted(electrodes.TEN_TWENTY)[:16], dense):
        found += [_map_rows(names, interpolation) for interpolation in ("neighbors", "spline")]
    return [*found, _live_row()]


if __name__ == "__main__":
    show(rows())
