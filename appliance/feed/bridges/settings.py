"""The bridges' settings."""

import re

from appliance.signals import Settings

_LONGEST_NAME = 64
_HOST = re.compile(r"[\w-]{1,63}(\.[\w-]{1,63})*\.?|[0-9a-f]*:[0-9a-f]*:[0-9a-f:.]*", re.I | re.A)
_TOPIC = re.compile(r"[\w.-]{1,64}(/[\w.-]{1,64}){0,7}", re.ASCII)


def _check_name(name: str) -> None:
    if len(name) > _LONGEST_NAME or not name.isprintable():
        raise ValueError(f"name is not one short line; give up to {_LONGEST_NAME} letters")


class LslSettings(Settings, frozen=True):
    """The `[lsl]` section: the bridge that sends the feed to Lab Streaming Layer."""

    name: str = ""
    """Stands in the streams' names and source ids, in place of the box's random id."""

    def __post_init__(self) -> None:
        _check_name(self.name)


class MqttSettings(Settings, frozen=True):
    """The `[mqtt]` section: the MQTT bridge. Its files are relative to the state folder."""

    host: str = "localhost"
    """The broker's name or IP address."""
    port: int | None = None
    """The broker's port: 1883 unless set, or 8883 with `tls`."""
    username: str = ""
    """The user name at the broker."""
    password: str = ""
    """That user's password."""
    password_file: str = ""
    """A file that holds only the password, in place of `password`. Spaces around it are dropped."""
    tls: bool = False
    """Whether to encrypt, and check the broker's certificate and name. Without it, the password and
    the values cross the network in plain text."""
    ca_file: str = ""
    """Who signed the broker's certificate, as PEM, if the system does not know them."""
    certificate: str = ""
    """The client's certificate, for a broker that asks for one."""
    certificate_key: str = ""
    """That certificate's private key."""
    name: str = ""
    """Names the device, and stands in the topics in place of the box's random id."""
    prefix: str = "somnobox"
    """The first level of the topics."""
    discovery_prefix: str = "homeassistant"
    """The first level of Home Assistant's discovery topics; empty for no discovery."""

    def __post_init__(self) -> None:
        _check_name(self.name)
        # No value is quoted here: a URL may hold a password.
        if not _HOST.fullmatch(self.host):
            raise ValueError("host is not a name or IP address; give it with no mqtt:// or port")
        if self.port is not None and not 0 < self.port < 2**16:
            raise ValueError(f"port is {self.port}; give 1 to 65535")
        if self.password and self.password_file:
            raise ValueError("there is a password and a password_file; keep one")
        if (self.password or self.password_file) and not self.username:
            raise ValueError("there is a password but no username; give both")
        if (self.ca_file or self.certificate) and not self.tls:
            raise ValueError("a certificate is named but TLS is off; add tls = true")
        if self.certificate_key and not self.certificate:
            raise ValueError("there is a certificate_key but no certificate; give both")
        if not all(map(_TOPIC.fullmatch, (self.prefix, self.discovery_prefix or self.prefix))):
            raise ValueError("a prefix is not a topic; use letters and digits, with / between")

    def __repr__(self) -> str:
        return f"MqttSettings(host={self.host!r}, ...)"

    @property
    def broker_port(self) -> int:
        return self.port or (8883 if self.tls else 1883)
