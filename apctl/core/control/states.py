"""The controller's states. Each estimate gives one event, and this table the next state.

In `controlling` apctl's parameters are asked for; in every other state, the operator's.
"""

from __future__ import annotations

from enum import Enum, auto

from apctl.core.decision import State


class Event(Enum):
    NO_EVIDENCE = auto()
    CALM = auto()  # nobody has a rival for the channel
    NO_GAIN = auto()  # nothing is clearly better than the operator's values
    ONSET = auto()  # something is, but the congestion is too new to act on
    HELD = auto()  # something is, but the last try failed
    GAIN = auto()
    WORSE = auto()  # the change did not pay, although the cell is the one that it was made for


_BLIND, _IDLE, _WATCHING = State.BLIND, State.IDLE, State.WATCHING
_CONTROLLING, _BACKING_OFF = State.CONTROLLING, State.BACKING_OFF

# fmt: off
_TABLE = {
    #              NO_EVIDENCE CALM   NO_GAIN       ONSET         HELD          GAIN          WORSE
    _BLIND:       (_BLIND,     _IDLE, _WATCHING,    _WATCHING,    _BACKING_OFF, _CONTROLLING, _WATCHING),
    _IDLE:        (_BLIND,     _IDLE, _WATCHING,    _WATCHING,    _BACKING_OFF, _CONTROLLING, _WATCHING),
    _WATCHING:    (_BLIND,     _IDLE, _WATCHING,    _WATCHING,    _BACKING_OFF, _CONTROLLING, _WATCHING),
    _CONTROLLING: (_BLIND,     _IDLE, _WATCHING,    _CONTROLLING, _CONTROLLING, _CONTROLLING, _BACKING_OFF),
    _BACKING_OFF: (_BLIND,     _IDLE, _WATCHING,    _BACKING_OFF, _BACKING_OFF, _CONTROLLING, _BACKING_OFF),
}
# fmt: on


def next_state(state: State, event: Event) -> State:
    return _TABLE[state][event.value - 1]
