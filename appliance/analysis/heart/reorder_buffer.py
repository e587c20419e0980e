"""Merges the detections of several detectors in an order that block sizes do not change."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from typing import Generic, TypeVar

Item = TypeVar("Item")


class ReorderBuffer(Generic[Item]):
    """A queue ordered by due time. Each item must be pushed before the clock gets there."""

    def __init__(self) -> None:
        self._waiting: list[tuple[float, int, int, Item]] = []
        self._added = 0

    def push(self, due_s: float, rank: int, item: Item) -> None:
        """Queues an item. `rank` tells the detectors apart, and settles a tie between them."""
        heapq.heappush(self._waiting, (due_s, rank, self._added, item))
        self._added += 1

    def until(self, now_s: float) -> Iterator[tuple[float, Item]]:
        while self._waiting and self._waiting[0][0] < now_s:
            due_s, _, _, item = heapq.heappop(self._waiting)
            yield due_s, item
