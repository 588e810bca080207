"""The rates at which a simulated station can send. A rate stands for one PHY mode."""

from __future__ import annotations

from typing import Literal, NamedTuple

from apctl.dot11 import phy

_OFDM_MBPS = (6, 9, 12, 18, 24, 36, 48, 54)
_HT_SCHEMES = 16  # on one and two streams
_VHT_SCHEMES = 10
VHT_WIDTH_MHZ = 80


class Mode(NamedTuple):
    family: Literal["ofdm", "ht", "vht"]
    preamble_us: float
    mcs: int = 0
    width_mhz: int = 20
    streams: int = 1  # of VHT; an HT MCS implies them


def _modes() -> dict[float, Mode]:
    """All have the long guard interval. Where modes share a rate, the oldest and narrowest is taken."""
    modes = {float(rate): Mode("ofdm", phy.OFDM_PREAMBLE_US) for rate in _OFDM_MBPS}
    for width_mhz in (20, 40):
        for mcs in range(_HT_SCHEMES):
            rate_mbps, preamble_us = phy.ht(mcs, width_mhz)
            modes.setdefault(round(rate_mbps, 2), Mode("ht", preamble_us, mcs, width_mhz))
    for streams in (1, 2):
        for mcs in range(_VHT_SCHEMES):
            rate_mbps, preamble_us = phy.vht(mcs, streams, VHT_WIDTH_MHZ)
            modes.setdefault(round(rate_mbps, 2), Mode("vht", preamble_us, mcs, VHT_WIDTH_MHZ, streams))
    return modes


MODES = _modes()  # by rate in Mb/s
