"""Each of the stager's choices, tried on 153 nights of which only band powers are at hand.

YASA's trees need the raw signal. So small stand-in trees are trained in YASA's manner, on one half
of the people, and the other half goes through our own scales and Markov model. Only the
differences between the figures mean anything.
"""

import lightgbm
import numpy as np

from appliance.analysis.staging import hmm, normalization
from appliance.analysis.staging.agreement import kappa
from appliance.analysis.staging.emissions import band_observations, softmax
from appliance.analysis.staging.gbdt import QUANTILES
from appliance.analysis.staging.hmm import HmmDecoder
from appliance.analysis.staging.time_features import CHECK_EPOCHS
from appliance.signals import Kind
from tests.analysis.staging.population import band_nights, fit_population
from tests.benchmarks.table import Row, show

YASA_CLASS_WEIGHTS = np.array([1, 2.2, 1, 1.2, 1.4])
BAND_CENTERS_HZ = np.array([2, 6, 10, 14, 22])
NAP_EPOCHS = 180
HALF_HOUR_EPOCHS = 60
# The nights begin 30 minutes before sleep. A recording at the bedside begins later.
LIGHTS_OFF_EPOCH = 40


class BandSource:
    """Fpz-Cz and the EOG, as one lead."""

    weight = 1.0

    def __init__(self, ln_power):
        self._ln_power = ln_power
        eeg, eog = np.exp(ln_power[:, 0]), np.exp(ln_power[:, 2, :4])
        shares = [power / power.sum(1, keepdims=True) for power in (eeg, eog)]
        ratios = eeg[:, [0, 0, 0, 2]] / eeg[:, [1, 3, 4, 1]]
        mobility = np.sqrt(shares[0] @ BAND_CENTERS_HZ**2)
        amplitudes = np.sqrt([eeg.sum(1), eog.sum(1)]).T
        self.rows = np.column_stack([amplitudes, *shares, ratios, mobility]).astype(np.float32)

    def ln_features(self, epochs):
        return np.log(self.rows[epochs], dtype=float)

    def ln_band_power(self, epochs):
        return self._ln_power[epochs, 0]


def with_times(inputs, night_h, first=0):
    """The raw amplitudes are dropped: each night was divided by its own deviation."""
    hours = (first + np.arange(len(inputs))) / 120
    return np.column_stack([inputs[:, 2:], hours, np.minimum(1, hours / night_h)])


def own_scale(smooth):
    low, center, high = np.quantile(smooth, QUANTILES, axis=0)
    return normalization.Scale(center, np.where(high > low, high - low, 1))


def yasa_inputs(rows):
    smooth = normalization.smoothed(rows)
    return with_times(own_scale(smooth).inputs(rows, smooth), len(rows) / 120)


def simple_live_inputs(rows):
    """The past half of the window, against running quantiles alone."""
    inputs = []
    for stop in range(1, len(rows) + 1):
        if stop < 20 or stop % 20 == 0:
            scale = own_scale(normalization.smoothed(rows[:stop]))
        now = normalization.smoothed(rows[max(0, stop - normalization.REACH - 1) : stop])[-1:]
        inputs.append(scale.inputs(rows[stop - 1 : stop], now))
    return with_times(np.vstack(inputs), 8)


