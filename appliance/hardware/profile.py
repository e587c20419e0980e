"""Board profiles: what is wired to which pin, as data, and why a wiring cannot work."""

from __future__ import annotations

import codecs
import os
import tomllib
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from appliance.hardware.settings import LED_RANGE_MA, LeadSettings
from appliance.signals import InputError, Settings

INPUTS_PER_CHIP = 8
LEAD_OFF_CURRENTS_NA = (6, 24)
EEG_SPI_MODE, OPTICS_SPI_MODE = 1, 0
KIT_RAIL_V, KIT_TRANSISTOR_V = 3.3, 0.1
_KIT_FORWARD_V = 1.6
_ADS1115_ADDRESSES = range(0x48, 0x4C)
_I2C_PINS = {1: {"SDA": 2, "SCL": 3}}
_HEADER_GPIOS = range(28)
_DARK_AT_BOOT = frozenset(range(9, 28)) - {14, 15}
"""GPIO 0 to 8 are pulled up at power-on, and the serial console drives 14 and 15."""
_MAX_PROFILE_BYTES = 2**16
_PIS_FILE = "pis.toml"

_Number = Annotated[int, msgspec.Meta(ge=0, le=99)]
_Positive = Annotated[float, msgspec.Meta(gt=0, le=1e6)]


class Device(Settings, frozen=True):
    """A chip on an SPI bus."""

    device: _Number
    select: int


class Chip(Device, frozen=True):
    """One ADS1299."""

    drdy: int | None = None


class Eeg(Settings, frozen=True):
    """The wiring of the ADS1299 chips."""

    bus: _Number
    chips: Annotated[tuple[Chip, ...], msgspec.Meta(min_length=1, max_length=2)]
    reset: int | None = None
    power_down: int | None = None
    start: int | None = None


class Probe(Settings, frozen=True):
    """The optical front end's wiring and geometry."""

    bus: _Number
    adc: Device
    dac: Device
    mux: tuple[int, int]
    led_enable: int
    sites: tuple[str, str]
    wavelengths_nm: tuple[_Positive, _Positive]
    distance_mm: _Positive


class LightKit(Settings, frozen=True):
    """The light kit's wiring and geometry: an ADS1115 on I2C, and each LED on a pin of its own."""

    i2c_bus: _Number
    address: int
    leds: tuple[int, int, int, int]
    resistor_ohm: _Positive
    """The one that all LEDs share."""
    sites: tuple[str, str]
    wavelengths_nm: tuple[_Positive, _Positive]
    distance_mm: _Positive

    @property
    def nominal_ma(self) -> int:
        """What a night stores as each LED's current. `doctor` measures the real ones."""
        return round(1e3 * (KIT_RAIL_V - KIT_TRANSISTOR_V - _KIT_FORWARD_V) / self.resistor_ohm)


class Profile(Settings, frozen=True):
    """One board, as its TOML file describes it."""

    title: str
    reference: Literal["srb1", "srb2"]
    montage: tuple[str | LeadSettings, ...]
    eeg: Eeg
    optics: Probe | None = None
    clock_tolerance_ppm: _Positive = 25000
    lead_off_na: float = 6
    series_ohm: Annotated[float, msgspec.Meta(ge=0, le=1e6)] = 0
    input_nf: Annotated[float, msgspec.Meta(ge=0, le=1e3)] = 0
    """The capacitor across each input, if it is large enough to matter."""
    bias: bool = True
    lead_off: bool = True
    jumpered_gpios: tuple[int, ...] = ()
    """Pins that the board may tie to ground."""
    light_kit: LightKit | None = None

    @property
    def probe(self) -> Probe | LightKit | None:
        """Whichever measures light, if any."""
        return self.optics or self.light_kit

    @property
    def inputs(self) -> int:
        return INPUTS_PER_CHIP * len(self.eeg.chips)

    @property
    def two_clocks(self) -> bool:
        return any(chip.drdy is not None for chip in self.eeg.chips[1:])


class SpiBus(Settings, frozen=True):
    """One of a Pi's SPI buses."""

    pins: tuple[int, int, int]
    modes: tuple[int, ...]


class Pi(Settings, frozen=True):
    """One model of Raspberry Pi."""

    title: str
    gpio_label: str
    buses: dict[int, SpiBus]


def _folder() -> Path:
    installed = Path(__file__).with_name("profiles")
    return installed if installed.is_dir() else Path(__file__).parents[2] / "board" / "profiles"


def profile_names() -> list[str]:
    return sorted(path.stem for path in _folder().glob("*.toml") if path.name != _PIS_FILE)


@cache
def pis() -> dict[str, Pi]:
    document = tomllib.loads((_folder() / _PIS_FILE).read_text())
    return msgspec.convert(document, dict[str, Pi], str_keys=True)


def load_profile(name: str) -> Profile:
    """A profile of ours by its name, or the user's own by its path."""
    known = name.strip().lower().replace("_", "-").replace(" ", "-")
    known = next((each for each in (known, f"{known}-8") if each in profile_names()), "")
    path = _folder() / f"{known}.toml" if known else Path(os.path.expanduser(name))
    if not path.is_file():
        raise InputError(
            f"there is no board profile {name!r}; set board.profile to "
            f"{', '.join(profile_names())} or the path of a TOML file"
        )
    try:
        document = tomllib.loads(_text_of(path))
        if "\N{REPLACEMENT CHARACTER}" in repr(document):
            raise InputError(f"{path}: some of its letters cannot be read; save it as UTF-8")
        return msgspec.convert(document, Profile)
    except (ValueError, RecursionError) as error:
        cause = str(error).replace("`", "").replace(" - at $.", " at ")
        raise InputError(f"{path}: {cause}; compare it with {_folder()}/somnobox-8.toml") from None


