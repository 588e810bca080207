"""Frames and counters are two witnesses of the air. This holds the one against the other."""

from __future__ import annotations

import math

import numpy as np

from apctl.core.observe import counts as c
from apctl.core.observe.counters import Polled
from apctl.core.observe.counts import Counts, scaled
from apctl.core.observe.delivery import ASSUMED_RATE_MBPS
from apctl.core.tolerances import MEASURING_ERROR
from apctl.dot11.edca import Ac
from apctl.dot11.timing import PREAMBLE_US
from apctl.maths import TINY, Array, Integers, Mask

_LEAST_SHOWN = 0.25  # of the bytes that a station's share of the stretches should have held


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
        thin = _too_thin(heard, polled, stretch)
        self._remember(heard, thin, polled.addresses)
        keys, rows = _with_unheard(heard, thin, stretch, self._keys, polled)
        links = _Links(keys, polled.addresses)
        _correct_amounts(rows, links, polled, stretch)
        _correct_times(rows, links, polled, np.where(polled.rate_mbps > 0, polled.rate_mbps, self._rate_mbps))
        return Counts(keys, rows)

    def _remember(self, heard: Counts, thin: Mask, addresses: Integers) -> None:
        keys, rate_mbps = c.flow_key(addresses, c.CLIENT, int(Ac.BE)), np.zeros(len(addresses))
        stayed = c.among(self._addresses, addresses)
        places = np.searchsorted(addresses, self._addresses[stayed])
        keys[places], rate_mbps[places] = self._keys[stayed], self._rate_mbps[stayed]
        address, sender, _ = c.split_key(heard.keys)
        size = heard.rows[c.BYTES]
        sent = ((sender <= c.UNSTEERED) & (size > 0) & ~thin & c.among(address, addresses)).nonzero()[0]
        sent = sent[size[sent].argsort()]  # so that a station's busiest flow is written last
        places = np.searchsorted(addresses, address[sent])
        keys[places] = heard.keys[sent]
        rated = heard.rows[c.UNRATED_BYTES, sent] < size[sent] / 2
        rate_mbps[places] = rated * 8 * size[sent] / (heard.rows[c.PAYLOAD_US, sent] + TINY)
        self._addresses, self._keys, self._rate_mbps = addresses, keys, rate_mbps


class _Links:
    """Maps flows to the driver's links: all the stations' uplinks, then all their downlinks."""

    def __init__(self, keys: Integers, addresses: Integers) -> None:
        address, sender, _ = c.split_key(keys)
        station = np.searchsorted(addresses[:-1], address)
        self.down: Mask = sender == c.DOWNLINK
        self.listed: Mask = (addresses[station] == address) & (
            self.down | (sender <= c.UNSTEERED) | (sender == c.TRIGGERED)
        )
        self._link, self._count = station + self.down * len(addresses), 2 * len(addresses)

    def sums(self, by_flow: Array) -> Array:
        return np.asarray(np.bincount(self._link, by_flow * self.listed, self._count), dtype=np.float64)

    def of_flows(self, by_link: Array) -> Array:
        """0 for a flow that has no link."""
        return np.asarray(by_link.ravel()[self._link] * self.listed)

    def total(self, by_flow: Array) -> Array:
        """For each flow, the sum over its link."""
        return self.of_flows(self.sums(by_flow))


def _too_thin(heard: Counts, polled: Polled, stretch: float) -> Mask:
    """The uplink flows of stations whose bursts fell between the stretches in which frames were heard."""
    links, size = _Links(heard.keys, polled.addresses), heard.rows[c.BYTES]
    shown = links.total(size) * stretch >= _LEAST_SHOWN * links.of_flows(polled.bytes)
    return np.asarray(~shown & ~links.down & (size > 0) & (stretch > 1))


