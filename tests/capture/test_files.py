"""Every form of capture reads like a clean one, and what is no capture is refused with the cause."""

import gzip
import lzma
import os
import random
import struct
import tracemalloc
import zlib

import pytest

from apctl.capture.files import is_stream, read_capture
from apctl.dot11.frames import UNKNOWN, Frames
from apctl.errors import InputError
from apctl.parse.link import LinkType
from apctl.parse.records import BATCH_RECORDS
from apctl.parse.stream import CaptureParser
from tests.capture import containers, craft
from tests.capture.containers import interface, packet, pcap, pcapng, section
from tests.capture.craft import FCS, Record, assert_same

RECORDS = craft.some_records(400)
CLEAN = craft.parse(*RECORDS)

FORMS = {
    "pcap": pcap,
    "big-endian pcap": lambda records: pcap(records, order=">"),
    "nanosecond pcap": lambda records: pcap(records, nanoseconds=True),
    "big-endian nanosecond pcap": lambda records: pcap(records, order=">", nanoseconds=True),
    "pcap with FCS bits in its link type": lambda records: pcap(records, link=0x2400007F),
    "patched pcap": containers.patched_pcap,
    "pcapng": pcapng,
    "big-endian pcapng": lambda records: pcapng(records, order=">"),
    "obsolete packet blocks": lambda records: pcapng(records, obsolete=True),
    "several interfaces": containers.pcapng_with_several_interfaces,
    "several sections": lambda records: pcapng(records[:99], order=">") + pcapng(records[99:]),
    "gzip": lambda records: gzip.compress(pcap(records)),
    "gzip of pcapng": lambda records: gzip.compress(pcapng(records)),
    "gzip in parts": lambda records: b"".join(
        [gzip.compress(pcap(records)[:999]), gzip.compress(pcap(records)[999:]), bytes(50)]
    ),
}


@pytest.fixture
def file_of(tmp_path):
    def write(content):
        path = tmp_path / "capture"
        path.write_bytes(content)
        return path

    return write


@pytest.fixture
def read(file_of):
    return lambda content: Frames.concatenate(list(read_capture(file_of(content))))


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_frames(read, form, caplog):
    assert_same(read(FORMS[form](RECORDS)), CLEAN)
    assert not caplog.records


@pytest.mark.parametrize("form", ["pcap", "big-endian pcapng", "several interfaces"])
@pytest.mark.parametrize("piece_bytes", [1, 13, 4096])
def test_it_does_not_matter_where_the_input_is_split(form, piece_bytes):
    content, parser = FORMS[form](RECORDS[:40]), CaptureParser()
    pieces = (content[at : at + piece_bytes] for at in range(0, len(content), piece_bytes))
    assert_same(Frames.concatenate([batch for piece in pieces for batch in parser.feed(piece)]), CLEAN[:40])
    assert parser.finish() == 0


@pytest.mark.parametrize("form", ["pcap", "big-endian pcap", "patched pcap", "pcapng", "big-endian pcapng"])
@pytest.mark.parametrize("start_s", [0, 65_535, 1_700_000_000])
def test_records_are_told_from_payloads_that_look_like_records(form, start_s):
    rng, write = random.Random(start_s), FORMS[form]
    decoy = write([Record.whole(b"abcd", start_s * 10**6)] * 3)[len(write([])) :]
    payloads = (decoy, decoy[:-7], decoy[:20], bytes(256), b"\x01")
    records = [Record.whole(rng.choice(payloads), start_s * 10**6 + 300 * row) for row in range(9000)]
    records[7000:7000] = [Record.whole(data, start_s * 10**6) for data in (b"", bytes(70_000))]
    batches = CaptureParser().split(write(records))
    assert [each for packets in batches for each in packets.records.each()] == records


RADIO_HEADERS = {
    "PPI": (LinkType.PPI, lambda frame: craft.ppi(777, 24, 5180, flags=1) + frame + FCS, []),
    "AVS": (LinkType.AVS, lambda frame: craft.avs(777, 24, 36) + frame + FCS, []),
    "AVS as Prism": (LinkType.PRISM, lambda frame: craft.avs(777, 24, 36) + frame + FCS, []),
    "Prism": (LinkType.PRISM, lambda frame: craft.prism(24, 36) + frame, ["tsft_us"]),
    "big-endian Prism": (LinkType.PRISM, lambda frame: craft.prism(24, 36, ">") + frame, ["tsft_us"]),
    "none": (LinkType.BARE, lambda frame: frame, ["tsft_us", "rate_mbps", "preamble_us", "freq_mhz"]),
}
BARE_FRAMES = craft.some_frames(200)
AT_24_MBPS = craft.parse(
    *(
        craft.radiotap(tsft=struct.pack("<Q", 777), rate=b"\x30", channel=struct.pack("<HH", 5180, 0)) + frame
        for frame in BARE_FRAMES
    )
)


