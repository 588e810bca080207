"""Records written as pcap and pcapng files, in each of their variants."""

import struct

from apctl.parse.link import LinkType


def pcap_header(link=LinkType.RADIOTAP, order="<", magic=0xA1B2C3D4):
    return struct.pack(order + "IHHiIII", magic, 2, 4, 0, 0, 65535, link)


def pcap_record(record, order="<", ticks_per_us=1, extra=b""):
    seconds, us = divmod(record.time_us, 1_000_000)
    header = struct.pack(order + "4I", seconds, us * ticks_per_us, len(record.data), record.original)
    return header + extra + record.data


def pcap(records, link=LinkType.RADIOTAP, order="<", nanoseconds=False):
    header = pcap_header(link, order, 0xA1B23C4D if nanoseconds else 0xA1B2C3D4)
    return header + b"".join(pcap_record(record, order, 1000 if nanoseconds else 1) for record in records)


def patched_pcap(records):
    return pcap_header(magic=0xA1B2CD34) + b"".join(pcap_record(record, extra=bytes(8)) for record in records)


def _padded(data):
    return data + bytes(-len(data) % 4)


def block(block_type, body, order="<"):
    length = struct.pack(order + "I", len(_padded(body)) + 12)
    return struct.pack(order + "I", block_type) + length + _padded(body) + length


def option(code, value, order="<"):
    return struct.pack(order + "HH", code, len(value)) + _padded(value)


def section(order="<"):
    return block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1), order)


def interface(link=LinkType.RADIOTAP, order="<", resolution=None, offset_s=None):
    options = option(2, b"wlan0", order)
    if resolution is not None:
        options += option(9, bytes([resolution]), order)
    if offset_s is not None:
        options += option(14, struct.pack(order + "q", offset_s), order)
    return block(1, struct.pack(order + "HHI", link, 0, 0) + options + bytes(4), order)


def packet(record, number=0, order="<", ticks=None, obsolete=False):
    ticks = record.time_us if ticks is None else ticks
    source = struct.pack(order + "HH", number, 7) if obsolete else struct.pack(order + "I", number)
    fields = struct.pack(order + "4I", *divmod(ticks, 1 << 32), len(record.data), record.original)
    body = source + fields + _padded(record.data) + option(1, b"a comment", order)
    return block(2 if obsolete else 6, body, order)


def pcapng(records, link=LinkType.RADIOTAP, order="<", obsolete=False):
    packets = (packet(record, order=order, obsolete=obsolete) for record in records)
    return section(order) + interface(link, order) + b"".join(packets)


def pcapng_with_several_interfaces(records):
    """Ethernet first, then three radios with clocks of their own, and statistics among the packets."""
    offset_s = 1_600_000_000
    blocks = [section(), interface(link=1), interface(resolution=9), interface(offset_s=offset_s)]
    blocks.append(interface(resolution=0x80 | 30))
    for row, record in enumerate(records):
        binary_ticks = -(-(record.time_us << 30) // 1_000_000)
        ticks = (record.time_us * 1000 + 999, record.time_us - offset_s * 1_000_000, binary_ticks)
        blocks.append(packet(record, 1 + row % 3, ticks=ticks[row % 3]))
        if row % 7 == 0:
            blocks.append(packet(record, 0))
        if row % 150 == 0:
            blocks.append(block(5, bytes(12)))
    return b"".join(blocks)
