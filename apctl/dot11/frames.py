"""A batch of frames as columns: what every source hands to the pipeline."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from apctl.dot11.edca import Edca

# `kind` is type << 4 | subtype.
BEACON = 0x08
BLOCK_ACK_REQUEST = 0x18
BLOCK_ACK = 0x19
RTS = 0x1B
CTS = 0x1C
ACK = 0x1D
CF_END = 0x1E
DATA = 0x20
QOS_DATA = 0x28
MALFORMED = 0xFF  # only `time_us` means anything in such a row

# Bits of `flags`, the second byte of Frame Control.
TO_DS = 0x01
FROM_DS = 0x02
RETRY = 0x08

# Bits of `status`.
BAD_FCS = 0x01
OWN_TX = 0x02  # the radio's report of a frame that it sent

UNKNOWN = -1


@dataclass(frozen=True, slots=True)
class Beacon:
    """What one intact beacon says about its BSS."""

    row: int  # its place in the batch
    bssid: int
    interval_us: int
    short_slot: bool
    edca: Edca | None  # None when WMM is off, or the capture cut the element away
    parameter_set_count: int | None
    ssid: bytes
    freq_mhz: int | None


@dataclass(frozen=True, slots=True)
class Frames:
    """One row per captured record, in capture order. Integers that a frame lacks are UNKNOWN."""

    time_us: NDArray[np.int64]  # the capturing host's timestamp
    tsft_us: NDArray[np.int64]  # the radio's timestamp
    kind: NDArray[np.uint8]
    flags: NDArray[np.uint8]
    status: NDArray[np.uint8]
    receiver: NDArray[np.int64]
    transmitter: NDArray[np.int64]  # CTS and ACK have none; a control frame's group bit is cleared
    nav_us: NDArray[np.int32]  # the Duration field; 0 where it holds something else
    tid: NDArray[np.int8]  # of QoS frames, BlockAck and BlockAckReq
    sequence: NDArray[np.int16]  # sequence number; the starting one in BlockAck and BlockAckReq
    length: NDArray[np.int32]  # bytes of the MPDU on the air, with its FCS, however it was cut
    rate_mbps: NDArray[np.float32]  # 0 when the capture does not say
    preamble_us: NDArray[np.float32]  # PHY preamble and header; 0 when the rate is unknown
    ampdu: NDArray[np.int64]  # the reference number that the frames of one A-MPDU share
    beacons: tuple[Beacon, ...] = ()

    def __len__(self) -> int:
        return len(self.time_us)
