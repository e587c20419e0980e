"""The raw topics, which are published between reads, against what is recorded."""

import numpy as np
import pytest

from appliance.feed import Client
from appliance.hardware.settings import BoardSettings
from appliance.simulation.board import open_simulated_board
from appliance.simulation.settings import SimulationSettings
from appliance.storage.night.frames import to_block
from appliance.supervisor.loop import Supervisor
from tests.supervisor.harness import PATIENCE_S, fault, until

FAULTS = fault("lead_off", 3, 1, "ECG") + fault("drdy_stop", 5, 0.3) + fault("rail", 6, 1, "ECG")


@pytest.mark.parametrize("board", ["", "board.slot_ms = 4", 'board.profile = "pieeg-8"'])
def test_the_feed_has_each_recorded_sample_once_with_its_value_and_time(box, endpoint, board):
    settings = f'{board}\n[[simulation.faults]]\nkind = "corrupt_frame"\nat_s = 7.5\n{FAULTS}'
    heard = {"signals": [], "optics": []}
    with (
        Client(endpoint, [*heard, "status"], catch_up=False) as client,
        box(settings, speed=6, duration_s=8.52) as running,
    ):
        for message in client.messages(PATIENCE_S):
            if message.topic in heard:
                heard[message.topic].append(message)
            elif message["state"] == "stopped":
                break
        (night,) = running.nights()
    stored = night.read(0, 8.52)
    wanted = {"signals": np.array(stored.signals)}
    if light := stored.light:
        wanted["optics"] = np.vstack([light.lit, light.ambient, light.current_ma])
    for topic, values in wanted.items():
        messages, rate_hz = heard[topic], heard[topic][0]["rate_hz"]
        firsts = [round(message.time_s * rate_hz) for message in messages]
        assert np.diff(firsts).tolist() == [each.array.shape[1] for each in messages[:-1]]
        assert set(np.diff([message.seq for message in messages])) == {1}
        got = np.hstack([message.array for message in messages])
        np.testing.assert_array_equal(got, values[:, firsts[0] :].astype(np.float32))
    assert np.isnan(wanted["signals"]).any()
    assert len({tuple(message.fields) for message in heard["signals"]}) == 1


def test_a_peek_leaves_its_samples_to_the_next_read():
    board = open_simulated_board(BoardSettings(), SimulationSettings(hours=3 / 3600), speed=None)
    assert board.peek(0, 100) is None and board.due_in_s(5) > 0
    board.start()
    until(lambda: board.due_in_s(750) == 0)
    board.stop()
    peek = board.peek(100, 52)
    assert board.peek(0, 750).samples == 250 and board.peek(750, 50) is None
    frames = board.read(750)
    signals = np.array(to_block(board.acquisition, frames).signals, np.float32)
    assert (peek.samples, peek.drdy_ns) == (50, frames.drdy_ns[100])
    assert peek.signals == signals[:, 100:150].tobytes()


def test_a_steady_night_takes_few_turns_and_keeps_its_light(box, endpoint, monkeypatch):
    turns, turn = [], Supervisor._turn
    monkeypatch.setattr(Supervisor, "_turn", lambda self: turns.append(1) or turn(self))
    with box(speed=1.0) as running, Client(endpoint, ["optics"], catch_up=False) as client:
        running.in_state("recording")
        until(lambda: not running.supervisor._backlog.is_busy)
        messages = client.messages(PATIENCE_S)
        began_s, _ = next(messages).time_s, turns.clear()
        last = next(message for message in messages if message.time_s > began_s + 4)
        assert len(turns) < 30
        assert np.isfinite(last.array).all()
