"""Which flows are backlogged: those that win what a backlogged flow would, and use it in full."""

from __future__ import annotations

import numpy as np

from apctl.core.estimate import flows as kept
from apctl.core.estimate.balance import Balance, Evidence
from apctl.core.estimate.bursts import read_bursts
from apctl.core.estimate.rules import Rules
from apctl.core.estimate.traffic import TINY
from apctl.core.observe import tally as col
from apctl.core.observe.exchanges import Mask
from apctl.dot11.edca import Ac
from apctl.maths import Array
from apctl.maths.contention import trusted_share

ENTER_SHARE = 0.72  # of its due, from which a flow counts as contending
LEAVE_SHARE_RANGE = (0.2, 0.6)  # and below which it stops: the less its count is left to chance, the higher
MEMORY_ACCESSES = 25
MEMORY_RANGE_S = (0.25, 8.0)
LEAST_WINS = 2.5
LEAST_WINS_STARVED = 0.6
LEAST_WINS_SHORT = 8.0  # for a flow that leaves most of its TXOP unused
STARVED_TRUST = 0.2
SILENT_WAITS = 6  # a flow has left when it misses this many times its usual spread of turns
NEIGHBOUR_PATIENCE = 3  # overlooking a busy neighbour does harm, and remembering one that left does none
LEAST_GREEDY_SHARE = 0.15
LOTTERY_P = 0.7  # where attempts collide more often, even a long spell of few wins may be luck

CALL_PACKET_HZ = 8.0  # a light voice or video flow this steady is a call...
CALL_PAUSE_PACKETS = 150  # ...until it misses this many packets
STIFLED_CALL_HZ = 1.0  # on a congested channel, where most of them may be dropped


def update_backlog(
    evidence: Evidence, balance: Balance, counts: Array, elapsed_s: float, congested: bool, jam: Mask
) -> tuple[Array, Array]:
    """Returns the accesses that each flow won among `counts`, missed ones too, and those that it was due."""
    flows, rules, traffic, state = evidence.flows, evidence.rules, evidence.traffic, evidence.flows.state
    won = counts[col.AIRTIME_US] * traffic.accesses / (flows.recent[col.AIRTIME_US] + TINY)
    # The interval's own count of the busiest flows' accesses scales what was due in it, so a join
    # or a leave does not make the others look idle or greedy.
    due: Array = balance.due * ((won @ balance.busiest + TINY) / (balance.due @ balance.busiest + TINY))

    trusted = trusted_share(balance.open_share, _slack(rules, balance.busiest))
    state[kept.DUE_IN_SILENCE] = (state[kept.DUE_IN_SILENCE] + due * trusted) * (won == 0)
    # A growing window can keep a backlogged flow silent for as long as its largest backoff.
    longest_wait = (
        balance.due / (balance.slots_hz * flows.recent_s * balance.open_share) * rules.stages[-1] * 2
    )
    patience = np.where(rules.neighbour, NEIGHBOUR_PATIENCE, 1)
    present = state[kept.DUE_IN_SILENCE] < (SILENT_WAITS * balance.dispersion + longest_wait + 1) * patience
    memory = np.maximum(MEMORY_ACCESSES, 2 * longest_wait) * patience
    fastest = elapsed_s / MEMORY_RANGE_S[0] / patience
    fading = np.minimum(np.maximum(due / memory, elapsed_s / MEMORY_RANGE_S[1]), fastest)
    retained = np.exp(-fading) * np.minimum(2 * np.maximum(memory, due) / (state[kept.DUE] + TINY), 1)
    state[kept.WON] = wins = (state[kept.WON] * retained + won) * present
    state[kept.DUE] = dues = (state[kept.DUE] * retained + due) * present

    before = state[kept.CONTENDING] > 0
    leave_share = np.clip(0.75 - np.sqrt(2 * balance.dispersion / (dues + TINY)), *LEAVE_SHARE_RANGE)
    needed = np.where(before, leave_share, ENTER_SHARE) * trusted
    bursts = read_bursts(evidence, balance)
    state[kept.EMPTIED] = bursts.emptied
    least = np.where(trusted < STARVED_TRUST, LEAST_WINS_STARVED, LEAST_WINS)
    least = np.where(bursts.short, LEAST_WINS_SHORT, np.where(before, least / 2, least))
    state[kept.CONTENDING] = contending = (wins >= np.maximum(needed * dues, least)) & rules.contender | jam
    # A flow that takes more than an equal share of the air is reined in like a backlogged one.
    greedy = traffic.airtime_us > max(LEAST_GREEDY_SHARE, 1 / max(contending.sum(), 1)) * flows.recent_s * 1e6
    state[kept.BACKLOGGED] = backlogged = contending & (greedy | jam | ~bursts.emptied) & congested

    # A sender that fills its TXOPs is more likely unlucky than light, until it has long won too little.
    proven = flows.proven_light() & (balance.p < LOTTERY_P)
    light = ~backlogged & ~bursts.bulky & (bursts.short | (rules.txop_us == 0) | proven)
    packet_hz = state[kept.PACKET_HZ]
    least_hz = np.where(state[kept.CALL] * congested, STIFLED_CALL_HZ, CALL_PACKET_HZ)
    steady = (packet_hz > least_hz) & (packet_hz * state[kept.QUIET_S] < CALL_PAUSE_PACKETS)
    state[kept.CALL] = light & steady & (flows.ac >= Ac.VI) & (rules.client | rules.ap)
    return won, due


def _slack(rules: Rules, busiest: Mask) -> Array:
    last_slot = np.where(busiest, rules.last_slot, np.inf)
    ahead = [last_slot[rules.zone < zone].min(initial=np.inf) for zone in range(len(rules.aifsns))]
    slack: Array = (np.array(ahead) - rules.aifsns)[rules.zone]
    return slack
