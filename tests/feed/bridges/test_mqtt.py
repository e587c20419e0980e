import contextlib
import json
import subprocess

import jinja2
import pytest

from appliance.feed.bridges import mqtt, runner
from appliance.feed.bridges.broker import Broker
from appliance.feed.bridges.settings import MqttSettings
from appliance.signals import InputError
from tests.feed.boxes import publishing
from tests.feed.bridges.mosquitto import PASSWORD, USER, Watcher
from tests.feed.bridges.rigs import beat, pumping, status
from tests.feed.bridges.rigs import stage as stage_fields
from tests.supervisor.harness import until
from tests.system.processes import started


def settings_for(broker, **changes):
    given = {"host": "127.0.0.1", "port": broker.port, "username": USER, "password": PASSWORD}
    return MqttSettings(**given | changes)


@contextlib.contextmanager
def bridged(broker, name, **changes):
    endpoint = f"ipc://{broker.folder}/{name}"
    bridge = mqtt.MqttBridge(settings_for(broker, **changes), broker.folder, name)
    with publishing(broker.folder, endpoint) as box, pumping(endpoint, bridge, mqtt.TOPICS):
        for topic in mqtt.TOPICS:
            box.await_subscriber(topic)
        yield box


def sleep(box, stage, onset_s, rate_bpm=55.0, **fields):
    box.publish("heart", [onset_s + 29], **beat(rate_bpm))
    box.publish("stage", [onset_s], **stage_fields(stage))
    box.publish("status", [onset_s + 31], **status(**fields))


def shown(watcher):
    """Each entity's value by its name, worked out as Home Assistant does."""
    values = {}
    for entity in watcher.entities().values():
        assert watcher.last(entity["availability_topic"]) == "online"
        state = json.loads(watcher.last(entity["state_topic"]))
        for key, name in (("value_template", entity["name"]), ("json_attributes_template", "More")):
            if key in entity:
                template = jinja2.Template(entity[key], undefined=jinja2.StrictUndefined)
                values[name] = template.render(value_json=state)
        assert values[entity["name"]] in [*entity.get("options", values.values()), "None"]
        assert entity["expire_after"] > 2 * mqtt.REPEAT_S
    return values


def test_home_assistant_is_told_how_to_show_the_stage_the_heart_and_the_health(broker):
    warning = 'The disk is "slow" {{ 1 }}'
    with bridged(broker, "a") as box, Watcher(broker) as watcher:
        battery = {"percent": 80.0, "hours_left": 9.0, "is_low": False}
        sleep(box, "N2", 60, warnings=[warning], battery=battery)
        watcher.await_state("a", stage="N2", stage_onset_s=60, night="night")
        values = shown(watcher)
    assert json.loads(values.pop("More")) == {"warnings": [warning]}
    assert values == {
        "Sleep stage": "N2",
        "Heart rate": "55.0",
        "State": "recording",
        "Electrodes": "ON",
        "Problem": "ON",
        "Battery": "80.0",
        "Free space": "12.3",
    }
    assert "homeassistant/sensor/somnobox_a/sleep_stage/config" in watcher.entities()


def test_values_that_stop_coming_become_unknown_and_none_is_retained(broker):
    with bridged(broker, "a") as box, Watcher(broker) as watcher:
        sleep(box, "R", 60)
        watcher.await_state("a", stage="R")
        box.publish("status", [300], **status())
        watcher.await_state("a", stage=None, heart_rate_bpm=None)
        assert shown(watcher).items() >= {"Sleep stage": "None", "Problem": "OFF"}.items()
    with Watcher(broker) as late:
        late.await_word("a", "offline")
        late.until(lambda: len(late.entities()) == 7)
        assert late.last("somnobox/a/state") is None


def test_the_state_is_repeated_for_whoever_comes_later(broker, monkeypatch):
    monkeypatch.setattr(mqtt, "REPEAT_S", 0.05)
    with bridged(broker, "a", discovery_prefix="") as box:
        sleep(box, "N3", 0)
        for _ in range(2):
            with Watcher(broker) as watcher:
                watcher.await_state("a", stage="N3")
    assert not watcher.entities()


def test_a_box_that_stops_or_falls_silent_is_offline_until_it_is_back(broker, monkeypatch):
    with bridged(broker, "a") as box, Watcher(broker) as watcher:
        watcher.await_word("a", "offline")
        for state, word in [("waiting", "online"), ("stopped", "offline"), ("no_board", "online")]:
            box.publish("status", [0], **status(state=state))
            watcher.await_word("a", word)
        monkeypatch.setattr(runner, "SILENT_AFTER_S", 0.1)
        box.publish("status", [1], **status())
        watcher.await_word("a", "offline")


