"""`apctl replay`, through the real command."""

import gzip
import html
import io
import itertools
import json
import os
import random
import re
import select
import signal
import struct
import subprocess
from dataclasses import replace

import pytest

from apctl.core.decision import State
from apctl.dot11.edca import AcParams
from apctl.dot11.frames import Frames
from apctl.dot11.radio import Report, Setup
from apctl.replay.bss_counts import MAX_BSSS, BssCounts
from apctl.replay.source import LOOK_AHEAD_FRAMES
from apctl.replay.summary import Summary
from apctl.sim.cell import Cell
from apctl.sim.pcap import PcapWriter, RecordingWriter
from apctl.sim.scenario import MONITORS, Scenario, Stations
from tests.capture import craft
from tests.capture.containers import pcap, pcap_header, pcap_record
from tests.capture.craft import Record
from tests.report.decisions import decision

BSSID = "02:aa:bb:cc:dd:01"
OTHER = 0x02AABBCCDD02
CONTRACT_KEYS = {"cwmin", "cwmax", "stations", "p_obs", "p_target", "frames", "retries"}
PATIENCE_S = 120


def heard(time_s, frame, bssid=craft.AP):
    frame = frame.replace(craft.mac(craft.AP), craft.mac(bssid))
    return Record.whole(craft.radiotap(rate=bytes([108])) + frame, round(time_s * 1e6))


def quiet_cell(seconds=5, ssid=b"cell"):
    """Each tenth of a second: a beacon and one BE frame, of which every fifth is a retry."""
    records = []
    for tenth in range(seconds * 10):
        records.append(heard(1 + tenth / 10, craft.beacon(craft.wmm(), ssid=ssid)))
        records.append(heard(1.05 + tenth / 10, craft.qos_data(sequence=tenth, retry=tenth % 5 == 0)))
    return records