def _with_unheard(heard: Counts, thin: Mask, stretch: float, uplink_keys: Integers, polled: Polled) -> Counts:
    """Adds a flow for each link that was counted and of which too little was heard. Its AC is a guess."""
    # The scraps of that flow are no sample of it. Its station's other flows, such as a call, stand.
    factor = np.where(thin, stretch * ~c.among(heard.keys, uplink_keys), 1.0)
    heard = Counts(heard.keys, heard.rows * factor)
    links = _Links(heard.keys, polled.addresses)
    size = polled.bytes.ravel() - links.sums(heard.rows[c.BYTES])
    unheard = (size > 0) & (links.sums(heard.rows[c.BYTES] * ~thin) == 0)
    keys = np.concatenate((uplink_keys, c.flow_key(polled.addresses, c.DOWNLINK, uplink_keys & 3)))
    rows = np.zeros((c.ROWS, int(unheard.sum())))
    rows[c.BYTES] = rows[c.UNRATED_BYTES] = size[unheard]
    rows[c.FRAMES] = np.maximum(polled.packets.ravel()[unheard], 1)
    rows[c.PAYLOAD_US] = 8 * size[unheard] / ASSUMED_RATE_MBPS
    return c.summed(np.concatenate((heard.keys, keys[unheard])), np.hstack((heard.rows, rows)))


def _correct_amounts(rows: Array, links: _Links, polled: Polled, stretch: float) -> None:
    """Counters that show less than half of what was heard are wrong. Those flows are only stretched."""
    heard_size = links.total(rows[c.BYTES]) + TINY
    ratio, share = links.of_flows(polled.bytes) / heard_size, rows[c.BYTES] / heard_size
    counted, missed, unheard = ratio > 0.5, ratio > MEASURING_ERROR, rows[c.PPDUS] == 0
    scale = np.where(missed, ratio, np.where(counted, 1.0, stretch))
    # Subframes that are missing from an exchange that was heard are in its time already.
    whole = np.maximum(scale * heard_size / (heard_size + counted * links.total(rows[c.MISSED_BYTES])), 1.0)
    rows[: c.PAYLOAD_US] *= scale
    rows[c.PAYLOAD_US : c.AIRTIME_US] *= whole
    # Answers and RTS are heard, however little of their data is.
    rows[c.AIRTIME_US : c.SAMPLES] *= np.where(unheard, stretch, whole)

    for row, by_link, chosen in (
        (c.FRAMES, polled.packets, missed & unheard),
        (c.RETRIES, np.tile(polled.tx_retries, 2), links.down & unheard),
        (c.QUEUED_BYTES, np.tile(polled.backlog_bytes, 2), links.down),
    ):
        total = links.of_flows(by_link)
        rows[row] = np.where(chosen & (total > 0), total * share, rows[row])


def _correct_times(rows: Array, links: _Links, polled: Polled, rates_mbps: Array) -> None:
    """As the driver measured them, else by the frames' rates, else by the station's."""
    rate_mbps, duration_us = links.of_flows(rates_mbps), links.of_flows(polled.duration_us)
    by_rate = (rate_mbps > 0) & (rows[c.UNRATED_BYTES] > rows[c.BYTES] / 2) & (rows[c.PPDUS] == 0)
    payload_us = np.where(by_rate, 8 * rows[c.BYTES] / (rate_mbps + TINY), rows[c.PAYLOAD_US])
    net_us = np.maximum(duration_us - PREAMBLE_US * links.total(rows[c.EXCHANGES]), duration_us / 4)
    ratio = net_us / (links.total(payload_us) + TINY)
    differs = (duration_us > 0) & ((ratio > MEASURING_ERROR) | (ratio < 1 / MEASURING_ERROR))
    payload_us = np.where(differs, payload_us * ratio, payload_us)
    stated_us = 8 * rows[c.BYTES] / (links.of_flows(polled.rate_mbps) + TINY)
    confirmed = np.abs(np.log((stated_us + TINY) / (payload_us + TINY))) < math.log(2)
    rows[c.UNRATED_BYTES] *= ~by_rate & ~confirmed & (duration_us == 0)

    factor = (payload_us + TINY) / (rows[c.PAYLOAD_US] + TINY)
    first_factor = np.where(rows[c.EXPOSED] > rows[c.PROTECTED], factor, 1.0)
    rows[c.AIRTIME_US] += (payload_us - rows[c.PAYLOAD_US]) * (rows[c.PPDUS] > 0)
    rows[c.PAYLOAD_US] = payload_us
    rows[c.PAYLOAD_SQUARE] *= factor * factor
    rows[c.FIRST_US] *= first_factor
    rows[c.FIRST_SQUARE] *= first_factor * first_factor