@pytest.mark.parametrize("name", RADIO_HEADERS)
def test_every_radio_header_gives_the_same_frames(read, name):
    link, dress, lacking = RADIO_HEADERS[name]
    frames = read(pcap([Record.whole(dress(frame)) for frame in BARE_FRAMES], link))
    assert_same(frames, AT_24_MBPS, but=lacking)
    for column in lacking:
        assert set(getattr(frames, column).tolist()) == {UNKNOWN if column == "tsft_us" else 0}


def test_interfaces_of_different_link_types_keep_their_order(read):
    headers = [RADIO_HEADERS["PPI"], RADIO_HEADERS["AVS"]]
    packets = [
        packet(Record.whole(headers[row % 2][1](frame)), row % 2) for row, frame in enumerate(BARE_FRAMES)
    ]
    content = section() + interface(LinkType.PPI) + interface(LinkType.AVS) + b"".join(packets)
    assert_same(read(content), AT_24_MBPS)


def test_a_snap_length_changes_nothing_but_what_it_cut_from_beacons(read):
    def snapped(record):
        header_bytes = int.from_bytes(record.data[2:4], "little")
        is_beacon = record.data[header_bytes] == 0x80
        return record._replace(data=record.data[: -2 if is_beacon else header_bytes + 26])

    assert_same(read(pcap(map(snapped, RECORDS))), CLEAN)


def test_timestamps_that_jump_or_run_backwards_are_passed_on(read):
    times_us = [5_000_000, 4_000_000, 2**32 * 1_000_000 - 1, 0]
    records = [RECORDS[0]._replace(time_us=time_us) for time_us in times_us]
    assert read(pcap(records)).time_us.tolist() == read(pcapng(records)).time_us.tolist() == times_us


@pytest.mark.parametrize("form", [pcap, pcapng])
def test_a_last_record_cut_anywhere_gives_the_rest_and_one_warning(read, form, caplog):
    whole = form(RECORDS[:4])
    for size in range(len(form(RECORDS[:3])) + 1, len(whole)):
        caplog.clear()
        assert_same(read(whole[:size]), CLEAN[:3])
        assert ["cut short" in message for message in caplog.messages] == [True]


def test_a_cut_gzip_file_gives_all_that_it_holds(read, caplog):
    cut = gzip.compress(pcap(RECORDS))[:-500]
    plain = zlib.decompressobj(31).decompress(cut)
    frames = read(cut)
    assert len(caplog.messages) == 1
    assert len(frames) > 300
    assert_same(frames, read(plain))


@pytest.mark.parametrize("form", [pcap, pcapng])
def test_a_capture_of_no_frames_is_no_error(file_of, form):
    assert list(read_capture(file_of(form([])))) == []


def with_word(content, at, value):
    return content[:at] + struct.pack("<I", value) + content[at + 4 :]


