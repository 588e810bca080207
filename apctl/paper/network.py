"""The paper's WLAN: saturated stations with one AC each, one rate, one packet size and RTS/CTS."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from apctl.dot11.edca import DEFAULT_EDCA, Ac
from apctl.maths import Array

# The paper's table of protocol parameters. It does not round durations to OFDM symbols.
SLOT_US = 9.0
SIFS_US = 16.0
EIFS_US = 88.67
PHY_HEADER_US = 20.0
RTS_US = 46.67
CTS_US = 38.67
ACK_US = 38.67
RATE_MBPS = 54.0
PACKET_BITS = 8000
BEACON_INTERVAL_S = 0.1

COLLISION_US = RTS_US + EIFS_US


@dataclass(frozen=True)
class Network:
    """Every per-AC array, here and in the rest of this package, is in the order of `acs`."""

    stations: Mapping[Ac, int]
    rate_mbps: float = RATE_MBPS
    packet_bits: int = PACKET_BITS
    product_y: bool = False  # Y_i as the product that the derivation gives, not the printed sum

    @cached_property
    def acs(self) -> tuple[Ac, ...]:
        return tuple(ac for ac, count in self.stations.items() if count > 0)

    @cached_property
    def counts(self) -> Array:
        """n_i."""
        return np.array([self.stations[ac] for ac in self.acs], dtype=float)

    @cached_property
    def rivals(self) -> Array:
        """Row i: how many stations of each AC a station of AC i contends with."""
        return self.counts - np.eye(len(self.acs))

    @cached_property
    def packet_us(self) -> float:
        """T^oo + L/r: what each packet adds to a burst."""
        return PHY_HEADER_US + 2 * SIFS_US + ACK_US + self.packet_bits / self.rate_mbps

    @cached_property
    def burst_packets(self) -> Array:
        """m_i: as many packets as fit in the TXOP, and at least one."""
        txop_us = np.array([DEFAULT_EDCA[ac].txop_us for ac in self.acs])
        return np.asarray(np.maximum(1.0, np.floor(txop_us / self.packet_us)))

    @cached_property
    def aifsn(self) -> Array:
        """t_i."""
        return np.array([DEFAULT_EDCA[ac].aifsn for ac in self.acs], dtype=float)

    @cached_property
    def quiet_slots(self) -> Array:
        """t_i - t_min + 1: the idle slots in a row that a station needs before it may count down."""
        return self.aifsn - float(self.aifsn.min()) + 1

    @cached_property
    def success_us(self) -> Array:
        """T_i^succ: AIFS, the RTS/CTS handshake and a whole burst."""
        aifs_us = SIFS_US + self.aifsn * SLOT_US
        return aifs_us + RTS_US + SIFS_US + CTS_US + self.burst_packets * self.packet_us

    def per_ac(self, values: Mapping[Ac, float], missing: float = np.inf) -> Array:
        return np.array([values.get(ac, missing) for ac in self.acs], dtype=float)
