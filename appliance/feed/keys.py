"""CURVE keys: the box's own, and the allow-list of its clients."""

from __future__ import annotations

import contextlib
import os
import re
import secrets
from pathlib import Path

import msgspec
import zmq

from appliance.signals import InputError
from appliance.storage.atomic import sync, write_bytes
from appliance.storage.text import read_text

_NAME = re.compile(r"[a-z0-9][a-z0-9_.-]{0,63}")
_Z85_KEY = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")
_MAX_KEY_FILE_BYTES = 4096


class ClientKey(msgspec.Struct, frozen=True):
    """What a paired client needs, as Z85 text. Its key file is this as JSON."""

    server_key: str
    public_key: str
    secret_key: str

    def __post_init__(self) -> None:
        if not all(map(_Z85_KEY.fullmatch, msgspec.structs.astuple(self))):
            raise ValueError("a key is 40 characters of Z85")

    def encode(self) -> bytes:
        return msgspec.json.format(msgspec.json.encode(self)) + b"\n"

    @classmethod
    def read(cls, path: Path | str) -> ClientKey:
        try:
            return msgspec.json.decode(read_text(path, _MAX_KEY_FILE_BYTES), type=cls)
        except (msgspec.DecodeError, RecursionError):
            raise InputError(f"{path}: not a key file; make one with 'somnobox pair'") from None


class Keyring:
    """The keys in a state folder. Of a paired client, only the public key is kept."""

    def __init__(self, state: Path) -> None:
        self._folder = state / "feed-keys"

    def server_key(self) -> ClientKey:
        return self._own_key("server.secret")

    def local_key(self) -> ClientKey:
        """The client key of the box's own page, bridges and commands."""
        server_key = self.server_key().public_key
        return msgspec.structs.replace(self._own_key("local.secret"), server_key=server_key)

    def clients(self) -> dict[str, str]:
        """Each paired client's public key, by name."""
        paired = {}
        for path in sorted(self._folder.glob("*.client")):
            with contextlib.suppress(FileNotFoundError):
                paired[path.stem] = path.read_text("ascii", errors="replace").strip()
        return paired

    def allowed(self) -> frozenset[str]:
        return frozenset([self.local_key().public_key, *self.clients().values()])

    def pair(self, name: str) -> ClientKey:
        path = self._client_path(name)
        public_key, secret_key = (key.decode() for key in zmq.curve_keypair())
        key = ClientKey(self.server_key().public_key, public_key, secret_key)
        if not self._create(path, public_key.encode()):
            raise InputError(f"{name!r} is paired already; revoke it first, or use another name")
        return key

    def revoke(self, name: str) -> None:
        try:
            self._client_path(name).unlink()
        except FileNotFoundError:
            raise InputError(
                f"{name!r} is not paired; 'somnobox pair' lists those that are"
            ) from None
        sync(self._folder)

    def _client_path(self, name: str) -> Path:
        if not _NAME.fullmatch(name.lower()):
            raise InputError(
                f"{name[:80]!r} cannot name a client; use up to 64 letters, digits, '.', '_' or '-'"
            )
        return self._folder / f"{name.lower()}.client"

    def _own_key(self, name: str) -> ClientKey:
        path = self._folder / name
        if not path.exists():
            public_key, secret_key = (key.decode() for key in zmq.curve_keypair())
            self._create(path, ClientKey(public_key, public_key, secret_key).encode())
        return ClientKey.read(path)

    def _create(self, path: Path, content: bytes) -> bool:
        """Write a file whole unless it exists: two processes may start at once."""
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        draft = path.with_name(f".new-{secrets.token_hex(4)}")
        write_bytes(draft, content, 0o600)
        try:
            if os.geteuid() == 0:  # After `sudo`, the service must still be able to read them.
                owner = self._folder.parent.stat()
                for made in (self._folder, draft):
                    os.chown(made, owner.st_uid, owner.st_gid, follow_symlinks=False)
            os.link(draft, path)
        except FileExistsError:
            return False
        finally:
            draft.unlink()
        sync(self._folder)
        return True
