"""The stage, the heart rate and the box's health on an MQTT broker."""

from __future__ import annotations

import logging
import time
from pathlib import Path

from appliance.feed.bridges import home_assistant
from appliance.feed.bridges.broker import Broker
from appliance.feed.bridges.settings import MqttSettings
from appliance.feed.bridges.vitals import VitalsTracker
from appliance.feed.messages import Message
from appliance.schema.base import to_json

TOPICS = ("status", "stage", "heart")
REPEAT_S = 5.0
log = logging.getLogger("somnobox")


class MqttBridge:
    """Publishes the vitals. They are repeated and never retained, so none ages on the broker."""

    def __init__(self, settings: MqttSettings, folder: Path, box_id: str) -> None:
        base = f"{settings.prefix}/{box_id}"
        self._state_topic, self._availability_topic = f"{base}/state", f"{base}/availability"
        will = (self._availability_topic, "offline")
        self._broker = Broker(settings, folder, f"somnobox-{box_id}", will)
        self._discovery = home_assistant.discovery(
            settings.discovery_prefix,
            box_id,
            settings.name,
            self._state_topic,
            self._availability_topic,
        )
        if not settings.discovery_prefix:
            self._discovery.clear()
        self._vitals = VitalsTracker()
        self._connections = 0
        self._said_online: bool | None = None
        self._sent: list[object] = []
        self._repeat_at = 0.0

    def handle(self, message: Message) -> None:
        self._vitals.update(message)

    def poll(self, box_is_there: bool) -> None:
        if not self._broker.poll():
            return
        if self._connections != self._broker.connections:
            # A broker that has restarted may have forgotten what was retained.
            self._connections, self._said_online = self._broker.connections, None
            log.info("Publishing on %s", self._state_topic)
            for topic, entity in self._discovery.items():
                self._broker.send(topic, to_json(entity), retain=True)
        if box_is_there != self._said_online:
            self._said_online, self._repeat_at = box_is_there, 0.0
            word = "online" if box_is_there else "offline"
            self._broker.send(self._availability_topic, word, retain=True)
        if box_is_there and (state := self._vitals.now()):
            urgent: list[object] = [
                state.stage,
                state.stage_onset_s,
                state.state,
                state.night,
                state.contact,
                state.health,
            ]
            if urgent != self._sent or time.monotonic() >= self._repeat_at:
                self._sent, self._repeat_at = urgent, time.monotonic() + REPEAT_S
                self._broker.send(self._state_topic, to_json(state))

    def close(self) -> None:
        self._broker.close()
