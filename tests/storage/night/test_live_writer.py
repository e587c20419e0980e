import numpy as np

from appliance.simulation.sleeper import Sleeper
from appliance.storage.night import Night
from appliance.storage.night.description import SIGNALS_FILE, Description
from appliance.storage.night.encoder import Encoder
from appliance.storage.night.live_writer import LiveWriter
from tests.nights import SETUP, acquisition_for, frames_from, make_night


def test_signals_overwritten_by_another_nights_are_put_back_and_the_night_goes_on(tmp_path):
    sleeper = Sleeper(SETUP)
    first, second, theirs = (sleeper.next(3) for _ in range(3))
    other = make_night(tmp_path / "other", [theirs])
    writer = LiveWriter.create(tmp_path / "night", Description(acquisition=acquisition_for()))
    encoder = Encoder(acquisition_for())
    writer.watch(0)
    for block in (first, second):
        encoder.add(frames_from(block))
        writer.write(encoder.take())
        if block is first:
            (writer.folder / SIGNALS_FILE).write_bytes((other.path / SIGNALS_FILE).read_bytes())
    writer.end(encoder, "stopped")
    writer.release()
    sampled = np.concatenate([first.signals[0], second.signals[0]])
    np.testing.assert_allclose(Night(writer.folder).read(0, 6).signals[0], sampled, atol=0.02)
    assert SIGNALS_FILE in writer.faults
