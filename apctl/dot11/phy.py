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
_BITS_PER_TONE = (1 / 2, 1, 3 / 2, 2, 3, 4, 9 / 2, 5, 6, 20 / 3, 15 / 2, 25 / 3, 9, 10)
_LAST_HE_MCS = 11
_EHT_DUPLICATE_MCS = 14  # MCS 15 on one half of the channel, repeated in the other
_EHT_DUAL_CARRIER_MCS = 15  # MCS 0, with each bit on two tones
_DATA_TONES_OF_WIDTH_MHZ = {20: 52, 40: 108, 80: 234, 160: 468}
_DATA_TONES_OF_RU = {996: 980, 484: 468, 242: 234, 106: 102, 52: 48, 26: 24}  # largest first
_HALF_OF_RU = {996: 484, 2 * 996: 996, 4 * 996: 2 * 996}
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
    """802.11ac, with the 1024-QAM that some vendors add to it.

    STBC spreads each stream over two, which adds training fields but no data.
    """
    if not _exists(mcs, streams * (2 if stbc else 1)):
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
    rate_mbps = _he_rate_mbps(mcs, streams, ru_tones, gi_us, dual_carrier)
    training_us = (ltf_us + gi_us) * _training_fields(streams * (2 if stbc else 1))
    return Mode(rate_mbps, OFDM_PREAMBLE_US + _HE_FIELDS_US[ppdu] + training_us)


def eht(
    mcs: int,
    streams: int = 1,
    ru_tones: int = 242,
    gi_us: float = 0.8,
    *,
    ltf_us: float = 6.4,
    triggered: bool = False,
) -> Mode:
    """802.11be. A resource unit can be several together: 4 * 996 tones fill 320 MHz.

    Its two formats have preambles as long as HE's multi-user and trigger-based ones.
    """
    if mcs == _EHT_DUPLICATE_MCS and ru_tones in _HALF_OF_RU:
        mcs, ru_tones = _EHT_DUAL_CARRIER_MCS, _HALF_OF_RU[ru_tones]
    dual_carrier = mcs == _EHT_DUAL_CARRIER_MCS
    if dual_carrier:
        mcs, streams = 0, 1  # it exists for one stream only
    if not _exists(mcs, streams, len(_BITS_PER_TONE) - 1):
        return UNKNOWN_MODE
    fields_us = _HE_FIELDS_US[HeFormat.TRIGGER_BASED if triggered else HeFormat.MULTI_USER]
    training_us = (ltf_us + gi_us) * _training_fields(streams)
    return Mode(
        _he_rate_mbps(mcs, streams, ru_tones, gi_us, dual_carrier), OFDM_PREAMBLE_US + fields_us + training_us
    )


def freq_of_channel(channel: int) -> int | None:
    """A channel's centre in MHz. Numbers are ambiguous at 6 GHz, so this knows only 2.4 and 5 GHz."""
    if 1 <= channel <= 13:
        return 2407 + 5 * channel
    if channel == 14:
        return 2484
    return 5000 + 5 * channel if 32 <= channel <= 177 else None


def _he_rate_mbps(mcs: int, streams: int, ru_tones: int, gi_us: float, dual_carrier: bool) -> float:
    data_tones = 0
    for unit_tones, unit_data_tones in _DATA_TONES_OF_RU.items():
        units, ru_tones = divmod(ru_tones, unit_tones)
        data_tones += units * unit_data_tones
    bits_per_symbol = data_tones / (2 if dual_carrier else 1) * streams * _BITS_PER_TONE[mcs]
    return int(round(bits_per_symbol, 3)) / (HE_SYMBOL_US + gi_us)  # the standard drops a part of a bit


def _exists(mcs: int, streams: int, last_mcs: int = _LAST_HE_MCS) -> bool:
    return mcs <= last_mcs and 1 <= streams <= _MAX_STREAMS


def _symbol_us(short_gi: bool) -> float:
    return SHORT_GI_SYMBOL_US if short_gi else OFDM_SYMBOL_US


def _training_fields(space_time_streams: int) -> int:
    """One long training field per stream, rounded up to an even number when there are several."""
    return 1 if space_time_streams == 1 else space_time_streams + space_time_streams % 2
