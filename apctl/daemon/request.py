"""What the daemon asks of the applier: the pipeline's latest decision, unless something overrules it."""

from __future__ import annotations

import logging
from typing import NamedTuple

from apctl.core.decision import State
from apctl.daemon.api.status import PAUSED, WAITING
from apctl.daemon.apply.in_force import AWAITING_BEACON
from apctl.daemon.apply.messages import STARTING, Request, View
from apctl.daemon.decider import Decider
from apctl.radio.nl80211 import Interface, InterfaceType

log = logging.getLogger(__name__)

PAUSE = Request(None, "paused by the operator")
UNDECIDED = "waiting for the first decision"
_KIND_CHARACTERS = 20  # problems that begin alike are limited as one


class RequestAndState(NamedTuple):
    request: Request
    state: str  # these two are for the status
    reason: str


def request_and_state(decider: Decider, paused: bool, problem: str | None) -> RequestAndState:
    decision = decider.decision
    if paused:
        return RequestAndState(PAUSE, PAUSED, PAUSE.reason)
    if decision is None:
        return RequestAndState(Request(None, problem or UNDECIDED), WAITING, problem or UNDECIDED)
    request = Request(None, decision.reason)
    if decision.state == State.CONTROLLING:
        request = Request(decision.parameters, decision.reason, decision.gain, decider.basis)
    if problem is not None:  # the request stands, for when the applier can grant it
        return RequestAndState(request, WAITING, problem)
    return RequestAndState(request, decision.state.value, decision.reason)


def problem_in(view: View, name: str, interface: Interface | None) -> str | None:
    """The applier's problem, with its cause where the interface shows one."""
    if view.status is None and view.problem != STARTING:
        if interface is None:
            return f"{name} no longer exists; {view.problem}"
        if interface.kind != InterfaceType.AP:
            return f"{name} is not an access point; {view.problem}"
    return view.problem


class ProblemLog:
    """Logs a problem when it begins and when it ends."""

    def __init__(self, iface: str) -> None:
        self._iface = iface
        self._problem: str | None = None

    def tell(self, problem: str | None) -> None:
        if problem in (self._problem, AWAITING_BEACON, STARTING):
            return
        self._problem = problem
        if problem is None:
            log.info("%s: able to steer again", self._iface, extra={"kind": "able"})
        else:
            log.warning("%s: %s", self._iface, problem, extra={"kind": problem[:_KIND_CHARACTERS]})
