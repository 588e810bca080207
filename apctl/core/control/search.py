"""Climbs through the windows that a beacon can carry, from a closed-form guess."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product

from apctl.core.control.goal import Goal, Outcome
from apctl.core.model import Role
from apctl.dot11.edca import ACS, Window, Windows, windows_of

_TIE = 5e-4
_LEADS = ((0, 0, 0, 0), (2, 1, 0, 0))  # in octaves, by AC
_OPERATOR, _PRESENT, _CENTRE = range(3)  # rows of what is weighed


@dataclass(frozen=True, slots=True)
class Plan:
    operator: Outcome
    present: Outcome  # apctl's present choice, with any AC that may no longer have it handed back
    best: Outcome
    onward: Windows | None  # where the climb goes on; None if it has come to its end


def plan(goal: Goal, present: Windows, start: Windows | None, survey: bool = True) -> Plan:
    """Weigh all the choices around `start`, or around a first guess, in one go.

    A `survey` weighs some far from it instead, where a higher summit may be.
    """
    operator = windows_of(goal.operator)
    choices = [goal.choices(ac) for ac in ACS]

    def allowed(windows: Windows) -> Windows:
        return tuple(window if window in choices[ac] else operator[ac] for ac, window in enumerate(windows))

    guess = _guess(goal, choices)
    centre = guess if start is None else allowed(start)
    others = _distant(centre, guess, choices) if survey else _around(centre, guess, operator, choices)
    weighed = goal.weigh([allowed(present), centre, *others])
    score, best = weighed.score, int(weighed.score.argmax())
    uphill = _CENTRE + int(score[_CENTRE:].argmax())
    onward: Windows | None
    # A survey has tried every choice only if a single AC has any.
    if survey and sum(map(bool, choices)) > 1:
        onward = weighed.candidates[max(uphill, best, key=lambda row: score[row] if row else -math.inf)]
    elif score[uphill] > score[_CENTRE] + _TIE:
        onward = weighed.candidates[uphill]
    else:  # a summit; if it is a lower one, climb on from the better choice
        onward = weighed.candidates[best] if score[best] > score[_CENTRE] + _TIE else None
    return Plan(weighed.outcome(_OPERATOR), weighed.outcome(_PRESENT), weighed.outcome(best), onward)


def _around(centre: Windows, guess: Windows, operator: Windows, choices: list[list[Window]]) -> list[Windows]:
    """Every AC a step up, down or not at all; and each AC by itself handed back to the operator."""
    near = []
    for ac, window in enumerate(centre):
        steps = [each for each in choices[ac] if window.cwmin // 2 <= each.cwmin <= window.cwmin * 2 + 1]
        if not steps and choices[ac]:
            steps = [_nearest(choices[ac], window.cwmin)]
        if window not in steps and steps:  # a window that grows may act like a far larger one
            steps = [window, steps[-2:][0], max(steps[-1], guess[ac])]
        near.append(steps or [window])
    handed_back = [
        (*centre[:ac], operator[ac], *centre[ac + 1 :]) for ac in ACS if centre[ac] != operator[ac]
    ]
    return [*product(*near), *handed_back]


def _distant(centre: Windows, guess: Windows, choices: list[list[Window]]) -> list[Windows]:
    """Each AC by itself at every window, and all together scaled, with those of a long AIFS ahead or not."""
    found = [(*centre[:ac], window, *centre[ac + 1 :]) for ac in ACS for window in choices[ac]]
    if sum(map(bool, choices)) <= 1:
        return found
    for base, octaves, leads in product({centre, guess}, (-1, 0, 1), _LEADS):
        found.append(
            tuple(
                _nearest(choices[ac], (window.cwmin + 1) * 2.0 ** (octaves - lead) - 1)
                if choices[ac]
                else window
                for ac, window, lead in zip(ACS, base, leads, strict=True)
            )
        )
    return sorted(set(found))


def _guess(goal: Goal, choices: list[list[Window]]) -> Windows:
    """Equal airtime, at the load where idle slots cost as much as collisions. It ignores AIFS."""
    backlogged = [group for group in goal.cell.groups if group.backlogged]
    windows = list(windows_of(goal.operator))
    if not backlogged:
        return tuple(windows)
    claims = [group.count * group.flows / group.success_us for group in backlogged]
    collision_us = sum(claim * group.first_us for claim, group in zip(claims, backlogged, strict=True)) / sum(
        claims
    )
    attempts_per_slot = math.sqrt(2 * goal.cell.slot_us / (collision_us + 4 * goal.cell.slot_us))
    for group in backlogged:
        if group.role is Role.CLIENT and choices[group.ac]:
            tau = attempts_per_slot / (group.success_us * sum(claims))
            windows[group.ac] = _nearest(choices[group.ac], 2 / tau - 2)
    return tuple(windows)


def _nearest(choices: list[Window], cw: float) -> Window:
    """`choices` are an octave apart."""
    place = round(math.log2(max(cw + 1, 1) / (choices[0].cwmin + 1)))
    return choices[min(max(place, 0), len(choices) - 1)]
