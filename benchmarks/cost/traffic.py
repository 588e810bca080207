"""The busy cells that the benchmarks share, and captures of one."""

import random
import struct
from dataclasses import replace

import numpy as np

from apctl.dot11.edca import Ac
from apctl.parse import radiotap
from apctl.sim.cell import Cell
from apctl.sim.pcap import PcapWriter
from apctl.sim.scenario import Flow, Scenario, Stations
from tests.capture import containers, craft

_CALL = Flow(Ac.VO, load_mbps=0.064, arrivals="cbr", packet_bytes=160)

# Twenty stations, with and without RTS and aggregation.
BUSY = Scenario(
    stations=(
        Stations(4, rate_mbps=54),
        Stations(3, rate_mbps=65, rts=True),
        Stations(7, rate_mbps=130, ampdu=16),
        Stations(2, (Flow(Ac.BK),), rate_mbps=130, ampdu=16, rts=True),
        Stations(2, (Flow(Ac.VI, load_mbps=2),), rate_mbps=130, ampdu=4),
        Stations(2, (_CALL,)),
    )
)
# The same with faster A-MPDUs. Steered, they send over 10,000 frames a second.
FASTER = Scenario(tuple(replace(each, rate_mbps=390) if each.ampdu > 1 else each for each in BUSY.stations))
# A hundred stations at 80 MHz on two streams. Steered, they send over 80,000 frames a second.
WIFI_6 = Scenario(stations=(Stations(100, rate_mbps=1201, ampdu=128),))

_FILE_HEADER_BYTES = 24
_RECORD = struct.Struct("<4I")
_RATE_FIELDS = {radiotap.RATE: ("rate", 1), radiotap.HT: ("ht", 3), radiotap.VHT: ("vht", 12)}


def intervals(scenario):
    """What a monitor hears in each beacon interval under the operator's windows, for ever."""
    cell = Cell(scenario)
    while True:
        yield cell.step().frames


def write_capture(path, frame_count):
    """Write whole intervals until there are `frame_count` frames, and say how many there are."""
    written = 0
    with path.open("wb") as file:
        writer = PcapWriter(file)
        for frames in intervals(BUSY):
            writer.write(frames)
            written += len(frames)
            if written >= frame_count:
                break
    return written


def _records(content):
    """The offset and the record, for each in a capture that `write_capture` wrote."""
    at = _FILE_HEADER_BYTES
    while at < len(content):
        seconds, us, captured, original = _RECORD.unpack_from(content, at)
        end = at + _RECORD.size + captured
        yield at, craft.Record(seconds * 1_000_000 + us, content[end - captured : end], original)
        at = end


def write_start(path, source, frame_count):
    content = source.read_bytes()
    end = next(at for row, (at, _) in enumerate(_records(content)) if row == frame_count)
    path.write_bytes(content[:end])


def write_repeated(path, source, times):
    """The same traffic over and over, with the host's and the radio's clocks running on."""
    content = bytearray(source.read_bytes())
    offsets = np.array([at for at, _ in _records(content)])
    seconds = np.ndarray((len(content) - 8,), "<u4", content, strides=(1,))
    tsft_us = np.ndarray((len(content) - 8,), "<u8", content, strides=(1,))
    period_s = int(seconds[offsets[-1]] - seconds[offsets[0]]) + 1
    with path.open("wb") as file:
        file.write(content[:_FILE_HEADER_BYTES])
        for _ in range(times):
            file.write(content[_FILE_HEADER_BYTES:])
            seconds[offsets] += period_s
            tsft_us[offsets + _RECORD.size + radiotap.FIXED_BYTES] += period_s * 1_000_000


def write_with_mixed_layouts(path, source):
    """The same frames, each behind a radiotap header with its own choice of further fields and namespaces.

    Returns how many layouts that made.
    """
    rng, layouts = random.Random(1), set()
    with path.open("wb") as file:
        file.write(containers.pcap_header())
        for _, record in _records(source.read_bytes()):
            old_bytes = int.from_bytes(record.data[2:4], "little")
            header = _varied(rng, record.data[:old_bytes])
            layouts.add(radiotap.presence_words(header))
            data, original = header + record.data[old_bytes:], record.original + len(header) - old_bytes
            file.write(containers.pcap_record(craft.Record(record.time_us, data, original)))
    return len(layouts)


def _varied(rng, header):
    layout = radiotap.layout_in(header)
    rate_name, rate_bytes = _RATE_FIELDS[layout.rate_field]
    kept = {
        "tsft": (layout.tsft, 8),
        "flags": (layout.flags, 1),
        "channel": (layout.freq, 4),
        "tx_flags": (layout.tx_flags, 2),
        "ampdu": (layout.ampdu, 8),
        rate_name: (layout.rate, rate_bytes),
    }
    fields = {name: header[at : at + size] for name, (at, size) in kept.items() if at}
    return craft.radiotap_with_extras(rng, fields)
