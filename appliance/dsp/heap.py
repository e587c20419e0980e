"""Whether freed memory goes back to the system."""

from __future__ import annotations

import ctypes

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_LARGEST_REUSED_BYTES, _MOST_FREE_BYTES = 4 << 20, 16 << 20


def release_free_memory() -> None:
    """Returns the heap's free pages, which glibc would keep. Elsewhere it does nothing."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(ctypes.c_size_t(0))


def reuse_free_memory() -> None:
    """Has glibc keep the pages of temporary arrays for the next, for the rest of the process.

    Mapping them anew for each block takes a quarter of the time that a file's staging does.
    """
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED_BYTES)
        mallopt(_M_TRIM_THRESHOLD, _MOST_FREE_BYTES)
