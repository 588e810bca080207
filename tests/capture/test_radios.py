"""What particular drivers and physical layers put in radiotap."""

import itertools
import struct

import pytest

from apctl.dot11.frames import BAD_FCS, MALFORMED, NO_PSDU, OWN_TX, QOS_DATA, RETRY, TRIGGERED
from tests.capture import craft
from tests.capture.craft import eht, parse, qos_data, radiotap, tlv, u_sig

RATES = {
    "rate": (b"\x6c", 54),
    "ht": (b"\x07\x00\x07", 65),
    "vht": (struct.pack("<HBBB7x", 0x44, 0, 0, 0x81), 78),
}


def test_the_channel_is_kept_for_each_frame():
    headers = (
        radiotap(channel=struct.pack("<HH", 2437, 0)),
        radiotap(xchannel=struct.pack("<IH2x", 0, 5955)),
    )
    frames = parse(*(header + qos_data() for header in (*headers, radiotap())), headers[0])
    assert frames.freq_mhz.tolist() == [2437, 5955, 0, 0]


def test_a_tx_status_that_counts_retries_is_a_retry():
    headers = [radiotap(tx_flags=bytes(2), data_retries=bytes([count])) for count in (0, 1, 9)]
    frames = parse(*(header + qos_data() for header in (*headers, radiotap(data_retries=b"\x01"))))
    assert (frames.flags & RETRY).tolist() == [0, RETRY, RETRY, 0]
    assert frames.status.tolist() == [OWN_TX, OWN_TX, OWN_TX, 0]


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("aggregated", [False, True])
@pytest.mark.parametrize(
    "before", [{"flags": b"\0"}, {"flags": b"\0", "channel": bytes(4), "signal": b"\xc0"}]
)
def test_bit_14_is_the_old_fcs_or_rx_flags_as_the_header_shows(rate, aggregated, before):
    fields = {**before, rate: RATES[rate][0]} | ({"ampdu": struct.pack("<II", 77, 0)} if aggregated else {})
    checksums = (0xFFFFFFFF, 0x12340003, 0x00000102, 0x9ABCDEF6)
    headers = [radiotap(**fields, old_fcs=struct.pack("<I", checksum)) for checksum in checksums]
    headers += [radiotap(**fields, rx_flags=flags) for flags in (b"\0\0", b"\x02\0")]
    frames = parse(*(header + qos_data() for header in headers))
    assert frames.status.tolist() == [0, 0, 0, 0, 0, BAD_FCS]
    assert set(frames.rate_mbps) == {RATES[rate][1]}
    assert set(frames.ampdu) == {77 if aggregated else -1}


def test_an_old_fcs_that_looks_like_a_failed_plcp_check_is_told_by_the_length():
    assert parse(radiotap(old_fcs=b"\x02\0\x55\x66") + qos_data()).status[0] == 0


def test_a_padded_header_is_not_taken_for_one_with_the_old_fcs():
    header = radiotap(rx_flags=bytes(2), vht=RATES["vht"][0])
    padded = struct.pack("<2xH", len(header) + 2) + header[4:] + bytes(2)
    assert parse(padded + qos_data()).rate_mbps[0] == 78


def test_a_ppdu_without_a_frame_is_not_malformed():
    records = [radiotap(flags=b"\x10", no_psdu=bytes([why])) for why in (0, 1, 255)]
    records += [radiotap(ampdu=struct.pack("<II", 1, flags)) for flags in (3, 1)]
    assert parse(*records, radiotap() + qos_data()).kind.tolist() == [*[NO_PSDU] * 4, MALFORMED, QOS_DATA]


def test_only_trigger_based_ppdus_are_triggered():
    headers = [radiotap(he=struct.pack("<6H", ppdu, *[0] * 5)) for ppdu in range(4)]
    headers += [
        radiotap(tlvs=u_sig(20, uplink=uplink, ppdu_type=ppdu_type))
        for uplink, ppdu_type in ((True, 0), (True, 1), (False, 0), (True, None))
    ]
    assert parse(*(header + qos_data() for header in headers)).status.tolist() == [
        0,
        0,
        0,
        *[TRIGGERED] * 2,
        0,
        0,
        0,
    ]


