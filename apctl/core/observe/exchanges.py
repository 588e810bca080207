"""Groups frames into exchanges: RTS, CTS, data and the answer, of which any part may be unheard.

Any one frame of an exchange names the station that began it, so a monitor that misses many frames,
or hears only control frames, still misses few exchanges.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apctl.core.observe.delivery import ASSUMED_RATE_MBPS, CARRIES_DATA, MAX_HELD_US
from apctl.dot11 import frames as dot11
from apctl.dot11.frames import UNKNOWN, Frames
from apctl.dot11.phy import DSSS_SHORT_PREAMBLE_US, OFDM_PREAMBLE_US
from apctl.dot11.timing import ANSWER_US, DELIMITER_BYTES, MAX_EXCHANGE_US, OVERHEAD_US, PADDING_US, SIFS_US
from apctl.maths import Array, Integers, Mask

# A frame's place in its exchange.
_RTS, _CTS, _BODY, _ANSWER = range(4)
_STEP_OF_KIND = np.full(256, _BODY, dtype=np.int8)
_STEP_OF_KIND[[dot11.RTS, dot11.CTS, dot11.ACK, dot11.BLOCK_ACK]] = _RTS, _CTS, _ANSWER, _ANSWER

_MAX_SEQUENCE_STEP = 16  # a longer step within an A-MPDU is not a run of missed subframes


@dataclass(frozen=True, slots=True)
class Exchanges:
    """One entry per exchange. Durations are 0 where the frames that would tell them were not heard."""

    first_row: Integers
    initiator: Integers
    responder: Integers
    tid: Integers
    sequence: Integers
    distribution: Integers  # the data frame's TO_DS and FROM_DS bits
    rts: Mask
    cts: Mask
    data: Mask
    answered: Mask
    request: Mask  # a BlockAckReq in place of data
    trigger: Mask  # an AP's access, which it gives to its clients
    other: Mask  # management, null data and the like
    rated: Mask
    since_us: Array  # from the previous exchange, data to data if both have it
    precise: Mask  # `since_us` is from TSFT, data to data
    duration_us: Array
    lead_us: Array  # RTS and CTS
    ppdu_us: Array  # the data
    first_us: Array
    reserved_us: Array  # what the Duration field still reserves after the exchange
    frames: Array
    retries: Array
    bytes: Array
    missed_bytes: Array
    payload_us: Array  # with the subframes that are missing between those heard


def find_exchanges(frames: Frames) -> Exchanges:
    """`frames` are intact, in the order of the air, and at least one."""
    step = _STEP_OF_KIND[frames.kind]
    initiator = np.where(step & 1, frames.receiver, frames.transmitter)
    payload_us, air_us = _airtimes(frames)
    apart_us, _ = _apart(frames, slice(None, -1), slice(1, None))

    carries_data = CARRIES_DATA[frames.kind]
    same = initiator[1:] == initiator[:-1]
    subframe = same & carries_data[1:] & carries_data[:-1] & _same_ppdu(frames, apart_us, air_us)
    follows = same & (step[1:] > step[:-1]) & (apart_us < MAX_EXCHANGE_US)
    begins = np.concatenate(([True], ~(subframe | follows)))
    first = begins.nonzero()[0]
    last = np.concatenate((first[1:], (len(frames),))) - 1

    rts = step[first] == _RTS
    cts_row = np.minimum(first + rts, last)
    cts = step[cts_row] == _CTS
    body_row = np.minimum(cts_row + cts, last)
    body = step[body_row] == _BODY
    data = carries_data[body_row]
    answered = step[last] == _ANSWER
    request, trigger = (frames.kind[body_row] == kind for kind in (dot11.BLOCK_ACK_REQUEST, dot11.TRIGGER))

    def summed(values: NDArray[Any]) -> Array:
        return np.add.reduceat(values * carries_data, first, dtype=np.float64)

    retry = frames.flags & dot11.RETRY != 0
    sequence_step = frames.sequence[1:] - frames.sequence[:-1] & 0xFFF
    paired = (
        subframe & ~(retry[1:] | retry[:-1]) & (sequence_step > 0) & (sequence_step <= _MAX_SEQUENCE_STEP)
    )
    missed = np.concatenate(([0], paired * (sequence_step - 1)))
    payload = summed(payload_us * (1 + missed))

    # An RTS or CTS that was not heard took about as long as the other.
    lead_us = (rts | cts) * (air_us[first] + air_us[np.where(cts, cts_row, first)] + 2 * SIFS_US)
    ppdu_us = body * (air_us[body_row] + data * (payload - payload_us[body_row]))
    body_nav_us = frames.nav_us[body_row]
    # What a Trigger frame reserves is the clients' answer to it.
    reserves_more = (body_nav_us > OVERHEAD_US) & ~trigger
    unheard_answer_us = np.where(reserves_more, ANSWER_US, body_nav_us)
    answer_us = np.where(answered, SIFS_US + air_us[last], unheard_answer_us)
    duration_us = np.where(body, lead_us + ppdu_us + answer_us, 0.0)
    reserved_us = np.where(answered, frames.nav_us[last], body_nav_us - answer_us)

    bare = np.flatnonzero((rts | cts) & ~body)
    if len(bare):
        duration_us[bare], left_us = _without_data(frames, first[bare], last[bare], air_us, answered[bare])
        reserved_us[bare] = np.where(answered[bare], reserved_us[bare], left_us)

    since_us, precise = _apart(frames, body_row[:-1], body_row[1:])
    return Exchanges(
        first_row=first,
        initiator=initiator[first],
        responder=np.where(
            body | rts, frames.receiver[np.where(body, body_row, first)], frames.transmitter[last]
        ),
        tid=np.where(body, frames.tid[body_row], frames.tid[last]).astype(np.int64),
        sequence=np.where(data, frames.sequence[body_row], UNKNOWN).astype(np.int64),
        distribution=(data * frames.flags[body_row] & (dot11.TO_DS | dot11.FROM_DS)).astype(np.int64),
        rts=rts,
        cts=cts,
        data=data,
        answered=answered,
        request=request,
        trigger=trigger,
        other=body & ~data & ~request,
        rated=frames.rate_mbps[body_row] > 0,
        since_us=np.concatenate(([np.inf], since_us)),
        precise=np.concatenate(([False], precise & data[1:] & data[:-1])),
        duration_us=duration_us,
        lead_us=lead_us,
        ppdu_us=ppdu_us,
        first_us=np.where(rts | cts, air_us[first], ppdu_us),
        reserved_us=reserved_us,
        frames=summed(carries_data),
        retries=summed(retry),
        bytes=summed(frames.length),
        missed_bytes=summed(frames.length * missed),
        payload_us=payload,
    )


def _airtimes(frames: Frames) -> tuple[Array, Array]:
    """The time that each frame's bytes take, and that of a PPDU with only this frame in it."""
    rate_mbps = np.where(frames.rate_mbps > 0, frames.rate_mbps, ASSUMED_RATE_MBPS)
    payload_us = 8 * (frames.length + DELIMITER_BYTES * (frames.ampdu != UNKNOWN)) / rate_mbps
    payload_us = np.minimum(payload_us, MAX_EXCHANGE_US)
    return payload_us, payload_us + (np.maximum(frames.preamble_us, OFDM_PREAMBLE_US) + PADDING_US)