class StandIn:
    def __init__(self, nights):
        rows = [BandSource(night.ln_power).rows for night in nights]
        inputs = np.vstack([yasa_inputs(own) for own in rows])[::2]
        stages = np.concatenate([night.stages for night in nights])[::2]
        inputs, stages = inputs[stages >= 0], stages[stages >= 0]
        options = {"objective": "multiclass", "num_class": 5, "max_depth": 5, "max_bin": 63}
        options |= {"learning_rate": 0.2, "feature_fraction": 0.5, "min_data_in_leaf": 50}
        pseudo_labels = lightgbm.Dataset(inputs, stages, weight=YASA_CLASS_WEIGHTS[stages])
        self._trees = lightgbm.train(options | {"verbose": -1, "num_threads": 1}, pseudo_labels, 50)
        typical = np.quantile(np.vstack(rows), QUANTILES, axis=0)
        self._prior = normalization.Prior(typical, normalization.SETTLING_EPOCHS[Kind.EEG])
        self._population = fit_population(nights)

    def _posteriors(self, inputs):
        return self._trees.predict(inputs, num_threads=1)

    def _live(self, source, decoder):
        """The trees' posteriors, and the decoder's."""
        scaler, posteriors, decoded = normalization.LiveScaler(self._prior), np.empty((0, 5)), []
        for first in range(0, len(source.rows), CHECK_EPOCHS):
            past, epochs = slice(0, first), slice(first, first + CHECK_EPOCHS)
            if first:
                scaler.renew(source.rows[past], normalization.balancing_weights(posteriors))
                decoder.learn(past, posteriors)
            rows = source.rows[epochs]
            inputs = scaler.inputs(rows, np.ones(len(rows), bool))
            posteriors = np.vstack([posteriors, self._posteriors(with_times(inputs, 8, first))])
            decoded.append(decoder.live(posteriors[epochs], epochs))
        return posteriors, np.vstack(decoded)

    def stage(self, ln_power):
        """Stages by each way of finding them."""
        source = BandSource(ln_power)
        rows, decoder = source.rows, HmmDecoder([source], self._population)
        live_posteriors, live = self._live(source, decoder)
        smooth, weights = (
            normalization.smoothed(rows),
            normalization.balancing_weights(live_posteriors),
        )
        scale = normalization.Scale.final(smooth, self._prior, weights)
        night_h = len(rows) / 120 if len(rows) >= normalization.WHOLE_NIGHT_EPOCHS else 8
        final = self._posteriors(with_times(scale.inputs(rows, smooth), night_h))
        power = source.ln_band_power(slice(None))
        emitted = softmax(self._population.log_odds(band_observations(power, power.mean(0))))
        probabilities = {
            "simple live": self._posteriors(simple_live_inputs(rows)),
            "live trees": live_posteriors,
            "live": live,
            "YASA's way": self._posteriors(yasa_inputs(rows)),
            "final": decoder.final(final, final),
            "Markov alone": hmm.smooth(emitted, hmm.TRANSITIONS),
        }
        return {way: found.argmax(1) for way, found in probabilities.items()}


def kappa_of(truth, found):
    confusion = np.zeros((5, 6), int)
    np.add.at(confusion, (truth[truth >= 0], found[truth >= 0]), 1)
    return kappa(confusion)


def study():
    """For nights and for naps, pairs of the expert's stages and each way's."""
    nights = band_nights()
    people = sorted({night.person for night in nights})
    whole, naps = [], []
    for tested in (people[::2], people[1::2]):
        stand_in = StandIn([night for night in nights if night.person not in tested])
        for night in (night for night in nights if night.person in tested):
            for pairs, stop in ((whole, None), (naps, LIGHTS_OFF_EPOCH + NAP_EPOCHS)):
                span = slice(LIGHTS_OFF_EPOCH, stop)
                pairs.append((night.stages[span], stand_in.stage(night.ln_power[span])))
    return whole, naps


def rows():
    whole, naps = study()

    def by_night(way):
        return np.array([kappa_of(truth, found[way]) for truth, found in whole])

    def pooled(pairs, way, stop=None):
        truth = np.concatenate([truth[:stop] for truth, _ in pairs])
        return kappa_of(truth, np.concatenate([found[way][:stop] for _, found in pairs]))

    def compared(measure, ours, peer, name):
        return Row(
            f"Stand-in trees: {measure}", f"{ours:.3f}", f"{name} {peer:.3f}", "more", ours > peer
        )

    table = []
    for way, peer in (
        ("live trees", "simple live"),
        ("live", "live trees"),
        ("final", "YASA's way"),
        ("Markov alone", "YASA's way"),
    ):
        ours, theirs = by_night(way), by_night(peer)
        measure = f"mean kappa, {way} (better on {(ours > theirs).sum()} of {len(ours)} nights)"
        table.append(compared(measure, ours.mean(), theirs.mean(), peer))
    table[-1] = Row(table[-1].measure, table[-1].ours, table[-1].peer)
    for measure, pairs, way, peer, stop in (
        ("first half hour", whole, "live", "simple live", HALF_HOUR_EPOCHS),
        ("naps of 90 minutes", naps, "live", "simple live", None),
        ("naps of 90 minutes", naps, "final", "YASA's way", None),
    ):
        ours, theirs = pooled(pairs, way, stop), pooled(pairs, peer, stop)
        table.append(compared(f"kappa, {way}, {measure}", ours, theirs, peer))
    return table


if __name__ == "__main__":
    show(rows())
