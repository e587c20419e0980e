"""Settings of this part. Sampling waits for this module, so it imports nothing heavy."""

from typing import Literal

from appliance.signals import Settings

MAX_FAULTS = 1000

FaultKind = Literal[
    "electrodes_off",
    "lead_off",
    "rail",
    "flat",
    "hum",
    "probe_lifted",
    "room_light",
    "corrupt_frame",
    "drdy_stop",
    "chip_reset",
    "register_flip",
    "stall",
    "bus_low",
    "bus_high",
    "second_chip_dead",
    "swapped_selects",
    "no_noise",
    "adc_droop",
    "bias_rails",
    "lead_off_rails",
    "no_chained_read",
    "i2c_slow",
    "i2c_stuck",
    "i2c_absent",
    "swapped_wavelengths",
    "swapped_sides",
    "shorted_capacitor",
]


def _check_range(name: str, value: float | None, low: float, high: float) -> None:
    if value is not None and not low <= value <= high:
        raise ValueError(f"{name} is {value:g}; give {low:g} to {high:g}")


class SimulatedFault(Settings, frozen=True):
    """One `[[simulation.faults]]` entry. docs/board.md says what each kind does."""

    kind: FaultKind
    """Which fault; see docs/board.md."""
    at_s: float = 0.0
    """When it begins."""
    for_s: float | None = None
    """How long it lasts; to the end unless set."""
    lead: str | None = None
    """The label of the one lead or optical site that it strikes; all of them unless set."""
    size: float | None = None
    """Microvolts of `hum`, or volts of `room_light`."""

    def __post_init__(self) -> None:
        _check_range("at_s", self.at_s, 0, 1e7)
        _check_range("for_s", self.for_s, 0.004, 1e7)
        _check_range("size", self.size, 0, 1e6)
        if self.kind == "lead_off" and self.lead is None:
            raise ValueError("lead_off names no lead; give its label as lead")


class SimulationSettings(Settings, frozen=True):
    """The `[simulation]` section: the simulated board and sleeper."""

    seed: int = 0
    """Chooses the synthetic night."""
    hours: float = 8.0
    """The length of the synthetic night."""
    clock_error_ppm: float = 0.0
    """The sample clock's error. Positive runs fast."""
    clock_wander_ppm: float = 0.0
    """The swing of that error over 90 minutes."""
    second_clock_error_ppm: float = 0.0
    """The clock error of a PiEEG-16's second chip."""
    electrode_kohm: float = 5.0
    """Each electrode's impedance."""
    transmission: float = 1.0
    """How much light this forehead lets through, against others of its kind."""
    crosstalk_uv_per_ma: float = 0.0
    """What each milliamp through an LED adds to every electrode lead."""
    real_clock: bool = False
    """Makes the chips convert on time, whether or not this computer keeps up."""
    faults: tuple[SimulatedFault, ...] = ()
    """Faults to simulate, each as a `[[simulation.faults]]` entry."""
    apnea_per_h: float = 0.0
    """The sleeper's apneas and hypopneas in an hour of sleep, up to 60."""
    forehead: Literal["clear", "fair", "usual", "dark"] = "usual"
    """The tissue and skin under the probe, from the most light to the least."""
    spi_interrupts: bool = False
    """Simulates a Pi whose SPI polling limits are at the kernel's default. Each wake-up is assumed
    to take 20 to 130 µs."""

    def __post_init__(self) -> None:
        _check_range("seed", self.seed, 0, 2**32 - 1)
        _check_range("apnea_per_h", self.apnea_per_h, 0, 60)
        _check_range("hours", self.hours, 0, 1000)
        _check_range("clock_error_ppm", self.clock_error_ppm, -25000, 25000)
        _check_range("clock_wander_ppm", self.clock_wander_ppm, 0, 10000)
        _check_range("second_clock_error_ppm", self.second_clock_error_ppm, -25000, 25000)
        _check_range("electrode_kohm", self.electrode_kohm, 0, 10000)
        _check_range("transmission", self.transmission, 0, 100)
        _check_range("crosstalk_uv_per_ma", self.crosstalk_uv_per_ma, 0, 1000)
        _check_range("the number of faults", len(self.faults), 0, MAX_FAULTS)