def _apart(frames: Frames, earlier: slice | Integers, later: slice | Integers) -> tuple[Array, Mask]:
    """Microseconds between pairs of rows, and whether the radio's own clock measured them."""
    by_host = frames.time_us[later] - frames.time_us[earlier]
    began = frames.tsft_us[earlier]
    by_radio = frames.tsft_us[later] - began
    precise = (began > 0) & (by_radio >= 0) & (np.abs(by_radio - by_host) < MAX_HELD_US)
    return np.abs(np.where(precise, by_radio, by_host)).astype(np.float64), precise


def _same_ppdu(frames: Frames, apart_us: Array, air_us: Array) -> Mask:
    """Whether each row shares its PPDU with the row before.

    Where the driver gives no A-MPDU reference, frames at an HT or later rate do if they are too
    close together to have had a preamble and an answer each, or are parts of one A-MSDU.
    """
    referenced = frames.ampdu[1:] != UNKNOWN
    can_aggregate = (frames.preamble_us[1:] > OFDM_PREAMBLE_US) & (
        frames.preamble_us[1:] < DSSS_SHORT_PREAMBLE_US
    )
    close = can_aggregate & ((apart_us < air_us[1:]) | (frames.sequence[1:] == frames.sequence[:-1]))
    return np.asarray(np.where(referenced, frames.ampdu[1:] == frames.ampdu[:-1], close))


def _without_data(
    frames: Frames, first: Integers, last: Integers, air_us: Array, answered: Mask
) -> tuple[Array, Array]:
    """How long exchanges lasted whose data was not heard, and what they left reserved.

    The RTS or CTS reserves the time, but perhaps for a whole TXOP. The answer's timestamp, or else
    the next frame's, bounds it.
    """
    control_us = air_us[first]
    unheard_rts_us = (frames.kind[first] == dot11.CTS) * (control_us + SIFS_US)
    asked_us = unheard_rts_us + control_us + frames.nav_us[first]
    until = np.where(answered, last, np.minimum(last + 1, len(frames) - 1))
    span_us, precise = _apart(frames, first, until)
    span_us += unheard_rts_us + answered * air_us[last]
    duration_us = np.where(precise & (until > first), np.minimum(asked_us, span_us), asked_us)
    return np.minimum(duration_us, MAX_EXCHANGE_US), asked_us - duration_us
