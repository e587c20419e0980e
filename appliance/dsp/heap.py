"""Giving freed memory back to the system."""

from __future__ import annotations

import ctypes


def release_free_memory() -> None:
    """Returns the heap's free pages, which glibc would keep. Elsewhere it does nothing."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(ctypes.c_size_t(0))
