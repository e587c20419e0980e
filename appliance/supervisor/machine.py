"""The supervisor's state machine: its states, events, guards, actions and table of transitions.

It does no I/O. `SessionManager` carries the actions out, and docs/reference/states.md shows
the table.
"""

from __future__ import annotations

import enum
from collections.abc import Callable, Collection
from dataclasses import dataclass

from appliance.signals import InputError


class State(enum.Enum):
    """What the supervisor is doing. Ended nights may be finishing beside any state."""

    NO_SOURCE = enum.auto()
    WAITING = enum.auto()
    HELD = enum.auto()
    """Waiting, but no night starts by itself until the electrodes have been off."""
    PREVIEW = enum.auto()
    PREVIEW_HELD = enum.auto()
    RECORDING = enum.auto()
    STOPPING = enum.auto()
    """Sampling is over. It waits for the disk and the reports."""
    QUITTING = enum.auto()
    """Sampling is over. It waits for the disk only."""
    STOPPED = enum.auto()

    @property
    def is_lit(self) -> bool:
        """Whether the probe's LEDs are on: only while their light is used."""
        return self is State.RECORDING or self in _PREVIEWING

    @property
    def is_sampling(self) -> bool:
        return self in _SAMPLING

    @property
    def is_held(self) -> bool:
        return self in (State.HELD, State.PREVIEW_HELD)


class Trigger(enum.Enum):
    """An event that the machine can react to."""

    SOURCE_OPENED = enum.auto()
    SOURCE_FAILED = enum.auto()
    START_REQUEST = enum.auto()
    STOP_REQUEST = enum.auto()
    MARK_REQUEST = enum.auto()
    PREVIEW_REQUEST = enum.auto()
    PREVIEW_OVER = enum.auto()
    CONTACT = enum.auto()
    """The electrodes have been on for `start_after_contact_s`."""
    BRIEFLY_OFF = enum.auto()
    """Between nights, the electrodes have been off for a few seconds."""
    HOLD_FOUND = enum.auto()
    """An earlier run has left a hold that still applies."""
    ELECTRODES_OFF = enum.auto()
    NO_SAMPLES = enum.auto()
    LONGEST_NIGHT = enum.auto()
    BATTERY_LOW = enum.auto()
    FOLDER_LOST = enum.auto()
    DURATION_REACHED = enum.auto()
    SOURCE_ENDED = enum.auto()
    SIGNAL = enum.auto()
    """Ctrl-C or SIGTERM."""
    SECOND_SIGNAL = enum.auto()
    FAULT = enum.auto()
    """An exception in the supervisor itself."""
    NEW_SETTINGS = enum.auto()
    """A reload was asked for, and no night is being recorded or finished."""
    ALL_DONE = enum.auto()


class Guard(enum.Enum):
    """A condition that a transition can require."""

    SINGLE_RUN = enum.auto()
    """One night is recorded, from now: there is no `--wait`."""
    WORN = enum.auto()
    BATTERY_EMPTY = enum.auto()
    SETTINGS_SAVED = enum.auto()
    """Other settings wait to be taken up, so the next night must not begin with these."""


class Action(enum.Enum):
    """A step of a transition."""

    START_NIGHT = enum.auto()
    END_NIGHT = enum.auto()
    """If there is one. The event gives the reason."""
    SUSPEND_NIGHT = enum.auto()
    """The same, but a later start may continue it."""
    NOTE_LIMIT = enum.auto()
    CLEAR_HOLD = enum.auto()
    START_PREVIEW = enum.auto()
    """Or prolong the one that is running."""
    END_PREVIEW = enum.auto()
    STOP_SOURCE = enum.auto()
    HURRY_DISK = enum.auto()
    """Wait no longer than 30 s for a disk that fails."""
    SKIP_REPORTS = enum.auto()
    DEFER_START = enum.auto()
    """Have the night started by the supervisor that follows, with the new settings."""


@dataclass(frozen=True)
class StateTransition:
    """A row of the table. It applies if all its guards hold. With no target, the state stays."""

    states: tuple[State, ...]
    events: tuple[Trigger, ...]
    guards: tuple[Guard, ...] = ()
    actions: tuple[Action, ...] = ()
    target: State | None = None
    refusal: str = ""


