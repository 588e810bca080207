"""tshark as the judge of rates, of the older radio headers, and of real captures."""

import itertools
import json
import random
import struct
import subprocess

import numpy as np
import pytest

from apctl.capture.files import read_capture
from apctl.dot11.address import parse_mac
from apctl.dot11.edca import AC_OF_TID, ACS
from apctl.dot11.frames import BAD_FCS, FROM_DS, MALFORMED, QOS_DATA, RETRY, TO_DS, UNKNOWN, Frames
from apctl.parse.link import LinkType
from tests.capture import containers, craft
from tests.capture.craft import Record, radiotap


@pytest.fixture(scope="module")
def tshark(need):
    def fields(path, *names):
        argv = [need("tshark"), "-n", "-r", path, "-T", "fields", "-E", "occurrence=f"]
        argv += [argument for name in names for argument in ("-e", name)]
        lines = subprocess.run(argv, capture_output=True, text=True, check=True).stdout.splitlines()
        return list(zip(*(line.split("\t") for line in lines), strict=True))

    return fields


def read(path):
    return Frames.concatenate(list(read_capture(path)))


def numbers(column, parse=float):
    return np.array([parse(text) if text else UNKNOWN for text in column])


def every_mode():
    for mcs, flags in itertools.product(range(32), (0, 1, 2, 4, 5)):
        yield radiotap(ht=bytes([0x07, flags, mcs]))
    for mcs, streams, width, flags in itertools.product(
        range(10), (1, 2, 4), (0, 1, 4, 5, 7, 11, 12), (0, 1, 4)
    ):
        yield radiotap(vht=struct.pack("<HBBB7x", 0x45, flags, width, mcs << 4 | streams))
    for mcs, streams, width, gi in itertools.product(range(12), (1, 2), range(4), range(3)):
        yield radiotap(he=struct.pack("<6H", 0x4020, 0x02, mcs << 8, 0, gi << 4 | width, streams))
    for mcs, unit in itertools.product(range(12), range(4, 10)):
        yield radiotap(he=struct.pack("<6H", 0x4022, 0x02, mcs << 8, 0, unit, 1))


def test_rates_and_odd_headers(tshark, tmp_path):
    rng = random.Random(1)
    ht_extension = struct.pack("<HHIIBB38x", 4, 48, 0x16, 9, 0, 15)
    headers = [(LinkType.RADIOTAP, header) for header in every_mode()]
    headers += [(LinkType.RADIOTAP, craft.some_radiotap(rng, 5000 + number)) for number in range(200)]
    headers += [
        (LinkType.RADIOTAP, radiotap(bytes(5), {"tsft": struct.pack("<Q", 99), "rate": b"\x24"})),
        (LinkType.PPI, craft.ppi(99, 5.5, 2412)),
        (LinkType.PPI, craft.ppi(99, 300, 5180, more=ht_extension)),
        (LinkType.PRISM, craft.prism(36, 6)),
        (LinkType.AVS, craft.avs(99, 48, 6)),
    ]
    links = list(LinkType)
    blocks = [containers.section(), *map(containers.interface, links)]
    blocks += [
        containers.packet(Record.whole(header + craft.qos_data()), links.index(link))
        for link, header in headers
    ]
    path = tmp_path / "modes.pcapng"
    path.write_bytes(b"".join(blocks))

    frames = read(path)
    rate_mbps, tsft_us = map(numbers, tshark(path, "wlan_radio.data_rate", "wlan_radio.timestamp"))
    rated = rate_mbps > 0  # it gives no rate to the few VHT modes that the standard leaves out
    assert rated.mean() > 0.95
    np.testing.assert_allclose(
        frames.rate_mbps[rated].round(1), rate_mbps[rated], rtol=0.015
    )  # its tables are rounded
    np.testing.assert_array_equal(frames.tsft_us, np.where(tsft_us > 0, tsft_us, UNKNOWN))


def test_real_captures_give_the_expected_counts(shared):
    for name, expected in json.loads((shared / "captures/expected.json").read_text()).items():
        frames = read(shared / "captures" / name)
        uplink = (frames.kind == QOS_DATA) & (frames.flags & (TO_DS | FROM_DS) == TO_DS) & (frames.tid < 8)
        frames = frames[
            uplink & (frames.status & BAD_FCS == 0) & (frames.receiver == parse_mac(expected["bssid"]))
        ]
        acs, retried = np.array(AC_OF_TID)[frames.tid], frames.flags & RETRY != 0
        counts = {ac.name: {"frames": sum(acs == ac), "retries": sum(acs[retried] == ac)} for ac in ACS}
        assert counts == expected["uplink"], name


@pytest.mark.parametrize("name", ["campus-ch1-mixed.pcap", "home-ch60-he.pcap", "own-tx-status.pcapng"])
def test_real_captures_read_frame_by_frame_as_in_tshark(shared, tshark, name):
    path = shared / "captures" / name
    frames = read(path)
    fields = {
        "wlan.fc.type_subtype": (frames.kind, lambda text: int(text, 0)),
        "wlan.ra": (frames.receiver, parse_mac),
        "wlan.duration": (frames.nav_us, int),
        "wlan.seq": (frames.sequence, int),
        "wlan.qos.tid": (frames.tid, int),
        "radiotap.mactime": (frames.tsft_us, int),
        "radiotap.ampdu.reference": (frames.ampdu, int),
        "wlan_radio.data_rate": (frames.rate_mbps, float),
    }
    assert np.sum(frames.kind == MALFORMED) <= 2
    for (field, (ours, parse)), column in zip(fields.items(), tshark(path, *fields), strict=True):
        theirs = numbers(column, parse)
        rows = (theirs > 0) & (frames.kind != MALFORMED)
        np.testing.assert_allclose(
            ours[rows], theirs[rows], rtol=0.015 if parse is float else 0, err_msg=field
        )
