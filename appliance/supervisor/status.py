"""Builds the `status` message."""

from __future__ import annotations

import msgspec

from appliance.feed.publisher import Publisher
from appliance.schema.status import (
    AnalysisStatus,
    ClockStatus,
    DiskStatus,
    ElectrodeStatus,
    FeedStatus,
    PublicState,
    StatusMessage,
)
from appliance.supervisor.health import Health
from appliance.supervisor.machine import State
from appliance.supervisor.session_manager import SessionManager


class _QualityProblems(msgspec.Struct):
    """The one field of `QualityMessage` that is decoded here."""

    problems: list[str] = []


def public_state(state: State, sessions: SessionManager | None) -> PublicState:
    """The machine's state as `status` names it."""
    if not sessions:
        return "no_board"
    if state is State.RECORDING:
        return "recording"
    return "finishing" if sessions.finishing else "waiting"


def build_status(
    state: PublicState, sessions: SessionManager | None, publisher: Publisher, health: Health
) -> StatusMessage:
    night = sessions.shown if sessions else None
    worker = night.worker if night else None
    contact = bool(sessions and sessions.buffer.has_contact)
    warnings = health.system_warnings(night, contact, sessions.bytes_per_s if sessions else 0)
    if sessions:
        warnings += sessions.source.warnings
        if night:
            warnings += health.night_warnings(night)
        if (quality := sessions.latest_quality) and state != "finishing":
            warnings += msgspec.json.decode(quality.fields, type=_QualityProblems).problems
    if publisher.stalls:
        warnings.append("A subscriber fell behind and missed messages. It can ask for them again.")
    now, power = health.clock.now(), health.power.latest
    return StatusMessage(
        state=state,
        path=str(night.folder) if night and night.folder else None,
        source=sessions.buffer.acquisition.source if sessions else None,
        preview=bool(sessions and sessions.preview),
        warnings=warnings,
        board=sessions.source.counters() if sessions else None,
        electrodes=ElectrodeStatus(contact, sessions.buffer.detached if sessions else []),
        analysis=AnalysisStatus(
            behind_s=max(0, int(night.time_s - worker.position_s)) if night and worker else 0,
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
            synced=health.clock.is_synced(),
            steps=health.clock_steps,
            rate_hz=night.clock_sync.rate_hz if night and night.clock_sync else None,
        ),
        feed=FeedStatus(publisher.ports.subscribers, publisher.ports.connections, publisher.stalls),
        sent=dict(publisher.sent),
    )
