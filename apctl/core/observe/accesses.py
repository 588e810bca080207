"""Says whose flow each exchange belongs to, finds the channel accesses among them, and counts."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from apctl.core.observe import counts as c
from apctl.core.observe.counts import Counts
from apctl.core.observe.delivery import AC_OR_BE
from apctl.core.observe.exchanges import Exchanges
from apctl.dot11.address import GROUP_BIT
from apctl.dot11.frames import FROM_DS, UNKNOWN
from apctl.dot11.timing import SHORT_SLOT_US, SHORTEST_AIFS_US, SIFS_US
from apctl.maths import Array, Integers, Mask

PROMPTNESS_PER_SLOT = 0.8  # weighs the first five slots or so, in which a busy channel is taken again

_HOST_JITTER_US = 2500.0  # hosts stamp frames in batches
_NAV_SLACK_US = 50.0  # senders round the Duration field, and allow for the slowest answer
_MAX_UNHEARD_IN_A_ROW = 3  # exchanges of one TXOP


@dataclass(frozen=True, slots=True)
class Members:
    """Who belongs to the radio. Addresses ascend."""

    bssids: Integers
    unsteered: Integers
    associated: Integers | None  # None if everyone who sends to a BSS counts
    bursting: Mask  # by sender and AC: whether it may have a TXOP


@dataclass(frozen=True, slots=True)
class _Attribution:
    sender: Integers
    ac: Integers
    duration_us: Array
    payload_us: Array


def count_accesses(exchanges: Exchanges, members: Members, all_of_them: bool) -> tuple[Counts, int | None]:
    """Unless `all_of_them`, the last access, which may go on, is left out and its first row returned."""
    flows = _attribute(exchanges, members)
    gap_us, widest_us = _gaps_us(exchanges)
    begins, pause_us = _find_accesses(exchanges, flows, members.bursting, gap_us)
    end = len(begins) if all_of_them else int(begins.nonzero()[0][-1])
    rows = _rows(exchanges, flows, begins, pause_us, gap_us)[:, :end]
    # A PPDU that would overlap the one before it, by the radio's clock, was sent faster than its header says.
    received = flows.sender != c.AP
    overlaps = exchanges.precise & received & np.roll(received, 1) & (widest_us < -exchanges.ppdu_us / 2)
    rows[c.UNRATED_BYTES] = (exchanges.bytes * (overlaps | ~exchanges.rated))[:end]

    sender, ac, responder = flows.sender[:end], flows.ac[:end], exchanges.responder[:end]
    keys = c.flow_key(exchanges.initiator[:end] * (sender < c.AP), sender, ac * (sender != c.NOBODY))
    down = ((sender == c.AP) & (responder != UNKNOWN) & ~exchanges.trigger[:end]).nonzero()[0]
    if len(down):
        keys = np.concatenate((keys, c.flow_key(responder[down], c.DOWNLINK, ac[down])))
        rows = np.hstack((rows, rows[:, down]))
    return c.summed(keys, rows), None if all_of_them else int(exchanges.first_row[end])


def _attribute(exchanges: Exchanges, members: Members) -> _Attribution:
    initiator, responder = exchanges.initiator, exchanges.responder
    sender = np.where(exchanges.distribution == FROM_DS, c.NEIGHBOUR_AP, c.NEIGHBOUR)
    sender[c.among(responder, members.bssids)] = c.CLIENT
    sender[c.among(responder, members.unsteered)] = c.UNSTEERED
    ac, duration_us, payload_us = AC_OR_BE[exchanges.tid], exchanges.duration_us, exchanges.payload_us
    nobody = exchanges.other | ((responder != UNKNOWN) & (responder & GROUP_BIT != 0))

    # What was not heard of an exchange is taken from another of the same sender.
    whole = exchanges.data & ~nobody
    if (~whole & ~nobody).any():
        like, found = _another(initiator, whole)
        sender = np.where(found & ~whole & (sender > c.UNSTEERED), sender[like], sender)
        ac = np.where(found & ~whole & (exchanges.tid == UNKNOWN), ac[like], ac)
        duration_us = np.where(found & (duration_us == 0), duration_us[like], duration_us)
        nobody |= (responder == UNKNOWN) & ~found & ~c.among(initiator, members.bssids)

    if members.associated is not None:
        nobody |= (sender <= c.UNSTEERED) & ~c.among(initiator, members.associated)
    sender[exchanges.trigger], nobody = c.NEIGHBOUR_AP, nobody & ~exchanges.trigger
    sender[c.among(initiator, members.bssids)] = c.AP
    # The answer is all that most drivers show of the AP's own exchange.
    sender[nobody | (initiator == UNKNOWN) | ((duration_us == 0) & (sender != c.AP))] = c.NOBODY
    return _Attribution(sender, ac, duration_us, payload_us)


def _another(initiator: Integers, whole: Mask) -> tuple[Integers, Mask]:
    """For each exchange, the same sender's last whole one up to it, or else its next; and if there is one."""
    order = initiator.argsort(kind="stable")
    places, known, sender = np.arange(len(order)), whole[order], initiator[order]
    before = np.maximum.accumulate(places * known)
    after = np.minimum.accumulate(np.where(known, places, places[-1])[::-1])[::-1]
    like = np.empty_like(order)
    like[order] = order[np.where(known[before] & (sender[before] == sender), before, after)]
    return like, whole[like] & (initiator[like] == initiator)


