"""The fields of the `status` topic."""

from __future__ import annotations

from typing import Any

import msgspec

from appliance.feed.publisher import Publisher
from appliance.supervisor.health import Health
from appliance.supervisor.monitors import Keeper
from appliance.supervisor.options import RunOptions
from appliance.supervisor.state import RecorderState


class _Quality(msgspec.Struct):
    problems: list[str] = []


def status_fields(
    plan: RunOptions,
    box: RecorderState | None,
    publisher: Publisher,
    keeper: Keeper,
    health: Health,
) -> dict[str, Any]:
    night = box.shown if box else None
    worker = night.worker if night else None
    counts = dict(box.intake.board.status()) if box else None
    contact = bool(box and box.intake.has_contact)
    warnings = list(health.supplies(night, contact, box.bytes_per_s if box else 0).values())
    if box and counts:
        warnings += box.intake.board.warnings
        if night:
            warnings += health.of_night(night).values()
        if box.latest_quality and box.state != "finishing":
            warnings += msgspec.json.decode(box.latest_quality.fields, type=_Quality).problems
    if publisher.stalls:
        warnings.append("A subscriber fell behind and missed messages. It can ask for them again.")
    now = plan.clock.now()
    return {
        "state": box.state if box else "no_board",
        "path": str(night.folder) if night and night.folder else None,
        "source": box.intake.acquisition.source if box else None,
        "preview": bool(box and box.preview),
        "warnings": warnings,
        "board": counts,
        "electrodes": {"contact": contact, "off": box.intake.detached if box else []},
        "analysis": {
            "behind_s": max(0, int(night.time_s - worker.position_s)) if night and worker else 0,
            "restarts": worker.restarts if worker else 0,
            "failures": len(worker.failures) if worker else 0,
        },
        "disk": {
            "free_bytes": keeper.free_bytes,
            "backlog_s": int(night.backlog_s) if night else 0,
            "dropped_s": night.dropped_s if night else 0,
        },
        "battery": keeper.power.battery,
        "cables": keeper.power.cables,
        "clock": {
            "now": now.isoformat(timespec="milliseconds") if now else None,
            "synced": plan.clock.is_synced(),
            "steps": health.clock_steps,
            "rate_hz": night.clock_sync.rate_hz if night and night.clock_sync else None,
        },
        "feed": {
            "subscribers": publisher.ports.subscribers,
            "connections": publisher.ports.connections,
            "stalls": publisher.stalls,
        },
        "sent": dict(publisher.sent),
    }