# From the tables of 802.11be, for one stream and a guard interval of 0.8 µs.
@pytest.mark.parametrize(
    ("width_mhz", "rates_mbps"),
    [
        (20, {0: 8.6, 11: 143.4, 12: 154.9, 13: 172.1, 14: 0, 15: 4.3}),
        (40, {0: 17.2, 12: 309.7, 13: 344.1, 15: 8.6}),
        (80, {9: 480.4, 12: 648.5, 13: 720.6, 14: 8.6, 15: 18.0}),
        (160, {12: 1297.1, 13: 1441.2, 14: 18.0, 15: 36.0}),
        (320, {0: 144.1, 11: 2401.9, 12: 2594.1, 13: 2882.4, 14: 36.0, 15: 72.1}),
    ],
)
def test_eht_rates(width_mhz, rates_mbps):
    frames = parse(*(radiotap(tlvs=u_sig(width_mhz) + eht(mcs)) + qos_data() for mcs in rates_mbps))
    assert frames.rate_mbps.tolist() == pytest.approx(list(rates_mbps.values()), abs=0.051)


@pytest.mark.parametrize(
    ("tlvs", "rate_mbps"),
    [
        (u_sig(320) + eht(13, streams=8), 23058.8),
        (u_sig(320) + eht(13, streams=2, gi=2), 4900),
        (u_sig(320) + eht(13, streams=9), 0),
        (u_sig(80, ppdu_type=1, puncturing=2) + eht(13), 516.2),
        (u_sig(320, ppdu_type=1, puncturing=9) + eht(13), 2161.8),
        (u_sig(80, uplink=True, ppdu_type=0) + eht(13, ru_size=9), 92.6),
        (u_sig(80, uplink=True, ppdu_type=0) + eht(13), 0),
        (u_sig(20) + eht(13, others=2), 172.1),
        (tlv(33, u_sig(40)[4:8]) + eht(13), 344.1),
        (u_sig(20) + tlv(34, bytes(8)), 0),
        (u_sig(20) + eht(13)[:-4], 0),
        (b"", 0),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_eht_streams_resource_units_users_and_short_items(tlvs, rate_mbps):
    frames = parse(radiotap(tlvs=tlvs) + qos_data())
    assert (frames.kind[0], frames.rate_mbps[0]) == (QOS_DATA, pytest.approx(rate_mbps, abs=0.051))


def test_tlvs_are_found_in_any_order_and_after_any_fields():
    antenna = {"signal": b"\xc0", "antenna": b"\0"}
    headers = []
    for items in itertools.permutations([u_sig(160), eht(12), tlv(30, bytes(13)), tlv(28, b"")]):
        tlvs = b"".join(items)
        headers += [
            radiotap(flags=b"\0", tlvs=tlvs),
            radiotap(antenna, antenna | {"tlvs": tlvs}, flags=b"\0"),
        ]
        headers += [radiotap(antenna, tlvs=tlvs), radiotap(bytes(5), {"tlvs": tlvs})]
    frames = parse(*(header + craft.qos_data() for header in headers))
    assert frames.rate_mbps.tolist() == pytest.approx([1297.1] * len(headers), abs=0.051)
    assert frames.preamble_us.tolist() == pytest.approx([51.2] * len(headers))


@pytest.mark.parametrize("known", [0x45, 0x44])
def test_stbc_in_vht_doubles_the_training_fields_but_not_the_rate(known):
    fields = (struct.pack("<HBBB7x", known, 1, 0, 0x70 | streams) for streams in (1, 2, 4, 5))
    frames = parse(*(radiotap(vht=field) + qos_data() for field in fields))
    assert frames.rate_mbps.tolist() == [65, 130, 260, 0]
    assert frames.preamble_us.tolist() == [44, 52, 68, 0]
