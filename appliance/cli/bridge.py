"""`somnobox bridge`: pass the feed on to Lab Streaming Layer or MQTT."""

import contextlib
import logging
import signal
import threading
from typing import Annotated, Literal

import msgspec

from appliance.cli.flags import Flag
from appliance.cli.options import ClientFlags
from appliance.config import Config
from appliance.feed.bridges.runner import Bridge, box_id, run_bridge
from appliance.signals import InputError

EXAMPLE = "somnobox bridge mqtt --config config.toml"
log = logging.getLogger("somnobox")


class Options(msgspec.Struct, kw_only=True):
    to: Annotated[
        Literal["lsl", "mqtt"],
        Flag(
            "lsl: signals, light, hemoglobin and stages; mqtt: stage, heart rate and health, "
            "to the broker in the config file's [mqtt] section",
            parse=str.lower,
            positional=True,
        ),
    ]
    box: ClientFlags


def run(options: Options) -> int:
    logging.basicConfig(format="%(message)s", level=logging.INFO)
    open_bridge = _lsl if options.to == "lsl" else _mqtt
    bridge, topics = open_bridge(options.box.read_config())
    over = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: over.set())
    with contextlib.closing(bridge):
        while not over.is_set():
            _follow(options, bridge, topics, over)
    return 0


def _follow(
    options: Options, bridge: Bridge, topics: tuple[str, ...], over: threading.Event
) -> None:
    """Until the feed's settings change: once it is shared, it wants a key on loopback too."""
    settings = options.box.read_config().feed
    with options.box.connect(topics, catch_up=False) as feed:
        log.info("Listening for the box at %s", settings.address.local)
        run_bridge(feed, bridge, over, lambda: options.box.read_config().feed != settings)


def _lsl(config: Config) -> tuple[Bridge, tuple[str, ...]]:
    try:
        from appliance.feed.bridges.lsl import TOPICS, LslBridge
    except ModuleNotFoundError:
        raise InputError("pylsl is not installed; run: pip install pylsl") from None
    except RuntimeError:
        raise InputError("pylsl finds no liblsl; install it, and name it in PYLSL_LIB") from None
    return LslBridge(_box_id(config.lsl.name, config)), TOPICS


def _mqtt(config: Config) -> tuple[Bridge, tuple[str, ...]]:
    try:
        from appliance.feed.bridges.mqtt import TOPICS, MqttBridge
    except ModuleNotFoundError:
        raise InputError("paho-mqtt is not installed; run: pip install paho-mqtt") from None
    return MqttBridge(config.mqtt, config.state_folder, _box_id(config.mqtt.name, config)), TOPICS


def _box_id(name: str, config: Config) -> str:
    return box_id(name, config.keyring, config.feed.address.local)
