"""What each contender's accesses are like, and whether they end on an empty queue."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from apctl.core.estimate import flows as f
from apctl.core.estimate.applications import FULL_BYTES, read_applications
from apctl.core.estimate.flows import Flows
from apctl.core.model.channel import Role
from apctl.core.observe import counts as c
from apctl.core.observe.account import SMALL_PACKET_BYTES, SPEECH_HZ
from apctl.dot11.edca import DEFAULT_AP_EDCA, DEFAULT_EDCA, Ac
from apctl.dot11.radio import Setup
from apctl.dot11.timing import MAX_PPDU_US, OVERHEAD_US
from apctl.maths import TINY, Array, Integers, Mask

CWMIN, CWMAX, AIFSN, TXOP_US = range(4)  # rows of `Traffic.params`

_FULL = 0.65  # of a limit, on average; TCP and rate control leave some accesses short
_LEAST_FRAMES = 1.8  # in an access; one slow frame fills a TXOP whatever is queued
_VARIED = 1.1  # mean square over squared mean of a flow's PPDUs; a backlog makes them all alike

_ROLE_OF_SENDER = np.array([Role.CLIENT, Role.IGNORER, Role.NEIGHBOUR, Role.NEIGHBOUR, Role.AP])


@dataclass(frozen=True, slots=True)
class Traffic:
    """An entry for each contender that is present. Durations are means."""

    index: Integers  # in the table of flows
    address: Integers
    role: Integers
    ac: Integers
    params: Array  # those that it contends with
    latest: Array
    recent: Array
    silent_s: Array
    access_hz: Array
    access_us: Array
    exchanges: Array  # in an access
    first_us: Array
    first_long_us: Array
    ppdu_us: Array
    long_ppdu_us: Array  # mean square over mean
    overhead_us: Array
    frame_us: Array
    flows: Array
    protected: Mask
    aggregates: Mask
    fills: Mask  # its accesses are about as long as they may be
    drained: Mask  # they end because its queue is empty
    call: Mask  # if it is light
    tcp: Mask  # it is acknowledged
    acks: Mask


def read_traffic(flows: Flows, setup: Setup) -> Traffic:
    address, sender, ac = c.split_key(flows.keys)
    apps = read_applications(flows)
    index = (flows.present & (sender <= c.AP) & (flows.recent[c.AIRTIME_US] > 0)).nonzero()[0]
    sender, ac, recent, state = sender[index], ac[index], flows.recent[:, index], flows.state[:, index]
    ap = sender == c.AP
    sender = np.where((sender == c.CLIENT) & (state[f.GREEDY_S] > 0), c.UNSTEERED, sender)
    edcas = (setup.in_force.clients, setup.operator.clients, DEFAULT_EDCA, DEFAULT_AP_EDCA, setup.in_force.ap)
    table = np.array([[(p.cwmin, p.cwmax, p.aifsn, p.txop_us) for p in edca] for edca in edcas], dtype=float)
    params = table[sender, ac].T

    accesses = np.maximum(recent[c.ACCESSES], TINY)
    exchanges = np.maximum(recent[c.EXCHANGES], accesses)  # a BlockAckReq is an exchange without payload
    access_us = recent[c.AIRTIME_US] / accesses
    exchange_us = recent[c.AIRTIME_US] / exchanges
    heard = recent[c.PPDUS] > recent[c.EXCHANGES] / 2
    ppdu_us = (
        recent[c.PAYLOAD_US] * np.where(heard, recent[c.EXCHANGES] / (recent[c.PPDUS] + TINY), 1) / exchanges
    )
    # Of a sender that is heard only in RTS and BlockAck, all but the usual overhead is taken for payload.
    ppdu_us = np.maximum(
        ppdu_us, (exchange_us - 2 * OVERHEAD_US) * (recent[c.PROTECTED] > 2 * recent[c.PPDUS])
    )
    ppdu_us = np.clip(ppdu_us, exchange_us / 100, exchange_us)
    frame_us = np.where(recent[c.FRAMES] > 0, recent[c.PAYLOAD_US] / (recent[c.FRAMES] + TINY), ppdu_us)
    frame_us = np.clip(frame_us, ppdu_us / 1024, ppdu_us)
    starts = recent[c.PROTECTED] + recent[c.EXPOSED]
    first_us = np.where(recent[c.FIRST_US] > 0, recent[c.FIRST_US] / (starts + TINY), ppdu_us)

    txop_us = params[TXOP_US]
    frames = recent[c.FRAMES] / accesses
    aggregates = ppdu_us > _VARIED * frame_us
    long_ppdu_us = np.maximum(recent[c.PAYLOAD_SQUARE] / (recent[c.PAYLOAD_US] + TINY), ppdu_us)
    long = np.maximum(access_us, long_ppdu_us) > _FULL * np.where(txop_us > 0, txop_us, MAX_PPDU_US)
    fills = (starts > 0) & (frames > _LEAST_FRAMES) & (long | (recent[c.BYTES] > FULL_BYTES * accesses))
    # All that can be told of a transfer that is only counted: it is enough for a full access a second.
    fills |= (starts == 0) & apps.acknowledged[index] & (recent[c.BYTES] > FULL_BYTES * state[f.KNOWN_S])
    fills |= ap & (flows.latest[c.QUEUED_BYTES, index] > FULL_BYTES)
    small = recent[c.BYTES] < SMALL_PACKET_BYTES * recent[c.FRAMES]
    varied = recent[c.PAYLOAD_SQUARE] * recent[c.PPDUS] > _VARIED * recent[c.PAYLOAD_US] ** 2
    leaves_txop = heard & (table[c.UNSTEERED, ac, TXOP_US] > 0) & (access_us < txop_us / 2)
    cut_by_loss = recent[c.RETRIED] + recent[c.RETRIED_STARTS] > accesses / 2
    small &= ~(ap & apps.tcp_downlink[ac])  # their data is outnumbered by the uploads' acknowledgements
    may_send_more = (
        aggregates | (txop_us > 0) | (starts == 0) | (small & (apps.packet_hz[index] < 3 * SPEECH_HZ))
    )
    drained = (
        ~fills
        & may_send_more
        & (small | ((varied | leaves_txop) & ~cut_by_loss & ~(ap & apps.tcp_downlink[ac])))
    )
    no_bulk = np.where(ap, (apps.bulk_downlinks[ac] == 0) & (recent[c.BYTES] > 0), apps.acks[index])
    return Traffic(
        index=index,
        address=address[index],
        role=_ROLE_OF_SENDER[sender],
        ac=ac,
        params=params,
        latest=flows.latest[:, index],
        recent=recent,
        silent_s=state[f.SILENT_S],
        access_hz=accesses / (state[f.KNOWN_S] + TINY),
        access_us=access_us,
        exchanges=exchanges / accesses,
        first_us=first_us,
        first_long_us=np.maximum(recent[c.FIRST_SQUARE] / (recent[c.FIRST_US] + TINY), first_us),
        ppdu_us=ppdu_us,
        long_ppdu_us=long_ppdu_us,
        overhead_us=exchange_us - ppdu_us,
        frame_us=frame_us,
        flows=np.where(ap, np.maximum(apps.bulk_downlinks[ac], 1), 1.0),
        protected=recent[c.PROTECTED] > recent[c.EXPOSED],
        aggregates=aggregates,
        fills=fills & ~no_bulk,
        drained=drained | no_bulk,
        tcp=apps.acknowledged[index],
        acks=no_bulk,
        call=np.where(
            ap,
            apps.call_downlink[ac] & (ac >= Ac.VI),
            apps.call[index] & (drained | ~aggregates | (starts == 0) | (ac == Ac.VO)),
        ),
    )


def remember_bursts(flows: Flows, traffic: Traffic, backlogged: Mask) -> None:
    """Keep what can be seen of a sender only with a TXOP limit, or only without one."""
    txop_us = traffic.params[TXOP_US]
    bounded = (txop_us > 0) & traffic.aggregates & (traffic.long_ppdu_us > _FULL * txop_us)
    rows = slice(f.UNLIMITED_PPDU_US, f.UNLIMITED_LONG_US + 1)
    known_us, most_us = flows.state[rows, traffic.index], flows.state[f.MOST_US, traffic.index]
    known_us = np.where(known_us > 0, known_us, [[_FULL * MAX_PPDU_US], [MAX_PPDU_US]])
    flows.state[rows, traffic.index] = np.where(bounded, known_us, [traffic.ppdu_us, traffic.long_ppdu_us])
    # Under a growing window a call can look backlogged too. Under a fixed one, turns are fair.
    fair = traffic.params[CWMAX] == traffic.params[CWMIN]
    large = traffic.recent[c.BYTES] > SMALL_PACKET_BYTES * traffic.recent[c.FRAMES]
    bulk = backlogged & (traffic.fills | (fair & large))
    flows.state[f.BULK_S, traffic.index[bulk]] = f.LONGEST_ABSENCE_S
    short = traffic.access_us < _FULL * txop_us
    flows.state[f.MOST_US, traffic.index] = np.where(
        backlogged & (txop_us > 0), short * traffic.access_us, most_us
    )
