"""Frames and counters are two witnesses of the air. This merges them into one account."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from apctl.core.observe import counts as c
from apctl.core.observe.counters import Polled
from apctl.core.observe.counts import Counts
from apctl.core.observe.delivery import ASSUMED_RATE_MBPS
from apctl.dot11.edca import Ac, ParameterSet
from apctl.maths import TINY, Array, Integers

PREAMBLE_US = 40.0  # of an 802.11n or later PPDU, near enough
OVERHEAD_US = 100.0  # of one exchange: that preamble, a SIFS and a BlockAck
SMALL_PACKET_BYTES = 500  # speech and TCP's acknowledgements; no bulk transfer uses these
_AGREEMENT = 1.1  # the witnesses count headers differently, and not at quite the same moment
_USUAL_AMPDU_US = 3000.0  # drivers end one at about 4 ms, and rate control's probes and retries are shorter
_SMALL_BURSTS_HZ = 50.0  # a call's packet rate
_GAP_US = 50.0  # a SIFS and the shortest AIFS
_ACK_US = 24.0  # the shortest


@dataclass(frozen=True, slots=True)
class Account:
    """Who used the air in one span of time."""

    seconds: float
    counts: Counts
    busy: float | None = None  # by the driver's survey
    settled: bool = True  # one set of parameters was in force throughout
    lack: str | None = None  # why it is too thin to judge by

    @property
    def airtime(self) -> float:
        """The share of the time that its exchanges took."""
        on_air = c.split_key(self.counts.keys)[1] != c.DOWNLINK
        return float(self.counts.rows[c.AIRTIME_US] @ on_air) / (self.seconds * 1e6)


class Reconciler:
    """Remembers each station's flow and rate, for spans in which it is counted but not heard."""

    def __init__(self) -> None:
        self._addresses: Integers = np.zeros(0, np.int64)
        self._keys: Integers = np.zeros(0, np.int64)
        self._rate_mbps: Array = np.zeros(0)

    def reconcile(self, heard: Counts, listened: float, polled: Polled | None) -> Counts:
        """`listened` is the share of the span in which frames were heard."""
        stretch = 1 / listened if listened else 1.0
        if polled is None or not len(polled.addresses):
            return scaled(heard, stretch)
        self._remember(heard, polled.addresses)
        stations = len(polled.addresses)
        keys, rows = _with_unheard(heard, self._keys, polled)
        link, ours = _links(keys, polled.addresses)

        def by_link(values: Array) -> Array:
            return np.asarray(np.bincount(link, values * ours, 2 * stations), dtype=np.float64)

        size = polled.bytes.ravel()
        heard_size = by_link(rows[c.BYTES]) + TINY
        missed = size > _AGREEMENT * heard_size
        scale = np.where(ours & missed[link], (size / heard_size)[link], stretch)
        # The AP's answered exchanges are heard, however little of their data is.
        sampled = (c.split_key(keys)[1] == c.DOWNLINK) & (rows[c.PPDUS] == 0)
        # Subframes that are missing from an exchange that was heard are in its time already.
        whole = np.maximum(scale * (heard_size / (heard_size + by_link(rows[c.MISSED_BYTES])))[link], 1.0)
        rows[: c.PAYLOAD_US] *= scale
        rows[c.PAYLOAD_US : c.AIRTIME_US] *= np.where(missed[link] & ours, whole, scale)
        rows[c.AIRTIME_US : c.SAMPLES] *= np.where(sampled | ~(missed[link] & ours), stretch, whole)
        _share_out(
            rows, c.FRAMES, polled.packets.ravel()[link], link, ours & missed[link] & (rows[c.PPDUS] == 0)
        )
        _share_out(rows, c.RETRIES, np.tile(polled.tx_retries, 2)[link], link, ours & sampled)
        _share_out(
            rows, c.QUEUED_BYTES, np.tile(polled.backlog_bytes, 2)[link], link, ours & (link >= stations)
        )

        # Their time: as the driver measured it, else by the frames' rates, else by the station's.
        rate_mbps = np.where(polled.rate_mbps > 0, polled.rate_mbps, self._rate_mbps).ravel()[link]
        by_rate = ours & (rate_mbps > 0) & (rows[c.UNRATED_BYTES] > rows[c.BYTES] / 2) & (rows[c.PPDUS] == 0)
        payload_us = np.where(by_rate, 8 * rows[c.BYTES] / (rate_mbps + TINY), rows[c.PAYLOAD_US])
        duration_us = polled.duration_us.ravel()
        measured = ours & (duration_us[link] > 0)
        net_us = np.maximum(duration_us - PREAMBLE_US * by_link(rows[c.EXCHANGES]), duration_us / 4)
        factor = net_us / (by_link(payload_us) + TINY)
        differs = (factor > _AGREEMENT) | (factor < 1 / _AGREEMENT)
        _retime(rows, np.where(measured & differs[link], payload_us * factor[link], payload_us))
        rows[c.UNRATED_BYTES] *= ~(by_rate | measured)
        return Counts(keys, rows)

    def _remember(self, heard: Counts, addresses: Integers) -> None:
        keys, rate_mbps = c.flow_key(addresses, c.CLIENT, int(Ac.BE)), np.zeros(len(addresses))
        stayed = c.among(self._addresses, addresses)
        places = np.searchsorted(addresses, self._addresses[stayed])
        keys[places], rate_mbps[places] = self._keys[stayed], self._rate_mbps[stayed]
        address, sender, _ = c.split_key(heard.keys)
        size = heard.rows[c.BYTES]
        sent = ((sender <= c.UNSTEERED) & (size > 0) & c.among(address, addresses)).nonzero()[0]
        sent = sent[size[sent].argsort()]  # so that a station's busiest flow is written last
        places = np.searchsorted(addresses, address[sent])
        keys[places] = heard.keys[sent]
        rated = heard.rows[c.UNRATED_BYTES, sent] < size[sent] / 2
        rate_mbps[places] = rated * 8 * size[sent] / (heard.rows[c.PAYLOAD_US, sent] + TINY)
        self._addresses, self._keys, self._rate_mbps = addresses, keys, rate_mbps


