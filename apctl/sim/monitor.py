"""What a real monitor interface makes of the frames on the air."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from apctl.dot11.frames import ACK, BLOCK_ACK, CTS, OWN_TX, QOS_DATA, UNKNOWN, Frames
from apctl.sim.air import Air
from apctl.sim.scenario import Monitor


def hear(air: Air, monitor: Monitor, random: np.random.Generator) -> Frames:
    frames = air.frames
    own = (frames.status & OWN_TX) != 0
    kept = air.intact
    if monitor.miss:
        kept = kept & (random.random(len(frames)) >= monitor.miss)
    if monitor.control_only:
        kept = kept & (own | (frames.kind != QOS_DATA))
    if not monitor.own_responses:
        kept = kept & ~(own & ((frames.kind == CTS) | (frames.kind == ACK) | (frames.kind == BLOCK_ACK)))

    stamp_us = frames.time_us
    if monitor.stamp != "end":
        stamp_us = np.where(own | (monitor.stamp == "start"), air.start_us, stamp_us)
    frames = replace(
        frames,
        time_us=-(-stamp_us // monitor.batch_us) * monitor.batch_us,
        tsft_us=stamp_us if monitor.tsft else np.full_like(stamp_us, UNKNOWN),
    )
    return frames if kept.all() else frames[kept]
