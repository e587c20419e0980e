"""Settings of this part. Sampling waits for this module, so it imports nothing heavy."""

import math
from typing import Literal

import msgspec

from appliance.signals import Kind, Settings

GAINS = (1, 2, 4, 6, 8, 12, 24)
LED_RANGE_MA = (20, 50)


def _check_choice(name: str, value: float | None, choices: tuple[int, ...]) -> None:
    if value is not None and value not in choices:
        raise ValueError(f"{name} is {value:g}; choose from {', '.join(map(str, choices))}")


class LeadSettings(Settings, frozen=True):
    """One lead of the montage, where its label alone does not say enough."""

    label: str
    """The lead's name."""
    kind: Kind | None = None
    """What it measures; taken from the label unless set."""
    bipolar: bool | None = None
    """True measures between two electrodes of its own, and false against the shared reference.
    Unless set, all but EEG are bipolar."""
    gain: int | None = None
    """This lead's gain; the board's unless set."""

    def __post_init__(self) -> None:
        _check_choice("gain", self.gain, GAINS)


class BoardSettings(Settings, frozen=True):
    """The `[board]` section: the hardware and the montage."""

    profile: str = "somnobox-8"
    """The name of a profile that comes with Somnobox, or the path of a TOML file."""
    pi: Literal["auto", "3b", "4", "5", "zero2w", 4, 5] = "auto"
    """The Raspberry Pi's model."""
    montage: tuple[str | LeadSettings, ...] = ()
    """Leads in the order of the inputs; `off` skips an input. Empty takes the profile's."""
    gain: int = 24
    """1, 2, 4, 6, 8, 12 or 24. Lower it if the electrodes' offsets reach the amplifier's limit."""
    mains_hz: float = 50.0
    """The mains frequency: 50 or 60."""
    slot_ms: int = 2
    """How long each LED is lit: 2 or 4. 4 halves the optical frame rate, for a computer that is
    often late."""
    led_ma: float | None = None
    """A fixed current for all LEDs, from 20 to 50. Unless set, each is chosen for the person."""
    priority: int = 80
    """The real-time priority of the sampling loop."""
    core: int | None = None
    """The processor core of the sampling loop; the last one unless set."""
    button_gpio: int | None = None
    """The pin of an optional button to ground."""
    status_led_gpio: int | None = None
    """The pin of an optional status LED, lit by a high level."""
    lead_resistor_kohm: float = 0.0
    """The safety resistor that you have put in every lead, besides the board's own."""
    bias: bool | None = None
    """Whether the bias electrode works against hum. If false, it holds a steady mid-supply level.
    The profile's, unless set."""
    lead_off: bool | None = None
    """Whether a current of 6 nA senses each electrode's contact. If false, contact is judged from
    the signal. The profile's, unless set."""

    def __post_init__(self) -> None:
        _check_choice("gain", self.gain, GAINS)
        _check_choice("mains_hz", self.mains_hz, (50, 60))
        _check_choice("slot_ms", self.slot_ms, (2, 4))
        low, high = LED_RANGE_MA
        if self.led_ma is not None and not low <= self.led_ma <= high:
            raise ValueError(f"led_ma is {self.led_ma:g}; give {low} to {high}, or leave it out")
        if not 0 <= self.lead_resistor_kohm <= 1000:
            raise ValueError(f"lead_resistor_kohm is {self.lead_resistor_kohm:g}; give 0 to 1000")
        if not 1 <= self.priority <= 99:
            raise ValueError(f"priority is {self.priority}; give 1 to 99")
        if self.core is not None and not 0 <= self.core < 1024:
            raise ValueError(f"core is {self.core}; give a core's number, counting from 0")


class LslInputSettings(Settings, frozen=True):
    """The `[lsl_input]` section: the streams to record, and what their metadata does not say."""

    streams: tuple[str, ...] = ()
    """Up to three names or source ids. If set, they are recorded in place of a board."""
    labels: tuple[str, ...] = ()
    """A label for each biopotential channel, in order; `off` leaves one out."""
    channels: dict[str, tuple[str, ...]] = msgspec.field(default_factory=dict)
    """The channels of each kind, as in `{ eeg = ["C4-M1"] }`."""
    unit: str | None = None
    """`V`, `mV` or `uV`, for EEG, EOG and EMG."""
    light_labels: tuple[str, ...] = ()
    """Each light channel's site and wavelength, as in `Fp1 760`, or `off`. A site's name has up to
    8 characters."""
    sites: tuple[str, ...] = ()
    """The optical sites to record; all unless set."""
    distance_mm: float | None = None
    """From source to detector, for every site."""
    length_unit: Literal["m", "cm", "mm"] = "mm"
    """The unit of the stream's optode positions."""
    light_range: float | None = None
    """The largest light that can be stored, in the stream's unit. Unless set, 10 for volts, or else
    16 to 64 times the first samples. Set it if the probe is not yet on at the start."""

    @property
    def named_channels(self) -> dict[Kind, tuple[str, ...]]:
        return {Kind(kind.lower()): labels for kind, labels in self.channels.items()}

    def __post_init__(self) -> None:
        kinds = [kind.value for kind in Kind if kind is not Kind.OTHER]
        if unknown := [kind for kind in self.channels if kind.lower() not in kinds]:
            raise ValueError(f"channels has {unknown[0]!r}; choose from {', '.join(kinds)}")
        if len(self.streams) > 3 or not all(map(str.strip, self.streams)):
            raise ValueError("the LSL streams are not one to three names; give them between commas")
        if self.distance_mm is not None and not 1 <= self.distance_mm <= 100:
            raise ValueError(f"distance_mm is {self.distance_mm:g}; give 1 to 100")
        if self.light_range is not None and not 0 < self.light_range < math.inf:
            raise ValueError(f"light_range is {self.light_range:g}; give a number above 0")
