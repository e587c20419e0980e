"""The supervisor's main loop. It waits for neither the disk, the analysis nor a subscriber."""

from __future__ import annotations

import contextlib
import logging
import math
import time
from typing import TYPE_CHECKING, Any

import zmq

from appliance.feed import requests
from appliance.feed.publisher import Publisher
from appliance.signals import InputError, LiveResult
from appliance.supervisor import button, metadata, raw_topics
from appliance.supervisor.backlog import AnalysisBacklog
from appliance.supervisor.health import Health
from appliance.supervisor.monitors import Keeper
from appliance.supervisor.options import RunOptions, RunResult
from appliance.supervisor.sd_notify import SystemdNotifier
from appliance.supervisor.state import RecorderState
from appliance.supervisor.status import status_fields

if TYPE_CHECKING:
    from appliance.hardware.panel import Panel

_TURN_MS = 100
_TURN_WITH_RAW_TOPICS_MS = 20
_TURN_AT_FULL_SPEED_MS = 5
_BOARD_RETRY_S = 5.0
_LINGER_S = 0.5
"""After the last message: time for a client to ask for what it missed."""
_LONGEST_LINGER_S = 10.0
log = logging.getLogger("somnobox")


class Supervisor:
    """`run` does the work. `stop` may be called from a signal handler or another thread."""

    def __init__(self, plan: RunOptions) -> None:
        self._plan = plan
        self._stops = 0
        self._box: RecorderState | None = None
        self._panel: Panel | None = None
        self._board_error = ""
        self._retry_board_at = self._status_at = 0.0
        self._samples_at_ping: int | None = None
        self._status: dict[str, Any] = {}
        self._logged: set[str] = set()
        self._is_ending = self._wants_reload = False
        self._outcome = RunResult()
        self._service = SystemdNotifier()

    def stop(self) -> None:
        """Close the night. A second call leaves its analysis to the next start."""
        self._stops += 1

    def run(self) -> RunResult:
        config = self._plan.config
        with contextlib.ExitStack() as stack:
            self._publisher = Publisher(config.feed, config.keyring, config.data_folder)
            stack.callback(self._publisher.close)
            stack.callback(self._close_board)
            board = None if self._plan.wait else self._plan.open_board()
            if board:
                stack.callback(board.stop)
            self._keeper = Keeper(config, self._publisher.ports.check_allow_list)
            stack.callback(self._keeper.stop)
            self._health = Health(config, self._plan.clock, self._keeper)
            self._backlog = AnalysisBacklog(self._plan, self._keeper)
            stack.callback(self._backlog.pause)
            self._publisher.publish(LiveResult("info", 0.0, metadata.info(None)))
            self._service.ready()
            try:
                if board:
                    self._use(RecorderState(self._plan, board, self._publisher, self._keeper))
                self._keeper.start()
                while not self._is_over():
                    self._turn()
            except BaseException:
                self._rescue()
                raise
            self._say_goodbye()
        if self._stops:
            self._outcome.new_config = None
        return self._outcome

    def _use(self, box: RecorderState) -> None:
        from appliance.hardware.panel import open_panel

        self._box = box
        is_real = box.intake.acquisition.source == "board"
        self._keeper.watch_power(self._plan.config.health.sysfs or ("/sys" if is_real else None))
        self._publisher.publish(LiveResult("info", 0.0, metadata.info(box.description)))
        if not self._plan.wait:
            box.start(self._backlog)
        box.set_light()
        box.intake.board.start()
        try:
            self._panel = open_panel(self._plan.config.board) if is_real else None
        except (InputError, OSError) as error:
            self._keeper.notices["panel"] = f"The button and status LED do not work: {error}"

    def _look_for_board(self) -> None:
        self._retry_board_at = time.monotonic() + _BOARD_RETRY_S
        board = None
        try:
            board = self._plan.open_board()
            self._use(RecorderState(self._plan, board, self._publisher, self._keeper))
        except (InputError, OSError) as error:
            self._box, self._board_error = None, str(error)
            if board:
                board.stop()

    def _turn(self) -> None:
        if not self._box and time.monotonic() >= self._retry_board_at:
            self._look_for_board()
        has_more = False
        if box := self._box:
            if not self._is_ending:
                box.intake.board.heartbeat()
                has_more = self._sample(box)
                self._poll_panel(box)
            if self._stops > 1 or (self._stops and self._plan.wait):
                for night in box.finishing:
                    night.skip_analysis()
            box.poll(self._backlog, self._outcome)
        else:
            self._backlog.poll([])
        self._publisher.serve(self._answer)
        state = box.state if box else "no_board"
        if time.monotonic() >= self._status_at or state != self._status["state"]:
            self._report()
        if not has_more:
            self._sleep()

    def _sample(self, box: RecorderState) -> bool:
        if box.intake.samples_until(self._plan.duration_s) == 0:
            self._end(box, "duration reached")
        elif box.intake.board.finished:
            self._end(box, "end of the source")
        elif self._stops:
            box.catch_up()
            self._end(box, "shut down" if self._plan.wait else "stopped", self._plan.wait)
        elif not self._plan.wait and not box.night:
            self._end(box, "stopped")
        else:
            return box.read()
        return False

    def _end(self, box: RecorderState, reason: str, resumable: bool = False) -> None:
        self._is_ending = True
        box.shut_down(reason, resumable)

    def _is_over(self) -> bool:
        box = self._box
        if box and (box.night or box.finishing):
            return False
        if self._stops > 1 or (self._stops and self._plan.wait):
            return True
        if self._wants_reload and self._plan.read_config:
            self._wants_reload = False
            try:
                self._outcome.new_config = self._plan.read_config()
            except InputError as error:
                self._keeper.notices["config"] = f"The old settings stay in use: {error}"
            self._outcome.is_held_off = box.is_held_off if box else False
            return self._outcome.new_config is not None
        return self._is_ending and (bool(self._outcome.errors) or not self._backlog.is_busy)

    def _sleep(self) -> None:
        turn_ms = _TURN_WITH_RAW_TOPICS_MS if raw_topics.is_wanted(self._publisher) else _TURN_MS
        is_opening = self._box and self._box.night and not self._box.night.folder
        if self._plan.at_full_speed or self._publisher.is_fetching or is_opening:
            turn_ms = _TURN_AT_FULL_SPEED_MS
        ports = self._publisher.ports
        readable = [ports.requests, ports.feed, *(self._box.descriptors if self._box else ())]
        zmq.zmq_poll([(source, zmq.POLLIN) for source in readable], turn_ms)

    def _poll_panel(self, box: RecorderState) -> None:
        if not self._panel:
            return
        for press_s in self._panel.presses():
            try:
                self._answer(button.meaning(press_s, bool(box.night)))
            except InputError as error:
                log.warning("The button did nothing: %s", error)
        has_warnings = bool(self._status.get("warnings"))
        self._panel.show(button.is_lit(box.state, has_warnings, time.monotonic()))

    def _answer(self, request: requests.Request) -> dict[str, Any]:
        box = self._box
        match request:
            case requests.Status():
                return {"time_s": self._time_s(), **self._gather_status()}
            case requests.Info():
                return metadata.info(box.description if box else None)
            case requests.Reload():
                if not (self._plan.wait and self._plan.read_config):
                    raise InputError("only 'somnobox run --wait' reads its settings again")
                self._plan.read_config()
                self._wants_reload = True
            case _ if not box:
                raise InputError(f"there is no board: {self._board_error}")
            case _ if self._is_ending:
                raise InputError("the night has ended, and the box is stopping")
            case requests.StartNight():
                box.start(self._backlog)
            case requests.StopNight():
                box.catch_up()
                if self._plan.wait:
                    box.stop("stopped")
                else:
                    self._end(box, "stopped")
            case requests.Preview():
                box.begin_preview()
            case requests.AddMark():
                return {"onset_s": box.mark(request.text, request.duration_s)}
        return {}

    def _time_s(self) -> float:
        return round(self._box.time_s, 3) if self._box else 0.0

    def _gather_status(self) -> dict[str, Any]:
        status = status_fields(self._plan, self._box, self._publisher, self._keeper, self._health)
        status["warnings"] += self._backlog.warnings(self._outcome.errors)
        if self._box:
            status["warnings"] += self._box.warnings
        else:
            status["warnings"].insert(0, f"There is no board: {self._board_error}")
        return status

    def _report(self, state: str | None = None) -> None:
        box = self._box
        self._status_at = math.floor(time.monotonic()) + 1
        self._health.watch(box.shown if box else None)
        if self._keeper.is_short_of_room:
            self._publisher.give_up_space()
        self._status = self._gather_status() | ({"state": state} if state else {})
        self._publisher.publish(LiveResult("status", self._time_s(), self._status))
        # A warning whose figures change is still the same warning.
        warnings = {"".join(filter(str.isalpha, text)): text for text in self._status["warnings"]}
        for key in warnings.keys() - self._logged:
            log.warning(warnings[key])
        self._logged.update(warnings)
        self._service.status(" ".join([f"{self._status['state']}.", *list(warnings.values())[:1]]))
        samples = self._status["board"]["samples"] if box else None
        if samples != self._samples_at_ping or samples is None or self._is_ending:
            self._samples_at_ping = samples
            self._service.alive()
        if self._plan.on_status:
            self._plan.on_status({"time_s": self._time_s(), **self._status})

    def _say_goodbye(self) -> None:
        if self._outcome.new_config:
            return
        self._service.stopping()
        self._report("stopped")
        began = time.monotonic()
        while not self._plan.wait and self._stops < 2 and self._publisher.ports.subscribers:
            now = time.monotonic()
            if now > min(
                max(began, self._publisher.asked_at) + _LINGER_S, began + _LONGEST_LINGER_S
            ):
                break
            self._publisher.serve(self._answer)
            self._sleep()

    def _rescue(self) -> None:
        """After a fault of our own: the LEDs go dark, and what was sampled reaches the disk."""
        if box := self._box:
            self._end(box, "the supervisor failed", resumable=True)
            for night in box.finishing:
                night.skip_analysis()
                while not night.is_stored:
                    night.poll()
                    time.sleep(_TURN_MS / 1e3)

    def _close_board(self) -> None:
        if self._box:
            self._box.intake.board.stop()
            self._box.close()
        if self._panel:
            self._panel.close()
