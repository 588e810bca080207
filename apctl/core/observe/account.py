"""The account of the air, and the accesses that must be guessed to complete it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from apctl.core.observe import counts as c
from apctl.core.observe.counts import Counts
from apctl.dot11.edca import ParameterSet
from apctl.dot11.timing import OVERHEAD_US, SHORTEST_ACK_US, SHORTEST_AIFS_US, SIFS_US
from apctl.maths import TINY

SMALL_PACKET_BYTES = 500  # speech and TCP's acknowledgements; no bulk transfer uses these
_USUAL_AMPDU_US = 3000.0  # drivers end one at about 4 ms, and rate control's probes and retries are shorter
SPEECH_HZ = 50.0  # a packet every 20 ms


@dataclass(frozen=True, slots=True)
class Account:
    """Who used the air in one span of time."""

    seconds: float
    counts: Counts
    busy: float | None = None  # by the driver's survey
    settled: bool = True  # one set of parameters was in force throughout
    lack: str | None = None  # why it is too thin to judge by
    listened: bool = True  # the monitor was up for some of it

    @property
    def airtime(self) -> float:
        """The share of the time that its exchanges took."""
        on_air = c.split_key(self.counts.keys)[1] != c.DOWNLINK
        return float(self.counts.rows[c.AIRTIME_US] @ on_air) / (self.seconds * 1e6)


def completed(counts: Counts, seconds: float, in_force: ParameterSet, busy: float | None) -> Counts:
    """Gives the AP the sum of its downlinks, and accesses to each flow of which only the data is known."""
    _, sender, ac = c.split_key(counts.keys)
    down = sender == c.DOWNLINK
    if down.any():
        sums = np.zeros((c.ROWS, int(down.sum())))
        sums[: c.AIRTIME_US], sums[c.QUEUED_BYTES] = (
            counts.rows[: c.AIRTIME_US, down],
            counts.rows[c.QUEUED_BYTES, down],
        )
        rows = counts.rows.copy()
        rows[: c.AIRTIME_US, sender == c.AP] = 0
        ap_keys = c.flow_key(np.zeros_like(ac[down]), c.AP, ac[down])
        counts = c.summed(np.concatenate((counts.keys, ap_keys)), np.hstack((rows, sums)))
        _, sender, ac = c.split_key(counts.keys)
    keys, rows = counts
    bare = (rows[c.PAYLOAD_US] > 0) & (rows[c.PPDUS] + rows[c.PROTECTED] == 0) & (sender != c.TRIGGERED)
    if not bare.any():
        return counts

    rows = rows.copy()
    frames, size, payload_us = rows[c.FRAMES], rows[c.BYTES], rows[c.PAYLOAD_US]
    clients_us, ap_us = ([params.txop_us for params in edca] for edca in (in_force.clients, in_force.ap))
    txop_us = np.where(sender >= c.AP, np.take(ap_us, ac), np.take(clients_us, ac))
    # Single frames each leave a gap and an ACK in the survey. Without room for those, they were aggregated.
    on_air = sender <= c.AP
    packets_hz, data = frames @ on_air / seconds, payload_us @ on_air / (seconds * 1e6)
    aggregates = busy is None or packets_hz / 1e6 > min(
        (1 - busy) / (SIFS_US + SHORTEST_AIFS_US), (busy - data) / SHORTEST_ACK_US
    )
    longest_us = np.where(txop_us > 0, np.minimum(txop_us, _USUAL_AMPDU_US), _USUAL_AMPDU_US)
    fewest = np.where(size < SMALL_PACKET_BYTES * frames, SPEECH_HZ * seconds, 1)
    guess = np.minimum(np.where(aggregates, np.maximum(payload_us / longest_us, fewest), frames), frames)
    exchanges = np.where(rows[c.EXCHANGES] > payload_us / (2 * _USUAL_AMPDU_US), rows[c.EXCHANGES], guess)
    airtime_us = payload_us + OVERHEAD_US * exchanges
    by_txop = np.where(txop_us > 0, np.maximum(airtime_us / (txop_us + TINY), fewest), np.inf)
    accesses = np.where(exchanges == rows[c.EXCHANGES], rows[c.ACCESSES], np.minimum(exchanges, by_txop))
    for row, values in (c.EXCHANGES, exchanges), (c.ACCESSES, accesses), (c.AIRTIME_US, airtime_us):
        rows[row, bare] = values[bare]
    return Counts(keys, rows)
