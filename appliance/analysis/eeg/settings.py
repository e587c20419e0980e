"""The `[quality]` and `[spectrum]` settings. Sampling waits for this, so it stays light."""

import re
from typing import Literal

import msgspec

from appliance.signals import Settings

TOP_HZ = 30.0
"""The monitor shows nothing faster."""
_MOST_EXTRA_BANDS = 32
_BAND_NAME = re.compile(r"(?!db_|db$|total$|total_power$)[a-z][a-z0-9_]{0,29}")

Estimator = Literal["levinson", "burg", "welch", "multitaper"]
Interpolation = Literal["neighbors", "spline"]


def _require_ranges(section: Settings, **ranges: tuple[float, float]) -> None:
    for name, (low, high) in ranges.items():
        value = getattr(section, name)
        if not low <= value <= high:
            raise ValueError(f"{name} is {value:g}; give a value from {low:g} to {high:g}")


class QualitySettings(Settings, frozen=True):
    """The `[quality]` section: RMS limits. They change the reported quality, and no other
    result."""

    hum_uv: float = 25.0
    """A lead hums above this. Hum as large as the EEG itself points to poor contact."""
    flat_uv: float = 0.7
    """A lead is flat below this: 2 µV from peak to peak, the clinical limit of an inactive EEG."""
    noisy_uv: float = 200.0
    """A lead is noisy above this, which is more than the deepest slow-wave sleep."""

    def __post_init__(self) -> None:
        _require_ranges(self, hum_uv=(0.1, 1e6), flat_uv=(0, 10), noisy_uv=(20, 1e6))


class Bands(Settings, frozen=True):
    """The `[spectrum.bands]` section: each rhythm's edges in hertz."""

    delta: tuple[float, float] = (0.5, 4.0)
    """Delta's low and high edge, in Hz."""
    theta: tuple[float, float] = (4.0, 8.0)
    """Theta's edges, in Hz."""
    alpha: tuple[float, float] = (8.0, 13.0)
    """Alpha's edges, in Hz."""
    beta: tuple[float, float] = (13.0, 30.0)
    """Beta's edges, in Hz."""
    sigma: tuple[float, float] = (11.0, 16.0)
    """The edges of the spindles' band, in Hz. It overlaps alpha and beta."""
    extra: dict[str, tuple[float, float]] = msgspec.field(default_factory=dict)
    """Up to 32 bands of your own, by name, as in `{ slow = [0.5, 1.0] }`."""

    def __hash__(self) -> int:
        return hash(frozenset((name, *edges) for name, edges in self.all_edges_hz.items()))

    def __post_init__(self) -> None:
        if len(self.extra) > _MOST_EXTRA_BANDS:
            raise ValueError(f"extra has {len(self.extra)} bands; give up to {_MOST_EXTRA_BANDS}")
        for name in self.extra:
            if name in self.__struct_fields__ or not _BAND_NAME.fullmatch(name):
                raise ValueError(
                    f"extra has a band called {name!r}; give up to 30 small letters, digits and "
                    "underscores that are no other band's or column's name"
                )
        for name, (low_hz, high_hz) in self.all_edges_hz.items():
            if not (low_hz >= 0.25 and low_hz + 0.5 <= high_hz <= TOP_HZ):
                raise ValueError(
                    f"{name} is [{low_hz:g}, {high_hz:g}]; give a low and a high edge at least "
                    f"0.5 Hz apart, from 0.25 to {TOP_HZ:g} Hz"
                )

    @property
    def edges_hz(self) -> dict[str, tuple[float, float]]:
        """The four rhythms that divide the spectrum between them."""
        return {"delta": self.delta, "theta": self.theta, "alpha": self.alpha, "beta": self.beta}

    @property
    def all_edges_hz(self) -> dict[str, tuple[float, float]]:
        """Those, then sigma and the user's own."""
        return self.edges_hz | {"sigma": self.sigma} | self.extra


class SpectrumSettings(Settings, frozen=True):
    """The `[spectrum]` section: the live spectral monitor, the bands and the live maps."""

    estimator: Estimator = "levinson"
    """The monitor's method. `burg` is sharper than `levinson`; with it, the periodogram stands in
    where a pure tone falls between its bins."""
    order: int = 8
    """The order of the autoregressive model. Raise it and `frame_s` to separate close rhythms."""
    frame_s: float = 1.33
    """The length of a frame. A frame is taken each second."""
    model_rate_hz: int = 80
    """Frames are resampled to this. Near twice the top frequency, no pole is spent above it."""
    highpass_hz: float = 0.2
    """The high-pass filter's cutoff."""
    lowpass_hz: float = 40.0
    """The low-pass filter's cutoff."""
    notch_hz: tuple[float, ...] = ()
    """Lines to remove besides the mains and the LEDs' frame rate."""
    baseline_hz: float = 0.5
    """The cutoff of the baseline that is subtracted."""
    gate_uv: float = 250.0
    """A second is artifact if its smoothed amplitude is above this. Raise it for slow waves that
    pass 250 µV from the baseline."""
    gate_beta: float = 0.9
    """The smoothing factor β of that amplitude."""
    gate_measure: Literal["abs", "square"] = "abs"
    """Whether the gate smooths the absolute value or the square."""
    bands: Bands = msgspec.field(default_factory=Bands)
    map_every_s: int = 2
    """The time between live maps."""
    map_average_s: int = 10
    """The span that a live map averages."""
    map_interpolation: Interpolation = "neighbors"
    """How live maps fill the space between electrodes."""

    def __post_init__(self) -> None:
        _require_ranges(
            self,
            order=(2, 32),
            frame_s=(1, 8),
            model_rate_hz=(64, 128),
            highpass_hz=(0, 10),
            lowpass_hz=(12, 64),
            baseline_hz=(0, 5),
            gate_uv=(10, 1e6),
            gate_beta=(0.001, 0.999),
            map_every_s=(1, 600),
            map_average_s=(1, 600),
        )
        if len(self.notch_hz) > 8 or not all(2 <= hz <= 128 for hz in self.notch_hz):
            raise ValueError("notch_hz takes up to 8 frequencies, each from 2 to 128 Hz")
