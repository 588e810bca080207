"""A batch of frames as columns: what every source hands to the pipeline."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from apctl.dot11.edca import Edca
from apctl.dot11.radio import Report

# `kind` is type << 4 | subtype.
BEACON = 0x08
TRIGGER = 0x12
BLOCK_ACK_REQUEST = 0x18
BLOCK_ACK = 0x19
RTS = 0x1B
CTS = 0x1C
ACK = 0x1D
CF_END = 0x1E
DATA = 0x20
QOS_DATA = 0x28
# Rows that hold no frame. Only `time_us` means anything in them.
NO_PSDU = 0xFD  # a PPDU without one, such as a sounding
REPORT = 0xFE  # the place of one of `Frames.reports`
MALFORMED = 0xFF

# Bits of `flags`, the second byte of Frame Control.
TO_DS = 0x01
FROM_DS = 0x02
RETRY = 0x08

# Bits of `status`.
BAD_FCS = 0x01
OWN_TX = 0x02  # the radio's report of a frame that it sent
TRIGGERED = 0x04  # sent in answer to a Trigger frame, without contending

UNKNOWN = -1

# The columns that every source of `Frames` gives, in order, with their types.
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
ALL_COLUMNS = COLUMNS | {"freq_mhz": np.int32}  # with the one that a source may leave out
Row = tuple[int, int, int, int, int, int, int, int, int, int, int, float, float, int]  # of COLUMNS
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
        return replace(self, row=row)


_NO_FREQS = np.zeros(0, np.int32)
_Placed = TypeVar("_Placed", Beacon, Report)
_Rows = slice | NDArray[np.bool_] | NDArray[np.integer[Any]]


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
    reports: tuple[Report, ...] = ()
    freq_mhz: NDArray[np.int32] = field(default_factory=lambda: _NO_FREQS)  # of the channel; 0 when unknown

    def __post_init__(self) -> None:
        if len(self.freq_mhz) != len(self.time_us):  # the source left it out
            object.__setattr__(self, "freq_mhz", np.zeros(len(self.time_us), np.int32))

    def __len__(self) -> int:
        return len(self.time_us)

    def __getitem__(self, rows: _Rows) -> Frames:
        """The rows that a slice, a mask or an array of indices picks, with their beacons and reports."""
        columns = {name: getattr(self, name)[rows] for name in ALL_COLUMNS}
        beacons, reports = self._among(self.beacons, rows), self._among(self.reports, rows)
        return Frames(**columns, beacons=beacons, reports=reports)

    def _among(self, placed: tuple[_Placed, ...], rows: _Rows) -> tuple[_Placed, ...]:
        if not placed:
            return ()
        if isinstance(rows, slice) and rows.step is None:
            start, stop, _ = rows.indices(len(self))
            return tuple(replace(each, row=each.row - start) for each in placed if start <= each.row < stop)
        number = np.full(len(self), UNKNOWN)
        number[[each.row for each in placed]] = np.arange(len(placed))
        picked = number[rows]
        return tuple(replace(placed[picked[row]], row=row) for row in np.flatnonzero(picked >= 0).tolist())

    @staticmethod
    def of_report(time_us: int, report: Report) -> Frames:
        """A batch of one row, to be put among the frames at its time."""
        row = blank_row(time_us, REPORT)
        return replace(Frames.from_rows([row]), reports=(replace(report, row=0),))

    @staticmethod
    def empty() -> Frames:
        return _EMPTY

    @staticmethod
    def from_rows(rows: list[Row], beacons: Sequence[Beacon] = (), freq_mhz: Sequence[int] = ()) -> Frames:
        table = np.array(rows, dtype=_ROW_DTYPE)
        columns = {name: table[name] for name in COLUMNS}
        return Frames(**columns, beacons=tuple(beacons), reports=(), freq_mhz=np.array(freq_mhz, np.int32))

    @staticmethod
    def concatenate(batches: Sequence[Frames]) -> Frames:
        filled = [batch for batch in batches if len(batch)]
        if len(filled) <= 1:
            return filled[0] if filled else _EMPTY
        beacons: list[Beacon] = []
        reports: list[Report] = []
        first_row = 0
        for batch in filled:
            beacons += [beacon.at(first_row + beacon.row) for beacon in batch.beacons]
            reports += [replace(report, row=first_row + report.row) for report in batch.reports]
            first_row += len(batch)
        columns = {name: np.concatenate([getattr(batch, name) for batch in filled]) for name in ALL_COLUMNS}
        return Frames(**columns, beacons=tuple(beacons), reports=tuple(reports))


def blank_row(time_us: int, kind: int) -> Row:
    """A row that holds no frame."""
    return time_us, UNKNOWN, kind, 0, 0, UNKNOWN, UNKNOWN, 0, UNKNOWN, UNKNOWN, 0, 0.0, 0.0, UNKNOWN


_EMPTY = Frames.from_rows([])
