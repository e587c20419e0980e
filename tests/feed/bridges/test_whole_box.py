import signal

import numpy as np

from appliance.analysis.registry import ANALYZERS
from tests.feed.bridges.inlets import described, inlet_of, lsl_on_loopback, pull
from tests.feed.bridges.mosquitto import PASSWORD, USER, Mosquitto, Watcher
from tests.supervisor.harness import running, until
from tests.system.processes import started

PARTS = tuple(entry for entry in ANALYZERS if entry.name in ("sleep", "nirs", "heart"))


def test_both_commands_carry_a_simulated_night_from_a_feed_that_was_shared_after_they_began(
    tmp_path, monkeypatch
):
    config, log = tmp_path / "box.toml", tmp_path / "log"
    with lsl_on_loopback(tmp_path, monkeypatch), log.open("a") as errors:
        broker = Mosquitto(tmp_path)
        settings = (
            f"lsl.name = 'a'\n[mqtt]\nname = 'a'\nhost = '127.0.0.1'\nport = {broker.port}\n"
            f"username = '{USER}'\npassword = '{PASSWORD}'"
        )
        endpoint = f"ipc://{tmp_path}/feed"
        plain = f'state = "state"\nfeed.endpoint = "{endpoint}"\n{settings}'
        config.write_text(plain, "utf-8")
        with (
            broker,
            Watcher(broker) as watcher,
            started("bridge", "lsl", "--config", config, stderr=errors) as lsl,
            started("bridge", "mqtt", "--config", config, stderr=errors) as mqtt,
        ):
            until(lambda: log.read_text().count("Listening") == 2)
            shared = "feed.security = 'curve'\n"
            (draft := tmp_path / "draft").write_text(shared + plain, "utf-8")
            draft.replace(config)
            with running(tmp_path, endpoint, shared + settings, speed=15, analyzers=PARTS) as box:
                inlets = [inlet_of(f"somnobox-a-{t}") for t in ("signals", "hemoglobin", "stage")]
                (signals, _), (levels, _), ([[stage]], _) = map(pull, inlets, (250, 15, 1))
                labels = described(inlets[0], "label")
                watcher.until(lambda: watcher.await_state("a")["heart_rate_bpm"])
                watcher.until(lambda: watcher.await_state("a")["stage"])
                state = watcher.await_state("a", state="recording", source="simulated")
                for bridge in (lsl, mqtt):
                    bridge.send_signal(signal.SIGTERM)
                assert (lsl.wait(), mqtt.wait()) == (0, 0)
                watcher.await_word("a", "offline")
                night = box.close_night()
    assert labels == [channel.label for channel in night.setup.channels]
    recorded = np.array(night.read(0, night.duration_s).signals, np.float32)
    stretches = np.lib.stride_tricks.sliding_window_view(recorded[0], 250)
    assert (stretches == np.float32(signals)[:, 0]).all(axis=1).any()
    assert np.isfinite(levels[-1]).all() and stage in ("W", "N1", "N2")
    assert state["night"] == night.name
    written = [log, *(path for path in night.path.iterdir() if path.is_file())]
    assert not [path for path in written if "wörd".encode() in path.read_bytes()]
