"""The supervisor's main loop. It waits for neither the disk, the analysis nor a subscriber."""

from __future__ import annotations

import contextlib
import logging
import math
import select
import time
from typing import Protocol, runtime_checkable

import msgspec

from appliance.feed import requests
from appliance.feed.publisher import Publisher
from appliance.hardware.source import Panel, SampleSource
from appliance.schema.identity import NOBODY, Identity
from appliance.schema.status import HealthItem, PublicState, StatusMessage
from appliance.signals import InputError
from appliance.supervisor import button, metadata
from appliance.supervisor.backlog import AnalysisBacklog
from appliance.supervisor.health import Health
from appliance.supervisor.machine import Action, Guard, State, StateMachine, Trigger
from appliance.supervisor.monitors import DiskMonitor, PowerMonitor
from appliance.supervisor.options import RunOptions, RunResult
from appliance.supervisor.sample_reader import SampleReader
from appliance.supervisor.sd_notify import SystemdNotifier
from appliance.supervisor.session_manager import SessionManager
from appliance.supervisor.status import build_status, public_state

_TURN_S = 0.1
_TURN_WITH_RAW_TOPICS_S = 0.02
_TURN_WITH_SOUND_S = 0.01
_TURN_AT_FULL_SPEED_S = 0.005
_SOURCE_RETRY_S = 5.0
_LINGER_S = 0.5
"""After the last message: time for a client to ask for what it missed."""
_LONGEST_LINGER_S = 10.0
log = logging.getLogger("somnobox")


@runtime_checkable
class RespondsToMarks(Protocol):
    """A source with a simulated person, who does what a protocol's marks say."""

    def respond_to(self, text: str, duration_s: float) -> None: ...