def ticks_of(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def total(ticks, key, ac="BE"):
    return sum(tick["ac"][ac][key] for tick in ticks)


@pytest.fixture
def save(tmp_path):
    def write(content, name="air.pcap"):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return write


@pytest.fixture(scope="module")
def congested(tmp_path_factory):
    path = tmp_path_factory.mktemp("captures") / "congested.pcap"
    cell = Cell(Scenario(stations=(Stations(30),)))
    with path.open("wb") as file:
        writer = PcapWriter(file)
        for _ in range(60):
            writer.write(cell.step().frames)
    return path


@pytest.fixture
def start(apctl):
    """Start a replay of standard input, with unbuffered pipes."""
    processes = []

    def started(*flags):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        processes.append(subprocess.Popen([*apctl.command, "replay", "-", *flags], bufsize=0, **pipes))
        return processes[-1]

    yield started
    for process in processes:
        with process:
            process.kill()


def next_line(pipe):
    assert select.select([pipe], [], [], PATIENCE_S)[0], "nothing was printed"
    return pipe.readline()


def test_real_captures_give_the_counts_of_tshark_and_change_nothing(apctl, shared):
    expected = json.loads((shared / "captures/expected.json").read_text())
    assert sorted(expected) == sorted(path.name for path in (shared / "captures").glob("*.pcap*"))
    for name, truth in expected.items():
        result = apctl("replay", shared / "captures" / name, "--json", check=True)
        ticks = ticks_of(result)
        counts = {ac: {key: total(ticks, key, ac) for key in each} for ac, each in truth["uplink"].items()}
        assert truth["bssid"] in result.stderr, name
        assert counts == truth["uplink"], name
        assert [tick["reason"] for tick in ticks if tick["state"] == "controlling"] == [], name


def test_ticks_follow_the_clock_carry_every_key_and_sum_to_the_capture(apctl, save):
    ticks = ticks_of(apctl("replay", save(pcap(quiet_cell())), "--json", check=True))
    assert (total(ticks, "frames"), total(ticks, "retries")) == (50, 10)
    steps = [later["t"] - earlier["t"] for earlier, later in itertools.pairwise(ticks[:-1])]
    assert steps == pytest.approx([0.1024] * len(steps))
    for tick in ticks:
        assert list(tick["ac"]) == ["BK", "BE", "VI", "VO"]
        assert all(ac.keys() >= CONTRACT_KEYS for ac in tick["ac"].values())
        assert tick["ac"]["VI"]["p_obs"] is None


def test_a_pipe_gzip_and_a_report_do_not_change_the_ticks(apctl, congested, tmp_path):
    from_file = apctl("replay", congested, "--json", check=True).stdout
    assert apctl("replay", "-", "--json", stdin=gzip.compress(congested.read_bytes(), 1)).stdout == from_file
    assert apctl("replay", congested, "--json", "--report", tmp_path / "r.html").stdout == from_file
    page = (tmp_path / "r.html").read_text()
    assert "<h1>apctl would help here" in page
    assert page.count('class="strip"') == 30


def test_people_see_each_change_and_then_the_verdict(apctl, congested):
    output = apctl("replay", congested, check=True).stdout
    assert "BE 15/1023 -> " in output.splitlines()[0]
    assert output.split("\n\n")[-1].startswith("Verdict: apctl would help here, by about")


def test_people_see_txop_limits_and_the_aps_queues_in_changes_and_in_the_table():
    summary, before = Summary("air", craft.AP), decision(0)
    queues = (before.ap[0], AcParams(31, 63, 3, 2048), *before.ap[2:])
    summary.add(before)
    line = summary.add(replace(decision(1, State.CONTROLLING, txop_us=4096), ap=queues))
    assert "BE TXOP 0 -> 4096 us, AP's BE 15/63 -> 31/63, AP's BE TXOP 0 -> 2048 us: a reason" in line
    assert ("BE", "15/1023", "3", "4096", "31/63", "3", "2048") in summary.tables()["Parameters at the end"]


def test_a_recording_of_counters_alone_has_a_summary_and_a_page_that_claim_no_frames(apctl, tmp_path):
    cell = Cell(Scenario(stations=(Stations(12, rate_mbps=6),), monitor=MONITORS["none"]))
    setup = Setup(cell.parameters, cell.parameters, freq_mhz=5180)
    with (tmp_path / "air.pcapng").open("wb") as file:
        writer = RecordingWriter(file)
        writer.write(Frames.of_report(0, Report(setup=setup, listening=False)))
        for _ in range(100):
            writer.write(cell.step().frames)
    output = apctl("replay", tmp_path / "air.pcapng", "--report", tmp_path / "r.html", check=True).stdout
    page = html.unescape((tmp_path / "r.html").read_text())
    for words in ("not named, on 5180 MHz", "no frames and 10 readings of the driver's counters"):
        assert words in output
        assert words in page
    assert re.search(r"^BE +- +- ", output, re.MULTILINE)
    assert not re.search(r"nan\b|inf\b", page)


def test_a_trial_on_a_file_says_that_it_needs_a_closed_loop(apctl, save):
    cell, file = Cell(Scenario(stations=(Stations(12, rate_mbps=6),))), io.BytesIO()
    writer = PcapWriter(file)
    for _ in range(150):
        writer.write(cell.step().frames)
    output = apctl("replay", save(file.getvalue()), "--trial", "--seed", "1", check=True).stdout
    assert "Verdict: The parameters did not come into force." in output


def test_settings_reach_the_pipeline(apctl, congested, save):
    config = save(b"[ac.be]\nexclude = true", "apctl.toml")
    ticks = ticks_of(apctl("replay", congested, "--json", "--config", config, check=True))
    assert {tick["ac"]["BE"]["cwmin"] for tick in ticks} == {15}


def test_an_ssid_stays_text(apctl, save):
    capture = save(pcap(quiet_cell(ssid="\x1b[2J\né".encode() + b"\xff")))
    output = apctl("replay", capture, check=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}).stdout
    assert r'"\x1b[2J\n\xe9\xff"' in output
    assert "Verdict: apctl is not needed here" in output


def test_the_busiest_bss_is_the_one_with_most_uplink_even_if_it_comes_last(apctl, save):
    late = [heard(7 + number / 100, craft.qos_data(sequence=number), OTHER) for number in range(60)]
    capture = save(pcap(quiet_cell() + late))
    result = apctl("replay", capture, "--json", check=True)
    assert "02:aa:bb:cc:dd:02" in result.stderr
    assert total(ticks_of(result), "frames") == 60
    assert total(ticks_of(apctl("replay", capture, "--json", "--bssid", BSSID.upper())), "frames") == 50


@pytest.mark.parametrize(
    ("early", "late"),
    [(50, 40), (50, 60), (50, 500), (0, 60)],
    ids=["guessed right", "overtaken at the end", "given up", "nothing to guess from"],
)
def test_a_long_file_gives_the_ticks_of_its_busiest_bss_whatever_its_start(apctl, save, early, late):
    start = [heard(1, craft.qos_data(sequence=number)) for number in range(early)]
    end = [heard(3, craft.qos_data(sequence=number), OTHER) for number in range(late)]
    filler = pcap_record(heard(2, craft.ack())) * 2 * LOOK_AHEAD_FRAMES
    capture = save(pcap(start) + filler + b"".join(map(pcap_record, end)) + b"cut")
    busiest = BSSID if early > late else "02:aa:bb:cc:dd:02"
    result = apctl("replay", capture, "--json", check=True)
    assert total(ticks_of(result), "frames") == max(early, late)
    assert result.stdout == apctl("replay", capture, "--json", "--bssid", busiest).stdout
    assert [result.stderr.count(words) for words in ("following", busiest, "cut short")] == [1, 1, 1]