PCAP, PCAPNG, PACKETS_AT = pcap(RECORDS), pcapng(RECORDS), len(pcapng([]))
REFUSED = {
    "empty": (b"", "is empty"),
    "empty gzip": (gzip.compress(b""), "is empty"),
    "one byte": (b"x", "not a pcap or pcapng"),
    "text": (b"interface=wlan0\n" * 99, "not a pcap or pcapng"),
    "gzip of text": (gzip.compress(b"interface=wlan0\n"), "not a pcap or pcapng"),
    "damaged gzip": (gzip.compress(PCAP)[:10] + b"\xff" * 99, "gzip data are damaged"),
    "xz": (lzma.compress(PCAP, preset=0), "xz -dc"),
    "cut pcap header": (PCAP[:10], "inside its file header"),
    "cut pcapng header": (PCAPNG[:20], "inside its file header"),
    "Ethernet pcap": (pcap(RECORDS, link=1), r"link type 1 \(Ethernet\)"),
    "Ethernet pcapng": (pcapng(RECORDS, link=1), r"link type 1 \(Ethernet\)"),
    "Ethernet pcapng of no frames": (pcapng([], link=1), "link type 1"),
    "huge record": (with_word(PCAP, 32, 2**32 - 16), "record 1 has an impossible length of 4294967280"),
    "huge block": (with_word(PCAPNG, PACKETS_AT + 4, 2**31), "impossible length of 2147483648"),
    "block of no length": (with_word(PCAPNG, PACKETS_AT + 4, 0), "impossible length of 0"),
    "block of the wrong length": (with_word(PCAPNG, PACKETS_AT + 4, 1000), "impossible length of 1000"),
    "huge section": (with_word(PCAPNG, 4, 2**31), "impossible length"),
    "packet beyond its block": (with_word(PCAPNG, PACKETS_AT + 20, 9999), "impossible length of 9999"),
    "unknown interface": (with_word(PCAPNG, PACKETS_AT + 8, 3), "interface 3, which was never described"),
    "no byte order": (with_word(PCAPNG, 8, 0), "byte-order mark"),
    "impossible clock": (section() + interface(resolution=99), "impossible clock"),
    "simple packets": (pcapng([]) + containers.block(3, bytes(40)), "no timestamps"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_bad_input_is_refused_with_the_file_and_the_cause(file_of, name):
    content, cause = REFUSED[name]
    path = file_of(content)
    with pytest.raises(InputError, match=cause) as raised:
        next(read_capture(path))
    assert str(raised.value).startswith(f"{path}: ")


def test_what_cannot_be_opened_is_refused(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        next(read_capture(tmp_path / "absent"))
    with pytest.raises(InputError, match="Is a directory"):
        next(read_capture(tmp_path))


@pytest.mark.parametrize(("form", "length_at"), [(pcap, 8), (pcapng, 4), (pcapng, 20)])
def test_the_records_before_damage_are_delivered(file_of, form, length_at):
    batches = read_capture(file_of(with_word(form(RECORDS), len(form(RECORDS[:100])) + length_at, 2**30)))
    assert_same(next(batches), CLEAN[:100])
    with pytest.raises(InputError, match="record 101 "):
        next(batches)


def test_a_small_file_that_unpacks_to_many_records_is_read_in_bounded_batches(file_of):
    path = file_of(gzip.compress(containers.pcap_header() + bytes(32 << 20), compresslevel=1))
    tracemalloc.start()
    try:
        assert len(next(read_capture(path))) == BATCH_RECORDS
        assert tracemalloc.get_traced_memory()[1] < 16 << 20
    finally:
        tracemalloc.stop()


def test_progress_reaches_the_size_of_the_file(file_of):
    path, reports = file_of(pcap(RECORDS * 50)), []
    assert sum(map(len, read_capture(path, lambda *report: reports.append(report)))) == 50 * len(RECORDS)
    assert len(reports) > 1
    assert reports == sorted(reports)
    assert reports[-1] == (path.stat().st_size,) * 2
    assert not is_stream(path)


@pytest.fixture
def pipe():
    reading, writing = os.pipe()
    yield f"/dev/fd/{reading}", lambda data: os.write(writing, data)
    os.close(reading)
    os.close(writing)


@pytest.mark.parametrize("form", [pcap, pcapng])
@pytest.mark.parametrize("compressed", [False, True])
def test_a_pipe_yields_the_complete_records_without_waiting_for_more(pipe, form, compressed):
    path, write = pipe
    packer = zlib.compressobj(wbits=31)

    def send(data):
        write(packer.compress(data) + packer.flush(zlib.Z_SYNC_FLUSH) if compressed else data)

    content, inside_third = form(RECORDS[:5]), len(form(RECORDS[:2])) + 9
    batches = read_capture(path)
    send(content[:inside_third])
    assert_same(next(batches), CLEAN[:2])
    send(content[inside_third:])
    assert_same(next(batches), CLEAN[2:5])
    assert is_stream(path)


@pytest.mark.parametrize("name", ["text", "Ethernet pcap", "Ethernet pcapng", "huge record", "huge block"])
def test_bad_input_on_an_open_pipe_is_refused_at_once(pipe, name):
    path, write = pipe
    content, cause = REFUSED[name]
    write(content[:1000])
    with pytest.raises(InputError, match=cause):
        next(read_capture(path))
