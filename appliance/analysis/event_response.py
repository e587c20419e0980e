"""The response of any per-second series to any kinds of event: a finite-impulse-response model.

The series' change from each second to the next is regressed on the events at every lag, all kinds
together, so responses that overlap are told apart. Working on changes leaves out drift, the
stages' levels and gaps. A response is taken to end with its window, unless it clearly lasts.

The null rotates the residuals within each stage, which is the same as shifting all events together
within it: they keep their stage, their clusters and their timing to each other.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy  # Its subpackages load at first use, which is after the night.
from numpy.typing import NDArray

from appliance.dsp.filters import leaky_sums
from appliance.dsp.heap import release_free_memory
from appliance.schema.hemoglobin import ALL_STAGES
from appliance.signals import EPOCH_S, Bools, Floats, InputError, Stage

BEFORE_S, AFTER_S = 10, 30
FEWEST_EVENTS = 3
MOST_LAGS = 2000
"""The seconds of all kinds' windows together. The work grows with the cube of this."""
SIGNIFICANT = 0.01
_FEWEST_IN_STAGE = 10
_SHIFTS = 199
_SHIFTED_VALUES = 400_000
"""How many rotated residuals are held at once."""
_STRIP_LAGS = 64
_STAGE_LAGS_S = (15, 45, 180)
"""A series follows a change of stage at once, or with these time constants."""
_BLOCK_S, _MOST_BLOCKS = 120, 300
"""Residuals in different blocks are taken to be independent."""
_SECONDS_PER_FREEDOM = 15
_LASTING_SIGMAS, _LASTING_INFLATION = 3.5, 2.0
_RIDGE = 1e-7
_MOST_INFLATION = 300.0
"""A lag whose variance the other columns multiply by more cannot be told from them."""
_NEGLIGIBLE = 1e-6

Indices: TypeAlias = NDArray[np.intp]


@dataclass(frozen=True)
class EventResponse:
    """One series' response to one event of a kind, counted from the seconds before the onset."""

    series: str
    kind: str
    stage: str
    """The stage at the events' onsets, or `ALL_STAGES`."""
    events: int
    time_s: Floats
    """The start of each second, from the onset."""
    mean: Floats
    low: Floats
    high: Floats
    """The 95 % interval at each second."""
    null_low: Floats
    null_high: Floats
    """What 95 % of the shifted events give at each second."""
    peak: float
    peak_s: float
    """The largest departure after the onset, among those outside their interval if any are."""
    p: float
    """The share of shifts with as clear a departure at any second after the onset."""
    p_corrected: float
    """The same, at any second of any response that was fitted with this one."""

    @property
    def responds(self) -> bool:
        return self.p_corrected <= SIGNIFICANT


@dataclass(frozen=True)
class _Term:
    """Events that share a response. `stage` is None for those that are fitted but not reported."""

    kind: str
    stage: str | None
    onsets: Indices
    before_s: int
    after_s: int

    @property
    def lags(self) -> Indices:
        return np.arange(-self.before_s, self.after_s + 1)

    def course(self, changes: Floats) -> Floats:
        """Changes at each lag, by any columns, as levels from the mean before the onset."""
        levels = np.cumsum(changes[:-1], axis=0)
        return np.asarray(levels - levels[: self.before_s].mean(axis=0))


@dataclass(frozen=True)
class _FittedResponse:
    """A fitted response. `scores` is its largest departure in standard errors, then each null's."""

    series: str
    term: _Term
    events: int
    mean: Floats
    reach: Floats
    null_range: Floats
    scores: Floats


