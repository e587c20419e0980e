"""Writes the light kit's pictures, and prints its budget and ngspice's results."""

from __future__ import annotations

import shutil
import sys
from pathlib import Path

from board.light_kit import budget, driver
from board.light_kit.pictures import pictures


def main() -> None:
    for name, text in pictures().items():
        (Path(__file__).parents[2] / name).write_text(text, encoding="utf-8")
    print(budget.light_table(), budget.heat_table(), sep="\n\n", end="\n\n")
    short_v = budget.signal("usual", distance_mm=budget.SHORT_CHANNEL_MM).volts[0]
    print(f"A detector at {budget.SHORT_CHANNEL_MM:g} mm would give {short_v:.1f} V.")
    if not shutil.which("ngspice"):
        sys.exit("ngspice is missing; install it, such as with 'apt install ngspice'")
    for share in (0.5, 1.0, 1.5):
        found = driver.simulate(share)
        print(
            f"With {share * driver.BASE_UF:g} µF: pulses of {found.pulse_ma:.1f} mA, the first "
            f"{found.first_pulse_excess:.1%} more; a stuck pin is dark in "
            f"{found.dark_after_ms:.0f} ms."
        )


if __name__ == "__main__":
    main()
