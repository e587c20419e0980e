"""SIGTERM as an exception, so that drafts are deleted and child processes ended."""

from __future__ import annotations

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn


@contextmanager
def unwinding_on_sigterm() -> Iterator[None]:
    previous = signal.signal(signal.SIGTERM, _leave)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def _leave(number: int, _frame: object) -> NoReturn:
    raise SystemExit(128 + number)
