"""What the length of a flow's accesses says about its queue.

A light flow that has to wait can contend all the time. Its accesses then vary in length with the
wait, while a backlogged sender's are as long as it can make them, even if that is one frame.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from apctl.core.estimate import flows as kept
from apctl.core.estimate.balance import Balance, Evidence
from apctl.core.estimate.flows import Flows
from apctl.core.estimate.traffic import TINY
from apctl.core.observe import tally as col
from apctl.core.observe.exchanges import Mask
from apctl.dot11.edca import ACS, Ac

LONGEST_PPDU_US = 4000.0
SHORT_SHARE = 0.6
DWARFED_SHARE = 0.35  # of the mean length of an access in its AC
FEW_SUBFRAMES = 6
UNEVEN_VARIANCE = 0.2  # of the length of A-MPDUs, relative to the square of its mean
# A voice call stays one however many packets it piles up, while they are as small and as few as this.
VOICE_FRAME_BYTES = 400
MOST_VOICE_HZ = 110
MOST_VOICE_BYTES = 1800  # in one access, of larger frames


class Bursts(NamedTuple):
    short: Mask  # it leaves most of its TXOP unused
    emptied: Mask  # its accesses end on an empty queue
    bulky: Mask  # it is in VO, but is no voice


def read_bursts(evidence: Evidence, balance: Balance) -> Bursts:
    flows, traffic, txop_us = evidence.flows, evidence.traffic, evidence.rules.txop_us
    usual = flows.usual
    exchanges = usual[col.EXCHANGES] + TINY
    exchange_us = usual[col.AIRTIME_US] / exchanges + TINY
    # Some senders give up their TXOP at the first frame that noise takes.
    reach_us = txop_us / (1 + np.maximum(balance.noise, 0) * txop_us / exchange_us)
    short = (traffic.access_us < SHORT_SHARE * reach_us) & (traffic.access_us + exchange_us < txop_us)

    payload_us = usual[col.PAYLOAD_US]
    uneven = usual[col.PAYLOAD_SQUARE] * usual[col.PPDUS] > (1 + UNEVEN_VARIANCE) * payload_us**2
    # Subframes that noise or the monitor loses make A-MPDUs uneven too.
    whole = traffic.retries_tell & (usual[col.PAIRS] > 0.9 * usual[col.PAIR_STEPS])
    several = usual[col.FRAMES] > 3 * usual[col.PPDUS]
    varies = np.where(traffic.aggregated, (uneven & whole) | ~several, exchanges > 1.08 * usual[col.ACCESSES])
    dwarfed = _dwarfed(evidence)
    in_txop = short & (data_unheard(flows) | varies | (dwarfed & (flows.ac >= Ac.VI)))

    small = (txop_us == 0) & (traffic.access_us < SHORT_SHARE * LONGEST_PPDU_US / 2)
    few = usual[col.FRAMES] < FEW_SUBFRAMES * usual[col.PPDUS]
    in_ppdu = small & traffic.aggregated & uneven & (whole | (dwarfed & few))
    in_vo = flows.ac == Ac.VO
    small_frames = usual[col.BYTES] < VOICE_FRAME_BYTES * usual[col.FRAMES]
    voice = (
        in_vo & small_frames & (flows.state[kept.PACKET_HZ] < MOST_VOICE_HZ) & (flows.state[kept.CALL] > 0)
    )
    bulky = in_vo & ~small_frames & (usual[col.BYTES] > MOST_VOICE_BYTES * usual[col.ACCESSES])
    return Bursts(short | voice, (in_txop | in_ppdu | voice) & ~bulky, bulky)


def data_unheard(flows: Flows) -> Mask:
    """Flows that the monitor knows mostly by their control frames."""
    unheard: Mask = flows.usual[col.PPDUS] < (flows.usual[col.EXCHANGES] + TINY) / 4
    return unheard


def _dwarfed(evidence: Evidence) -> Mask:
    """Flows whose accesses are tiny beside those of the others that contend in their AC."""
    flows, access_us = evidence.flows, evidence.traffic.access_us
    contending = flows.state[kept.CONTENDING]
    count, sum_us = (np.bincount(flows.ac, each, len(ACS)) for each in (contending, contending * access_us))
    dwarfed: Mask = access_us * count[flows.ac] < DWARFED_SHARE * sum_us[flows.ac]
    return dwarfed
