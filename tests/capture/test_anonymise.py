"""`apctl anonymise` leaves nothing that names a network, and a replay decides the same."""

import json
import struct

import pytest

from apctl.capture.files import read_capture
from apctl.dot11.address import BROADCAST, GROUP_BIT
from apctl.dot11.frames import Frames
from apctl.parse.link import LinkType
from apctl.parse.reports import write_report
from tests.capture import containers, craft
from tests.capture.craft import AP, CLIENT, FULL_REPORT, Record, mac, radiotap

SECRET = b"private!"
NAMES = (b"\xaa\xbb\xcc", b"aa:bb:cc", SECRET[:4])


def read(path):
    return Frames.concatenate(list(read_capture(path)))


def test_nothing_that_names_a_network_is_left(apctl, tmp_path):
    four_addresses = b"\x88\x03" + craft.qos_data()[2:24] + mac(CLIENT + 9) + bytes(2) + SECRET
    multicast = b"\x08\x02\0\0" + mac(0x3333FFAABBCC) + mac(AP) + mac(CLIENT + 8) + bytes(2) + SECRET
    frames = [
        radiotap() + craft.beacon(craft.element(133, SECRET), craft.wmm(), ssid=SECRET),
        radiotap() + craft.beacon(ssid=SECRET + b"2"),
        radiotap() + craft.beacon(ssid=SECRET),
        radiotap() + craft.beacon(ssid=SECRET * 2)[:-2],
        radiotap() + b"\x50" + craft.beacon(ssid=SECRET)[1:],
        radiotap() + four_addresses,
        radiotap() + multicast,
        radiotap() + craft.rts(CLIENT | GROUP_BIT),
        radiotap() + craft.rts()[:14],
        radiotap(mac(AP), {"rate": b"\x6c"}) + craft.ack(),
        radiotap(old_fcs=SECRET[:4], vht=struct.pack("<HBBB7x", 0x44, 0, 0, 0x81)) + craft.ack(),
        radiotap(tlvs=craft.tlv(30, mac(AP)) + craft.eht(13)) + craft.qos_data(payload=SECRET),
    ]
    report = write_report(FULL_REPORT)[:-1] + b',"note":"%b"}' % SECRET
    blocks = [containers.section(), *map(containers.interface, (LinkType.RADIOTAP, LinkType.REPORTS, 1))]
    blocks += [containers.packet(Record.whole(frame)) for frame in frames]
    blocks += [
        containers.packet(Record.whole(data), number)
        for data, number in ((report, 1), (SECRET, 1), (SECRET, 2))
    ]
    source, target = tmp_path / "in", tmp_path / "out"
    source.write_bytes(b"".join(blocks))
    apctl("anonymise", source, target, check=True)

    assert [name for name in (*NAMES, b"comment", b"wlan0") if name in target.read_bytes()] == []
    before, after = read(source), read(target)
    for column in ("kind", "flags", "status", "length", "rate_mbps", "tid", "sequence"):
        assert getattr(after, column).tolist() == getattr(before, column).tolist(), column
    real, pseudonyms = ([*each.receiver, *each.transmitter] for each in (before, after))
    renamed = dict(zip(real, pseudonyms, strict=True))
    assert [renamed[address] for address in real] == pseudonyms
    assert len(set(pseudonyms)) == len(renamed)
    assert renamed[BROADCAST] == BROADCAST
    assert renamed[0x3333FFAABBCC] & GROUP_BIT
    assert [beacon.ssid for beacon in after.beacons] == [b"ssid1", b"ssid2", b"ssid1", b""]
    assert after.beacons[0].edca == before.beacons[0].edca is not None
    (news,) = after.reports
    assert news.counters.stations[renamed[CLIENT]] == FULL_REPORT.counters.stations[CLIENT]
    assert news.setup.bssids - news.setup.unsteered == {renamed[AP]}


def test_a_replay_decides_the_same(apctl, tmp_path):
    source, target = tmp_path / "in", tmp_path / "out"
    apctl("simulate", "crowd", "--duration", "1", "--pcap", source, check=True)
    apctl("anonymise", source, target, check=True)
    before, after = (
        [json.loads(line) for line in apctl("replay", path, "--json", check=True).stdout.splitlines()]
        for path in (source, target)
    )
    for tick in before + after:
        tick["ignoring"] = len(tick["ignoring"])  # their addresses are what was replaced
    assert any(tick["state"] == "controlling" for tick in before)
    assert after == before


@pytest.mark.parametrize(
    ("source", "target", "cause"),
    [
        ("in", "in", "is the file to read"),
        ("-", "out", "save it"),
        ("ppi", "out", "only radiotap"),
        ("no", "out", "No such"),
    ],
)
def test_what_it_cannot_do_is_refused_before_anything_is_written(apctl, tmp_path, source, target, cause):
    content = containers.pcap(craft.some_records(3))
    (tmp_path / "in").write_bytes(content)
    (tmp_path / "ppi").write_bytes(
        containers.pcap([Record.whole(craft.ppi(1, 6, 2412) + craft.ack())], LinkType.PPI)
    )
    done = apctl("anonymise", source, target, cwd=tmp_path)
    assert done.returncode == 2
    assert cause in done.stderr
    assert (tmp_path / "in").read_bytes() == content
    assert not (tmp_path / "out").exists()
