"""The table of transitions, walked over every state, event and combination of guards."""

import itertools

import pytest

from appliance.signals import InputError
from appliance.supervisor.machine import (
    REQUESTS,
    TRANSITIONS,
    Action,
    Guard,
    State,
    StateMachine,
    Trigger,
    find_transition,
)

GUARD_SETS = [set(c) for n in range(len(Guard) + 1) for c in itertools.combinations(Guard, n)]
CASES = list(itertools.product(State, Trigger, GUARD_SETS))
LIT = {State.RECORDING, State.PREVIEW, State.PREVIEW_HELD}
OVER = {State.STOPPING, State.QUITTING, State.STOPPED}


class Model:
    """A machine in a given state, and what its actions would do to a night, a preview and LEDs."""

    def __init__(self, state, guards=()):
        self.night, self.lit = state is State.RECORDING, state in LIT
        self.preview = self.lit and not self.night
        self.sampling = state not in OVER
        self.actions, self.refusal = [], None
        self.machine = StateMachine(lambda: guards, self.perform, self.set_light)
        self.machine._state = state

    def set_light(self, lit):
        self.lit = lit

    def perform(self, action, event):
        self.actions.append(action)
        if action is Action.START_NIGHT:
            assert self.sampling and not self.night and not self.preview
            self.night = True
        elif action in (Action.END_NIGHT, Action.SUSPEND_NIGHT):
            self.night = False
        elif action in (Action.START_PREVIEW, Action.END_PREVIEW):
            self.preview = action is Action.START_PREVIEW
        elif action is Action.STOP_SOURCE:
            self.sampling = False
        elif action is Action.NOTE_LIMIT:
            assert self.night

    def after(self, *events):
        for event in events:
            try:
                self.machine.fire(event)
            except InputError as error:
                self.refusal = str(error)
        return self.machine.state


def test_after_every_event_in_every_state_the_leds_and_sessions_match_the_state():
    for case in CASES:
        before, event, guards = case
        model = Model(before, guards)
        state = model.after(event)
        assert model.lit == (state in LIT) == state.is_lit, case
        assert model.night == (state is State.RECORDING), case
        assert model.lit == (model.night or model.preview), case
        assert model.sampling != (state in OVER) or state is State.STOPPED, case
        assert before not in OVER or state in OVER, case
        if model.refusal:
            assert (state, model.actions) == (before, []), case
        if Action.START_NIGHT in model.actions and event is not Trigger.FOLDER_LOST:
            assert Guard.BATTERY_EMPTY not in guards, case
        if before.is_held and state is State.RECORDING:
            assert event is Trigger.START_REQUEST, case


def test_every_request_is_carried_out_or_refused():
    assert all(find_transition(*case) for case in CASES if case[1] in REQUESTS)


def test_every_row_is_taken_somewhere_and_every_state_event_and_action_is_used():
    assert {find_transition(*case) for case in CASES} == {None, *TRANSITIONS}
    assert {row.target for row in TRANSITIONS} == {None, *State}
    assert {event for row in TRANSITIONS for event in row.events} == set(Trigger)
    assert {action for row in TRANSITIONS for action in row.actions} == set(Action)


def test_two_signals_or_a_fault_stop_it_from_every_state():
    for state, guards in itertools.product(State, GUARD_SETS):
        for events in [(Trigger.SIGNAL, Trigger.SECOND_SIGNAL), (Trigger.FAULT,)]:
            model = Model(state, guards)
            assert model.after(*events) in (State.QUITTING, State.STOPPED)
            assert model.after(Trigger.ALL_DONE) is State.STOPPED


@pytest.mark.parametrize("state", [State.WAITING, State.RECORDING])
def test_an_action_that_raises_leaves_the_leds_dark(state):
    model = Model(state)
    model.machine._perform = lambda *_: 1 / 0
    with pytest.raises(ZeroDivisionError):
        model.after(Trigger.STOP_REQUEST if model.night else Trigger.START_REQUEST)
    assert not model.lit
