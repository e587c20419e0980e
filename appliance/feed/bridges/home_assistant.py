"""The messages by which Home Assistant discovers a box."""

from __future__ import annotations

from typing import Any

from appliance import __version__
from appliance.signals import Stage

EXPIRES_AFTER_S = 30
"""For when no last will comes: the broker went down with the box."""
_STATES = ["waiting", "recording", "finishing", "no_board"]


def _number(field: str, unit: str, **more: Any) -> dict[str, Any]:
    return _value(field, unit_of_measurement=unit, state_class="measurement", **more)


def _value(field: str, **more: Any) -> dict[str, Any]:
    # A null is rendered as `None`, which Home Assistant shows as unknown.
    return {"value_template": f"{{{{ value_json.{field} }}}}", **more}


def _switch(field: str, **more: Any) -> dict[str, Any]:
    return {"value_template": f"{{{{ 'ON' if value_json.{field} else 'OFF' }}}}", **more}


_ENTITIES = {
    ("sensor", "Sleep stage"): _value(
        "stage", device_class="enum", options=list(Stage), icon="mdi:sleep"
    ),
    ("sensor", "Heart rate"): _number("heart_rate_bpm", "bpm", icon="mdi:heart-pulse"),
    ("sensor", "State"): _value("state", device_class="enum", options=_STATES),
    ("binary_sensor", "Electrodes"): _switch("contact", device_class="connectivity"),
    ("binary_sensor", "Problem"): _value(
        "health",
        # While the health is not known, neither is this.
        value_template="{{ 'ON' if value_json.problem else "
        "'OFF' if value_json.health == 'good' else None }}",
        device_class="problem",
        json_attributes_template="{{ {'warnings': value_json.warnings} | tojson }}",
    ),
    ("sensor", "Battery"): _number(
        "battery_percent", "%", device_class="battery", entity_category="diagnostic"
    ),
    ("sensor", "Free space"): _number(
        "disk_free_gb", "GB", device_class="data_size", entity_category="diagnostic"
    ),
}


def discovery(
    prefix: str, box_id: str, name: str, state_topic: str, availability_topic: str
) -> dict[str, dict[str, Any]]:
    """Each entity's description, by its topic."""
    node = f"somnobox_{box_id}"
    device = {
        "identifiers": [node],
        "name": name.strip() or f"Somnobox {box_id}",
        "model": "Somnobox",
        "sw_version": __version__,
    }
    messages = {}
    for (component, title), entity in _ENTITIES.items():
        key = title.lower().replace(" ", "_")
        has_attributes = "json_attributes_template" in entity
        messages[f"{prefix}/{component}/{node}/{key}/config"] = {
            "name": title,
            "unique_id": f"{node}_{key}",
            "state_topic": state_topic,
            "availability_topic": availability_topic,
            "expire_after": EXPIRES_AFTER_S,
            "device": device,
            "origin": {"name": "Somnobox", "sw_version": __version__},
            **({"json_attributes_topic": state_topic} if has_attributes else {}),
            **entity,
        }
    return messages
