"""The rates at which a simulated station can send. A rate stands for one PHY mode."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from apctl.dot11 import phy

_OFDM_MBPS = (6, 9, 12, 18, 24, 36, 48, 54)
_HT_SCHEMES = 16  # on one and two streams
_VHT_SCHEMES = 10
_HE_SCHEMES = 12
_HE_TONES_OF_WIDTH_MHZ = {20: 242, 40: 484, 80: 996, 160: 1992}
_HE_GI_US = 0.8
VHT_WIDTH_MHZ = 80


class Modulation(NamedTuple):
    family: Literal["ofdm", "ht", "vht", "he"]
    rate_mbps: float
    preamble_us: float
    mcs: int = 0
    width_mhz: int = 20
    streams: int = 1  # of VHT and HE; an HT MCS implies them
    symbol_us: float = phy.OFDM_SYMBOL_US


def _modes() -> dict[float, Modulation]:
    """The guard interval is 0.8 µs. Where modes share a rate, the oldest and narrowest is taken."""
    modes = {float(rate): Modulation("ofdm", rate, phy.OFDM_PREAMBLE_US) for rate in _OFDM_MBPS}
    for width_mhz in (20, 40):
        for mcs in range(_HT_SCHEMES):
            mode = Modulation("ht", *phy.ht(mcs, width_mhz), mcs, width_mhz)
            modes.setdefault(round(mode.rate_mbps, 2), mode)
    for streams in (1, 2):
        for mcs in range(_VHT_SCHEMES):
            mode = Modulation("vht", *phy.vht(mcs, streams, VHT_WIDTH_MHZ), mcs, VHT_WIDTH_MHZ, streams)
            modes.setdefault(round(mode.rate_mbps, 2), mode)
    for width_mhz, tones in _HE_TONES_OF_WIDTH_MHZ.items():
        for streams in (1, 2):
            for mcs in range(_HE_SCHEMES):
                timing = phy.he(mcs, streams, tones, _HE_GI_US)
                mode = Modulation("he", *timing, mcs, width_mhz, streams, phy.HE_SYMBOL_US + _HE_GI_US)
                modes.setdefault(round(mode.rate_mbps, 1), mode)
    return modes


MODES = _modes()  # by rate in Mb/s; those of 802.11ax are rounded to one decimal
MODE_OF_FRAME_RATE = {float(np.float32(mode.rate_mbps)): mode for mode in MODES.values()}


def slowest_like(mode: Modulation) -> Modulation:
    """The lowest MCS of the same standard, width and streams."""
    alike = (mode.family, mode.width_mhz, mode.streams)
    return min(each for each in MODES.values() if (each.family, each.width_mhz, each.streams) == alike)