def _text_of(path: Path) -> str:
    with path.open("rb") as file:
        content = file.read(_MAX_PROFILE_BYTES + 1)
    if len(content) > _MAX_PROFILE_BYTES:
        raise ValueError("too large for a profile")
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if wide else "utf-8-sig", "replace")
    return "\n".join(text.replace("\N{NO-BREAK SPACE}", " ").splitlines())


def pin_table(profile: Profile, pi: Pi) -> dict[str, int]:
    """Every GPIO that a profile uses, by the name of its signal."""
    eeg, optics = profile.eeg, profile.optics
    pins: dict[str, int | None] = {}
    for part, bus in (("EEG", eeg.bus), *([("optical", optics.bus)] if optics else [])):
        names = (f"{part} {line}" for line in ("MISO", "MOSI", "SCLK"))
        pins |= dict(zip(names, pi.buses[bus].pins, strict=True))
    for number, chip in enumerate(eeg.chips, 1):
        pins |= {f"EEG CS{number}": chip.select, f"EEG DRDY{number}": chip.drdy}
    pins |= {"EEG RESET": eeg.reset, "EEG PWDN": eeg.power_down, "EEG START": eeg.start}
    if optics:
        pins |= {"ADC CS": optics.adc.select, "DAC CS": optics.dac.select}
        pins |= {"mux A": optics.mux[0], "mux B": optics.mux[1], "LED_EN": optics.led_enable}
    if kit := profile.light_kit:
        pins |= _I2C_PINS.get(kit.i2c_bus, {})
        pins |= {f"LED {number}": gpio for number, gpio in enumerate(kit.leds, 1)}
    return {name: gpio for name, gpio in pins.items() if gpio is not None}


def _kit_objections(kit: LightKit) -> Iterator[str]:
    if kit.address not in _ADS1115_ADDRESSES:
        yield f"an ADS1115 cannot have the address {kit.address:#x}; use 0x48 to 0x4b"
    low, high = LED_RANGE_MA
    if not low <= kit.nominal_ma <= high:
        yield (
            f"{kit.resistor_ohm:g} ohms give the LEDs about {kit.nominal_ma} mA, "
            f"which is not within {low} to {high}; use 68"
        )
    for gpio in sorted(set(kit.leds) - _DARK_AT_BOOT):
        yield (
            f"an LED is on GPIO {gpio}, which may be high while the Pi boots; "
            "use one of 9 to 27, except 14 and 15"
        )


def objections(profile: Profile, pi: Pi, other_pins: Mapping[str, int]) -> Iterator[str]:
    """Each reason why a profile cannot work on a Pi, with its remedy."""
    eeg, optics = profile.eeg, profile.optics
    if profile.lead_off_na not in LEAD_OFF_CURRENTS_NA:
        danger = ", and microamps are unsafe for a person" * (profile.lead_off_na >= 1000)
        yield f"the lead-off current is {profile.lead_off_na:g} nA{danger}; use 6 or 24"
    if eeg.chips[0].drdy is None:
        yield "the first ADS1299 has no DRDY pin, which paces all sampling; name it as drdy"
    if len(eeg.chips) > 1 and not profile.two_clocks and eeg.start is None:
        yield "two ADS1299 chips on one DRDY must start together; name their START pin as start"
    if optics and profile.two_clocks:
        yield "a second ADS1299 on its own clock would interrupt the LED slots; share the clock"
    for devices in (eeg.chips, (optics.adc, optics.dac) if optics else ()):
        if len({each.device for each in devices}) < len(devices):
            yield "two chips on one bus have the same device number; give each its own"
    if optics and profile.light_kit:
        yield "there are both [optics] and [light_kit]; keep one"
    if profile.light_kit:
        yield from _kit_objections(profile.light_kit)
    probe = profile.probe
    if probe and (len(set(probe.sites)) < 2 or len(set(probe.wavelengths_nm)) < 2):
        yield "the probe names a site or a wavelength twice; give two of each"
    if optics and optics.led_enable not in _DARK_AT_BOOT:
        yield (
            f"LED_EN is on GPIO {optics.led_enable}, which may be high while the Pi boots; "
            "use one of 9 to 27, except 14 and 15"
        )
    needs = [("the ADS1299", eeg.bus, EEG_SPI_MODE)]
    needs += [("the optical front end", optics.bus, OPTICS_SPI_MODE)] if optics else []
    for part, bus, mode in needs:
        able = ", ".join(f"SPI{number}" for number, it in pi.buses.items() if mode in it.modes)
        if bus not in pi.buses:
            yield f"a {pi.title} has no SPI{bus} for {part}; use {able}"
            return
        if mode not in pi.buses[bus].modes:
            yield f"SPI{bus} of a {pi.title} lacks mode {mode}, which {part} needs; use {able}"
    users: dict[int, str] = {}
    for name, gpio in {**pin_table(profile, pi), **other_pins}.items():
        if gpio not in _HEADER_GPIOS:
            yield f"{name} is on GPIO {gpio}, which is not on the header; use 0 to 27"
        if gpio in profile.jumpered_gpios:
            listed = ", ".join(map(str, profile.jumpered_gpios))
            yield (
                f"{name} is on GPIO {gpio}, which a jumper of the {profile.title} can tie to "
                f"ground; use a pin other than {listed}"
            )
        if users.setdefault(gpio, name) != name:
            yield f"GPIO {gpio} is used twice, for {users[gpio]} and for {name}; move one of them"
