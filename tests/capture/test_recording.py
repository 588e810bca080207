"""A recording reads back as what was written, holds no payload, and stops cleanly."""

import dataclasses
import json
import resource
import subprocess
import sys

import pytest

from apctl.capture.files import read_capture
from apctl.capture.recording import Recorder
from apctl.daemon.listen.recording_thread import RecordingThread
from apctl.dot11.frames import MALFORMED, REPORT, Frames
from apctl.dot11.radio import Counters, Report, StationCounters, Survey
from apctl.errors import InputError
from apctl.parse.link import LinkType
from apctl.parse.reports import read_report, write_report
from apctl.parse.stream import CaptureParser
from tests.capture import containers, craft
from tests.capture.craft import AP, CLIENT, FULL_REPORT, Record, assert_same, radiotap

RECORDS = craft.some_records(300)
CLEAN = craft.parse(*RECORDS)
SECRET = b"private!"


def read(path):
    return Frames.concatenate(list(read_capture(path)))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "recording.pcapng"


@pytest.mark.parametrize(
    "report",
    [
        FULL_REPORT,
        Report(),
        Report(listening=False),
        Report(counters=Counters()),
        Report(counters=Counters({})),
    ],
)
def test_a_report_reads_back_whole(report):
    assert read_report(write_report(report)) == report


def test_counters_have_the_documented_keys_and_unknown_ones_are_skipped():
    document = {
        "survey": {"time_ms": 1000, "busy_ms": 900},
        "stations": {"02:aa:bb:cc:dd:10": {"rx_bytes": 7, "backlog_bytes": 0}},
    }
    report = Report(counters=Counters({CLIENT: StationCounters(7, backlog_bytes=0)}, Survey(1000, 900)))
    assert json.loads(write_report(report)) == document
    for table in (document, document["survey"], *document["stations"].values()):
        table["later"] = [{"rx_bytes": 1}]
    assert read_report(json.dumps(document).encode()) == report


@pytest.mark.parametrize(
    "value",
    ["-1", "NaN", "Infinity", "1e999", str(2**64 - 1), "9" * 5000, '"7"', "true", "null", "[7]", "{}"],
    ids=lambda value: value[:9],
)
def test_an_unusable_value_is_unknown_and_spares_the_rest(value):
    packet = """{"survey": {"time_ms": 5, "busy_ms": X}, "setup": X, "stations":
        {"02:aa:bb:cc:dd:10": {"rx_bytes": X, "rx_rate_mbps": X, "tx_bytes": 3}, "nobody": {}}}"""
    expected = Report(counters=Counters({CLIENT: StationCounters(tx_bytes=3)}))
    assert read_report(packet.replace("X", value).encode()) == expected


@pytest.mark.parametrize(
    "packet", [b"", b"{", b"[]", b"7", b"\xff\xfe\xfd", b'{"a":' * 50_000], ids=lambda packet: str(packet[:5])
)
def test_an_unusable_packet_is_one_malformed_row(packet):
    assert craft.parse(b"{}", packet, b"{}", link=LinkType.REPORTS).kind.tolist() == [
        REPORT,
        MALFORMED,
        REPORT,
    ]


@pytest.mark.parametrize("piece_bytes", [7, 1 << 20])
def test_frames_and_reports_come_back_in_their_order(path, piece_bytes):
    with Recorder(path, 1 << 20) as recorder:
        recorder.add_report(5, FULL_REPORT)
        recorder.add_frames(RECORDS[:100])
        recorder.add_report(3, Report(listening=False))
        recorder.add_frames([])
        recorder.add_frames(RECORDS[100:])
        content, parser = path.read_bytes(), CaptureParser()  # while it is still open
        assert not recorder.full
    pieces = (content[at : at + piece_bytes] for at in range(0, len(content), piece_bytes))
    frames = Frames.concatenate([batch for piece in pieces for batch in parser.feed(piece)])
    first, second = Frames.of_report(5, FULL_REPORT), Frames.of_report(3, Report(listening=False))
    assert_same(frames, Frames.concatenate([first, CLEAN[:100], second, CLEAN[100:]]))


def test_no_payload_is_written(path):
    management = b"\x40" + craft.beacon(ssid=SECRET)[1:]
    frames = [
        craft.qos_data(payload=SECRET),
        craft.beacon(craft.element(221, SECRET), craft.wmm(), craft.element(48, SECRET)),
        management,
        craft.ack() + SECRET,
        b"\x03" + SECRET * 9,
    ]
    records = [Record.whole(radiotap() + frame) for frame in frames]
    records += [Record.whole(SECRET * 9), Record.whole(radiotap(flags=b"\x40") + craft.beacon(ssid=SECRET))]
    with Recorder(path, 1 << 20) as recorder:
        recorder.add_frames(records)
    assert SECRET[:3] not in path.read_bytes()
    assert_same(read(path), craft.parse(*records))


