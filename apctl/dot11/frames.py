"""A batch of frames as columns: what every source hands to the pipeline."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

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

# The columns of `Frames`, in order, with their types.
COLUMNS: dict[str, type[np.generic]] = {
    "time_us": np.int64,
    "tsft_us": np.int64,
    "kind": np.uint8,
    "flags": np.uint8,
    "status": np.uint8,
    "receiver": np.int64,
    "transmitter": np.int64,
    "nav_us": np.int32,
    "tid": np.int8,
    "sequence": np.int16,
    "length": np.int32,
    "rate_mbps": np.float32,
    "preamble_us": np.float32,
    "ampdu": np.int64,
}
Row = tuple[int, int, int, int, int, int, int, int, int, int, int, float, float, int]
_ROW_DTYPE = np.dtype(list(COLUMNS.items()), align=True)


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

    def at(self, row: int) -> Beacon:
        """The same beacon at another place in a batch."""
        return Beacon(
            row,
            self.bssid,
            self.interval_us,
            self.short_slot,
            self.edca,
            self.parameter_set_count,
            self.ssid,
            self.freq_mhz,
        )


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

    def __getitem__(self, rows: slice | NDArray[np.bool_] | NDArray[np.integer[Any]]) -> Frames:
        """The rows that a slice, a mask or an array of indices picks, with the beacons among them."""
        columns = {name: getattr(self, name)[rows] for name in COLUMNS}
        return Frames(**columns, beacons=self._beacons_among(rows))

    def _beacons_among(
        self, rows: slice | NDArray[np.bool_] | NDArray[np.integer[Any]]
    ) -> tuple[Beacon, ...]:
        if not self.beacons:
            return ()
        if isinstance(rows, slice) and rows.step is None:
            start, stop, _ = rows.indices(len(self))
            return tuple(
                beacon.at(beacon.row - start) for beacon in self.beacons if start <= beacon.row < stop
            )
        number = np.full(len(self), UNKNOWN)
        number[[beacon.row for beacon in self.beacons]] = np.arange(len(self.beacons))
        picked = number[rows]
        return tuple(self.beacons[picked[row]].at(row) for row in np.flatnonzero(picked >= 0).tolist())

    @staticmethod
    def empty() -> Frames:
        return _EMPTY

    @staticmethod
    def from_rows(rows: list[Row], beacons: Sequence[Beacon] = ()) -> Frames:
        table = np.array(rows, dtype=_ROW_DTYPE)
        return Frames(**{name: table[name] for name in COLUMNS}, beacons=tuple(beacons))

    @staticmethod
    def concatenate(batches: Sequence[Frames]) -> Frames:
        filled = [batch for batch in batches if len(batch)]
        if len(filled) <= 1:
            return filled[0] if filled else _EMPTY
        beacons: list[Beacon] = []
        first_row = 0
        for batch in filled:
            beacons += [beacon.at(first_row + beacon.row) for beacon in batch.beacons]
            first_row += len(batch)
        columns = {name: np.concatenate([getattr(batch, name) for batch in filled]) for name in COLUMNS}
        return Frames(**columns, beacons=tuple(beacons))


_EMPTY = Frames.from_rows([])
