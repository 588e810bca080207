"""The link types that apctl reads, and what their headers say about a frame."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

from apctl.dot11.frames import UNKNOWN
from apctl.dot11.phy import UNKNOWN_MODE, Mode
from apctl.errors import InputError


class LinkType(IntEnum):
    BARE = 105
    PRISM = 119
    RADIOTAP = 127
    REPORTS = 147  # the first for private use; in a recording, the JSON of `reports`
    AVS = 163
    PPI = 192


class Radio(NamedTuple):
    """What the header that a driver puts before a frame says."""

    header_bytes: int
    tsft_us: int = UNKNOWN
    status: int = 0  # as in `Frames.status`
    has_fcs: bool = False
    padded: bool = False  # the 802.11 header is padded to a multiple of four bytes
    mode: Mode = UNKNOWN_MODE
    ampdu: int = UNKNOWN
    freq_mhz: int | None = None
    retried: bool = False  # a TX status counts retries, but shows the frame as it was queued
    no_psdu: bool = False  # no frame follows


# No clock runs this long; a larger timestamp is damage, and would overflow sums of 64 bits.
MAX_TSFT_US = (1 << 62) - 1

_OTHER_LINKS = {0: "loopback", 1: "Ethernet", 101: "raw IP", 113: "Linux cooked", 276: "Linux cooked"}


def link_type(number: int) -> LinkType | None:
    try:
        return LinkType(number)
    except ValueError:
        return None


def wrong_link_type(number: int) -> InputError:
    name = f" ({_OTHER_LINKS[number]})" if number in _OTHER_LINKS else ""
    return InputError(f"link type {number}{name} is not 802.11; capture on a monitor interface")


def tsft_or_unknown(tsft_us: int) -> int:
    """Drivers write zero when they have no timestamp."""
    return tsft_us if 0 < tsft_us <= MAX_TSFT_US else UNKNOWN