def _rows(exchanges: Exchanges, flows: _Attribution, begins: Mask, pause_us: Array, gap_us: Array) -> Array:
    rts, data, answered = exchanges.rts, exchanges.data, exchanges.answered
    protected = rts | exchanges.cts
    exposed = begins & data & ~protected
    timed = begins & exchanges.precise & (gap_us > SIFS_US)
    first_us = exchanges.first_us * (exposed | (begins & protected))

    rows = np.zeros((c.ROWS, len(begins)))
    rows[c.FRAMES] = exchanges.frames
    rows[c.RETRIES] = exchanges.retries
    rows[c.BYTES] = exchanges.bytes
    rows[c.PAYLOAD_US] = flows.payload_us
    rows[c.AIRTIME_US] = flows.duration_us + pause_us
    rows[c.ACCESSES] = begins
    rows[c.EXCHANGES] = ~exchanges.request
    rows[c.PPDUS] = rows[c.SAMPLES] = data
    rows[c.MISSED_BYTES] = exchanges.missed_bytes
    rows[c.PAYLOAD_SQUARE] = flows.payload_us * flows.payload_us
    rows[c.RETRIED] = data & (exchanges.retries == exchanges.frames)
    rows[c.PROTECTED] = begins & protected
    rows[c.EXPOSED] = exposed
    rows[c.RETRIED_STARTS] = exposed & (exchanges.retries > 0)
    rows[c.FIRST_US] = first_us
    rows[c.FIRST_SQUARE] = first_us * first_us
    rows[c.TIMED] = timed
    slots = np.clip(gap_us - SIFS_US, 0, _HOST_JITTER_US) / SHORT_SLOT_US
    rows[c.PROMPTNESS] = timed * np.exp(slots * math.log(PROMPTNESS_PER_SLOT))
    rows[c.ANSWERED] = ~protected & answered & ~exchanges.request & (exchanges.initiator & GROUP_BIT == 0)
    rows[c.BOTH_HEARD] = ~protected & answered & data
    rows[c.RTS] = rts
    rows[c.CTS] = rts & (exchanges.cts | data | answered)  # whatever followed shows that a CTS came
    return rows


def _gaps_us(exchanges: Exchanges) -> tuple[Array, Array]:
    """The silence before each exchange, where `exchanges.precise`; and the most that it can have been.

    Radios stamp a frame's start or its end, so this takes the reading that is nearer to a SIFS.
    """
    ppdu_us, lead_us = exchanges.ppdu_us, exchanges.lead_us
    tail_us = exchanges.duration_us - lead_us - ppdu_us
    spare_us = exchanges.since_us[1:] - tail_us[:-1] - lead_us[1:]
    by_start, by_end = spare_us - ppdu_us[:-1], spare_us - ppdu_us[1:]
    gap_us = np.where(np.abs(by_start - SIFS_US) < np.abs(by_end - SIFS_US), by_start, by_end)
    return np.concatenate(((0.0,), gap_us)), np.concatenate(((0.0,), np.maximum(by_start, by_end)))


def _find_accesses(
    exchanges: Exchanges, flows: _Attribution, bursting: Mask, gap_us: Array
) -> tuple[Mask, Array]:
    """Which exchanges begin an access, and how long a TXOP went on unheard before the others."""
    begins = np.ones(len(flows.ac), dtype=np.bool_)
    pause_us = np.zeros(len(begins))
    this = 1 + np.flatnonzero(
        (exchanges.initiator[1:] == exchanges.initiator[:-1])
        & (flows.ac[1:] == flows.ac[:-1])
        & bursting[flows.sender[1:], flows.ac[1:]]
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
    tight = (gap_us < (SHORTEST_AIFS_US - SHORT_SLOT_US / 2)) | (
        skipped & (gap_us > duration_us / 2) & (gap_us < unheard_us)
    )
    # Subframes that were lost from an A-MPDU leave a gap of their own.
    aggregated = np.maximum(exchanges.frames[previous], exchanges.frames[this]) > 1
    tight |= aggregated & (gap_us < np.maximum(duration_us, flows.duration_us[previous]))
    near = np.where(precise, tight, since_us < np.maximum(unheard_us, _HOST_JITTER_US) + duration_us)

    goes_on = counts_down | (near & ~renewed)
    begins[this] = ~goes_on
    unheard_pause_us = np.where(counts_down, used_us - duration_us, precise * gap_us)
    pause_us[this] = goes_on * np.maximum(unheard_pause_us, SIFS_US)
    return begins, pause_us
