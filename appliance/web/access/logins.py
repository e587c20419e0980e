"""Who has logged in, and who must wait before another try."""

from __future__ import annotations

import contextlib
import hmac
import secrets
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

import msgspec

from appliance.web.access.password import Password, write_secret

LOGIN_LASTS_S = 30 * 86_400
MAX_LOGINS = 64
WINDOW_S = 300
TRIES_PER_ADDRESS = 5
TRIES_IN_ALL = 30
"""One computer can take many addresses."""
_TLS = "tls:"


class Logins:
    """The open logins. They outlast a restart and end with the password. No token is stored.

    A login holds only with TLS or only without, as it was made: one that has crossed the network
    in the clear must not open the encrypted page.
    """

    def __init__(self, state: Path, password: Password) -> None:
        self._path, self._password = state / "page-logins.json", password
        try:
            self._ends = msgspec.json.decode(self._path.read_bytes(), type=dict[str, float])
        except (OSError, ValueError):
            self._ends = {}

    def begin(self, is_secure: bool = False) -> str:
        """A new login. Those of the other kind end, so that none outlives a logout unseen."""
        token = secrets.token_urlsafe(32)
        self._ends = {k: end for k, end in self._ends.items() if k.startswith(_TLS) == is_secure}
        self._ends[self._digest(token, is_secure)] = time.time() + LOGIN_LASTS_S
        self._ends = dict(list(self._ends.items())[-MAX_LOGINS:])
        self._save()
        return token

    def holds(self, token: str, is_secure: bool = False) -> bool:
        return time.time() < self._ends.get(self._digest(token, is_secure), 0)

    def renew(self, token: str, is_secure: bool = False) -> None:
        if (digest := self._digest(token, is_secure)) in self._ends:
            self._ends[digest] = time.time() + LOGIN_LASTS_S
            self._save()

    def end(self, token: str, is_secure: bool = False) -> None:
        if self._ends.pop(self._digest(token, is_secure), None):
            self._save()

    def _digest(self, token: str, is_secure: bool) -> str:
        digest = hmac.digest(self._password.fingerprint, token.encode(errors="replace"), "sha256")
        return _TLS * is_secure + digest.hex()

    def _save(self) -> None:
        # With a full disk the owner must still get in, to delete nights.
        with contextlib.suppress(OSError):
            write_secret(self._path, msgspec.json.encode(self._ends))


class Attempts:
    """The rate limit on passwords. A try counts from its start, so many at once gain nothing."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._recent: deque[tuple[float, str]] = deque()

    def admit(self, address: str) -> float:
        """Count a try and give 0, or give the seconds until one is allowed."""
        now = self._clock()
        while self._recent and self._recent[0][0] <= now - WINDOW_S:
            self._recent.popleft()
        own = [at for at, who in self._recent if who == address]
        if len(own) >= TRIES_PER_ADDRESS:
            return own[0] + WINDOW_S - now
        if len(self._recent) >= TRIES_IN_ALL:
            return self._recent[0][0] + WINDOW_S - now
        self._recent.append((now, address))
        return 0.0

    def forgive(self, address: str) -> None:
        self._recent = deque(entry for entry in self._recent if entry[1] != address)