class Supervisor:
    """The recorder: turns requests, signals and the source's state into machine events.

    `run` does the work. `stop` may be called from a signal handler or another thread.
    """

    def __init__(self, options: RunOptions) -> None:
        self._options = options
        self._machine = StateMachine(self._guards, self._perform, self._set_light)
        # Inputs that wait to become events.
        self._signals = 0
        self._wants_reload = options.keeps_settings_s > 0
        self._keeps_settings_until = time.monotonic() + options.keeps_settings_s
        """A night that may still be continued needs the settings that it began with."""
        self._sessions: SessionManager | None = None
        self._reader: SampleReader | None = None
        self._panel: Panel | None = None
        self._power = PowerMonitor(options.config.health)
        self._source_error = ""
        self._notices: dict[str, str] = {}
        self._retry_source_at = self._status_at = 0.0
        self._samples_at_ping: int | None = None
        self._status = StatusMessage("no_board")
        self._logged: set[str] = set()
        self._result = RunResult()
        self._systemd = SystemdNotifier()

    @property
    def state(self) -> State:
        return self._machine.state

    def stop(self) -> None:
        """Close the night. A second call leaves its analysis to the next start."""
        self._signals += 1

    def run(self) -> RunResult:
        options, config = self._options, self._options.config
        with contextlib.ExitStack() as stack:
            self._publisher = Publisher(config.feed, config.keyring, config.data_folder)
            stack.callback(self._publisher.close)
            stack.callback(self._close_source)
            source = None if options.wait else options.open_board()
            if source:
                stack.callback(source.stop)
            self._disk = DiskMonitor(
                config, options.clock, self._publisher.ports.check_allow_list, options.wait
            )
            stack.callback(self._disk.stop)
            stack.callback(self._power.stop)
            self._health = Health(config, options.clock, self._disk, self._power)
            self._backlog = AnalysisBacklog(options, self._disk)
            stack.callback(self._backlog.pause)
            self._publisher.publish(metadata.info_message(None).at(0.0))
            self._systemd.ready()
            try:
                if source:
                    self._use(source)
                self._power.start()
                self._disk.start()
                while self.state is not State.STOPPED:
                    self._turn()
            except BaseException:
                self._store_after_fault()
                raise
            self._publish_stopped()
        if self._signals:
            self._result.new_config = None
        return self._result

    def _guards(self) -> list[Guard]:
        holds = {
            Guard.SINGLE_RUN: not self._options.wait,
            Guard.WORN: bool(self._sessions and self._sessions.buffer.has_contact),
            Guard.BATTERY_EMPTY: self._power.is_battery_low,
            Guard.SETTINGS_SAVED: self._is_reload_due,
        }
        return [guard for guard in Guard if holds[guard]]

    @property
    def _is_reload_due(self) -> bool:
        return self._wants_reload and time.monotonic() >= self._keeps_settings_until

    def _perform(self, action: Action, event: Trigger) -> None:
        if action is Action.START_NIGHT:
            self._keeps_settings_until = 0.0
        elif action is Action.SUSPEND_NIGHT:
            longest_break_s = self._options.config.night.end_after_off_min * 60
            self._keeps_settings_until = time.monotonic() + longest_break_s
        if self._sessions:
            self._sessions.perform(action, event)

    def _set_light(self, lit: bool) -> None:
        if self._sessions:
            self._sessions.source.set_light(lit)

    def _use(self, source: SampleSource) -> None:
        options = self._options
        self._sessions = SessionManager(
            options, source, self._machine, self._publisher, self._disk, self._power, self._backlog
        )
        self._reader = SampleReader(
            options, self._sessions, self._machine, self._publisher, self._power
        )
        is_board = source.acquisition.source == "board"
        self._power.watch(options.config.health.sysfs or ("/sys" if is_board else None))
        self._publisher.publish(metadata.info_message(self._sessions.description).at(0.0))
        self._machine.fire(Trigger.SOURCE_OPENED)
        if options.is_held_off:
            self._machine.fire(Trigger.HOLD_FOUND)
        source.start()
        try:
            self._panel = source.open_panel()
        except (InputError, OSError) as error:
            self._notices["panel"] = f"The button and status LED do not work: {error}"
        if options.starts_night and not self._power.is_battery_low:
            self._machine.fire(Trigger.START_REQUEST)

    def _look_for_source(self) -> None:
        self._retry_source_at = time.monotonic() + _SOURCE_RETRY_S
        source = None
        try:
            source = self._options.open_board()
            self._use(source)
        except (InputError, OSError) as error:
            self._machine.fire(Trigger.SOURCE_FAILED)
            self._sessions, self._reader, self._source_error = None, None, str(error)
            self._keeps_settings_until = 0.0  # The board may have been changed too.
            if source:
                source.stop()

    def _turn(self) -> None:
        """One pass of the main loop: read samples, pass them on, answer requests, send status."""
        signals, has_more = self._signals, False
        is_retry_due = not signals and time.monotonic() >= self._retry_source_at
        if self.state is State.NO_SOURCE and is_retry_due:
            self._look_for_source()
        if self._reader and self.state.is_sampling:
            has_more = self._sample(self._reader, is_last=signals > 0)
            self._poll_panel()
        for event in (Trigger.SIGNAL, Trigger.SECOND_SIGNAL)[:signals]:
            self._machine.fire(event)
        if self._sessions:
            self._sessions.poll(self._result)
        else:
            self._backlog.poll([])
        was_asked = self._publisher.serve(self._answer)
        state = public_state(self.state, self._sessions)
        if time.monotonic() >= self._status_at or state != self._status.state:
            self._report(state)
        if not has_more:
            self._sleep(may_be_long=not was_asked and signals == self._signals)
        if not (self._sessions and (self._sessions.night or self._sessions.finishing)):
            self._stop_if_due()

    def _sample(self, reader: SampleReader, *, is_last: bool) -> bool:
        """Send the LEDs' heartbeat and read the source. True if more samples may be waiting."""
        reader.source.heartbeat()
        if reader.has_reached_duration:
            self._machine.fire(Trigger.DURATION_REACHED)
        elif reader.source.finished:
            self._machine.fire(Trigger.SOURCE_ENDED)
        elif is_last:
            reader.drain()
        else:
            return reader.read()
        return False

    def _stop_if_due(self) -> None:
        if self._is_reload_due and self._options.read_config and not self._signals:
            self._wants_reload = False
            is_night_due = bool(self._sessions and self._sessions.has_deferred_start)
            try:
                self._result.new_config = self._options.read_config()
            except InputError as error:
                self._notices["config"] = f"The old settings stay in use: {error}"
                self._result.new_config = self._options.config if is_night_due else None
            if self._result.new_config:
                self._result.starts_night = is_night_due
                if self._sessions and is_night_due:
                    self._result.identity = self._sessions.next_identity
                was_stopped_worn = self.state is State.STOPPING and Guard.WORN in self._guards()
                self._result.is_held_off = self.state.is_held or was_stopped_worn
                self._machine.fire(Trigger.NEW_SETTINGS)
        elif self.state is State.QUITTING or self._result.errors or not self._backlog.is_busy:
            self._machine.fire(Trigger.ALL_DONE)

    def _sleep(self, *, may_be_long: bool = False) -> None:
        """Wait for the next turn."""
        reader, turn_s = self._reader, self._turn_s()
        workers = self._sessions.descriptors if self._sessions else []
        if not (poller := self._publisher.ports.watch(workers)):
            return
        if reader and self.state.is_sampling and reader.prepare_pause():
            is_long = may_be_long and turn_s == _TURN_S and self._is_steady()
            until = self._status_at if is_long else time.monotonic() + turn_s
            self._pause(reader, poller, workers if is_long else [], until)
        elif reader and reader.raw_topics.is_wanted:
            poller.poll(1e3 * min(turn_s, _TURN_WITH_RAW_TOPICS_S))
        else:
            poller.poll(1e3 * turn_s)

    def _pause(
        self, reader: SampleReader, poller: select.poll, workers: list[int], until: float
    ) -> None:
        """Until a turn is needed, do what is urgent and cheap. Each wake-up finds cold caches."""
        sessions, state, signals = self._sessions, self.state, self._signals
        assert sessions
        while self._signals == signals and (due_in_s := reader.wake()):
            reader.source.heartbeat()
            self._publisher.ports.inflow.poll()
            left_s = until - time.monotonic()
            if ready := poller.poll(1e3 * max(0.0, min(left_s, due_in_s, _TURN_S))):
                if any(descriptor not in workers for descriptor, _ in ready):
                    return
                sessions.poll(self._result)
                if self.state is not state or sessions.descriptors != workers:
                    return
            if left_s <= min(due_in_s, _TURN_S):
                return

    def _turn_s(self) -> float:
        sessions = self._sessions
        is_opening = sessions and sessions.night and not sessions.night.folder
        if self._options.at_full_speed or self._publisher.is_fetching or is_opening:
            return _TURN_AT_FULL_SPEED_S
        return _TURN_WITH_SOUND_S if sessions and sessions.has_sound else _TURN_S

    def _is_steady(self) -> bool:
        """Whether all work to come is a whole second, a status, or told of by a descriptor."""
        sessions = self._sessions
        is_polled = self._panel or self._wants_reload or self._backlog.is_busy
        if sessions and sessions.stimuli and sessions.stimuli.is_polled:
            return False
        return bool(sessions and not (sessions.finishing or is_polled))

    def _poll_panel(self) -> None:
        if not self._panel:
            return
        for press_s in self._panel.presses():
            try:
                self._answer(button.request_for_press(press_s, self.state is State.RECORDING))
            except InputError as error:
                log.warning("The button did nothing: %s", error)
        state = public_state(self.state, self._sessions)
        self._panel.show(
            button.is_lit(state, self._status.known_health().needs_attention, time.monotonic())
        )

    def _answer(self, request: requests.Request) -> dict[str, object]:
        sessions = self._sessions
        match request:
            case requests.Status():
                return self._with_time(self._build_status(public_state(self.state, sessions)))
            case requests.Info():
                return metadata.info(sessions.description if sessions else None)
            case requests.Reload():
                if not (self._options.wait and self._options.read_config):
                    raise InputError("only 'somnobox run --wait' reads its settings again")
                self._options.read_config()
                self._wants_reload, self._keeps_settings_until = True, 0.0
            case requests.StartNight():
                self._start(NOBODY.changed(**msgspec.structs.asdict(request)))
            case requests.StopNight():
                if self._reader and self.state is State.RECORDING:
                    self._reader.drain()
                self._request(Trigger.STOP_REQUEST)
            case requests.Preview():
                self._request(Trigger.PREVIEW_REQUEST)
            case requests.AddMark():
                self._request(Trigger.MARK_REQUEST)
                assert sessions and self._reader
                onset_s = self._reader.mark(request.text, request.duration_s, request.onset_s)
                if isinstance(sessions.source, RespondsToMarks):
                    sessions.source.respond_to(request.text, request.duration_s)
                return {"onset_s": onset_s}
        return {}

    def _start(self, identity: Identity) -> None:
        sessions = self._sessions
        before = sessions.next_identity if sessions else NOBODY
        if sessions:
            sessions.next_identity = identity
        try:
            self._request(Trigger.START_REQUEST)
        except InputError:
            if sessions:
                sessions.next_identity = before
            raise

    def _request(self, event: Trigger) -> None:
        try:
            self._machine.fire(event)
        except InputError as refusal:
            if self.state is State.NO_SOURCE:
                raise InputError(f"{refusal}: {self._source_error}") from None
            raise

    def _time_s(self) -> float:
        return round(self._sessions.time_s, 3) if self._sessions else 0.0

    def _with_time(self, status: StatusMessage) -> dict[str, object]:
        return {"time_s": self._time_s(), **msgspec.to_builtins(status)}

    def _build_status(self, state: PublicState) -> StatusMessage:
        sessions = self._sessions
        warnings = [
            *self._notices.values(),
            *self._backlog.warnings(self._result.errors),
            *(sessions.warnings if sessions else []),
        ]
        items = [HealthItem("warn", text) for text in warnings]
        if not sessions:
            items.append(HealthItem("bad", f"There is no board: {self._source_error}"))
        fast = self._options.at_full_speed
        return build_status(
            state, sessions, self._publisher, self._health, items, at_full_speed=fast
        )

    def _report(self, state: PublicState) -> None:
        self._status_at = math.floor(time.monotonic()) + 1
        self._health.note_faults(self._sessions.shown if self._sessions else None)
        if self._disk.is_short_of_room:
            self._publisher.free_disk_space()
        status = self._status = self._build_status(state)
        self._publisher.publish(status.at(self._time_s()))
        # A warning whose figures change is still the same warning.
        warnings = {"".join(filter(str.isalpha, text)): text for text in status.warnings}
        for key in warnings.keys() - self._logged:
            log.warning(warnings[key])
        self._logged.update(warnings)
        self._systemd.status(" ".join([f"{state}.", *list(warnings.values())[:1]]))
        samples = status.board.samples if status.board else None
        if samples != self._samples_at_ping or not self.state.is_sampling:
            self._samples_at_ping = samples
            self._systemd.alive()
        if self._options.on_status:
            self._options.on_status(self._with_time(status))

    def _publish_stopped(self) -> None:
        """Publish the last status, and wait briefly for clients that are catching up."""
        if self._result.new_config:
            return
        self._systemd.stopping()
        self._report("stopped")
        began = time.monotonic()
        while not self._options.wait and self._signals < 2 and self._publisher.ports.subscribers:
            quiet_at = max(began, self._publisher.asked_at) + _LINGER_S
            if time.monotonic() > min(quiet_at, began + _LONGEST_LINGER_S):
                break
            self._publisher.serve(self._answer)
            self._sleep()

    def _store_after_fault(self) -> None:
        """After an exception: switch the LEDs off, and wait for the samples to be stored."""
        self._machine.fire(Trigger.FAULT)
        for night in self._sessions.finishing if self._sessions else ():
            while not night.is_stored:
                night.poll()
                time.sleep(_TURN_S)

    def _close_source(self) -> None:
        if self._sessions:
            self._sessions.close()
        if self._panel:
            self._panel.close()
