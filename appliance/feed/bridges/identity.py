"""A box's lasting id, which tells it from others on a shared network."""

from __future__ import annotations

import hashlib
import re
import unicodedata

from appliance.feed.keys import Keyring

_DIGITS = 8


def box_id(name: str, keyring: Keyring, endpoint: str) -> str:
    """The owner's name for the box in letters that are safe anywhere, else a random id.

    Host names will not do, as every box starts with the same one. The id is drawn from the box's
    own key, and from the endpoint, since one computer may bridge several boxes.
    """
    if not name.strip():
        return _digest(keyring.server_key().public_key + endpoint)
    letters = unicodedata.normalize("NFKD", name.casefold())
    letters = "".join(letter for letter in letters if not unicodedata.combining(letter))
    words = re.findall(r"[a-z0-9]+", letters)
    if not words or not letters.isascii():
        words.append(_digest(letters))
    return "-".join(words)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGITS]
