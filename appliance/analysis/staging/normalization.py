"""Smoothing and scaling of the features, live and for a finished night.

YASA smooths every feature twice, over a centered 7.5 minutes and over the past 2, and scales both
by the whole night's median and 5-95 % range. Live there is no future and no whole night yet.
Feature arrays here are epochs by features, with NaN for an epoch that is left out.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from appliance.analysis.staging.gbdt import QUANTILES, Singles
from appliance.dsp.windowing import Overlap
from appliance.signals import Bools, Floats, Kind

REACH = 7
"""Epochs on each side of the centered window."""
_TRIANGLE = 1 - np.abs(np.arange(-REACH, REACH + 1)) / (REACH + 1)
_PAST_TWO_MINUTES = np.array([0.0] * (REACH - 3) + [1.0] * 4 + [0.0] * REACH)
_WINDOWS = np.array([_TRIANGLE, _PAST_TWO_MINUTES])
SETTLING_EPOCHS = {Kind.EEG: 120, Kind.EOG: 60, Kind.EMG: 20}
"""EEG is much alike between labs. Eye leads are placed in many ways, and chins filtered in more."""
WHOLE_NIGHT_EPOCHS = 600
"""A finished recording of five hours is scaled by itself alone, as YASA does it."""
_LIVE_NIGHT_EPOCHS = 960
# One person's smoothed features range less widely than everyone's single epochs.
_OWN_RANGE_SHARE = 0.8
# Roughly how a night in bed divides into W, N1, N2, N3 and R.
_USUAL_SHARES = np.array([0.28, 0.08, 0.38, 0.12, 0.14])
_MOST_WEIGHT = 3.0
# A night may lack REM or N3 and still be a night. One with hardly any sleep is not.
_WHOLE_NIGHT_COVERAGE = 0.7
# In the first hour the posteriors are too few and too unsure to weigh by in full.
_BALANCED_EPOCHS = 120


def smoothed(rows: Singles) -> Floats:
    """The features smoothed in both ways, as epochs by 2 by features, skipping NaN epochs."""
    known = ~np.isnan(rows[:, :1])
    padded = np.zeros((len(rows) + 2 * REACH, rows.shape[1] + 1))
    np.copyto(padded[REACH:-REACH, :-1], rows, where=known)
    padded[REACH:-REACH, -1:] = known
    # Epochs run along the first axis here, and `dsp.windowing.sliding` would copy the night.
    sums = _WINDOWS @ np.lib.stride_tricks.sliding_window_view(padded, len(_TRIANGLE), 0).mT
    with np.errstate(invalid="ignore"):
        sums /= sums[..., -1:].copy()
    return np.asarray(sums[..., :-1])


@dataclass(frozen=True)
class Prior:
    """The population's `QUANTILES` by features, and how slowly a person's own take over.

    Part of a night is a poor sample of all of it: first comes wake, and then deep sleep.
    """

    quantiles: Floats
    settling_epochs: int

    def own_share(self, epochs: int, settled_epochs: int) -> float:
        now, settled = (n / (n + self.settling_epochs) for n in (epochs, settled_epochs))
        return min(1.0, now / settled)


@dataclass(frozen=True)
class Scale:
    """The median and range of each smoothed feature."""

    center: Floats
    spread: Floats

    @classmethod
    def of(
        cls, smooth: Floats, prior: Prior, settled_epochs: int, weights: Floats | None = None
    ) -> Scale:
        """The scale of good epochs, leaning on the population's quantiles while they are few."""
        typical = prior.quantiles
        quantiles = (typical[1] + _OWN_RANGE_SHARE * (typical - typical[1]))[:, None]
        if count := len(smooth):
            own = prior.own_share(count, settled_epochs)
            if weights is not None:
                # The population stands in for the stages that have not been seen.
                own *= min(1.0, weights.mean())
            quantiles = own * _quantiles(smooth, weights) + (1 - own) * quantiles
        low, center, high = quantiles
        return cls(center, np.where(high > low, high - low, 1.0))

    @classmethod
    def final(cls, smooth: Floats, prior: Prior, weights: Floats) -> Scale:
        """A finished recording's scale, without the epochs that weigh NaN.

        A whole night needs no other weights.
        """
        known = ~np.isnan(weights)
        weights = weights[known]
        whole = len(weights) >= WHOLE_NIGHT_EPOCHS and weights.mean() >= _WHOLE_NIGHT_COVERAGE
        return cls.of(
            smooth if known.all() else smooth[known],
            prior,
            WHOLE_NIGHT_EPOCHS,
            None if whole else weights,
        )

    def inputs(self, rows: Singles, smooth: Floats) -> Singles:
        """What the trees read of one lead: its features, then both windows scaled."""
        scaled = (smooth - self.center) / self.spread
        return np.concatenate([rows, scaled.reshape(len(rows), -1)], axis=1, dtype=np.float32)


def _quantiles(smooth: Floats, weights: Floats | None) -> Floats:
    if weights is None:
        return np.stack([np.quantile(way, QUANTILES, axis=0) for way in smooth.swapaxes(0, 1)], 1)
    series = np.ascontiguousarray(smooth.reshape(len(smooth), -1).T)
    order = series.argsort()
    below = weights[order].cumsum(-1) / weights.sum()
    each = np.arange(len(series))
    found = [series[each, order[each, (below < share).sum(-1)]] for share in QUANTILES]
    return np.reshape(found, (len(QUANTILES), *smooth.shape[1:]))


def balancing_weights(posteriors: Floats) -> Floats:
    """Weights under which part of a night has a whole night's mix of stages, or NaN.

    After an hour of deep sleep the plain median is deep sleep: N3 then passes for N2, and N2
    for REM. The weights' mean is the share of a usual night that these epochs can stand for.
    """
    known = posteriors[~np.isnan(posteriors[:, 0])]
    shares = known.sum(0) / max(1, len(known))
    factors = np.minimum(_MOST_WEIGHT, _USUAL_SHARES / (shares + 1e-3))
    return np.asarray(posteriors @ factors ** min(1.0, len(known) / _BALANCED_EPOCHS))


class LiveScaler:
    """Causal normalization: the centered window's past half, scaled by the night so far."""

    def __init__(self, prior: Prior) -> None:
        self._prior = prior
        self._scale = Scale.of(np.empty(0), prior, _LIVE_NIGHT_EPOCHS)
        self._with_earlier = Overlap(REACH, fill=0.0)

    def inputs(self, rows: Singles, good: Bools) -> Singles:
        """The trees' inputs for the next epochs. One that is not good affects no other."""
        # Each row is an epoch's features and a 1, or zeros if the epoch is left out.
        own = np.ones((len(rows), rows.shape[1] + 1))
        own[:, :-1] = rows
        recent = np.ascontiguousarray(self._with_earlier(np.where(good, own.T, 0)).T)
        earlier = recent[np.arange(len(rows))[:, None] + np.arange(REACH)]
        sums = np.einsum("wn,enf->ewf", _WINDOWS[:, :REACH], earlier) + own[:, None]
        return self._scale.inputs(rows, sums[..., :-1] / sums[..., -1:])

    def renew(self, rows: Singles, weights: Floats) -> None:
        """Refits the scale to the night so far. An epoch with NaN in either is left out."""
        known = ~np.isnan(rows[:, 0] + weights)
        smooth = smoothed(rows)[known]
        self._scale = Scale.of(smooth, self._prior, _LIVE_NIGHT_EPOCHS, weights[known])
