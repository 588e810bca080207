"""An operating point of the paper's model, as a table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from apctl.dot11.edca import Ac
from apctl.maths import Array
from apctl.paper import delay, throughput
from apctl.paper.network import Network

TIGHT_SHARE = 1 - 1e-4  # of a deadline


def point_columns(network: Network, alpha: Array) -> dict[str, Array]:
    """Per station and per packet. `delay_us` is the paper's delay, `delivery_us` the real time."""
    throughput_mbps = throughput.throughput_mbps(network, alpha)
    with np.errstate(divide="ignore", over="ignore"):  # a starved AC's is infinite
        delivery_us = network.packet_bits / throughput_mbps
    return {
        "tau": throughput.attempt_probability(alpha),
        "p": throughput.collision_probability(network, alpha),
        "w": throughput.window(network, alpha),
        "throughput_mbps": throughput_mbps,
        "airtime": throughput.airtime(network, alpha),
        "delay_us": delay.packet_delay_us(network, alpha),
        "delivery_us": delivery_us,
    }


def point_rows(network: Network, alpha: Array, deadlines_us: Mapping[Ac, float]) -> list[dict[str, Any]]:
    """One row per AC."""
    columns = {
        "stations": network.counts,
        **point_columns(network, alpha),
        "deadline_us": network.per_ac(deadlines_us),
    }
    return [
        {"ac": ac.name} | {key: float(values[i]) for key, values in columns.items()}
        for i, ac in enumerate(network.acs)
    ]


def tight_acs(network: Network, alpha: Array, deadlines_us: Mapping[Ac, float]) -> str:
    """The ACs whose delay has reached its deadline."""
    rows = point_rows(network, alpha, deadlines_us)
    return (
        " and ".join(row["ac"] for row in rows if row["delay_us"] >= TIGHT_SHARE * row["deadline_us"])
        or "none"
    )
