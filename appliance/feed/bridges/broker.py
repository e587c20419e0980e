"""A connection to an MQTT broker that reconnects by itself, and says why when it cannot."""

from __future__ import annotations

import logging
import os
import ssl
import time
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from appliance.feed.bridges.settings import MqttSettings
from appliance.signals import InputError
from appliance.storage.text import read_text

_KEEPALIVE_S = 15
"""The broker sends the last will after one and a half times this."""
_RETRY_S = (0.5, 10.0)
_LONGEST_PASSWORD_BYTES = 4096
log = logging.getLogger("somnobox")


class Broker:
    """An MQTT connection. Nothing is queued while it is down: it would be old on arrival."""

    def __init__(
        self, settings: MqttSettings, folder: Path, client_id: str, will: tuple[str, str]
    ) -> None:
        self.connections = 0
        self._settings, self._will = settings, will
        self._place = f"{settings.host}:{settings.broker_port}"
        self._retry_at, self._retry_s = 0.0, _RETRY_S[0]
        self._trouble = self._refusal = ""
        self._client = Client(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
        self._client.on_connect = self._on_answer
        self._client.will_set(*will, qos=1, retain=True)
        if settings.username:
            self._client.username_pw_set(settings.username, _password(settings, folder) or None)
        if settings.tls:
            self._client.tls_set_context(_tls_context(settings, folder))

    def poll(self) -> bool:
        """Connect if need be, and give whether messages can be sent."""
        if not self._client.socket() and time.monotonic() >= self._retry_at:
            self._retry_at = time.monotonic() + self._retry_s
            self._retry_s = min(2 * self._retry_s, _RETRY_S[1])
            self._connect()
        if not self._client.socket():
            return False
        was_connected = self._client.is_connected()
        has_failed = self._client.loop(timeout=0)
        if refusal := self._refusal:
            self._refusal = ""
            self._give_up(f"{refusal}; check username and password in [mqtt]")
        elif has_failed and was_connected:
            self._note("the connection was lost")
        elif has_failed:
            self._note("it hung up; check port, tls and certificate in [mqtt]")
        return not has_failed and self._client.is_connected()

    def send(self, topic: str, payload: str | bytes, *, retain: bool = False) -> None:
        self._client.publish(topic, payload, retain=retain)

    def close(self) -> None:
        """Publish the last will and disconnect. A broker drops it on a clean disconnect."""
        if self._client.socket() and self._client.is_connected():
            self.send(*self._will, retain=True)
        self._client.disconnect()

    def _connect(self) -> None:
        try:
            self._client.connect(self._settings.host, self._settings.broker_port, _KEEPALIVE_S)
        except ssl.SSLCertVerificationError as error:
            cause = error.verify_message.rstrip(".")
            self._give_up(f"its certificate is refused: {cause}; check host and ca_file in [mqtt]")
        except OSError as error:
            self._note(f"{error.strerror or error}; check host, port and tls in [mqtt]")

    def _on_answer(
        self, _client: Client, _data: Any, _flags: Any, code: ReasonCode, _: Any
    ) -> None:
        if not code.is_failure:
            self.connections += 1
            self._trouble, self._retry_s = "", _RETRY_S[0]
            log.info("Connected to %s", self._place)
        elif code != "Server unavailable":
            self._refusal = f"the broker says '{code}'"

    def _give_up(self, cause: str) -> None:
        """Settings that have worked tonight are kept trying: the broker may be starting up."""
        if not self.connections:
            raise InputError(f"{self._place}: {cause}")
        self._note(cause)

    def _note(self, trouble: str) -> None:
        if trouble != self._trouble:
            self._trouble = trouble
            log.warning("%s: %s. Trying again.", self._place, trouble)


def _file(folder: Path, name: str) -> Path:
    path = folder / os.path.expanduser(name)
    if "\0" in name or not path.is_file():
        raise InputError(f"{path}: there is no such file; correct its name in [mqtt]")
    return path


def _password(settings: MqttSettings, folder: Path) -> str:
    if not settings.password_file:
        return settings.password
    path = _file(folder, settings.password_file)
    lines = [line for line in read_text(path, _LONGEST_PASSWORD_BYTES).split("\n") if line.strip()]
    if len(lines) != 1:
        raise InputError(f"{path}: it has {len(lines)} lines; write the password alone in it")
    return lines[0].strip()


def _tls_context(settings: MqttSettings, folder: Path) -> ssl.SSLContext:
    path = _file(folder, settings.ca_file) if settings.ca_file else None
    try:
        context = ssl.create_default_context(cafile=path)
        # Python 3.13 would refuse the authority that most guides to Mosquitto have one make.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if settings.certificate:
            path = _file(folder, settings.certificate)
            key = _file(folder, settings.certificate_key) if settings.certificate_key else None
            context.load_cert_chain(path, key, password="")
    except ssl.SSLError:
        raise InputError(
            f"{path}: not a usable certificate; give PEM files, and a key with no passphrase"
        ) from None
    return context
