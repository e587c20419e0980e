"""The time axis: local time where the recording knows it, and otherwise the time elapsed."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from datetime import datetime, timedelta

import numpy as np

from appliance.report.html.formatting import duration

_DAY_S = 86_400
_STEPS_S = (
    *(unit_s * count for unit_s in (1, 60) for count in (1, 2, 5, 10, 15, 30)),
    *(3600 * hours for hours in (1, 2, 3, 6, 12, 24)),
)
_MOST_STEPS = 10
_PROBES = 600
_MOST_DRIFT = 0.05
"""The sample clock is within 2.5 % of true time. Beyond that, the wall clock jumped."""
_CLOSEST_TICKS = 0.7
"""In steps. Ticks come closer around a gap of unknown length or a change of the clocks."""
_MIDNIGHT = datetime(2001, 1, 1)


class TimeAxis:
    """A recording's time labels and ticks.

    It asks for the wall time all along the night, since that need not keep step with the samples.
    """

    def __init__(self, local_time: Callable[[float], datetime | None], duration_s: float) -> None:
        self.local_time, self.duration_s = local_time, duration_s
        self._step_s = next(
            (step_s for step_s in _STEPS_S if duration_s <= step_s * _MOST_STEPS),
            _DAY_S * math.ceil(duration_s / _DAY_S / _MOST_STEPS),
        )
        self._fine = self._step_s < 60
        times_s = np.linspace(0, duration_s, _PROBES + 1).tolist()
        self._probes = [(time_s, at) for time_s in times_s if (at := local_time(time_s))]
        self.is_local = len(self._probes) > _PROBES / 2
        self.ticks = self._local_ticks() if self.is_local else self._elapsed_ticks()
        """Round times, as seconds of the sample clock with their labels."""

    def at(self, time_s: float, *, seconds: bool = False) -> str:
        """A time label such as `23:41`, or `+1:11` where there is no clock."""
        moment = self.local_time(time_s) if self.is_local else None
        seconds |= self._fine
        if moment is None:
            return _elapsed(time_s, seconds)
        return f"{moment:%a} " * (self.duration_s > _DAY_S) + _time_of_day(moment, seconds)

    @property
    def caption(self) -> str:
        if not self.is_local:
            return "Time from the start (hours:minutes); the time of day is not known."
        changes = [
            f" The clocks went {'forward' if shift_s > 0 else 'back'} by "
            f"{duration(abs(shift_s) / 60)} during the recording."
            for (_, before), (_, after) in itertools.pairwise(self._probes)
            if (shift_s := _offset_s(after) - _offset_s(before))
        ]
        return "Local time." + "".join(changes)

    def _elapsed_ticks(self) -> list[tuple[float, str]]:
        times_s = range(0, int(self.duration_s) + 1, self._step_s)
        return [(time_s, _elapsed(time_s, self._fine)) for time_s in times_s]

    def _local_ticks(self) -> list[tuple[float, str]]:
        ticks: list[tuple[float, str]] = []
        for (early_s, early), (late_s, late) in itertools.pairwise(self._probes):
            true_s = _wall_s(late) - _wall_s(early) - (_offset_s(late) - _offset_s(early))
            steps, past_s = divmod(_wall_s(late), self._step_s)
            steady = true_s > 0 and math.isclose(true_s, late_s - early_s, rel_tol=_MOST_DRIFT)
            if not steady or past_s > true_s + 1e-3:
                continue
            time_s = late_s - past_s * (late_s - early_s) / true_s
            if not ticks or time_s - ticks[-1][0] >= _CLOSEST_TICKS * self._step_s:
                moment = _MIDNIGHT + timedelta(seconds=steps * self._step_s)
                new_day = self.duration_s > _DAY_S and not moment.hour
                ticks.append(
                    (time_s, f"{moment:%a}" if new_day else _time_of_day(moment, self._fine))
                )
        return ticks


def _time_of_day(moment: datetime, seconds: bool) -> str:
    return f"{moment:%H:%M:%S}" if seconds else f"{moment:%H:%M}"


def _elapsed(time_s: float, seconds: bool) -> str:
    minutes, rest_s = divmod(int(max(time_s, 0)), 60)
    return f"+{minutes // 60}:{minutes % 60:02}" + f":{rest_s:02}" * seconds


def _wall_s(moment: datetime) -> float:
    return (moment.replace(tzinfo=None) - _MIDNIGHT).total_seconds()


def _offset_s(moment: datetime) -> float:
    return (moment.utcoffset() or timedelta()).total_seconds()
