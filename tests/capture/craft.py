"""Frames and radio headers, built byte by byte from the formats' definitions."""

import random
import struct
from typing import NamedTuple

import numpy as np

from apctl.dot11.edca import DEFAULT_EDCA, AcParams, Knob, ParameterSet
from apctl.dot11.frames import ALL_COLUMNS, Frames
from apctl.dot11.radio import Counters, Report, Setup, StationCounters, Survey
from apctl.parse.batch import MIN_BATCH_RECORDS, parse_batch
from apctl.parse.link import LinkType
from apctl.parse.records import Buffer, Records
from apctl.parse.single import parse_each

AP = 0x02AABBCCDD01
CLIENT = 0x02AABBCCDD10
FCS = b"\xde\xad\xbe\xef"
RADIOTAP_NEXT, VENDOR_NEXT, ANOTHER_WORD = 1 << 29, 1 << 30, 1 << 31

# name: presence bit, alignment
FIELDS = {
    "tsft": (0, 8),
    "flags": (1, 1),
    "rate": (2, 1),
    "channel": (3, 2),
    "signal": (5, 1),
    "antenna": (11, 1),
    "rx_flags": (14, 2),
    "old_fcs": (14, 4),
    "tx_flags": (15, 2),
    "data_retries": (17, 1),
    "xchannel": (18, 4),
    "ht": (19, 1),
    "ampdu": (20, 4),
    "vht": (21, 2),
    "timestamp": (22, 8),
    "he": (23, 2),
    "no_psdu": (26, 1),
    "tlvs": (28, 4),
}

FULL_REPORT = Report(
    counters=Counters(
        {CLIENT: StationCounters(*range(2**40, 2**40 + 9), 866.7, 6.5), CLIENT + 1: StationCounters()},
        Survey(2000, 1500, 0),
    ),
    setup=Setup(
        operator=ParameterSet(),
        in_force=ParameterSet(clients=(AcParams(63, 127, 3, 2048),) * 4),
        tunable=frozenset({Knob.CW, Knob.AP}),
        regulation=ParameterSet(ap=DEFAULT_EDCA),
        freq_mhz=5180,
        interval_us=102_400,
        short_slot=False,
        bssids=frozenset({AP, AP + 2}),
        unsteered=frozenset({AP + 2}),
    ),
    listening=True,
)


class Record(NamedTuple):
    time_us: int
    data: bytes
    original: int

    @classmethod
    def whole(cls, data, time_us=0):
        return cls(time_us, data, len(data))


def mac(address):
    return address.to_bytes(6, "big")


def radiotap(*namespaces, **fields):
    """A header with `fields` in its first namespace; each further one is a dict, or a vendor's bytes."""
    namespaces = (fields, *namespaces)
    words, body = [], b""
    first_field_at = 4 + 4 * len(namespaces)
    for namespace in namespaces:
        is_vendor = isinstance(namespace, bytes)
        if words:
            words[-1] |= ANOTHER_WORD | (VENDOR_NEXT if is_vendor else RADIOTAP_NEXT)
        if is_vendor:
            words.append(0x0000800F)  # would be TSFT, flags, rate, channel and TX flags in radiotap's own
            body += bytes(len(body) % 2) + b"\x00\x10\x18\x00" + struct.pack("<H", len(namespace)) + namespace
            continue
        words.append(sum(1 << FIELDS[name][0] for name in namespace))
        for name in sorted(namespace.keys() - {"tlvs"}, key=FIELDS.get):
            body += b"\xee" * (-(first_field_at + len(body)) % FIELDS[name][1]) + namespace[name]
    for namespace in namespaces:
        if isinstance(namespace, dict) and "tlvs" in namespace:
            body += bytes(-len(body) % 4) + namespace["tlvs"]
    return struct.pack(f"<2xH{len(words)}I", first_field_at + len(body), *words) + body


def tlv(item, data):
    return struct.pack("<HH", item, len(data)) + data + bytes(-len(data) % 4)


def u_sig(width_mhz, uplink=False, ppdu_type=None, puncturing=0):
    common = 0x06 | (20, 40, 80, 160, 320).index(width_mhz) << 15 | uplink << 18
    value, mask = (0, 0) if ppdu_type is None else (ppdu_type << 6 | puncturing << 9, 0x3EC0)
    return tlv(33, struct.pack("<3I", common, value, mask))


def eht(mcs, streams=1, gi=0, ru_size=None, others=0):
    """For the user whose frame was captured, after `others` at MCS 0."""
    known = 0x04 | (0 if ru_size is None else 0x400000)
    users = [0x12] * others + [0x92 | mcs << 20 | streams - 1 << 24]
    return tlv(34, struct.pack(f"<3I28x{len(users)}I", known, gi << 7, ru_size or 0, *users))


def qos_data(tid=0, retry=False, sequence=1, payload=bytes(100), client=CLIENT):
    head = struct.pack("<BBH", 0x88, 0x01 | (0x08 if retry else 0), 44)
    return head + mac(AP) + mac(client) + mac(AP) + struct.pack("<HH", sequence << 4, tid) + payload


def rts(client=CLIENT):
    return b"\xb4\x00\x2c\x01" + mac(AP) + mac(client)


def ack(client=CLIENT):
    return b"\xd4\x00\x00\x00" + mac(client)


def block_ack(tid=0, sequence=1, variant=2, client=CLIENT):
    fields = struct.pack("<HH", tid << 12 | variant << 1, sequence << 4)
    return b"\x94\x00\x00\x00" + mac(client) + mac(AP) + fields + bytes(8)


