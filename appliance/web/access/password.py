"""The page's password, of which only a slow hash is kept."""

from __future__ import annotations

import hashlib
import hmac
import os
import secrets
import unicodedata
from pathlib import Path

import msgspec

from appliance.signals import InputError
from appliance.storage.atomic import write_bytes

MIN_LETTERS, MAX_LETTERS = 8, 1024
_MAX_MEMORY_BYTES = 2**27


class _Scrypt(msgspec.Struct, frozen=True):
    """OWASP's costs for 32 MiB, which a Pi Zero 2 W can spare during a night."""

    salt: bytes
    n: int = 2**15
    r: int = 8
    p: int = 3
    digest: bytes = b""

    def of(self, password: str) -> bytes:
        # A phone and a laptop may spell the same accented letter in different ways.
        text = unicodedata.normalize("NFKC", password).encode()
        return hashlib.scrypt(
            text, salt=self.salt, n=self.n, r=self.r, p=self.p, maxmem=_MAX_MEMORY_BYTES
        )


class Password:
    """The stored password. Its file is read at each use, so that another process can change it."""

    def __init__(self, state: Path) -> None:
        self._path = state / "page-password.json"

    @property
    def is_set(self) -> bool:
        return self._path.exists()

    @property
    def fingerprint(self) -> bytes:
        """Changes whenever the password does."""
        return hashlib.sha256(self._path.read_bytes()).digest()

    def change(self, password: str) -> None:
        if not MIN_LETTERS <= len(password) <= MAX_LETTERS:
            raise InputError(
                f"the password has {len(password)} characters; give {MIN_LETTERS} to {MAX_LETTERS}"
            )
        recipe = _Scrypt(secrets.token_bytes(16))
        hashed = msgspec.structs.replace(recipe, digest=recipe.of(password))
        write_secret(self._path, msgspec.json.encode(hashed) + b"\n")

    def matches(self, password: str) -> bool:
        try:
            hashed = msgspec.json.decode(self._path.read_bytes(), type=_Scrypt)
            return hmac.compare_digest(hashed.of(password), hashed.digest)
        except (ValueError, TypeError):
            raise InputError(
                "the stored password is damaged; set it again with 'somnobox serve --set-password'"
            ) from None


def write_secret(path: Path, content: bytes) -> None:
    """A file for the state folder's owner alone, also when root writes it."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    write_bytes(path, content, 0o600)
    if os.geteuid() == 0:
        owner = path.parent.stat()
        os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)
