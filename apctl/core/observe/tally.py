"""Finds the channel accesses among exchanges, and sums them by interval and flow."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from apctl.core.model import SHORT_SLOT_US, SIFS_US
from apctl.core.observe.attribute import Attribution, Sender, flow_key
from apctl.core.observe.exchanges import Exchanges, Integers, Mask
from apctl.dot11.frames import UNKNOWN
from apctl.maths import Array

# What is counted for each flow: the rows of `Tally.counts`. Plain integers index faster than an enum.
(
    ACCESSES,
    REQUESTS,  # accesses that carried only a BlockAckReq
    PROTECTED,  # accesses that began with an RTS
    EXPOSED,  # accesses whose data was heard and could have collided
    UNCONFIRMED,  # accesses with no answer heard, and no report from the radio itself
    TIMED,  # accesses whose wait, since the exchange before, was measured
    PROMPTNESS,  # their sum of PROMPTNESS_PER_SLOT ** (slots waited after the SIFS)
    AIRTIME_US,
    REQUEST_US,
    FIRST_US,  # of the accesses that are no requests
    FIRST_SQUARE,
    EXCHANGES,
    UNRATED,  # exchanges whose rate had to be guessed
    PPDUS,  # exchanges whose data was heard
    RETRIED,  # PPDUs with nothing but retries
    MIXED,  # PPDUs with both retries and new frames, which only noise brings about
    ANSWERED,  # exchanges without RTS whose answer was heard
    BOTH_HEARD,  # exchanges without RTS whose data and answer were heard
    PAIRS,
    PAIR_STEPS,
    PAYLOAD_US,
    PAYLOAD_SQUARE,
    FRAMES,
    RETRIES,
    BYTES,
    RTS,
    CTS,
) = range(COUNTS := 27)

PROMPTNESS_PER_SLOT = 0.8
MAX_KEYS = 8192  # in one interval, which ends only if the timestamps move

_LONGEST_BURST_GAP_US = SIFS_US + 1.5 * SHORT_SLOT_US  # more than a PIFS, less than a client's AIFS
_LOG_PROMPTNESS_PER_US = math.log(PROMPTNESS_PER_SLOT) / SHORT_SLOT_US
_HOST_JITTER_US = 2500.0  # hosts stamp frames in batches
_NAV_SLACK_US = 50.0
_MAX_UNHEARD_IN_A_ROW = 3


class Tally(NamedTuple):
    keys: list[int]  # each flow once
    counts: Array  # COUNTS rows, and a column for each key


def merged(tallies: Sequence[Tally]) -> Tally:
    keys = sorted({key for part in tallies for key in part.keys})[:MAX_KEYS]
    counts = np.zeros((COUNTS, len(keys) + 1))  # the last column takes what does not fit
    for part in tallies:
        counts[:, np.searchsorted(keys, part.keys)] += part.counts
    return Tally(keys, counts[:, :-1])


def tally(
    exchanges: Exchanges,
    flows: Attribution,
    bursting: Mask,
    chosen: slice,
    interval: Integers,
    intervals: int,
) -> list[Tally]:
    """One tally per interval, of the `chosen` exchanges. `bursting` says which ACs have a TXOP."""
    counts = _counts(exchanges, flows, bursting)[:, chosen]
    sender, ac = flows.sender[chosen], flows.ac[chosen]
    individual = (sender != Sender.AP) & (sender != Sender.NOBODY)
    keys = flow_key(exchanges.initiator[chosen] * individual, sender, ac * (sender != Sender.NOBODY))

    responder = exchanges.responder[chosen]
    down = np.flatnonzero((sender == Sender.AP) & (responder != UNKNOWN))
    if len(down):
        keys = np.concatenate((keys, flow_key(responder[down], Sender.DOWNLINK, ac[down])))
        interval = np.concatenate((interval, interval[down]))
        counts = np.concatenate((counts, counts[:, down]), axis=1)

    order = np.lexsort((keys, interval))
    keys, interval = keys[order], interval[order]
    is_head = np.concatenate(([True], (keys[1:] != keys[:-1]) | (interval[1:] != interval[:-1])))
    heads = is_head.nonzero()[0]
    group = np.empty(len(order), dtype=np.int64)
    group[order] = is_head.cumsum() - 1
    sums = np.array([np.bincount(group, row, len(heads)) for row in counts], dtype=np.float64)
    unique = keys[heads].tolist()
    bounds = np.searchsorted(interval[heads], np.arange(intervals + 1)).tolist()
    return [Tally(unique[a:b], sums[:, a:b]) for a, b in pairwise(bounds)]


def _counts(exchanges: Exchanges, flows: Attribution, bursting: Mask) -> Array:
    gap_us = _gaps_us(exchanges)
    begins, pause_us = _find_accesses(exchanges, flows, bursting, gap_us)
    timed = begins & exchanges.precise & (gap_us > SIFS_US)
    rts, data, answered = exchanges.rts, exchanges.data, exchanges.answered
    unprotected = ~rts & ~exchanges.cts
    airtime_us = flows.duration_us + pause_us
    first_us = flows.first_us * (begins & ~exchanges.request)

    counts = np.empty((COUNTS, len(begins)))
    counts[ACCESSES] = begins
    counts[REQUESTS] = begins & exchanges.request
    counts[PROTECTED] = begins & rts
    counts[EXPOSED] = begins & data & ~rts
    counts[UNCONFIRMED] = begins & ~(answered | exchanges.cts | exchanges.own)
    counts[TIMED] = timed
    counts[PROMPTNESS] = timed * np.exp(np.minimum(np.abs(gap_us - SIFS_US), 1e3) * _LOG_PROMPTNESS_PER_US)
    counts[AIRTIME_US] = airtime_us
    counts[REQUEST_US] = airtime_us * exchanges.request
    counts[FIRST_US] = first_us
    counts[FIRST_SQUARE] = first_us * first_us
    counts[EXCHANGES] = ~exchanges.request
    counts[UNRATED] = data & ~exchanges.rated
    counts[PPDUS] = data
    counts[RETRIED] = data & (exchanges.retries == exchanges.frames)
    counts[MIXED] = (exchanges.retries > 0) & (exchanges.retries < exchanges.frames)
    counts[ANSWERED] = unprotected & answered & ~exchanges.request
    counts[BOTH_HEARD] = unprotected & answered & data
    counts[PAIRS] = exchanges.pairs
    counts[PAIR_STEPS] = exchanges.pair_steps
    counts[PAYLOAD_US] = exchanges.payload_us
    counts[PAYLOAD_SQUARE] = exchanges.payload_us * exchanges.payload_us
    counts[FRAMES] = exchanges.frames
    counts[RETRIES] = exchanges.retries
    counts[BYTES] = exchanges.bytes
    counts[RTS] = rts
    counts[CTS] = rts & (exchanges.cts | data | answered)  # whatever followed shows that a CTS came
    return counts


def _gaps_us(exchanges: Exchanges) -> Array:
    """The silence before each exchange, where `exchanges.precise`.

    Radios stamp a frame's start or its end: this takes the reading that is nearer to a SIFS.
    """
    ppdu_us, lead_us = exchanges.ppdu_us, exchanges.lead_us
    tail_us = exchanges.duration_us - lead_us - ppdu_us
    spare_us = exchanges.since_us[1:] - tail_us[:-1] - lead_us[1:]
    by_start, by_end = spare_us - ppdu_us[:-1], spare_us - ppdu_us[1:]
    return np.concatenate(
        ((0.0,), np.where(np.abs(by_start - SIFS_US) < np.abs(by_end - SIFS_US), by_start, by_end))
    )


def _find_accesses(
    exchanges: Exchanges, flows: Attribution, bursting: Mask, gap_us: Array
) -> tuple[Mask, Array]:
    """Which exchanges begin an access, and how long a TXOP went on unheard before the others."""
    begins = np.ones(len(flows.ac), dtype=np.bool_)
    pause_us = np.zeros(len(begins))
    this = 1 + np.flatnonzero(
        (exchanges.initiator[1:] == exchanges.initiator[:-1])
        & (flows.ac[1:] == flows.ac[:-1])
        & bursting[flows.ac[1:]]
        & (flows.sender[1:] != Sender.NOBODY)
    )
    if not len(this):
        return begins, pause_us
    previous = this - 1
    since_us, precise = exchanges.since_us[this], exchanges.precise[this]
    duration_us, gap_us = flows.duration_us[this], gap_us[this]

    # A sender that reserves its whole TXOP counts the reservation down, which needs no clock.
    reserved_us = exchanges.reserved_us[previous]
    used_us = reserved_us - exchanges.reserved_us[this]
    in_time = since_us < reserved_us + duration_us + np.where(precise, _NAV_SLACK_US, _HOST_JITTER_US)
    counts_down = (used_us > duration_us / 2) & in_time
    renewed = used_us < -_NAV_SLACK_US

    skipped = (exchanges.sequence[this] - exchanges.sequence[previous]) & 0xFFF > exchanges.frames[previous]
    unheard_us = _MAX_UNHEARD_IN_A_ROW * duration_us
    tight = (gap_us < _LONGEST_BURST_GAP_US) | (skipped & (gap_us > duration_us / 2) & (gap_us < unheard_us))
    # Subframes that were lost from an A-MPDU leave a gap of their own.
    aggregated = np.maximum(exchanges.frames[previous], exchanges.frames[this]) > 1
    tight |= aggregated & (gap_us < np.maximum(duration_us, flows.duration_us[previous]))
    near = np.where(precise, tight, since_us < np.maximum(unheard_us, _HOST_JITTER_US) + duration_us)

    goes_on = counts_down | (near & ~renewed)
    begins[this] = ~goes_on
    unheard_pause_us = np.where(counts_down, used_us - duration_us, precise * gap_us)
    pause_us[this] = goes_on * np.maximum(unheard_pause_us, SIFS_US)
    return begins, pause_us
