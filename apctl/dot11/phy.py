"""How fast each physical layer sends, and how long its preamble lasts."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple


class Mode(NamedTuple):
    rate_mbps: float
    preamble_us: float  # everything before the first data symbol


UNKNOWN_MODE = Mode(0.0, 0.0)

DSSS_RATES_MBPS = (1.0, 2.0, 5.5, 11.0)
DSSS_LONG_PREAMBLE_US = 192.0
DSSS_SHORT_PREAMBLE_US = 96.0
OFDM_PREAMBLE_US = 20.0  # L-STF, L-LTF and L-SIG, with which the later formats begin too
OFDM_SYMBOL_US = 4.0
SHORT_GI_SYMBOL_US = 3.6
HE_SYMBOL_US = 12.8  # without its guard interval

# Data bits per subcarrier and symbol (modulation times code rate), by MCS.
_BITS_PER_TONE = (1 / 2, 1, 3 / 2, 2, 3, 4, 9 / 2, 5, 6, 20 / 3, 15 / 2, 25 / 3)
_DATA_TONES_OF_WIDTH_MHZ = {20: 52, 40: 108, 80: 234, 160: 468}
_HE_DATA_TONES_OF_RU = {26: 24, 52: 48, 106: 102, 242: 234, 484: 468, 996: 980, 1992: 1960}
_MAX_STREAMS = 8
_HT_MCS_PER_STREAM = 8
_HT_DUPLICATE_MCS = 32  # one BPSK stream on 48 tones, repeated in both halves of a 40 MHz channel
_HT_DUPLICATE_TONES = 48

# Signal and short training fields between the legacy preamble and the long training fields.
_HT_MIXED_FIELDS_US = 12.0  # HT-SIG, HT-STF
_VHT_FIELDS_US = 16.0  # VHT-SIG-A, VHT-STF, VHT-SIG-B


class HeFormat(IntEnum):
    SINGLE_USER = 0
    EXTENDED_RANGE = 1
    MULTI_USER = 2
    TRIGGER_BASED = 3


# RL-SIG, HE-SIG-A and HE-STF. A multi-user HE-SIG-B varies in length and is taken as two symbols.
_HE_FIELDS_US = {
    HeFormat.SINGLE_USER: 16.0,
    HeFormat.EXTENDED_RANGE: 24.0,
    HeFormat.MULTI_USER: 24.0,
    HeFormat.TRIGGER_BASED: 20.0,
}


def legacy(rate_mbps: float, short_preamble: bool = False) -> Mode:
    """802.11a, b and g. There is no short preamble at 1 Mb/s."""
    if rate_mbps <= 0:
        return UNKNOWN_MODE
    if rate_mbps not in DSSS_RATES_MBPS:
        return Mode(rate_mbps, OFDM_PREAMBLE_US)
    short = short_preamble and rate_mbps > DSSS_RATES_MBPS[0]
    return Mode(rate_mbps, DSSS_SHORT_PREAMBLE_US if short else DSSS_LONG_PREAMBLE_US)


def ht(
    mcs: int, width_mhz: int = 20, short_gi: bool = False, greenfield: bool = False, stbc_streams: int = 0
) -> Mode:
    """802.11n. The unequal modulations above MCS 32, which radios do not use, count as unknown."""
    if mcs > _HT_DUPLICATE_MCS:
        return UNKNOWN_MODE
    if mcs == _HT_DUPLICATE_MCS:
        streams, tones = 1, _HT_DUPLICATE_TONES
    else:
        streams, tones = mcs // _HT_MCS_PER_STREAM + 1, _DATA_TONES_OF_WIDTH_MHZ[width_mhz]
    bits_per_symbol = tones * streams * _BITS_PER_TONE[mcs % _HT_MCS_PER_STREAM]
    training_us = OFDM_SYMBOL_US * _training_fields(streams + stbc_streams)
    # A greenfield preamble has no legacy part, but its own fields take just as long.
    preamble_us = OFDM_PREAMBLE_US + (0.0 if greenfield else _HT_MIXED_FIELDS_US) + training_us
    return Mode(bits_per_symbol / _symbol_us(short_gi), preamble_us)


def vht(mcs: int, streams: int = 1, width_mhz: int = 20, short_gi: bool = False, stbc: bool = False) -> Mode:
    """802.11ac, with the 1024-QAM that some vendors add to it."""
    if not _exists(mcs, streams):
        return UNKNOWN_MODE
    bits_per_symbol = _DATA_TONES_OF_WIDTH_MHZ[width_mhz] * streams * _BITS_PER_TONE[mcs]
    training_us = OFDM_SYMBOL_US * _training_fields(streams * (2 if stbc else 1))
    return Mode(bits_per_symbol / _symbol_us(short_gi), OFDM_PREAMBLE_US + _VHT_FIELDS_US + training_us)


def he(
    mcs: int,
    streams: int = 1,
    ru_tones: int = 242,
    gi_us: float = 0.8,
    *,
    dual_carrier: bool = False,
    stbc: bool = False,
    ltf_us: float = 6.4,
    ppdu: HeFormat = HeFormat.SINGLE_USER,
) -> Mode:
    """802.11ax, on a resource unit of `ru_tones`: 242 fill 20 MHz, 484 fill 40, 996 fill 80."""
    if not _exists(mcs, streams):
        return UNKNOWN_MODE
    tones = _HE_DATA_TONES_OF_RU[ru_tones] / (2 if dual_carrier else 1)
    rate_mbps = tones * streams * _BITS_PER_TONE[mcs] / (HE_SYMBOL_US + gi_us)
    training_us = (ltf_us + gi_us) * _training_fields(streams * (2 if stbc else 1))
    return Mode(rate_mbps, OFDM_PREAMBLE_US + _HE_FIELDS_US[ppdu] + training_us)


def freq_of_channel(channel: int) -> int | None:
    """A channel's centre in MHz. Numbers are ambiguous at 6 GHz, so this knows only 2.4 and 5 GHz."""
    if 1 <= channel <= 13:
        return 2407 + 5 * channel
    if channel == 14:
        return 2484
    return 5000 + 5 * channel if 32 <= channel <= 177 else None


def _exists(mcs: int, streams: int) -> bool:
    return mcs < len(_BITS_PER_TONE) and 1 <= streams <= _MAX_STREAMS


def _symbol_us(short_gi: bool) -> float:
    return SHORT_GI_SYMBOL_US if short_gi else OFDM_SYMBOL_US


def _training_fields(space_time_streams: int) -> int:
    """One long training field per stream, rounded up to an even number when there are several."""
    return 1 if space_time_streams == 1 else space_time_streams + space_time_streams % 2
