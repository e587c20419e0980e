"""The sleeper itself: it makes one epoch at a time and hands it out by the second."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from appliance.signals import EPOCH_S, Block, Event, Floats, Light, Setup, Stage, sample_at
from appliance.simulation.sleeper import chain
from appliance.simulation.sleeper.apnea import ApneaSchedule
from appliance.simulation.sleeper.body import R_PEAK_S, Body
from appliance.simulation.sleeper.potentials import Potentials
from appliance.simulation.sleeper.script import TURN_S, EpochScript, draw_events
from appliance.simulation.sleeper.tissue import Physiology, Tissue

_TURN_ON_WAKING = 0.6
"""The chance of turning over in the first epoch of an awakening."""


@dataclass(frozen=True)
class Truth:
    """What really happened during a block. Times count from the start of the night."""

    events: list[Event] = field(default_factory=list)
    """Those that began in the block, without a channel. A turn in bed has the kind `turn`."""
    beats_s: list[float] = field(default_factory=list)
    """The R peaks of the heart cycles that began in the block."""
    hbo_um: Floats | None = None
    """Sites by optical frames, with the pulse but with no motion or LED drift."""
    hbr_um: Floats | None = None


class Sleeper:
    """An endless synthetic night. The same seed gives the same signal, however it is cut.

    stages: one for each epoch in place of the Markov chain; the last one goes on for ever.
    turns_s: when the sleeper turns over; by default, at some awakenings.
    led_drift: the share of its light that the 730 nm LED loses as it warms up (850 nm loses less).
    stage_effect: scales how far hemoglobin follows the stage; 0 switches that off.
    tasks: onset and duration in seconds of each block of mental work.
    task_response_um: how far HbO rises in a task; 0 switches that off.
    room_light_v: room light that reaches the detectors while a turn lifts the probe.
    apnea_per_h: apneas and hypopneas in an hour of sleep, up to 60.
    """

    def __init__(
        self,
        setup: Setup,
        seed: int = 0,
        *,
        stages: Sequence[Stage] | None = None,
        turns_s: Sequence[float] | None = None,
        led_drift: float = 0.0,
        stage_effect: float = 1.0,
        tasks: Sequence[tuple[float, float]] = (),
        task_response_um: float = 1.0,
        room_light_v: float = 0.0,
        apnea_per_h: float = 0.0,
    ) -> None:
        if stages is not None and (not len(stages) or Stage.UNKNOWN in stages):
            raise ValueError("a sleeper needs at least one stage, and none of them may be '?'")
        rates_hz = [channel.rate_hz for channel in setup.channels]
        if any(rate % 1 for rate in [*rates_hz, setup.optics.rate_hz if setup.optics else 0]):
            raise ValueError("a sleeper needs a whole number of samples in each second")
        self.setup = setup
        self.time_s = 0
        self.truth = Truth()
        """The truth behind the block that `next` returned last."""
        self._seed = seed
        self._stages = None if stages is None else [Stage(stage) for stage in stages]
        self._turns_s = None if turns_s is None else sorted(set(turns_s))
        self._room_light_v = room_light_v
        self._apneas = ApneaSchedule(apnea_per_h, self._rng("apnea"))
        self._scripts = self._play()
        self._body = Body(self._rng("body"))
        self._potentials = {
            rate: Potentials([c for c in setup.channels if c.rate_hz == rate], self._rng("skin"))
            for rate in set(rates_hz)
        }
        physiology = Physiology(stage_effect, led_drift, tuple(tasks), task_response_um)
        self._tissue = setup.optics and Tissue(setup.optics, physiology, self._rng("tissue"))
        self._arrays: list[Floats] = []
        self._events: list[Event] = []
        self._cycles_s: list[float] = []

    def hypnogram(self, epochs: int) -> list[Stage]:
        """The true stages of the night's first epochs, whether or not they have been played."""
        return list(itertools.islice(self._all_stages(), epochs))

    def next(self, seconds: int) -> Block:
        """The next stretch. `light.lit` is the tissue's relative transmission, which is about 1."""
        if seconds < 1:
            raise ValueError("a sleeper hands out one second or more at a time")
        pieces, events, beats_s = [], [], []
        end_s = self.time_s + seconds
        while self.time_s < end_s:
            first_s = self.time_s % EPOCH_S
            if first_s == 0:
                self._render(next(self._scripts))
            length_s = min(EPOCH_S - first_s, end_s - self.time_s)
            pieces.append([_cut(array, first_s, first_s + length_s) for array in self._arrays])
            start_s, self.time_s = self.time_s, self.time_s + length_s
            events += [event for event in self._events if start_s <= event.onset_s < self.time_s]
            beats_s += [s + R_PEAK_S for s in self._cycles_s if start_s <= s < self.time_s]
        arrays = [np.concatenate(parts, axis=-1) for parts in zip(*pieces, strict=True)]
        if not self._tissue:
            self.truth = Truth(events, beats_s)
            return Block(tuple(arrays))
        *signals, lit, hbo_um, hbr_um, ambient = arrays
        self.truth = Truth(events, beats_s, hbo_um, hbr_um)
        return Block(tuple(signals), Light(lit, ambient if self._room_light_v else None))

    def task_transmission(self, onset_s: float, duration_s: float, times_s: Floats) -> Floats:
        """The factor on `light.lit` of a task that was not planned, by channel and time."""
        if not self._tissue:
            return np.ones((1, len(times_s)))
        return self._tissue.task_transmission(onset_s, duration_s, times_s)

    def _rng(self, purpose: str) -> np.random.Generator:
        """A stream for each purpose, so that an option changes nothing but its own part."""
        return np.random.default_rng([self._seed, *purpose.encode()])

    def _all_stages(self) -> Iterator[Stage]:
        if self._stages is None:
            return chain.night(self._rng("stages"))
        return itertools.chain(self._stages, itertools.repeat(self._stages[-1]))

    def _play(self) -> Iterator[EpochScript]:
        rng, before = self._rng("events"), Stage.W
        for epoch, stage in enumerate(self._all_stages()):
            start_s = float(epoch * EPOCH_S)
            restless, turn_s = rng.random() < _TURN_ON_WAKING, start_s + rng.uniform(0, 10)
            if self._turns_s is None:
                turns_s = [turn_s] if restless and stage is Stage.W and before is not stage else []
            else:
                turns_s = [s for s in self._turns_s if -TURN_S < s - start_s < EPOCH_S]
            events = draw_events(stage, start_s, rng)
            yield EpochScript(start_s, stage, events, turns_s, self._apneas(stage, start_s))
            before = stage

    def _render(self, script: EpochScript) -> None:
        rhythms = self._body(script)
        rows = {rate: iter(render(script, rhythms)) for rate, render in self._potentials.items()}
        self._arrays = [next(rows[channel.rate_hz]) for channel in self.setup.channels]
        if self._tissue and self.setup.optics:
            lit, hbo_um, hbr_um = self._tissue(script, rhythms)
            leak_v = self._room_light_v * script.movement(script.times_s(self.setup.optics.rate_hz))
            self._arrays += [lit, hbo_um, hbr_um, np.broadcast_to(leak_v, lit.shape)]
        turns = [Event(onset_s, TURN_S, "turn") for onset_s in script.turns_s]
        events = [*script.events, *turns, *script.apneas.events]
        self._events = sorted(events, key=lambda event: event.onset_s)
        self._cycles_s = rhythms.heart_cycles_s[1:].tolist()


def _cut(epoch: Floats, start_s: int, stop_s: int) -> Floats:
    rate_hz = epoch.shape[-1] / EPOCH_S
    return epoch[..., sample_at(start_s, rate_hz) : sample_at(stop_s, rate_hz)]