def test_a_flood_of_random_bssids_neither_grows_the_bss_counts_nor_unseats_the_busiest():
    bss_counts, rng = BssCounts(), random.Random(1)
    for _ in range(5):
        flood = [heard(1, craft.qos_data(), rng.getrandbits(40)) for _ in range(MAX_BSSS // 2)]
        bss_counts.add(craft.parse_as_batch(craft.LinkType.RADIOTAP, [*flood, *quiet_cell(1)]))
    assert bss_counts.ranking()[0] == craft.AP
    assert bss_counts.uplink_frames(craft.AP) == 50
    assert len(bss_counts.ranking()) <= MAX_BSSS


@pytest.mark.parametrize("flags", [("--bssid", BSSID), ()])
def test_a_tick_is_printed_without_waiting_for_more_input(start, flags):
    process = start("--json", *flags)
    process.stdin.write(pcap(quiet_cell()[:4]))
    assert json.loads(next_line(process.stdout))["ac"]["BE"]["frames"] == 1


def test_a_stream_names_a_bss_that_turns_out_busier_than_its_choice(start):
    process = start("--json")
    process.stdin.write(pcap(quiet_cell(1)))
    assert BSSID.encode() in next_line(process.stderr)
    late = b"".join(pcap_record(heard(3, craft.qos_data(), OTHER)) for _ in range(20))
    assert b"--bssid 02:aa:bb:cc:dd:02" in process.communicate(late, PATIENCE_S)[1]


def test_ctrl_c_on_a_stream_still_gives_the_verdict(start, congested):
    process = start("--bssid", "02:00:00:00:00:01")
    process.stdin.write(congested.read_bytes())
    assert b"->" in next_line(process.stdout)
    process.send_signal(signal.SIGINT)
    assert process.wait(PATIENCE_S) == 130
    assert b"Verdict: " in process.stdout.read()
    assert process.stderr.read() == b""


def test_a_closed_output_pipe_ends_it_quietly(start):
    process = start("--json", "--bssid", BSSID)
    process.stdout.close()
    process.stdin.write(pcap(quiet_cell()))
    assert process.wait(PATIENCE_S) == 0
    assert process.stderr.read() == b""


def test_a_cut_last_record_gives_the_full_result_and_one_warning(apctl, save):
    result = apctl(
        "replay", save(pcap([*quiet_cell(), heard(6, craft.qos_data())])[:-30]), "--json", check=True
    )
    assert total(ticks_of(result), "frames") == 50
    assert result.stderr.count("cut short") == 1


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"station,rate\n1,54\n" * 9, "pcap"),
        (pcap_header(), "no frames"),
        (pcap_header(link=1) + pcap_record(Record.whole(bytes(60))), "link type"),
        (pcap_header() + struct.pack("<IIII", 1, 0, 0xFFFFFFF0, 0xFFFFFFF0) + bytes(99), "4294967280"),
        (pcap([heard(1, craft.ack())]), "--bssid"),
    ],
    ids=["empty", "text", "header only", "ethernet", "impossible length", "no BSS"],
)
def test_a_bad_capture_gets_exit_2_and_the_cause(apctl, save, content, cause):
    for result in (apctl("replay", save(content), "--json"), apctl("replay", "-", stdin=content)):
        assert (result.returncode, result.stdout) == (2, "")
        assert cause in result.stderr.rpartition("air.pcap")[2].replace(",", "")


@pytest.mark.parametrize(
    ("name", "cause"), [("absent", "No such file"), (".", "directory"), ("/dev/zero", "pcap")]
)
def test_what_is_no_capture_is_refused_at_once(apctl, tmp_path, name, cause):
    result = apctl("replay", tmp_path / name)
    assert result.returncode == 2
    assert cause in result.stderr


def test_a_bssid_that_never_appears_is_an_error_that_names_those_that_do(apctl, save):
    result = apctl("replay", save(pcap(quiet_cell())), "--bssid", "02:00:00:00:00:99")
    assert (result.returncode, result.stdout) == (2, "")
    assert f"never appears; the busiest there: {BSSID} (50 uplink frames)" in result.stderr
