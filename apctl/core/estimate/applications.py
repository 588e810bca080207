"""What each flow carries: a TCP transfer, its acknowledgements, or a call. Only sizes and rates tell."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from apctl.core.estimate import flows as f
from apctl.core.estimate.flows import Flows
from apctl.core.observe import counts as c
from apctl.core.observe.account import SMALL_PACKET_BYTES
from apctl.dot11.edca import ACS, Ac
from apctl.maths import TINY, Array, Integers, Mask

FULL_BYTES = 32_000  # half of the 64 KB at which 802.11n ends an A-MPDU
_ACK_RATIO = (1 / 200, 1 / 8)  # of TCP's acknowledgements to its data, in bytes
_CALL_HZ = 8.0  # packets; speech has 50, and loses most in a collapsed cell
_BULK_SHARE = 0.2  # of the mean downlink's airtime, which makes another a flow of its own


@dataclass(frozen=True, slots=True)
class Applications:
    # For each flow in the table.
    packet_hz: Array
    acks: Mask
    acknowledged: Mask
    call: Mask  # if it is light
    # For each AC: what shares the AP's turn.
    bulk_downlinks: Array
    tcp_downlink: Mask
    call_downlink: Mask


def read_applications(flows: Flows) -> Applications:
    _, sender, ac = c.split_key(flows.keys)
    acks, acknowledged = _tcp(flows)
    packet_hz = flows.recent[c.FRAMES] / (flows.state[f.KNOWN_S] + TINY)
    call = flows.present & (packet_hz > _CALL_HZ) & ~acks & ~acknowledged & (flows.state[f.BULK_S] == 0)

    def by_ac(values: Array | Mask) -> Array:
        return np.asarray(np.bincount(ac, values, len(ACS)), dtype=np.float64)

    down = flows.present & (sender == c.DOWNLINK)
    large = flows.recent[c.BYTES] > SMALL_PACKET_BYTES * flows.recent[c.FRAMES]
    payload_us = flows.recent[c.PAYLOAD_US] * (down & large & ~acks)
    bulk = payload_us > _BULK_SHARE * (by_ac(payload_us**2) / (by_ac(payload_us) + TINY))[ac]
    # Acknowledgements alone make the AP win all its turns. Beside them, only TCP or a queue shows a backlog.
    bulk &= acknowledged | (flows.latest[c.QUEUED_BYTES] > FULL_BYTES) | (by_ac(down & acks) == 0)[ac]
    downlinks = by_ac(bulk), by_ac(bulk & acknowledged) > 0, by_ac(down & call) > 0
    return Applications(packet_hz, acks, acknowledged, call, *downlinks)


def _tcp(flows: Flows) -> tuple[Mask, Mask]:
    """Which flows carry acknowledgements, and which the data for them: by the bytes going the other way."""
    address, sender, ac = c.split_key(flows.keys)
    size = flows.recent[c.BYTES] / (flows.state[f.KNOWN_S] + TINY)
    down = sender == c.DOWNLINK
    acs: Integers = np.arange(len(ACS))[:, None]
    keys = c.flow_key(address, np.where(down, c.CLIENT, c.DOWNLINK), 0) | acs
    places = flows.keys[:-1].searchsorted(keys)
    opposite = size[places] * ((flows.keys[places] == keys) & (down | (sender <= c.UNSTEERED)))

    back = opposite[ac, np.arange(len(ac))]
    # Acknowledgements may lose their mark on the way, and some drivers show their own frames without one.
    any_back = np.where(back > 0, back, np.where(ac == Ac.BE, opposite.sum(axis=0), opposite[Ac.BE]))
    least, most = _ACK_RATIO
    acks = size < most * np.where(down, any_back, back)
    acknowledged = (any_back > least * size) & (any_back < most * size)
    # A call that is starved in one direction has that ratio too, but with large packets.
    media = (ac >= Ac.VI) & (flows.recent[c.BYTES] > SMALL_PACKET_BYTES * flows.recent[c.FRAMES])
    return acks & ~media, acknowledged & ~((back > 0) & media[places[ac, np.arange(len(ac))]])
