"""`somnobox bridge`: pass the feed on to Lab Streaming Layer or MQTT."""

from __future__ import annotations

import argparse
import contextlib
import logging
import signal
import threading

from appliance.cli import options
from appliance.config import Config
from appliance.feed.bridges.identity import box_id
from appliance.feed.bridges.runner import Bridge, pump
from appliance.signals import InputError

EXAMPLE = "somnobox bridge mqtt --config config.toml"
log = logging.getLogger("somnobox")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "to",
        type=str.lower,
        choices=_BRIDGES,
        help="lsl: signals, hemoglobin and stages; mqtt: stage, heart rate and health, "
        "to the broker in the config file's [mqtt] section",
    )
    options.add_client(parser)


def run(arguments: argparse.Namespace) -> int:
    logging.basicConfig(format="%(message)s", level=logging.INFO)
    bridge, topics = _BRIDGES[arguments.to](options.config_from(arguments))
    over = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: over.set())
    with contextlib.closing(bridge):
        while not over.is_set():
            _follow(arguments, bridge, topics, over)
    return 0


def _follow(
    arguments: argparse.Namespace, bridge: Bridge, topics: tuple[str, ...], over: threading.Event
) -> None:
    """Until the feed's settings change: once it is shared, it wants a key on loopback too."""
    settings = options.config_from(arguments).feed
    with options.client_from(arguments, topics, catch_up=False) as feed:
        log.info("Listening for the box at %s", settings.address.local)
        pump(feed, bridge, over, lambda: options.config_from(arguments).feed != settings)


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


_BRIDGES = {"lsl": _lsl, "mqtt": _mqtt}
