"""Feed mutated frames, reports and files to the parsers, and what they return to the pipeline.

    python -m tests.capture.fuzz [--frames N] [--reports N] [--files N] [--seed N] [CAPTURE ...]

Frames must parse alike one by one and in batches, and alike once they are trimmed or anonymised.
A report must survive being written again. A file may be refused with InputError. Anything else, a
numpy warning included, is a failure, and its seed repeats it.
"""

import argparse
import dataclasses
import gzip
import json
import logging
import random
import re
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from apctl.capture.files import read_capture
from apctl.core.pipeline import Pipeline
from apctl.dot11.frames import MALFORMED
from apctl.dot11.radio import Counters, Report, StationCounters, Survey
from apctl.errors import InputError
from apctl.parse.link import LinkType
from apctl.parse.pseudonyms import Pseudonyms
from apctl.parse.reports import read_report, write_report
from apctl.parse.trim import trim_record
from apctl.progress import Progress
from tests.capture import containers, craft
from tests.capture.craft import Record

FRAMES_PER_ROUND = 1000
REPORTS_PER_ROUND = 100
FILES_PER_ROUND = 100
REAL_FILE_BYTES = 16_000
EDGES = (
    0,
    1,
    0x7F,
    0x80,
    0xFF,
    0x7FFF,
    0x8000,
    0xFFFF,
    2**31 - 1,
    2**31,
    2**32 - 1,
    2**62 - 1,
    2**63,
    2**64 - 1,
)

JSON_EDGES = (
    *map(str, EDGES),
    str(2**53 - 1),
    "-1",
    "0.5",
    "1e-320",
    "1e999",
    "NaN",
    "null",
    "true",
    '"x"',
    "[]",
    "{}",
    "[" * 2000,
)
JSON_VALUE = re.compile(rb'(?<=[:\[,])(?:[0-9.]+|true|false|"[^"]*"|\[[^\]]*\]|\{[^{}]*\})(?=[,}\]])')


