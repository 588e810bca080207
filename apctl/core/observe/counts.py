"""What is counted for each flow. A flow is one sender in one AC, and its counts are a column."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from apctl.maths import Array, Integers, Mask

# The rows. Plain integers, which numpy takes several times faster than the members of an enum.
(
    FRAMES,
    RETRIES,
    BYTES,
    PAYLOAD_US,  # the time of those bytes alone
    UNRATED_BYTES,  # those whose rate is missing, or cannot be true
    AIRTIME_US,  # of whole accesses, without the AIFS
    ACCESSES,
    EXCHANGES,
    PPDUS,  # exchanges whose data was heard
    PAYLOAD_SQUARE,  # of each of those
    RETRIED,  # PPDUs with nothing but retries
    PROTECTED,  # accesses that began with an RTS
    EXPOSED,  # accesses that began with data, which was heard
    RETRIED_STARTS,  # exposed accesses that began with a retry
    FIRST_US,  # what a collision would have wasted of the protected and exposed accesses
    FIRST_SQUARE,
    TIMED,  # accesses whose wait, since the exchange before, was measured
    PROMPTNESS,  # their sum of PROMPTNESS_PER_SLOT ** (slots waited after the SIFS)
    ANSWERED,  # exchanges without RTS whose answer was heard
    BOTH_HEARD,  # and whose data was heard too
    RTS,
    CTS,
    MISSED_BYTES,  # of the subframes that are missing between those heard
    SAMPLES,  # the PPDUs that were really heard, however the counts have been scaled since
    QUEUED_BYTES,  # at the AP, when the driver was last asked
) = range(ROWS := 25)

# The senders. Those up to AP contend for the channel.
(
    CLIENT,
    UNSTEERED,  # a client of one of the radio's BSSs that cannot be told of a change
    NEIGHBOUR,
    NEIGHBOUR_AP,
    AP,
    DOWNLINK,  # the part of the AP's traffic that goes to one client
    TRIGGERED,  # what a client sends when the AP asks it to
    NOBODY,  # takes airtime, but is no flow: management, multicast, unassociated senders
) = range(8)

MAX_FLOWS = 12_000  # 2007 stations in six flows each; a flood of made-up addresses gets no more

_Key = TypeVar("_Key", int, Integers)


def flow_key(address: _Key, sender: _Key | int, ac: _Key | int) -> _Key:
    return address << 5 | sender << 2 | ac


def split_key(key: _Key) -> tuple[_Key, _Key, _Key]:
    """Address, sender and AC."""
    return key >> 5, key >> 2 & 7, key & 3


class Counts(NamedTuple):
    keys: Integers  # ascending, each flow once
    rows: Array


NO_COUNTS = Counts(np.zeros(0, np.int64), np.zeros((ROWS, 0)))


def summed(keys: Integers, rows: Array) -> Counts:
    """Add up the columns that share a key."""
    if not len(keys):
        return Counts(keys, rows)
    order = keys.argsort(kind="stable")
    keys = keys[order]
    heads = np.concatenate(([True], keys[1:] != keys[:-1])).nonzero()[0]
    return Counts(keys[heads], np.add.reduceat(rows.take(order, axis=1), heads, axis=1))


def merged(parts: Sequence[Counts]) -> Counts:
    """Of too many flows, those with the fewest frames are dropped."""
    parts = [part for part in parts if len(part.keys)] or parts[:1]
    keys, rows = parts[0]
    if len(parts) > 1:
        keys, rows = summed(np.concatenate([p.keys for p in parts]), np.hstack([p.rows for p in parts]))
    if len(keys) > MAX_FLOWS:
        kept = np.sort(np.argsort(-rows[FRAMES], kind="stable")[:MAX_FLOWS])
        return Counts(keys[kept], rows[:, kept])
    return Counts(keys, rows)


def scaled(counts: Counts, factor: Array | float) -> Counts:
    rows = counts.rows.copy()
    rows[:SAMPLES] *= factor
    return Counts(counts.keys, rows)


def among(addresses: Integers, ascending: Integers) -> Mask:
    """`np.isin`, without its cost on small arrays."""
    if len(ascending) <= 1:
        return np.asarray(addresses == (ascending[0] if len(ascending) else -2))
    return np.asarray(ascending[np.searchsorted(ascending[:-1], addresses)] == addresses)