_S, _E, _G, _A, _T = State, Trigger, Guard, Action, StateTransition
_PREVIEWING = (_S.PREVIEW, _S.PREVIEW_HELD)
_ARMED = (_S.WAITING, _S.PREVIEW)
IDLE = (_S.WAITING, _S.HELD, *_PREVIEWING)
_SAMPLING = (*IDLE, _S.RECORDING)
_OVER = (_S.STOPPING, _S.QUITTING, _S.STOPPED)
_NONE, _NIGHT = (_S.NO_SOURCE,), (_S.RECORDING,)
REQUESTS = (_E.START_REQUEST, _E.STOP_REQUEST, _E.MARK_REQUEST, _E.PREVIEW_REQUEST)
_ENDINGS = (_E.STOP_REQUEST, _E.ELECTRODES_OFF, _E.NO_SAMPLES)
_SINGLE, _EMPTY = (_G.SINGLE_RUN,), (_G.BATTERY_EMPTY,)
_START = (_A.CLEAR_HOLD, _A.END_PREVIEW, _A.START_NIGHT)
_STOP = (_A.STOP_SOURCE, _A.END_PREVIEW, _A.END_NIGHT, _A.HURRY_DISK)
_QUIT = (_A.STOP_SOURCE, _A.END_PREVIEW, _A.SUSPEND_NIGHT, _A.HURRY_DISK, _A.SKIP_REPORTS)
_RESTART = (_A.STOP_SOURCE, _A.END_PREVIEW, _A.SKIP_REPORTS, _A.DEFER_START)
_CHANGE_BATTERY = "the battery is empty; change it first"

