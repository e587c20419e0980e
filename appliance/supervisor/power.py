"""The battery and the cables, as the kernel shows them in sysfs."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

from appliance.config.sections import HealthSettings
from appliance.schema.status import BatteryStatus


@dataclass(frozen=True)
class Power:
    """The battery's state and the attached cables."""

    battery: BatteryStatus | None = None
    cables: tuple[str, ...] = ()
    """Whatever could tie the sleeper to the mains."""


def read_power(sysfs: Path, settings: HealthSettings) -> Power:
    classes = sysfs / "class"
    supplies = [s for s in sorted(classes.glob("power_supply/*")) if _text(s / "scope") != "Device"]
    batteries = [supply for supply in supplies if _text(supply / "type") == "Battery"]
    charging = any(_text(battery / "status") == "Charging" for battery in batteries) or any(
        _text(supply / "online") == "1" for supply in supplies if supply not in batteries
    )
    attached = {
        "a charger": charging,
        "Ethernet": any(_text(port / "carrier") == "1" for port in classes.glob("net/e[nt]*")),
        "HDMI": any(_text(port / "status") == "connected" for port in classes.glob("drm/*HDMI*")),
    }
    battery = next(filter(None, (_battery(path, settings, charging) for path in batteries)), None)
    return Power(battery, tuple(name for name, is_attached in attached.items() if is_attached))


def _battery(path: Path, settings: HealthSettings, charging: bool) -> BatteryStatus | None:
    percent = _number(path / "capacity")
    if not percent >= 0 or _text(path / "present") == "0":
        return None
    # The CW2015 offers only the second.
    times_s = (_number(path / f"time_to_empty_{kind}") for kind in ("avg", "now"))
    to_empty_h = next((time_s / 3600 for time_s in times_s if time_s > 0), 0.0)
    full_h = to_empty_h * 100 / percent if to_empty_h > 0 and percent else settings.battery_hours
    spare_percent = percent - settings.close_at_battery_percent
    hours_left = round(max(0.0, full_h * spare_percent / 100), 1)
    return BatteryStatus(percent, hours_left, spare_percent <= 0 and not charging)


def _number(path: Path) -> float:
    try:
        return float(_text(path))
    except ValueError:
        return math.nan


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""
