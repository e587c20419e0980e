"""`somnobox.event_response`: the event-response model, for a user's own series and events."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from appliance.results.inputs import as_stages
from appliance.signals import Floats, InputError, Table

_LONGEST_WINDOW_S = 600
_CURVES = ("time_s", "mean", "low", "high", "null_low", "null_high")
_FIGURES = ("p", "p_corrected", "responds")


def event_response(
    series: ArrayLike | Mapping[str, ArrayLike],
    events: ArrayLike | Mapping[str, ArrayLike],
    stages: Iterable[str] | None = None,
    *,
    before_s: int = 10,
    after_s: int = 30,
) -> Table:
    """The response of per-second series to events, with an interval and a null, by stage.

    All kinds of event are fitted together, so responses that overlap are told apart.

    Parameters
    ----------
    series : array_like or mapping of str to array_like
        One value for each second from the start, such as HbO or heart rate; or several series
        by name. NaN is no signal.
    events : array_like or mapping of str to array_like
        Onsets in seconds; or onsets by kind; or a table with `onset_s` and `kind`, such as
        `results.tables["events"]`, in which an event that several leads show counts once.
    stages : iterable of str, optional
        The stage of each 30 s epoch. Without them, a difference between stages can pass for a
        response.
    before_s, after_s : int, optional
        The window around each onset. It should hold the whole response.

    Returns
    -------
    dict of ndarray
        A row for each `series`, `kind`, `stage` ("all", then each that has ten events) and
        `time_s`. `mean` is the change from the seconds before the onset, in the series' unit,
        within `low` and `high` (95 %). `null_low` and `null_high` hold 95 % of what events give
        when they are shifted within their stage. `events`, `p`, `p_corrected` (for all responses
        of this call) and `responds` (`p_corrected` ≤ 0.01) describe the whole response.

    Examples
    --------
    >>> event_response(hbo_um, {"spindle": onsets_s}, results.stages)  # doctest: +SKIP
    """
    from appliance.analysis import event_response as model

    for name, value in (("before_s", before_s), ("after_s", after_s)):
        if value not in range(1, _LONGEST_WINDOW_S + 1):
            raise InputError(f"{name} is {value!r}; give whole seconds, 1 to {_LONGEST_WINDOW_S}")
    named = series if isinstance(series, Mapping) else {"series": series}
    values = {str(name): _numbers(given, f"series {name!r}") for name, given in named.items()}
    onsets_s = _onsets_by_kind(events)
    found = model.event_responses(
        values,
        onsets_s,
        () if stages is None else as_stages(stages),
        before_s=int(before_s),
        after_s=int(after_s),
    )
    why = (
        f"it needs {model.FEWEST_EVENTS} events within a series that varies and is twice as long "
        "as all windows together, and onsets that do not always coincide with another kind's"
    )
    if not found:
        raise InputError(f"no response could be fitted: {why}")
    fitted = {(response.series, response.kind) for response in found}
    for kind in onsets_s:
        if missing := [name for name in values if (name, kind) not in fitted]:
            warnings.warn(f"No response of {', '.join(missing)} to {kind}: {why}.", stacklevel=2)

    def repeated(name: str, dtype: type | None = None) -> Table:
        column = np.array([getattr(response, name) for response in found], dtype)
        return {name: np.repeat(column, len(found[0].time_s))}

    table = repeated("series", object) | repeated("kind", object) | repeated("stage", object)
    table |= repeated("events")
    table |= {name: np.concatenate([getattr(r, name) for r in found]) for name in _CURVES}
    for name in _FIGURES:
        table |= repeated(name)
    return table


def _numbers(values: object, what: str) -> Floats:
    try:
        numbers: Floats = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{what}: these are not numbers") from None
    if numbers.ndim != 1:
        raise InputError(f"{what}: its shape is {numbers.shape}; give one row of numbers")
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _onsets_by_kind(events: ArrayLike | Mapping[str, ArrayLike]) -> dict[str, Floats]:
    from appliance.analysis.event_onsets import distinct_onsets_s
    from appliance.schema.events import EventColumns

    # A pandas DataFrame is no Mapping, but has the same keys and items.
    if not hasattr(events, "keys") or getattr(events, "ndim", None) == 1:
        return {"event": _numbers(events, "events")}
    given: dict[str, ArrayLike] = dict(events)  # type: ignore[arg-type]
    if "onset_s" not in given:
        return {str(kind): _numbers(times, f"events {kind!r}") for kind, times in given.items()}
    table: Table = {name: np.asarray(column) for name, column in given.items()}
    table["onset_s"] = _numbers(table["onset_s"], "onset_s")
    table.setdefault("kind", np.full(len(table["onset_s"]), "event", object))
    if len({column.shape for column in table.values()}) > 1:
        raise InputError("events: the table's columns differ in length")
    rows = EventColumns.from_table(table)
    return {str(kind): distinct_onsets_s(rows, kind) for kind in dict.fromkeys(rows.kind)}
