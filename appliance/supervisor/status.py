"""Builds the `status` message."""

from __future__ import annotations

import math
from collections.abc import Sequence

from appliance.feed.publisher import Publisher
from appliance.schema.status import (
    AnalysisStatus,
    ClockStatus,
    DiskStatus,
    ElectrodeStatus,
    FeedStatus,
    HealthItem,
    HealthStatus,
    PublicState,
    StatusMessage,
)
from appliance.supervisor.health import Health
from appliance.supervisor.machine import State
from appliance.supervisor.sensor_health import lead_off_items
from appliance.supervisor.session_manager import SessionManager

_CURRENT_S = 30
"""A result that lags the recording by more says nothing about the sensors now."""
_BEHIND_S = 120


def public_state(state: State, sessions: SessionManager | None) -> PublicState:
    """The machine's state as `status` names it."""
    if not sessions:
        return "no_board"
    if state is State.RECORDING:
        return "recording"
    return "finishing" if sessions.finishing else "waiting"


def _sensor_items(sessions: SessionManager, behind_s: int, at_full_speed: bool) -> list[HealthItem]:
    buffer, is_measuring = sessions.buffer, bool(sessions.night or sessions.preview)
    setup = buffer.acquisition.setup
    items = lead_off_items(setup, buffer.detached) if is_measuring or buffer.has_contact else []
    if not is_measuring:
        return [*items, HealthItem("unknown", "The sensors are not being measured.")]
    # At full speed the analysis is always behind, and its results are all that there is to go by.
    if behind_s > _CURRENT_S and not at_full_speed:
        text = f"The analysis is {behind_s} s behind, so the sensors' state is not known."
        return [*items, HealthItem("warn" if behind_s > _BEHIND_S else "unknown", text)]
    since_s = -math.inf if at_full_speed else sessions.time_s - _CURRENT_S
    return items + sessions.recent.items(setup, buffer.detached, since_s)


def build_status(
    state: PublicState,
    sessions: SessionManager | None,
    publisher: Publisher,
    health: Health,
    more_items: Sequence[HealthItem] = (),
    *,
    at_full_speed: bool = False,
) -> StatusMessage:
    night = sessions.shown if sessions else None
    worker = night.worker if night else None
    behind_s = max(0, int(night.time_s - worker.position_s)) if night and worker else 0
    contact = bool(sessions and sessions.buffer.has_contact)
    items = health.system_items(night, contact, sessions.bytes_per_s if sessions else 0)
    if sessions:
        items += health.night_items(night) if night else []
        items += _sensor_items(sessions, behind_s, at_full_speed) if state != "stopped" else []
        items += [HealthItem("warn", text) for text in sessions.source.warnings]
    if publisher.stalls:
        text = "A subscriber fell behind and missed messages. It can ask for them again."
        items.append(HealthItem("note", text))
    source = sessions.buffer.acquisition.source if sessions else None
    overall = HealthStatus.of([*items, *more_items, *health.clock_items(source)])
    known_by, now, power = health.clock.known_by(), health.clock.now(), health.power.latest
    return StatusMessage(
        state=state,
        path=str(night.folder) if night and night.folder else None,
        source=source,
        preview=bool(sessions and sessions.preview),
        warnings=[item.text for item in overall.items if item.level != "unknown"],
        health=overall,
        board=sessions.source.counters() if sessions else None,
        electrodes=ElectrodeStatus(contact, sessions.buffer.detached if sessions else []),
        analysis=AnalysisStatus(
            behind_s=behind_s,
            restarts=worker.restarts if worker else 0,
            failures=len(worker.failures) if worker else 0,
        ),
        disk=DiskStatus(
            free_bytes=health.disk.free_bytes,
            backlog_s=int(night.backlog_s) if night else 0,
            dropped_s=night.dropped_s if night else 0,
        ),
        battery=power.battery,
        cables=power.cables,
        clock=ClockStatus(
            now=now.isoformat(timespec="milliseconds") if now else None,
            synced=known_by == "network",
            known_by=known_by,
            unsure=known_by is None,
            steps=health.clock_steps,
            rate_hz=night.clock_sync.rate_hz if night and night.clock_sync else None,
        ),
        feed=FeedStatus(publisher.ports.subscribers, publisher.ports.connections, publisher.stalls),
        sent=dict(publisher.sent),
    )
