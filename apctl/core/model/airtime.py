"""How long a group's accesses last under another TXOP limit than the one they were measured under."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from apctl.core.model.channel import Channel
from apctl.dot11.timing import MAX_PPDU_US
from apctl.maths import Array


class Airtime(NamedTuple):
    """A row per choice and a column per group."""

    access_us: Array
    payload_us: Array  # of one access
    long_us: Array  # the access that a packet finds under way; the longer ones catch more
    first_us: Array
    first_long_us: Array
    stretch: Array  # how many times more a light flow can put into one access if it has to wait


def airtime_under(channel: Channel, txop_us: Array) -> Airtime:
    """A limit of 0 allows one exchange of any length. Any limit allows one frame."""
    g = channel.columns
    limited, unchanged = txop_us > 0, txop_us == g.txop_us
    # Its PPDUs grow again if the limit that bounded them is lifted, or raised.
    lifted = np.where(limited, (txop_us > g.txop_us) & (g.unlimited_ppdu_us > g.ppdu_us), True)
    freed = lifted & (g.txop_us > 0) & (g.unlimited_ppdu_us > 0)
    room_us = np.where(limited & ~unchanged, np.maximum(txop_us - g.overhead_us, g.frame_us), np.inf)
    ppdu_us = np.minimum(np.where(freed, g.unlimited_ppdu_us, g.ppdu_us), room_us)
    long_us = np.minimum(np.where(freed, g.unlimited_long_us, g.long_us), room_us)
    exchange_us = ppdu_us + g.overhead_us
    # A backlogged sender fills its TXOP, but for half a frame. A light one sends what it has.
    filled_us = np.minimum(txop_us - g.frame_us / 2, np.where(g.backlogged, g.most_us, g.access_us))
    access_us = np.where(unchanged, g.access_us, np.maximum(exchange_us, limited * filled_us))

    exposed = freed & ~g.protected
    longest_us = room_us + g.overhead_us
    first_us = np.where(exposed, (exchange_us + long_us) / 2, np.minimum(g.first_us, longest_us))
    first_long_us = np.where(exposed, long_us, np.minimum(g.first_long_us, longest_us))
    most_us = np.where(limited, txop_us, MAX_PPDU_US * g.aggregates)
    return Airtime(
        access_us=access_us,
        payload_us=access_us * ppdu_us / exchange_us,
        long_us=np.maximum(long_us + g.overhead_us, access_us),
        first_us=first_us,
        first_long_us=np.maximum(first_long_us, first_us),
        stretch=np.where(g.backlogged, 1.0, np.maximum(most_us / access_us, 1.0)),
    )