def test_two_boxes_share_a_broker(broker):
    with bridged(broker, "a") as one, bridged(broker, "b") as two, Watcher(broker) as watcher:
        sleep(one, "N1", 0, 50.0)
        sleep(two, "W", 0, 70.0)
        watcher.await_state("a", stage="N1", heart_rate_bpm=50)
        watcher.await_state("b", stage="W", heart_rate_bpm=70)
    entities = watcher.entities().values()
    assert len({entity["unique_id"] for entity in entities}) == 14
    assert len({entity["device"]["identifiers"][0] for entity in entities}) == 2


def test_a_broker_that_restarts_mid_night_gets_the_present_and_nothing_old(broker, caplog):
    secure = {"tls": True, "port": broker.tls_port, "ca_file": "broker.pem"}
    with bridged(broker, "a", **secure) as box:
        with Watcher(broker) as watcher:
            sleep(box, "N1", 0)
            watcher.await_state("a", stage="N1")
        broker.kill()
        until(lambda: "connection was lost" in caplog.text)
        sleep(box, "N2", 30)
        sleep(box, "N3", 60)
        until(lambda: "refused" in caplog.text)
        broker.start()
        with Watcher(broker) as watcher:
            watcher.await_state("a", stage="N3")
            assert shown(watcher)["Sleep stage"] == "N3"
    assert not [message for message in watcher.messages if b'"stage":"N2"' in message.payload]


def test_the_command_logs_in_with_certificates_and_leaves_a_will_when_it_is_killed(
    broker, endpoint
):
    (broker.folder / "secret.txt").write_text(f"{PASSWORD} \r\n", "utf-16")
    (config := broker.folder / "box.toml").write_text(
        f'state = "."\nfeed.endpoint = "{endpoint}"\nfeed.security = "curve"\n'
        f'[mqtt]\nname = "Zoë’s bed #2"\nhost = "127.0.0.1"\nport = {broker.mutual_port}\n'
        f'username = "{USER}"\npassword_file = "secret.txt"\ntls = true\nca_file = "broker.pem"\n'
        'certificate = "client.pem"\ncertificate_key = "client.key"\n',
        "utf-8",
    )
    with (
        publishing(broker.folder, endpoint, "curve") as box,
        Watcher(broker) as watcher,
        started("bridge", "mqtt", "--config", config, stderr=subprocess.PIPE) as bridge,
    ):
        sleep(box, "N4", 0)
        watcher.until(lambda: any(b'"stage":"N4"' in m.payload for m in watcher.messages))
        [name] = {m.topic.split("/")[1] for m in watcher.messages if m.topic.endswith("/state")}
        bridge.kill()
        watcher.await_word(name, "offline")
        log = bridge.stderr.read()
    assert name.startswith("zoe-s-bed-2")
    assert {entity["device"]["name"] for entity in watcher.entities().values()} == {"Zoë’s bed #2"}
    assert "Connected" in log and PASSWORD not in log


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"password": "wrong-secret"}, "check username and password"),
        ({"username": "", "password": ""}, "check username and password"),
        ({"password": "", "password_file": "absent"}, "absent: there is no such file"),
        ({"password": "", "password_file": "mosquitto.conf"}, "the password alone"),
        ({"tls": True}, "certificate is refused"),
        ({"tls": True, "ca_file": "client.pem"}, "certificate is refused"),
        ({"tls": True, "ca_file": "broker.pem", "host": "localhost"}, "mismatch"),
        ({"tls": True, "ca_file": "users"}, "users: not a usable certificate"),
        ({"tls": True, "certificate": "client.pem"}, "client.pem: not a usable certificate"),
    ],
)
def test_wrong_credentials_or_an_unknown_broker_are_refused_with_the_cause(broker, changes, words):
    port = broker.tls_port if changes.get("tls") else broker.port
    settings = settings_for(broker, port=port, **changes)
    with pytest.raises(InputError, match=words) as refusal:
        until(Broker(settings, broker.folder, "id", ("will", "offline")).poll)
    assert "wrong-secret" not in f"{refusal.value} {settings}"


@pytest.mark.parametrize(
    ("port", "changes"),
    [
        ("tls_port", {}),
        ("port", {"tls": True}),
        ("mutual_port", {"tls": True, "ca_file": "broker.pem"}),
    ],
)
def test_a_port_that_wants_something_else_is_named_in_the_log(broker, caplog, port, changes):
    settings = settings_for(broker, port=getattr(broker, port), **changes)
    link = Broker(settings, broker.folder, "id", ("will", "offline"))
    until(lambda: link.poll() or "tls" in caplog.text)
    assert f"127.0.0.1:{settings.port}" in caplog.text and not link.connections
