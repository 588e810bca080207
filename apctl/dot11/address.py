"""MAC addresses, held as 48-bit integers whose most significant byte is sent first."""

import re

NO_ADDRESS = -1
BROADCAST = 0xFFFFFFFFFFFF
GROUP_BIT = 1 << 40

_MAC = re.compile(r"[0-9a-f]{2}([:-]?)(?:[0-9a-f]{2}\1){4}[0-9a-f]{2}", re.IGNORECASE)


def parse_mac(text: str) -> int:
    if not _MAC.fullmatch(text.strip()):
        raise ValueError(f"{text!r} is not a MAC address such as 02:00:00:00:00:01")
    return int(re.sub("[:-]", "", text.strip()), 16)


def format_mac(address: int) -> str:
    return address.to_bytes(6, "big").hex(":")