TRANSITIONS = (
    # Finding a source
    _T(_NONE, (_E.SOURCE_OPENED,), _SINGLE + _EMPTY, refusal=_CHANGE_BATTERY),
    _T(_NONE, (_E.SOURCE_OPENED,), _SINGLE, _START, _S.RECORDING),
    _T(_NONE, (_E.SOURCE_OPENED,), target=_S.WAITING),
    _T(_NONE, REQUESTS, refusal="there is no board"),
    _T((_S.WAITING, _S.HELD), (_E.SOURCE_FAILED,), target=_S.NO_SOURCE),
    # Between nights
    _T(IDLE, (_E.START_REQUEST,), _EMPTY, refusal=_CHANGE_BATTERY),
    _T(IDLE, (_E.START_REQUEST,), (_G.SETTINGS_SAVED,), _RESTART, _S.STOPPING),
    _T(IDLE, (_E.START_REQUEST,), (), _START, _S.RECORDING),
    _T(_ARMED, (_E.CONTACT,), _EMPTY),
    _T(_ARMED, (_E.CONTACT,), (_G.SETTINGS_SAVED,), _RESTART, _S.STOPPING),
    _T(_ARMED, (_E.CONTACT,), (), _START, _S.RECORDING),
    _T(IDLE, (_E.STOP_REQUEST,), refusal="no night is being recorded"),
    _T(IDLE, (_E.MARK_REQUEST,), refusal="no night is being recorded; start one first"),
    _T(_ARMED, (_E.PREVIEW_REQUEST,), (), (_A.START_PREVIEW,), _S.PREVIEW),
    _T((_S.HELD, _S.PREVIEW_HELD), (_E.PREVIEW_REQUEST,), (), (_A.START_PREVIEW,), _S.PREVIEW_HELD),
    _T((_S.PREVIEW,), (_E.PREVIEW_OVER,), (), (_A.END_PREVIEW,), _S.WAITING),
    _T((_S.PREVIEW_HELD,), (_E.PREVIEW_OVER,), (), (_A.END_PREVIEW,), _S.HELD),
    _T((_S.WAITING,), (_E.HOLD_FOUND,), target=_S.HELD),
    _T((_S.PREVIEW,), (_E.HOLD_FOUND,), target=_S.PREVIEW_HELD),
    _T((_S.WAITING, _S.HELD), (_E.BRIEFLY_OFF,), (), (_A.CLEAR_HOLD,), _S.WAITING),
    _T(_PREVIEWING, (_E.BRIEFLY_OFF,), (), (_A.CLEAR_HOLD,), _S.PREVIEW),
    # During a night
    _T(_NIGHT, (_E.START_REQUEST,), refusal="a night is being recorded already"),
    _T(_NIGHT, (_E.MARK_REQUEST, _E.PREVIEW_REQUEST)),
    _T(_NIGHT, (_E.STOP_REQUEST,), _SINGLE, _STOP, _S.STOPPING),
    _T(_NIGHT, (_E.ELECTRODES_OFF, _E.NO_SAMPLES), _SINGLE),
    _T(_NIGHT, _ENDINGS, (_G.WORN,), (_A.END_NIGHT,), _S.HELD),
    _T(_NIGHT, _ENDINGS, (), (_A.END_NIGHT,), _S.WAITING),
    _T(_NIGHT, (_E.LONGEST_NIGHT,), _SINGLE, (_A.NOTE_LIMIT, *_STOP), _S.STOPPING),
    _T(_NIGHT, (_E.LONGEST_NIGHT,), (), (_A.NOTE_LIMIT, _A.END_NIGHT), _S.HELD),
    _T(_NIGHT, (_E.BATTERY_LOW,), _SINGLE, _QUIT[:-1], _S.STOPPING),
    _T(_NIGHT, (_E.BATTERY_LOW,), (), (_A.SUSPEND_NIGHT,), _S.WAITING),
    _T(_NIGHT, (_E.FOLDER_LOST,), (), (_A.END_NIGHT, _A.START_NIGHT)),
    # Stopping
    _T(_SAMPLING, (_E.DURATION_REACHED, _E.SOURCE_ENDED), (), _STOP, _S.STOPPING),
    _T((*_SAMPLING, _S.STOPPING), (_E.SIGNAL,), _SINGLE, _STOP, _S.STOPPING),
    _T((*_NONE, *_SAMPLING, _S.STOPPING), (_E.SIGNAL, _E.FAULT), (), _QUIT, _S.QUITTING),
    _T((_S.STOPPING,), (_E.SECOND_SIGNAL,), (), (_A.SKIP_REPORTS,), _S.QUITTING),
    _T((*_NONE, *IDLE, _S.STOPPING), (_E.NEW_SETTINGS,), (), (_A.END_PREVIEW,), _S.STOPPED),
    _T((_S.STOPPING, _S.QUITTING), (_E.ALL_DONE,), target=_S.STOPPED),
    _T(_OVER, REQUESTS, refusal="the night has ended, and the box is stopping"),
)
"""The first row that applies is taken. An event that has no row changes nothing."""


def find_transition(
    state: State, event: Trigger, guards: Collection[Guard]
) -> StateTransition | None:
    """The row that applies, given the guards that hold."""
    for row in TRANSITIONS:
        if state in row.states and event in row.events and all(g in guards for g in row.guards):
            return row
    return None


class StateMachine:
    """The current state. Only `fire` changes it, and only `fire` switches the LEDs."""

    def __init__(
        self,
        guards: Callable[[], Collection[Guard]],
        perform: Callable[[Action, Trigger], None],
        set_light: Callable[[bool], None],
    ) -> None:
        self._guards, self._perform, self._set_light = guards, perform, set_light
        self._state = State.NO_SOURCE

    @property
    def state(self) -> State:
        return self._state

    def fire(self, event: Trigger) -> None:
        """Take the event's transition. A refusal is raised as an InputError."""
        row = find_transition(self._state, event, self._guards())
        if row is None:
            return
        if row.refusal:
            raise InputError(row.refusal)
        target = row.target or self._state
        # Off before the actions and on after them, so that one that raises lights nothing.
        if target is not self._state and not target.is_lit:
            self._set_light(False)
        for action in row.actions:
            self._perform(action, event)
        if target.is_lit and not self._state.is_lit:
            self._set_light(True)
        self._state = target
