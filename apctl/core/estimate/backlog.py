"""Which flows are backlogged: those that win what a backlogged flow would, and have more to send."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from apctl.core.estimate import flows as f
from apctl.core.estimate.traffic import CWMAX, CWMIN, Traffic
from apctl.core.model.channel import Role
from apctl.core.observe import counts as c
from apctl.maths import TINY, Array, Mask

_ENTER_SHARE = 0.7  # of its due, from which a flow counts as backlogged
_LEAVE_SHARE = 0.45  # and below which it stops
_SQUEEZED_SHARE = 0.12
_MEMORY_ACCESSES = 25.0  # enough to tell those two apart
_LEAST_WINS = 2.0


class Backlog(NamedTuple):
    backlogged: Mask
    won: Array
    due: Array


def busiest(traffic: Traffic) -> Mask:
    """A first guess. A backlogged flow's accesses, times its window, count the slots that went by."""
    accesses = traffic.recent[c.ACCESSES] * ~traffic.drained
    slots = accesses * (traffic.params[CWMIN] + 2)
    return np.asarray((slots > (accesses @ slots) / (2 * accesses.sum() + TINY)) | traffic.fills)


def find_backlog(traffic: Traffic, state: Array, due: Array, trusted: Array, seconds: float) -> Backlog:
    """`due` is what each would have won in the last account, of which it can count on the share `trusted`."""
    kept = np.exp(-np.maximum(due / _MEMORY_ACCESSES, seconds / (4 * f.MEMORY_S)))
    won = state[f.WON] * kept + traffic.latest[c.ACCESSES]
    due = state[f.DUE] * kept + due * trusted
    before = state[f.BACKLOGGED] > 0
    # A window that grows makes a lottery of the turns. Few wins then say less, and a full access more.
    lottery = traffic.params[CWMAX] > traffic.params[CWMIN]
    unheard = lottery & (traffic.recent[c.PPDUS] == 0) & (traffic.role != Role.AP)
    wins = won >= np.where(
        before,
        _LEAVE_SHARE * due / (1 + lottery),
        np.maximum(
            np.where(traffic.fills | unheard, _LEAVE_SHARE, _ENTER_SHARE) * due,
            _LEAST_WINS * trusted * ~unheard,
        ),
    )
    # The model says little of a flow that few slots are open to, so that one must be watched for longer.
    wins &= before | (state[f.KNOWN_S] > 1 - trusted)
    # A transfer that is being squeezed out must not pass for one that wants little.
    transfer = (traffic.tcp | (traffic.role == Role.NEIGHBOUR)) & (traffic.fills | (state[f.BULK_S] > 0))
    squeezed = transfer & (won > _SQUEEZED_SHARE * due)
    whole = state[f.KNOWN_S] > seconds  # else it may have begun late in the account
    backlogged = squeezed | (~traffic.drained & (wins | (traffic.fills & lottery)))
    return Backlog(backlogged, won * whole, due * whole)