def scaled(counts: Counts, factor: float) -> Counts:
    rows = counts.rows.copy()
    rows[: c.SAMPLES] *= factor
    return Counts(counts.keys, rows)


def _links(keys: Integers, addresses: Integers) -> tuple[Integers, np.ndarray]:
    """Each flow's place among all the uplinks and then all the downlinks, and whether it has one."""
    address, sender, _ = c.split_key(keys)
    station = np.searchsorted(addresses[:-1], address)
    down = sender == c.DOWNLINK
    ours = (addresses[station] == address) & (down | (sender <= c.UNSTEERED) | (sender == c.TRIGGERED))
    return station + down * len(addresses), ours


def _with_unheard(heard: Counts, uplink_keys: Integers, polled: Polled) -> Counts:
    """Adds a flow for each link that was counted and of which no data was heard. Its AC is a guess."""
    link, ours = _links(heard.keys, polled.addresses)
    size = polled.bytes.ravel()
    unheard = (size > 0) & (np.bincount(link, heard.rows[c.BYTES] * ours, len(size)) == 0)
    keys = np.concatenate((uplink_keys, c.flow_key(polled.addresses, c.DOWNLINK, uplink_keys & 3)))
    rows = np.zeros((c.ROWS, int(unheard.sum())))
    rows[c.BYTES] = rows[c.UNRATED_BYTES] = size[unheard]
    rows[c.FRAMES] = np.maximum(polled.packets.ravel()[unheard], 1)
    rows[c.PAYLOAD_US] = 8 * size[unheard] / ASSUMED_RATE_MBPS
    return c.summed(np.concatenate((heard.keys, keys[unheard])), np.hstack((heard.rows, rows)))


def _share_out(rows: Array, row: int, totals: Array, link: Integers, chosen: np.ndarray) -> None:
    """Divide each link's total, where it has one, among its chosen flows as their bytes are."""
    size = rows[c.BYTES] * chosen
    rows[row] = np.where(
        chosen & (totals > 0), totals * size / (np.bincount(link, size)[link] + TINY), rows[row]
    )


def _retime(rows: Array, payload_us: Array) -> None:
    factor = (payload_us + TINY) / (rows[c.PAYLOAD_US] + TINY)
    first_factor = np.where(rows[c.EXPOSED] > rows[c.PROTECTED], factor, 1.0)
    rows[c.AIRTIME_US] += (payload_us - rows[c.PAYLOAD_US]) * (rows[c.PPDUS] > 0)
    rows[c.PAYLOAD_US] = payload_us
    rows[c.PAYLOAD_SQUARE] *= factor * factor
    rows[c.FIRST_US] *= first_factor
    rows[c.FIRST_SQUARE] *= first_factor * first_factor


def completed(counts: Counts, seconds: float, in_force: ParameterSet, busy: float | None) -> Counts:
    """Gives the AP the sum of its downlinks, and accesses to each flow of which only the data is known."""
    _, sender, ac = c.split_key(counts.keys)
    down = sender == c.DOWNLINK
    if down.any():
        sums = np.zeros((c.ROWS, int(down.sum())))
        sums[: c.AIRTIME_US], sums[c.QUEUED_BYTES] = counts.rows[: c.AIRTIME_US, down], counts.rows[-1, down]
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
    aggregates = busy is None or packets_hz / 1e6 > min((1 - busy) / _GAP_US, (busy - data) / _ACK_US)
    longest_us = np.where(txop_us > 0, np.minimum(txop_us, _USUAL_AMPDU_US), _USUAL_AMPDU_US)
    fewest = np.where(size < SMALL_PACKET_BYTES * frames, _SMALL_BURSTS_HZ * seconds, 1)
    guess = np.minimum(np.where(aggregates, np.maximum(payload_us / longest_us, fewest), frames), frames)
    exchanges = np.where(rows[c.EXCHANGES] > payload_us / (2 * _USUAL_AMPDU_US), rows[c.EXCHANGES], guess)
    airtime_us = payload_us + OVERHEAD_US * exchanges
    by_txop = np.where(txop_us > 0, np.maximum(airtime_us / (txop_us + TINY), fewest), np.inf)
    accesses = np.where(exchanges == rows[c.EXCHANGES], rows[c.ACCESSES], np.minimum(exchanges, by_txop))
    for row, values in (c.EXCHANGES, exchanges), (c.ACCESSES, accesses), (c.AIRTIME_US, airtime_us):
        rows[row, bare] = values[bare]
    return Counts(keys, rows)