def element(number, value):
    return bytes([number, len(value)]) + value


def parameter_set(count=3, be_exponents=0xA4):
    """The default EDCA parameters, but for BE's windows."""
    return bytes([0x80 | count, 0, 0x03, be_exponents]) + bytes.fromhex("0000 27a40000 42435e00 62322f00")


def wmm(parameters=None):
    return element(221, bytes.fromhex("0050f2020101") + (parameters or parameter_set()))


def beacon(*elements, interval_tu=100, capabilities=0x0401, ssid=b"cell"):
    head = b"\x80\x00\x00\x00" + b"\xff" * 6 + mac(AP) + mac(AP) + b"\x10\x00"
    return (
        head + struct.pack("<QHH", 123456, interval_tu, capabilities) + element(0, ssid) + b"".join(elements)
    )


def some_frames(count, seed=1):
    """The frames of a small cell, without radio headers or FCS."""
    rng = random.Random(seed)
    frames = []
    while len(frames) < count:
        client, tid, sequence = CLIENT + rng.randrange(5), rng.randrange(8), rng.randrange(4096)
        data = qos_data(tid, rng.random() < 0.3, sequence, bytes(rng.randrange(8, 90)), client)
        frames += rng.choice(
            [
                [data, ack(client)],
                [rts(client), data, block_ack(tid, sequence, client=client)],
                [beacon(element(3, b"\x24"), wmm())],
            ]
        )
    return frames[:count]


def radiotap_with_extras(rng, fields):
    """A header with `fields`, and a random choice of what drivers add to them."""
    extras = {"signal": b"\xc4", "rx_flags": bytes(2), "timestamp": bytes(12)}
    extras = {name: value for name, value in extras.items() if rng.random() < 0.7}
    antennas = [{"signal": b"\xc0", "antenna": bytes([number])} for number in range(rng.choice([0, 2, 4]))]
    vendor = [bytes(4)] if rng.random() < 0.2 else []
    return radiotap(*antennas, *vendor, **fields, **extras)


def some_radiotap(rng, tsft_us):
    """A header in one of the many layouts that drivers write. It says that the frame has an FCS."""
    fields = {"flags": b"\x10", "channel": struct.pack("<HH", 5180, 0x0140)}
    optional = {"tsft": struct.pack("<Q", tsft_us), "ampdu": struct.pack("<II", tsft_us // 2000 % 2**32, 0)}
    fields |= {name: value for name, value in optional.items() if rng.random() < 0.7}
    mcs = rng.randrange(8)
    name, value = rng.choice(
        [
            ("rate", bytes([rng.choice([12, 24, 48, 108])])),
            ("ht", bytes([0x07, rng.choice([0, 1, 5]), mcs])),
            ("vht", struct.pack("<HBBB5xH", 0x44, 4, 4, mcs << 4 | 2, rng.randrange(512))),
            ("he", struct.pack("<6H", 0x4024, 0x02, mcs << 8 | rng.randrange(64), 0, 0x82, 2)),
        ]
    )
    return radiotap_with_extras(rng, fields | {name: value})


def some_records(count, seed=1):
    rng = random.Random(seed)
    records, time_us = [], 1_700_000_000_000_000
    for frame in some_frames(count, seed):
        time_us += rng.randrange(20, 3000)
        records.append(Record.whole(some_radiotap(rng, time_us % 10**10) + frame + FCS, time_us))
    return records


def ppi(tsft_us, rate_mbps, freq_mhz, flags=0, more=b""):
    common = struct.pack("<HHQHHHH4x", 2, 20, tsft_us, flags, round(2 * rate_mbps), freq_mhz, 0x0140)
    return struct.pack("<BBHI", 0, 0, 8 + len(common) + len(more), 105) + common + more


def prism(rate_mbps, channel, order="<"):
    values = {3: channel, 8: round(2 * rate_mbps)}
    items = (
        struct.pack(order + "IHHI", item << 16 | 0x44, 0, 4, values.get(item, 0)) for item in range(1, 11)
    )
    return struct.pack(order + "II16s", 0x44, 144, b"wlan0") + b"".join(items)


def avs(tsft_us, rate_mbps, channel):
    return struct.pack(">IIQQ10I", 0x80211001, 64, tsft_us, 0, 8, channel, round(10 * rate_mbps), *[0] * 7)


def parse_as_batch(link, records):
    sizes = np.array([len(record.data) for record in records], np.int64)
    return parse_batch(
        link,
        Records(
            Buffer(b"".join(record.data for record in records)),
            time_us=np.array([record.time_us for record in records], np.int64),
            start=np.cumsum(sizes) - sizes,
            captured_bytes=sizes,
            original_bytes=np.array([record.original for record in records], np.int64),
        ),
    )


def parse(*records, link=LinkType.RADIOTAP):
    """Parse records, or their bytes, both one by one and as a batch, and insist that the two agree."""
    records = [record if isinstance(record, Record) else Record.whole(record) for record in records]
    frames = parse_each(link, records)
    repeats = -(-MIN_BATCH_RECORDS // len(records))
    assert_same(parse_as_batch(link, records * repeats), Frames.concatenate([frames] * repeats))
    return frames


def assert_same(actual, expected, but=()):
    for name, dtype in ALL_COLUMNS.items():
        assert getattr(actual, name).dtype == dtype, name
        if name not in but:
            np.testing.assert_array_equal(getattr(actual, name), getattr(expected, name), err_msg=name)
    assert actual.beacons == expected.beacons
    assert actual.reports == expected.reports