def mutate(rng, original):
    data = bytearray(original)
    for _ in range(rng.choice([1, 1, 1, 2, 4, 16])):
        if not data:
            break
        at, choice = rng.randrange(len(data)), rng.random()
        if choice < 0.35:
            data[at] ^= 1 << rng.randrange(8)
        elif choice < 0.55:
            data[at] = rng.randrange(256)
        elif choice < 0.8:
            edge = rng.choice(EDGES)
            value = edge.to_bytes(max(1, (edge.bit_length() + 7) // 8), rng.choice(["little", "big"]))
            data[at : at + len(value)] = value
        elif choice < 0.87:
            del data[at:]
        elif choice < 0.94:
            del data[at : at + rng.randrange(1, 9)]
        else:
            data[at:at] = rng.randbytes(rng.randrange(1, 9))
    return bytes(data)


def mutate_json(rng, packet):
    """Mostly valid JSON with other values, since a mutated byte seldom gets past the syntax."""
    if rng.random() < 0.2:
        return mutate(rng, packet)
    for _ in range(rng.choice([1, 1, 2, 8])):
        if values := list(JSON_VALUE.finditer(packet)):
            start, stop = rng.choice(values).span()
            packet = packet[:start] + rng.choice(JSON_EDGES).encode() + packet[stop:]
    return packet


def seed_reports():
    """A busy cell's counters, second by second, with the radio's setup now and then."""
    reports = []
    for second in range(REPORTS_PER_ROUND):
        totals = (second * rate for rate in (900_000, 20_000, 600, 300, 90, 1, 150_000, 9000))
        station = StationCounters(*totals, 3000, 65.0, 65.0)
        stations = {craft.CLIENT + number: station for number in range(5)}
        counters = Counters(stations, Survey(1000 * second, 970 * second, 60 * second))
        report = craft.FULL_REPORT if second % 10 == 0 else Report()
        reports.append(write_report(dataclasses.replace(report, counters=counters)))
    return reports


def recording(records, reports):
    blocks = [containers.section(), containers.interface(), containers.interface(LinkType.REPORTS)]
    for record, report in zip(records, reports, strict=False):
        blocks += [containers.packet(record), containers.packet(Record.whole(report, record.time_us), 1)]
    return b"".join(blocks)


def seed_frames():
    """Valid records of each link type."""
    bare = craft.some_frames(300)
    vendor_first = craft.radiotap(bytes(7), {"tsft": bytes(range(8)), "flags": b"\x20", "rate": b"\x16"})
    own = craft.radiotap(rate=b"\x0c", tx_flags=bytes(2), data_retries=b"\x01")
    others = (
        vendor_first,
        own,
        craft.radiotap(flags=b"\0", old_fcs=b"abcd", ht=b"\x07\x00\x07", ampdu=bytes(8)),
        craft.radiotap(tsft=bytes(range(8)), no_psdu=b"\0"),
        craft.radiotap(
            {"antenna": b"\0", "tlvs": craft.u_sig(320, ppdu_type=1) + craft.eht(13, 2)}, flags=b"\0"
        ),
        craft.radiotap(tlvs=craft.eht(5, ru_size=9, others=1) + craft.u_sig(80, uplink=True, ppdu_type=0)),
    )
    ht_extension = b"\x04\x00\x30\x00\x16" + bytes(47)
    return {
        LinkType.RADIOTAP: [record.data for record in craft.some_records(2000)]
        + [header + frame for header in others for frame in bare],
        LinkType.BARE: bare,
        LinkType.PPI: [craft.ppi(5, 54, 2412, more=ht_extension) + frame for frame in bare],
        LinkType.PRISM: [craft.prism(54, 6) + frame for frame in bare],
        LinkType.AVS: [craft.avs(5, 54, 6) + frame for frame in bare],
    }


def seed_files(captures):
    """Mostly short files, in which a mutation is likely to hit the container."""
    files = []
    for records in (craft.some_records(count, seed=count) for count in (1, 2, 3, 4, 6, 80)):
        files += [
            containers.pcap(records),
            containers.pcap(records, order=">", nanoseconds=True),
            containers.patched_pcap(records),
            containers.pcapng(records),
            containers.pcapng(records, order=">", obsolete=True) + containers.pcapng(records),
            containers.pcapng_with_several_interfaces(records),
            gzip.compress(containers.pcap(records), mtime=0),
        ]
    files += [recording(craft.some_records(count), seed_reports()) for count in (1, 2, 3, 5, 8, 40)]
    return files + [capture.read_bytes()[:REAL_FILE_BYTES] for capture in captures]


def decide(batches):
    pipeline = Pipeline([craft.AP])
    decisions = [decision for frames in batches for decision in pipeline.feed(frames)] + pipeline.finish()
    for result in (*decisions, *pipeline.stations()):
        json.dumps(result.to_json(), allow_nan=False)


def rewritten(records, rewrite):
    return [
        Record(time_us, rewrite(data, original), max(original, len(data)))
        for time_us, data, original in records
    ]


def fuzz_frames(rng, seeds, tally):
    link = rng.choice([LinkType.RADIOTAP] * 5 + list(seeds))
    records, time_us = [], 10**15
    for data in rng.choices(seeds[link], k=FRAMES_PER_ROUND):
        data = mutate(rng, data)
        time_us += rng.randrange(1000) if rng.random() < 0.999 else rng.randrange(-(10**10), 10**10)
        original = len(data) if rng.random() < 0.9 else rng.choice(EDGES) % 2**32
        records.append(Record(time_us, data, original))
    frames = craft.parse(*records, link=link)
    assert len(frames) == len(records)
    if link == LinkType.RADIOTAP:
        craft.assert_same(craft.parse_as_batch(link, rewritten(records, trim_record)), frames)
        anonymous = craft.parse_as_batch(link, rewritten(records, Pseudonyms().record))
        assert [beacon.edca for beacon in anonymous.beacons] == [beacon.edca for beacon in frames.beacons]
        anonymous = dataclasses.replace(anonymous, beacons=frames.beacons)
        craft.assert_same(anonymous, frames, but=("receiver", "transmitter"))
    decide([frames])
    tally["frames"] += len(frames)
    tally["malformed frames"] += int(np.sum(frames.kind == MALFORMED))


def fuzz_reports(rng, seeds, tally):
    step_us = rng.choice([1, 100_000, 1_000_000])
    packets = (mutate_json(rng, packet) for packet in seeds)
    records = [Record.whole(packet, 10**15 + number * step_us) for number, packet in enumerate(packets)]
    frames = craft.parse_as_batch(LinkType.REPORTS, records)
    assert len(frames) == len(records)
    for report in frames.reports:
        assert read_report(write_report(report), report.row) == report
    decide([frames])
    tally["reports"] += len(frames)
    tally["malformed reports"] += len(frames) - len(frames.reports)


def fuzz_files(rng, seeds, tally):
    with tempfile.NamedTemporaryFile() as file:
        for content in rng.choices(seeds, k=FILES_PER_ROUND):
            file.seek(0)
            file.write(mutate(rng, content))
            file.truncate()
            file.flush()
            batches = []
            try:
                batches.extend(read_capture(file.name))
            except InputError:
                tally["refused files"] += 1
            decide(batches)
            tally["files"] += 1


def fuzz(frames, reports, files, seed=0, captures=()):
    tally = Counter()
    jobs = (
        (fuzz_frames, seed_frames(), -(-frames // FRAMES_PER_ROUND)),
        (fuzz_reports, seed_reports(), -(-reports // REPORTS_PER_ROUND)),
        (fuzz_files, seed_files(captures), -(-files // FILES_PER_ROUND)),
    )
    with warnings.catch_warnings(action="error"):
        for one_round, seeds, rounds in jobs:
            with Progress(one_round.__name__, total=rounds) as bar:
                for number in range(rounds):
                    try:
                        one_round(random.Random(seed + number), seeds, tally)
                    except Exception as error:
                        error.add_note(
                            f"in {one_round.__name__}; --seed {seed + number} starts with this round"
                        )
                        raise
                    bar.update(number + 1)
    return tally


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("captures", nargs="*", type=Path, help="real captures to mutate too")
    parser.add_argument("--frames", type=int, default=1_000_000)
    parser.add_argument("--reports", type=int, default=100_000)
    parser.add_argument("--files", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    tally = fuzz(args.frames, args.reports, args.files, args.seed, args.captures)
    print("survived:", ", ".join(f"{count:,} {what}" for what, count in sorted(tally.items())))


if __name__ == "__main__":
    sys.exit(main())
