"""Puts the controller's state into a sentence for the operator."""

from __future__ import annotations

import math
from collections.abc import Sequence

from apctl.core.control.controller import Controller
from apctl.core.control.states import Event
from apctl.core.decision import AcDecision, State
from apctl.core.estimate.estimator import Estimate
from apctl.core.model.channel import Role
from apctl.dot11.edca import ACS


def explain(controller: Controller, estimate: Estimate, acs: Sequence[AcDecision]) -> str:
    clauses, check, state = [_backlog(estimate)], controller.check, controller.state
    if state is State.BACKING_OFF:
        effect = "did not pay" if check.loss is None else f"lowered throughput by {check.loss:.0%}"
        clauses.append(
            f"the last change {effect} and was undone, so the next try is in {math.ceil(check.wait_s)} s"
        )
    elif state is State.IDLE and any(estimate.stations):
        clauses.append("it has no rival for the channel")
    elif state is State.WATCHING:
        new = controller.event is Event.ONSET
        clauses.append(
            "watching whether that lasts" if new else "no parameters are clearly better than yours"
        )
    if controller.plan and controller.plan.binding:
        clauses.append(controller.plan.binding)
    if controller.trim.applied:
        clauses.append("collisions cost more than the heard stations explain, so the windows are trimmed")
    for ac, decision in zip(ACS, acs, strict=True):
        if decision.deadline_missed_by_us:
            clauses.append(f"{ac.name} misses its deadline by {decision.deadline_missed_by_us:.0f} us")
    if count := len(estimate.ignoring):
        clauses.append(
            f"{count} {'client ignores' if count == 1 else 'clients ignore'} the advertised windows"
        )
    return "; ".join(clauses)


def _backlog(estimate: Estimate) -> str:
    counts = [(count, ac.name) for ac, count in zip(ACS, estimate.stations, strict=True) if count]
    if not counts or estimate.channel is None:
        return "no client is backlogged"
    total, groups = sum(estimate.stations), estimate.channel.groups
    where = counts[0][1] if len(counts) == 1 else ", ".join(f"{name} ({count})" for count, name in counts)
    text = f"{total} {'station is' if total == 1 else 'stations are'} backlogged in {where}"
    beside = []
    if any(group.role is Role.AP and group.backlogged for group in groups):
        beside.append("the AP's downlink")
    if count := estimate.neighbours:
        beside.append(f"{count} busy {'sender' if count == 1 else 'senders'} of other networks")
    if estimate.unheard:
        beside.append("busy time that no station accounts for")
    if calls := sorted({group.ac for group in groups if group.call and group.role is not Role.NEIGHBOUR}):
        beside.append("a call in " + " and ".join(ac.name for ac in calls))
    return f"{text}, beside {' and '.join(beside)}" if beside else text
