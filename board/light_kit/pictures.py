"""The light kit's wiring picture, and its headband's template at full size."""

from __future__ import annotations

from board.circuit.svg import BLUE, FAINT, GREEN, INK, ORANGE, PURPLE, RED, Picture
from board.light_kit.budget import KIT
from board.light_kit.driver import BASE_OHM, BASE_UF, PULL_DOWN_OHM

_HEADER_PINS = {22: 15, 23: 16, 24: 18, 25: 22}
_SIDES = ("left", "right")
_PER_MM = 4
_DETECTOR_MM = 15
"""From the midline. The LEDs lie further out, so that each is far from the other detector."""


def wiring_picture() -> str:
    picture = Picture("The light kit's wiring", 940, 760)
    for x, words in ((80, "Pi's header"), (400, "At the Pi"), (800, "On the headband")):
        picture.text(x, 20, words)
    picture.path("M650 10v740", FAINT)
    _draw_leds(picture)
    _draw_detectors(picture)
    return str(picture)


def _ground(picture: Picture, x: int, y: int) -> None:
    picture.path(f"M{x} {y}v8m-9 0h18m-15 4h12m-9 4h6")


def _draw_leds(picture: Picture) -> None:
    picture.box(10, 45, 140, 30, RED, "3.3 V, pin 1")
    picture.box(270, 45, 110, 30, INK, f"{KIT.resistor_ohm:g} Ω, 0.5 W")
    picture.path("M150 60H270", RED)
    picture.path("M380 60H910V385", ORANGE)
    picture.text(520, 48, "ANODES, also to A2", ORANGE)
    for led, gpio in enumerate(KIT.leds):
        y = 130 + 95 * led
        picture.box(10, y - 15, 140, 30, PURPLE, f"GPIO {gpio}, pin {_HEADER_PINS[gpio]}")
        picture.box(180, y - 15, 80, 30, INK, f"+ {BASE_UF} µF −")
        picture.box(285, y - 15, 65, 30, INK, f"{BASE_OHM / 1000:g} kΩ")
        picture.box(355, y + 20, 60, 22, INK, f"{PULL_DOWN_OHM / 1000:g} kΩ")
        picture.path(f"M150 {y}h30m80 0h25m65 0H470M385 {y}v20")
        picture.circle(385, y, 2, INK, INK)
        picture.path(f"M470 {y - 14}v28m0 -20l24 -14v-10H700M470 {y + 6}l24 14v22")
        for x, down, words in ((455, -10, "B"), (506, -18, "C"), (506, 20, "E"), (560, 0, "BC337")):
            picture.text(x, y + down, words)
        for x in (385, 494):
            _ground(picture, x, y + 42)
        name = f"− LED {KIT.wavelengths_nm[led // 2]:g} nm, {_SIDES[led % 2]} +"
        picture.box(700, y - 45, 170, 30, INK, name)
        picture.path(f"M870 {y - 30}h40", ORANGE)
        picture.circle(910, y - 30, 2, ORANGE, ORANGE)


def _draw_detectors(picture: Picture) -> None:
    picture.box(270, 500, 170, 190, BLUE, "ADS1115")
    wires = (
        ("3.3 V, pin 17", "VDD, A3", RED),
        ("GPIO 2, pin 3", "SDA", BLUE),
        ("GPIO 3, pin 5", "SCL", BLUE),
        ("Ground, pin 9", "GND, ADDR", INK),
    )
    for y, (header, pin, color) in zip((520, 565, 625, 670), wires, strict=True):
        picture.box(10, y - 15, 140, 30, color, header)
        picture.path(f"M150 {y}H270", color)
        picture.text(276, y, pin, color, "start")
    picture.path("M440 520h40", ORANGE)
    picture.text(434, 520, "A2", ORANGE, "end")
    picture.text(486, 520, "ANODES", ORANGE, "start")
    for side, y in enumerate((565, 670)):
        picture.text(434, y, f"A{side}", GREEN, "end")
        picture.path(f"M440 {y}H700", GREEN)
        lines = ("pins 4 and 5: output", "3 and 8: ground", "1: supply, 100 nF to ground")
        picture.box(700, y - 45, 190, 80, GREEN, f"OPT101, {_SIDES[side]}", *lines)
        picture.path(f"M890 {y + 20}h20", RED)
    picture.box(10, 715, 140, 30, RED, "3.3 V, pin 17")
    picture.box(270, 715, 110, 30, INK, "470 Ω")
    picture.path("M150 730H270M380 730H910V585", RED)
    picture.circle(910, 690, 2, RED, RED)


def template_picture() -> str:
    width_mm, height_mm = 160, 90
    width, middle, y = width_mm * _PER_MM, width_mm * _PER_MM // 2, 35 * _PER_MM
    picture = Picture("The light kit's headband, at full size", width, height_mm * _PER_MM)
    picture.text(middle, 20, "The side that touches the skin. Top edge toward the hair.")
    picture.path(f"M{middle - 60 * _PER_MM} {y - 20 * _PER_MM}h{120 * _PER_MM}v{40 * _PER_MM}"
                 f"h{-120 * _PER_MM}z")  # fmt: skip
    picture.path(f"M{middle} {y - 20 * _PER_MM}v{40 * _PER_MM}", FAINT)
    # Looking at the skin's side is looking the way the wearer does, so left is on the left.
    for side, sign in enumerate((-1, 1)):
        x = middle + sign * _DETECTOR_MM * _PER_MM
        picture.path(f"M{x - 20} {y - 20}h40v40h-40zM{x - 5} {y}h10m-5 -5v10", GREEN)
        picture.text(x, y + 34, "OPT101", GREEN)
        picture.text(x + sign * 50, y - 62, f"Wearer's {_SIDES[side]}, {KIT.sites[side]}")
        for nm, up_mm in zip(KIT.wavelengths_nm, (3.5, -3.5), strict=True):
            led_x = x + sign * (KIT.distance_mm**2 - up_mm**2) ** 0.5 * _PER_MM
            picture.circle(led_x, y - up_mm * _PER_MM, 2.5 * _PER_MM, RED)
            picture.text(led_x + sign * 42, y - up_mm * _PER_MM, f"{nm:g} nm", RED)
    picture.path(f"M{middle - 50 * _PER_MM} 270v10m0 -5h{100 * _PER_MM}m0 -5v10")
    picture.text(middle, 295, "Print at 100 %. This line must measure 100 mm.")
    picture.text(middle, 315, f"Each LED is {KIT.distance_mm:g} mm from its detector's center.")
    return str(picture).replace(
        f'width="{width}"', f'width="{width_mm}mm" height="{height_mm}mm"', 1
    )


def pictures() -> dict[str, str]:
    """By their paths in the repository."""
    return {
        "docs/pictures/light-kit-wiring.svg": wiring_picture(),
        "docs/pictures/light-kit-template.svg": template_picture(),
    }
