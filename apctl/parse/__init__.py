"""Bytes to `Frames`, with no I/O.

`stream` splits a capture into records, with `pcap` or `pcapng`. `batch` parses many records at once
with numpy; `single` parses them one by one, which is cheaper for a few and covers the rare formats.
Both take their knowledge of the formats from `radiotap`, `mac` and `beacon`. `reports` is the JSON
in a recording. For writing one, `trim` cuts the payload away and `pseudonyms` replaces the names.

scapy does this job at under a thousand frames a second, too slow for a busy cell. It is the oracle
in this package's tests instead.
"""
