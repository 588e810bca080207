"""Each flow's traffic, corrected for what the monitor failed to hear."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from apctl.core.estimate.flows import Flows
from apctl.core.estimate.rules import Rules
from apctl.core.observe import tally as col
from apctl.core.observe.exchanges import Mask
from apctl.maths import Array

TINY = 1e-9
REQUEST_FRAME_US = 56.0  # a BlockAckReq at 6 Mb/s
_MAX_UNHEARD_SHARE = 0.6
_TXOP_OVERRUN = 1.03
_MIXED_SHARE_OF_NOISE = 0.04
_LEAST_BURST = 1.5
# Bursts that end at a random frame are full with about this power of their mean fullness.
_CUT_EXPONENT = 2.5
# With more of the AP's accesses unconfirmed than this, it is their answers that are not being heard.
_MAX_UNCONFIRMED_SHARE = 0.85


@dataclass(frozen=True, slots=True)
class Traffic:
    """One entry per flow. Counts cover `Flows.recent_s`; durations are the flow's usual ones."""

    accesses: Array
    airtime_us: Array
    access_us: Array  # of one access with data
    first_us: Array
    first_long_us: Array
    data_share: Array  # of its accesses; the rest carry only a BlockAckReq
    exchanges: Array  # in one access
    retried_starts: Array  # share of its accesses that begin with a retry; more, if it retries within them
    cut_short: Array  # the share of its TXOPs that it leaves early, if it sends frame after frame in them
    protected: Mask
    aggregated: Mask
    retries_tell: Mask  # whether a PPDU of nothing but retries means that the one before failed


def measure(flows: Flows, rules: Rules) -> Traffic:
    usual = flows.usual
    protected = usual[col.PROTECTED] > 0.4 * usual[col.ACCESSES]
    # Data and answers are two samples of the same exchanges, so their overlap tells how many
    # exchanges both of them missed.
    data_missed = (usual[col.ANSWERED] - usual[col.BOTH_HEARD]) / (usual[col.ANSWERED] + 1) * ~protected
    answer_missed = (usual[col.PPDUS] - usual[col.BOTH_HEARD]) / (usual[col.PPDUS] + 1)
    heard = 1 - np.minimum(data_missed * answer_missed, _MAX_UNHEARD_SHARE) * (rules.txop_us == 0)
    subframes_heard = (usual[col.PAIRS] + 2) / (usual[col.PAIR_STEPS] + 2)

    starts = usual[col.ACCESSES] + TINY
    data_starts = starts - usual[col.REQUESTS]
    # Later in a TXOP, the radio's clock has already counted unheard subframes as a pause.
    uncounted = np.minimum(starts / (usual[col.EXCHANGES] + TINY), 1) if usual[col.TIMED].any() else 1.0
    unheard_payload = (1 / subframes_heard - 1) * uncounted
    first_scale = np.where(protected, 1.0, 1 / subframes_heard)
    first_us = usual[col.FIRST_US] / data_starts * first_scale + TINY

    # A monitor on the AP may also hear the AP's attempts that failed.
    unconfirmed = usual[col.UNCONFIRMED] / starts
    sifted = rules.ap & (unconfirmed < _MAX_UNCONFIRMED_SHARE)
    failed = sifted * np.maximum(1 - (1 - unconfirmed) / (1 - np.minimum(data_missed, 0.5)) * heard, 0)

    def corrected(counts: Array) -> tuple[Array, Array]:
        airtime_us = counts[col.AIRTIME_US] + counts[col.PAYLOAD_US] * unheard_payload
        airtime_us = np.maximum(
            airtime_us - counts[col.ACCESSES] * failed * first_us, airtime_us * (1 - failed)
        )
        # Where timestamps are too coarse to part one TXOP from the next, the TXOP limit does.
        txops = np.minimum(airtime_us / (rules.txop_us * _TXOP_OVERRUN + TINY), counts[col.EXCHANGES])
        return np.maximum(counts[col.ACCESSES] * (1 - failed), txops * (rules.txop_us > 0)), airtime_us

    accesses, airtime_us = corrected(flows.recent)
    usual_accesses, usual_airtime_us = corrected(usual)
    data_accesses = np.maximum(usual_accesses - usual[col.REQUESTS] * (1 - failed), TINY)
    access_us = np.maximum(usual_airtime_us - usual[col.REQUEST_US], 0) / data_accesses
    first_long_us = usual[col.FIRST_SQUARE] / (usual[col.FIRST_US] + TINY) * first_scale
    first_us = np.minimum(first_us, access_us + TINY)
    aggregated = usual[col.FRAMES] > 1.05 * usual[col.PPDUS] + TINY
    exchanges = np.maximum(usual[col.EXCHANGES] / data_accesses, 1)
    fullness = np.minimum(access_us * (1 + 1 / exchanges) / (rules.txop_us + TINY), 1)
    return Traffic(
        accesses=accesses / heard * rules.contender,
        airtime_us=airtime_us / heard * rules.on_air,
        access_us=access_us,
        first_us=first_us,
        first_long_us=np.maximum(first_long_us, first_us),
        data_share=data_starts / starts,
        exchanges=exchanges,
        retried_starts=usual[col.RETRIED] / (usual[col.PPDUS] + exchanges) * exchanges,
        cut_short=(1 - fullness**_CUT_EXPONENT) * ((exchanges > _LEAST_BURST) & ~aggregated),
        protected=protected,
        aggregated=aggregated,
        retries_tell=rules.contender & (usual[col.MIXED] <= _MIXED_SHARE_OF_NOISE * usual[col.PPDUS]),
    )
