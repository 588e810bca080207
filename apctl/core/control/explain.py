"""Puts the controller's state into a sentence for the operator."""

from __future__ import annotations

import math
from collections.abc import Sequence

from apctl.core.control.choice import Context
from apctl.core.control.controller import Controller
from apctl.core.decision import AcDecision, State
from apctl.core.estimate.estimator import Estimate
from apctl.dot11.edca import ACS

_SMALL_GAIN = 0.01  # a change that is expected to bring less has another reason


def explain(
    controller: Controller, estimate: Estimate, context: Context, acs: Sequence[AcDecision], changed: bool
) -> tuple[State, str]:
    """`changed` says that the windows asked for are not the operator's."""
    clauses = [_backlog(estimate)]
    state = State.CONTROLLING if changed else State.WATCHING
    if controller.setback and (changed or any(estimate.backlogged)):
        state = State.CONTROLLING if changed else State.BACKING_OFF
        cause = "the congestion kept coming back as soon as your values did"
        if change := controller.setback.change:
            cause = f"the last change lowered throughput by {-math.expm1(change):.0%} and was undone"
        clauses.append(f"{cause}, so the next try is in {math.ceil(controller.setback.wait_s)} s")
    elif not changed and controller.outcome is None:
        state = State.IDLE
        if any(estimate.backlogged):
            clauses.append("it has no rival for the channel")
    elif not changed and controller.onset.unsure:
        clauses.append(
            "too little of their traffic has been heard, or it does not add up, so your values stay"
        )
    elif not changed:
        waiting = controller.pacing.wanted
        clauses.append(
            "watching whether that lasts" if waiting else "no windows are clearly better than yours"
        )
    elif controller.pacing.wanted:
        clauses.append("other windows follow if that lasts")
    elif controller.outcome and controller.outcome.utility < _SMALL_GAIN and any(estimate.backlogged):
        if context.has_deadlines:
            clauses.append("the deadlines decide the windows")
        elif controller.outcome.opens_up:
            clauses.append("your windows would shut the lower ACs out")
        else:
            clauses.append("growing windows would leave some of them waiting for long spells")
    if changed and controller.choice.octaves:
        more = "more" if controller.choice.octaves > 0 else "less"
        clauses.append(f"collisions cost {more} than the heard stations explain, so the windows are trimmed")
    for ac, decision in zip(ACS, acs, strict=True):
        if decision.deadline_missed_by_us:
            clauses.append(f"{ac.name} misses its deadline by {decision.deadline_missed_by_us:.0f} us")
    if estimate.ignoring:
        count = len(estimate.ignoring)
        clauses.append(
            f"{count} {'client ignores' if count == 1 else 'clients ignore'} the advertised windows"
        )
    return state, "; ".join(clauses)


def _backlog(estimate: Estimate) -> str:
    counts = [(count, ac.name) for ac, count in zip(ACS, estimate.backlogged, strict=True) if count]
    total = sum(estimate.backlogged)
    if not counts:
        text = "no client is backlogged"
    else:
        where = counts[0][1] if len(counts) == 1 else ", ".join(f"{name} ({count})" for count, name in counts)
        text = f"{total} {'station is' if total == 1 else 'stations are'} backlogged in {where}"
    beside = []
    if estimate.downlink:
        beside.append("the AP's downlink")
    if estimate.neighbours:
        senders = "sender" if estimate.neighbours == 1 else "senders"
        beside.append(f"{estimate.neighbours} busy {senders} of other networks")
    if estimate.calls and counts:
        beside.append("a call in " + " and ".join(ac.name for ac in sorted(estimate.calls)))
    return f"{text}, beside {' and '.join(beside)}" if beside and counts else text
