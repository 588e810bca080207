"""The corners of radiotap and of the 802.11 header."""

import random
import struct

import pytest

from apctl.dot11 import phy
from apctl.dot11.frames import ACK, BAD_FCS, MALFORMED, QOS_DATA, UNKNOWN
from apctl.parse.link import LinkType
from apctl.parse.radiotap_rates import DECISIVE_BITS
from tests.capture import craft
from tests.capture.craft import ANOTHER_WORD, FCS, Record, parse, qos_data, radiotap

TSFT = struct.pack("<Q", 123456789)


def test_fields_are_aligned_from_the_start_of_the_header_after_all_presence_words():
    header = struct.pack("<2xHII4x", 26, ANOTHER_WORD | 0b111, 0) + TSFT + b"\x00\x6c"
    frames = parse(header + qos_data())
    assert (frames.tsft_us[0], frames.rate_mbps[0], frames.kind[0]) == (123456789, 54, QOS_DATA)


def test_a_vendors_presence_bits_are_not_taken_for_radiotaps():
    frames = parse(radiotap(b"\xff" * 20, signal=b"\xc0") + qos_data())
    assert (frames.tsft_us[0], frames.rate_mbps[0], frames.status[0]) == (UNKNOWN, 0, 0)


def test_fields_after_vendor_data_are_found_whatever_its_length():
    frames = parse(
        *(radiotap(bytes(size), {"tsft": TSFT, "rate": b"\x6c"}) + qos_data() for size in range(20))
    )
    assert set(frames.tsft_us) == {123456789}
    assert set(frames.rate_mbps) == {54}


def test_the_first_namespace_describes_the_frame():
    assert parse(radiotap({"rate": b"\x02"}, rate=b"\x6c") + qos_data()).rate_mbps[0] == 54


def test_fields_before_one_of_unknown_size_are_still_read():
    header = struct.pack("<2xHI", 24, 1 << 28 | 1) + TSFT + b"\x22\x00\x04\x00" + bytes(4)
    assert parse(header + qos_data()).tsft_us[0] == 123456789


def test_length_is_that_on_the_air_with_or_without_fcs_padding_or_a_cut():
    frame = qos_data(payload=bytes(100))
    frames = parse(
        radiotap() + frame,
        radiotap(flags=b"\x10") + frame + FCS,
        radiotap(flags=b"\x30") + frame[:26] + bytes(2) + frame[26:] + FCS,
        Record(0, radiotap() + frame[:26], 8 + len(frame)),
        Record(0, radiotap() + frame, 0),
    )
    assert frames.length.tolist() == [130] * 5


def test_a_frame_with_no_body_is_not_padded():
    assert parse(radiotap(flags=b"\x20") + qos_data(payload=b"")).length[0] == 30


def test_a_wrong_fcs_flag_does_not_lose_a_short_frame():
    assert parse(radiotap(flags=b"\x10") + craft.ack()).kind[0] == ACK


def test_a_failed_fcs_or_plcp_check_marks_the_frame():
    headers = (radiotap(flags=b"\x40"), radiotap(rx_flags=b"\x02\x00"))
    assert parse(*(header + qos_data() for header in headers)).status.tolist() == [BAD_FCS] * 2


def test_a_zero_timestamp_is_unknown():
    assert parse(radiotap(tsft=bytes(8)) + qos_data()).tsft_us[0] == UNKNOWN


def test_an_association_id_is_not_a_duration():
    ps_poll = b"\xa4\x00\x05\xc0" + craft.rts()[4:]
    assert parse(ps_poll, craft.rts(), link=LinkType.BARE).nav_us.tolist() == [0, 300]


def test_only_a_block_ack_for_one_tid_names_it():
    compressed, multi_station = craft.block_ack(6, 4095), craft.block_ack(6, 4095, variant=11)
    frames = parse(compressed, multi_station, compressed[:18], link=LinkType.BARE)
    assert frames.tid.tolist() == [6, UNKNOWN, UNKNOWN]
    assert frames.sequence.tolist() == [4095, UNKNOWN, UNKNOWN]


def test_ppi_gives_the_aggregate_and_the_ht_mode():
    extension = struct.pack("<HHIIBB38x", 4, 48, 0x16, 9, 0, 15)
    frames = parse(craft.ppi(1, 0, 5180, more=extension) + qos_data(), link=LinkType.PPI)
    assert (frames.ampdu[0], frames.rate_mbps[0], frames.preamble_us[0]) == (9, 300, 40)


@pytest.mark.parametrize(
    "record",
    [
        b"",
        b"\x00\x00\x08",
        b"\x01" + radiotap()[1:] + qos_data(),
        b"\x00\x00\x04\x00" + bytes(4) + qos_data(),
        b"\x00\x00\xff\x00" + bytes(4) + qos_data(),
        struct.pack("<2xHI", 8, 1) + qos_data(),
        struct.pack("<2xHI", 8, ANOTHER_WORD) + qos_data(),
        struct.pack("<2xH", 404) + b"\xff" * 400 + qos_data(),
        radiotap(),
        radiotap() + qos_data()[:25],
        radiotap() + craft.rts()[:15],
        radiotap() + b"\x89" + qos_data()[1:],
        Record(0, radiotap() + qos_data(), 2**32 - 1),
    ],
    ids=lambda record: "",
)
def test_a_malformed_record_is_one_row_and_spares_its_neighbours(record):
    good = radiotap() + qos_data()
    assert parse(good, record, good).kind.tolist() == [QOS_DATA, MALFORMED, QOS_DATA]


@pytest.mark.parametrize("decode", DECISIVE_BITS)
def test_the_decisive_bits_of_a_rate_field_are_all_that_its_mode_depends_on(decode):
    rng, mask = random.Random(1), DECISIVE_BITS[decode]
    for _ in range(2000):
        field = rng.randbytes(len(mask))
        masked = bytes(byte & bits for byte, bits in zip(field, mask, strict=True))
        assert decode(field, False) == decode(masked, False)


@pytest.mark.parametrize(
    ("mode", "rate_mbps", "preamble_us"),
    [
        (phy.legacy(1, short_preamble=True), 1, 192),
        (phy.legacy(11, short_preamble=True), 11, 96),
        (phy.legacy(54), 54, 20),
        (phy.ht(7), 65, 36),
        (phy.ht(7, greenfield=True), 65, 24),
        (phy.ht(7, stbc_streams=1), 65, 40),
        (phy.ht(23, 40, short_gi=True), 450, 48),
        (phy.ht(32, 40), 6, 36),
        (phy.vht(9, 2, 80, short_gi=True), 866.7, 44),
        (phy.he(11, 2, 996), 1201, 50.4),
        (phy.he(0, 1, 26, 3.2, ltf_us=12.8, ppdu=phy.HeFormat.TRIGGER_BASED), 0.75, 56),
        (phy.he(1, dual_carrier=True), 8.6, 43.2),
        (phy.vht(12), 0, 0),
    ],
)
def test_modes_match_the_standards_tables(mode, rate_mbps, preamble_us):
    assert mode == pytest.approx((rate_mbps, preamble_us), rel=1e-3)