def event_responses(
    series: Mapping[str, Floats],
    onsets_s: Mapping[str, Floats],
    stages: Sequence[str] = (),
    *,
    before_s: int = BEFORE_S,
    after_s: int | Mapping[str, int] = AFTER_S,
) -> list[EventResponse]:
    """Each series' response to each kind of event, over all stages and within each.

    A series has a value for each second from the start, or NaN. `stages` has a label for each
    epoch, and `after_s` may differ by kind. A response is left out if it has too few events with
    signal, or cannot be told from the others, as when two kinds always come together.
    """
    seconds = max(map(len, series.values()), default=0)
    labels = np.full(math.ceil(seconds / EPOCH_S), Stage.UNKNOWN.value, object)
    labels[: len(stages)] = [str(stage) for stage in stages[: len(labels)]]
    names, codes = np.unique(labels, return_inverse=True)
    strata = np.repeat(codes, EPOCH_S)[:seconds]
    pooled = []
    for kind, times_s in onsets_s.items():
        rounded_s = np.rint(times_s)
        onsets = np.sort(rounded_s[(rounded_s >= 0) & (rounded_s < seconds)]).astype(np.intp)
        length_s = after_s if isinstance(after_s, int) else after_s[kind]
        if len(onsets):
            pooled.append(_Term(kind, ALL_STAGES, onsets, before_s, length_s))
    if (width := sum(before_s + term.after_s for term in pooled)) > MOST_LAGS:
        raise InputError(
            f"the kinds' windows add up to {width} s; give fewer kinds or shorter windows, "
            f"up to {MOST_LAGS} s in all"
        )
    if not pooled:
        return []
    by_stage = _by_stage(pooled, names.tolist(), strata, MOST_LAGS - width)
    changes = {
        name: np.diff(np.pad(values, (1, seconds - len(values)), constant_values=np.nan))
        for name, values in series.items()
    }
    sharing: dict[bytes, list[str]] = {}
    for name, values in changes.items():
        sharing.setdefault(np.isfinite(values).tobytes(), []).append(name)
    estimates = []
    for mask, members in sharing.items():
        known = np.frombuffer(mask, bool)
        nuisance = _stage_columns(strata, known)
        for terms in filter(None, (pooled, by_stage)):
            release_free_memory()
            if model := _FirDesign.of(terms, nuisance, strata, known):
                estimates += [e for name in members for e in model.fit(name, changes[name])]
            del model
    order = {name: place for place, name in enumerate(series)}
    kinds = {kind: place for place, kind in enumerate(onsets_s)}
    estimates.sort(key=lambda estimate: (order[estimate.series], kinds[estimate.term.kind]))
    largest = np.max([np.zeros(_SHIFTS), *(estimate.scores[1:] for estimate in estimates)], axis=0)
    return [_response(estimate, largest) for estimate in estimates]


def _by_stage(pooled: list[_Term], names: list[str], strata: Indices, spare: int) -> list[_Term]:
    """Each kind's events by stage, as far as they are enough and the model has room."""
    parts = [
        (term, code, int(count))
        for term in pooled
        for code, count in enumerate(np.bincount(strata[term.onsets]))
        if count >= _FEWEST_IN_STAGE and names[code] != Stage.UNKNOWN
    ]
    chosen = set()
    for term, code, _ in sorted(parts, key=lambda part: -part[2]):
        if (spare := spare - term.before_s - term.after_s) >= 0:
            chosen.add((term.kind, code))
    terms = []
    for term in pooled if chosen else ():
        codes = sorted(code for kind, code in chosen if kind == term.kind)
        masks: dict[str | None, Bools] = {names[c]: strata[term.onsets] == c for c in codes}
        masks[None] = ~np.isin(strata[term.onsets], codes)
        terms += [
            _Term(term.kind, stage, term.onsets[mask], term.before_s, term.after_s)
            for stage, mask in masks.items()
            if mask.any()
        ]
    return terms


def _stage_columns(strata: Indices, known: Bools) -> Floats:
    """In the known seconds: each stage's drift, and the changes after it begins and ends."""
    inside = 1.0 * (strata[:, None] == np.unique(strata))
    steps = np.diff(inside[:, 1:], axis=0, prepend=inside[:1, 1:])
    kept = np.exp(-1 / np.array(_STAGE_LAGS_S))
    columns = np.hstack([inside[known], *[steps[known]] * (1 + len(kept))])
    for lagged, share in zip(
        np.hsplit(columns[:, inside.shape[1] :], 1 + len(kept))[1:], kept, strict=True
    ):
        # The faint tails would be denormal in single precision, which is slow.
        lagged[:] = leaky_sums(steps, share)[known].round(9)
    return columns