def test_wireshark_opens_it(path, need):
    with Recorder(path, 1 << 20) as recorder:
        recorder.add_report(0, FULL_REPORT)
        recorder.add_frames(RECORDS)
    argv = [need("tshark"), "-n", "-r", path, "-T", "fields", "-e", "frame.len", "-e", "_ws.malformed"]
    lines = subprocess.run(argv, capture_output=True, text=True, check=True).stdout.splitlines()
    assert lines[1:] == [f"{record.original}\t" for record in RECORDS]


def test_it_stops_at_its_bound(path, caplog):
    recorder = Recorder(path, 5000)
    recorder.add_frames(RECORDS)
    recorder.add_report(0, Report())
    assert recorder.full
    assert 4800 < path.stat().st_size <= 5000
    frames = read(path)
    assert_same(frames, CLEAN[: len(frames)])
    assert ["its bound" in message for message in caplog.messages] == [True]


def test_a_disk_that_takes_no_more_leaves_whole_records(path, caplog, checkout):
    program = (
        "import sys; from apctl.capture.recording import Recorder; from tests.capture import craft;"
        "recorder = Recorder(sys.argv[1], 1e6); recorder.add_frames(craft.some_records(300));"
        "assert recorder.full"
    )
    subprocess.run(
        [sys.executable, "-B", "-c", program, path],
        cwd=checkout,
        check=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (5001, 5001)),
    )
    frames = read(path)
    assert len(frames) > 30
    assert_same(frames, CLEAN[: len(frames)])
    assert not caplog.messages


def test_the_file_is_new_and_only_its_owners(path):
    path.write_text("old")
    path.chmod(0o666)
    path.with_name("second name").hardlink_to(path)
    Recorder(path, 1000).close()
    assert path.stat().st_mode & 0o777 == 0o600
    assert path.with_name("second name").read_text() == "old"


def test_only_a_recording_is_replaced(path):
    other = path.with_name("hostapd.conf")
    other.write_text("interface=wlan0")
    with pytest.raises(InputError, match="would overwrite"):
        Recorder(other, 1000)
    assert other.read_text() == "interface=wlan0"
    other.write_text("")  # as mktemp leaves it
    for _ in range(2):
        Recorder(other, 1000).close()


def test_the_daemon_keeps_the_last_recording_that_holds_anything(path):
    with Recorder(path, 1 << 20) as recorder:
        recorder.add_frames(craft.some_records(30))
    crash = path.read_bytes()
    for _ in range(2):
        RecordingThread(path, 1 << 20).close()
    assert path.with_name(path.name + ".1").read_bytes() == crash
    assert len(path.read_bytes()) < len(crash)


def test_keeping_a_recording_overwrites_no_other_file(path):
    log, rotated = path.with_name("log"), path.with_name("log.1")
    with Recorder(log, 1 << 20) as recorder:
        recorder.add_frames(craft.some_records(30))
    rotated.write_text("yesterday")
    with pytest.raises(InputError, match=r"log\.1: that would overwrite"):
        RecordingThread(log, 1 << 20)
    assert rotated.read_text() == "yesterday"


def test_a_link_a_folder_or_a_missing_folder_is_refused(path):
    path.symlink_to("elsewhere")
    for target, cause in ((path, "symbolic link"), (path.parent, "not a regular"), (path / "a", "No such")):
        with pytest.raises(InputError, match=cause):
            Recorder(target, 1000)
    assert not path.with_name("elsewhere").exists()


NEIGHBOUR = [
    record._replace(
        data=record.data.replace(craft.mac(AP), craft.mac(AP + 1)), time_us=record.time_us % 10**6
    )
    for record in RECORDS
]
COUNTERS_ONLY = dataclasses.replace(FULL_REPORT, setup=None)


@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize(
    ("report", "records", "said"),
    [
        (FULL_REPORT, [], "following 02:aa:bb:cc:dd:01"),
        (FULL_REPORT, NEIGHBOUR, "following 02:aa:bb:cc:dd:01"),
        (COUNTERS_ONLY, [], "counters, which name no BSS"),
    ],
    ids=["no frames", "a busier neighbour", "no setup"],
)
def test_replay_follows_the_radio_that_was_recorded(apctl, path, report, records, said, piped):
    with Recorder(path, 1 << 20) as recorder:
        recorder.add_report(0, report)
        recorder.add_frames(records)
        recorder.add_report(1_000_000, COUNTERS_ONLY)
    done = apctl("replay", "-" if piped else path, "--json", stdin=path.read_bytes(), check=True)
    assert said in done.stderr
    assert "busier" not in done.stderr


def test_reports_may_be_a_capture_of_their_own(path):
    path.write_bytes(containers.pcap([Record.whole(write_report(FULL_REPORT), 9)], LinkType.REPORTS))
    assert_same(read(path), Frames.of_report(9, FULL_REPORT))
