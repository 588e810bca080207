"""Which flows are backlogged: those that win what a backlogged flow would, and use it in full."""

from __future__ import annotations

import numpy as np

from apctl.core.estimate import flows as kept
from apctl.core.estimate.balance import Balance, Evidence
from apctl.core.estimate.rules import Rules
from apctl.core.estimate.traffic import TINY
from apctl.core.observe import tally as col
from apctl.core.observe.exchanges import Mask
from apctl.dot11.edca import ACS, Ac
from apctl.maths import Array
from apctl.maths.contention import trusted_share

ENTER_SHARE = 0.72  # of its due, from which a flow counts as contending
LEAVE_SHARE_RANGE = (0.2, 0.6)  # and below which it stops: the less its count is left to chance, the higher
MEMORY_ACCESSES = 25
MEMORY_RANGE_S = (0.25, 8.0)
LEAST_WINS = 2.5
LEAST_WINS_STARVED = 0.6
STARVED_TRUST = 0.2
NEIGHBOUR_PATIENCE = 3  # overlooking a busy neighbour does harm, and remembering one that left does none
LEAST_WINS_SHORT = 8.0  # for a flow that leaves most of its TXOP unused
SILENT_WAITS = 6  # a flow has left when it misses this many times its usual spread of turns
LEAST_GREEDY_SHARE = 0.15
SHORT_SHARE = 0.6
DWARFED_SHARE = 0.35  # of the mean length of an access in its AC
MOST_VOICE_BYTES = 1800  # in one access; no call piles up more
UNEVEN_VARIANCE = 0.2  # of the length of A-MPDUs, relative to the square of its mean
LONGEST_PPDU_US = 4000.0


def update_backlog(
    evidence: Evidence, balance: Balance, counts: Array, elapsed_s: float, congested: bool
) -> None:
    flows, traffic, state = evidence.flows, evidence.traffic, evidence.flows.state
    won = counts[col.AIRTIME_US] * traffic.accesses / (flows.recent[col.AIRTIME_US] + TINY)
    # The interval's own count of the busiest flows' accesses scales what was due in it, so a join
    # or a leave does not make the others look idle or greedy.
    due = balance.due * ((won @ balance.busiest + TINY) / (balance.due @ balance.busiest + TINY))

    rules = evidence.rules
    trusted = trusted_share(balance.open_share, _slack(rules, balance.busiest))
    state[kept.DUE_IN_SILENCE] = (state[kept.DUE_IN_SILENCE] + due * trusted) * (won == 0)
    # A growing window can keep a backlogged flow silent for as long as its largest backoff.
    longest_wait = (
        balance.due / (balance.slots_hz * flows.recent_s * balance.open_share) * evidence.rules.stages[-1] * 2
    )
    patience = np.where(rules.neighbour, NEIGHBOUR_PATIENCE, 1)
    present = state[kept.DUE_IN_SILENCE] < (SILENT_WAITS * balance.dispersion + longest_wait + 1) * patience
    memory = np.maximum(MEMORY_ACCESSES, 2 * longest_wait) * patience
    fading = np.clip(due / memory, elapsed_s / MEMORY_RANGE_S[1], elapsed_s / MEMORY_RANGE_S[0] / patience)
    retained = np.exp(-fading) * np.minimum(2 * np.maximum(memory, due) / (state[kept.DUE] + TINY), 1)
    state[kept.WON] = wins = (state[kept.WON] * retained + won) * present
    state[kept.DUE] = dues = (state[kept.DUE] * retained + due) * present

    leave_share = np.clip(0.75 - np.sqrt(2 * balance.dispersion / (dues + TINY)), *LEAVE_SHARE_RANGE)
    needed = np.where(state[kept.CONTENDING], leave_share, ENTER_SHARE) * trusted
    short, emptied = _short_accesses(evidence, balance)
    least = np.where(trusted < STARVED_TRUST, LEAST_WINS_STARVED, LEAST_WINS)
    least = np.where(short, LEAST_WINS_SHORT, np.where(state[kept.CONTENDING], least / 2, least))
    state[kept.CONTENDING] = contending = (
        wins >= np.maximum(needed * dues, least)
    ) & evidence.rules.contender
    # A flow that takes more than an equal share of the air is reined in like a backlogged one.
    greedy = traffic.airtime_us > max(LEAST_GREEDY_SHARE, 1 / max(contending.sum(), 1)) * flows.recent_s * 1e6
    # A call among senders that fill their TXOPs may contend all the time, but its accesses are tiny.
    in_ac, airtime_us = (
        np.bincount(flows.ac, contending * each, len(ACS)) for each in (1, traffic.access_us)
    )
    dwarfed = (
        short
        & (flows.ac >= Ac.VI)
        & (traffic.access_us * in_ac[flows.ac] < DWARFED_SHARE * airtime_us[flows.ac])
    )
    bulky = (flows.ac == Ac.VO) & (flows.usual[col.BYTES] > MOST_VOICE_BYTES * flows.usual[col.ACCESSES])
    state[kept.BACKLOGGED] = (
        contending & (greedy | bulky | rules.neighbour | ~(emptied | dwarfed)) & congested
    )


def _slack(rules: Rules, busiest: Mask) -> Array:
    last_slot = np.where(busiest, rules.last_slot, np.inf)
    ahead = [last_slot[rules.zone < zone].min(initial=np.inf) for zone in range(len(rules.aifsns))]
    slack: Array = (np.array(ahead) - rules.aifsns)[rules.zone]
    return slack


def _short_accesses(evidence: Evidence, balance: Balance) -> tuple[Mask, Mask]:
    """Flows that leave most of their TXOP unused, and flows whose accesses end on an empty queue.

    A light flow that has to wait can contend all the time. Its accesses then vary in length with
    the wait, while a backlogged sender's are as long as it can make them, even if that is one frame.
    """
    usual, traffic, txop_us = evidence.flows.usual, evidence.traffic, evidence.rules.txop_us
    exchanges = usual[col.EXCHANGES] + TINY
    exchange_us = usual[col.AIRTIME_US] / exchanges + TINY
    # Some senders give up their TXOP at the first frame that noise takes.
    reach_us = txop_us / (1 + np.maximum(balance.noise, 0) * txop_us / exchange_us)
    short = (traffic.access_us < SHORT_SHARE * reach_us) & (traffic.access_us + exchange_us < txop_us)

    payload_us = usual[col.PAYLOAD_US]
    uneven = usual[col.PAYLOAD_SQUARE] * usual[col.PPDUS] > (1 + UNEVEN_VARIANCE) * payload_us**2
    several = usual[col.FRAMES] > 3 * usual[col.PPDUS]
    # Losses would make them uneven too.
    whole = traffic.retries_tell & (usual[col.PAIRS] > 0.9 * usual[col.PAIR_STEPS])
    varies = np.where(traffic.aggregated, (uneven & whole) | ~several, exchanges > 1.08 * usual[col.ACCESSES])
    unheard = usual[col.PPDUS] < exchanges / 4
    small = (txop_us == 0) & (traffic.access_us < SHORT_SHARE * LONGEST_PPDU_US / 2)
    return short, (short & (unheard | varies)) | (small & traffic.aggregated & uneven & whole)