class _FirDesign:
    """The least-squares fit of some terms, for the series that are known in the same seconds."""

    def __init__(self, terms: list[_Term], nuisance: Floats, strata: Indices, known: Bools) -> None:
        self._terms, self._known = terms, known
        self._events, self._nuisance = _lagged(terms, known), nuisance
        self._strata = [np.flatnonzero(strata[known] == code) for code in np.unique(strata[known])]
        gram = np.empty((self._events.shape[1] + nuisance.shape[1],) * 2)
        for rows, products in _gram_strips(self._events, nuisance):
            gram[rows] = products
        sizes = np.maximum(np.diag(gram), 1.0)
        gram[np.diag_indices_from(gram)] += _RIDGE * sizes
        # It is symmetric, and LAPACK can overwrite only its transpose.
        self._inverse = scipy.linalg.inv(gram.T, overwrite_a=True, check_finite=False).T
        self._inflation = np.diag(self._inverse) * sizes
        self._counts = np.asarray(self._events.sum(axis=0))
        # The fit takes more of a brief stage's noise away than of a long one's.
        used = [self._leverage(rows) for rows in self._strata]
        self._left = np.maximum(np.array([len(rows) for rows in self._strata]) - used, 1.0)
        self._counts_by_stratum = np.array([self._events[r].sum(axis=0) for r in self._strata])

    def _leverage(self, seconds: Indices) -> float:
        strips = _gram_strips(self._events[seconds], self._nuisance[seconds])
        return sum(float(np.vdot(self._inverse[rows], products)) for rows, products in strips)

    def _freedoms(self, onset_column: int) -> int:
        """Of a term's null, which knows the noise only from its events' stages (Satterthwaite)."""
        shares = self._counts_by_stratum[:, onset_column] / self._counts[onset_column]
        return max(int(1 / np.sum(shares**2 / self._left)) // _SECONDS_PER_FREEDOM, 2)

    @classmethod
    def of(
        cls, terms: list[_Term], nuisance: Floats, strata: Indices, known: Bools
    ) -> _FirDesign | None:
        """None unless half of the seconds are left over to judge the noise by."""
        width = sum(len(term.lags) for term in terms) + nuisance.shape[1]
        return cls(terms, nuisance, strata, known) if known.sum() >= 2 * width else None

    def fit(self, name: str, changes: Floats) -> list[_FittedResponse]:
        values, width = changes[self._known], self._events.shape[1]
        if not (scale := float(np.abs(values).max())):
            return []
        fitted = self._solve(values[:, None])
        residual = values - self._events @ fitted[:width, 0] - self._nuisance @ fitted[width:, 0]
        for stratum, left in zip(self._strata, self._left, strict=True):
            residual[stratum] *= math.sqrt(len(stratum) / left)
        nulls, blocks = self._shifted(residual), self._influences(residual)
        fitted, nulls, blocks = self._ending_at_zero(fitted, nulls, blocks)
        estimates, start = [], 0
        for term in self._terms:
            rows = slice(start, start := start + len(term.lags))
            separable = self._inflation[rows].max() < _MOST_INFLATION
            if term.stage is None or not separable or self._counts[rows].min() < FEWEST_EVENTS:
                continue
            mean, null = term.course(fitted[rows])[:, 0], term.course(nulls[rows])
            spread = np.maximum(np.sqrt(np.mean(null**2, axis=1)), _NEGLIGIBLE * scale)
            # Events that differ from each other, or come with noise, scatter more than the null.
            error = np.maximum(spread, np.linalg.norm(term.course(blocks[rows]), axis=1))
            freedoms = self._freedoms(rows.start + term.before_s)
            # In a short recording or stage the spread is itself in doubt, as in Student's t.
            doubt = np.sqrt(freedoms / np.random.default_rng(0).chisquare(freedoms, _SHIFTS))
            # Each shift is judged by the others' spread, as the real events are.
            own = (null / spread[:, None]) ** 2
            others = spread[:, None] * np.sqrt(np.maximum(_SHIFTS - own, 1) / (_SHIFTS - 1))
            departures = np.column_stack([mean / error, null * doubt / others])
            events = int(self._counts[rows][term.before_s])
            estimates.append(
                _FittedResponse(
                    series=name,
                    term=term,
                    events=events,
                    mean=mean,
                    reach=error * scipy.special.stdtrit(min(freedoms, events - 1), 0.975),
                    null_range=np.quantile(null, [0.025, 0.975], axis=1),
                    scores=np.abs(departures[term.before_s :]).max(axis=0),
                )
            )
        return estimates

    def _ending_at_zero(self, fitted: Floats, nulls: Floats, blocks: Floats) -> list[Floats]:
        """The fits, with each response that does not clearly last bound to end where it began."""
        sums = scipy.linalg.block_diag(*(np.ones(len(term.lags)) for term in self._terms))
        sums = np.pad(sums, [(0, 0), (0, self._nuisance.shape[1])])
        spread = np.sqrt(np.mean((sums @ nulls) ** 2, axis=1))
        lasts = np.abs(sums @ fitted[:, 0]) > _LASTING_SIGMAS * spread
        # After events at close and regular intervals, what lasts cannot be told from drift.
        alone = sums[:, : len(self._counts)] @ (1 / np.maximum(self._counts, 1))
        lasts &= ((sums @ self._inverse) * sums).sum(axis=1) < _LASTING_INFLATION * alone
        sums = sums[~lasts]
        pull = self._inverse @ sums.T
        give = pull @ np.linalg.inv(sums @ pull)
        return [fit - give @ (sums @ fit) for fit in (fitted, nulls, blocks)]

    def _solve(self, columns: Floats) -> Floats:
        products = np.vstack([self._events.T @ columns, self._nuisance.T @ columns])
        return np.asarray(self._inverse @ products)

    def _shifted(self, residual: Floats) -> Floats:
        """The coefficients that the residuals give at each rotation within their stages."""
        shares = np.random.default_rng(0).random((len(self._strata), _SHIFTS))
        twice = [np.tile(residual[rows], 2) for rows in self._strata]
        pieces = min(_SHIFTS, math.ceil(_SHIFTS * len(residual) / _SHIFTED_VALUES))
        fits = []
        for some in np.array_split(shares, pieces, axis=1):
            columns = np.empty((len(residual), some.shape[1]))
            for rows, values, share in zip(self._strata, twice, some, strict=True):
                rotations = np.lib.stride_tricks.sliding_window_view(values, len(rows))
                columns[rows] = rotations[(share * len(rows)).astype(int)].T
            fits.append(self._solve(columns))
        return np.hstack(fits)

    def _influences(self, residual: Floats) -> Floats:
        """What each block's residuals do to the coefficients: the sandwich estimate of error."""
        rows = np.arange(len(residual))
        length = max(_BLOCK_S, len(rows) // _MOST_BLOCKS)
        blocks = scipy.sparse.csr_array((residual, (rows, rows // length)))
        products = np.vstack([(self._events.T @ blocks).toarray(), (blocks.T @ self._nuisance).T])
        return np.asarray(self._inverse @ products)


def _gram_strips(
    events: scipy.sparse.csr_array, nuisance: Floats
) -> Iterator[tuple[slice, Floats]]:
    """The products of all pairs of columns, a few rows at a time, since few of them are zero."""
    by_lag, width = events.T.tocsr(), events.shape[1]
    across = by_lag @ nuisance
    for first in range(0, width, _STRIP_LAGS):
        rows = slice(first, min(first + _STRIP_LAGS, width))
        yield rows, np.hstack([(by_lag[rows] @ events).toarray(), across[rows]])
    yield slice(width, None), np.hstack([across.T, nuisance.T @ nuisance])


def _lagged(terms: list[_Term], known: Bools) -> scipy.sparse.csr_array:
    """The known seconds by each term's lags: how many of its events began that long before."""
    numbers = np.where(known, np.cumsum(known) - 1, -1).astype(np.int32)
    rows, counts = [], []
    for term in terms:
        onsets, together = np.unique(term.onsets, return_counts=True)
        for seconds in onsets + term.lags[:, None]:
            found = numbers.take(seconds, mode="clip")
            kept = (seconds >= 0) & (seconds < len(known)) & (found >= 0)
            rows.append(found[kept])
            counts.append(together[kept].astype(np.float32))
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    parts, shape = (np.concatenate(counts), np.concatenate(rows), starts), (known.sum(), len(rows))
    del rows, counts
    return scipy.sparse.csc_array(parts, shape).tocsr().astype(float)


def _response(estimate: _FittedResponse, largest: Floats) -> EventResponse:
    term, mean, reach = estimate.term, estimate.mean, estimate.reach
    time_s = np.arange(-term.before_s, term.after_s, dtype=float)
    clear = (time_s >= 0) & (np.abs(mean) > reach)
    peak = np.where(clear if clear.any() else time_s >= 0, np.abs(mean), -1).argmax()
    p, p_corrected = (
        (1 + int((nulls >= estimate.scores[0]).sum())) / (1 + _SHIFTS)
        for nulls in (estimate.scores[1:], largest)
    )
    return EventResponse(
        series=estimate.series,
        kind=term.kind,
        stage=term.stage or ALL_STAGES,
        events=estimate.events,
        time_s=time_s,
        mean=mean,
        low=mean - reach,
        high=mean + reach,
        null_low=estimate.null_range[0],
        null_high=estimate.null_range[1],
        peak=float(mean[peak]),
        peak_s=float(time_s[peak]),
        p=p,
        p_corrected=p_corrected,
    )
