"""Writes `--record`'s file from a thread of its own, so that a slow disk never delays a decision."""

from __future__ import annotations

import logging
import queue
import threading
from collections.abc import Sequence
from pathlib import Path

from apctl.capture.recording import Recorder, keep_previous
from apctl.dot11.frames import Frames

log = logging.getLogger(__name__)

Packet = tuple[bytes, int]  # as captured, and its length before any cut

MAX_WAITING_BATCHES = 100  # ten seconds' worth, or more
CLOSE_WITHIN_S = 5.0


class RecordingThread:
    def __init__(self, path: Path, max_bytes: float) -> None:
        keep_previous(path)
        # A router keeps it in RAM, beside the saved state and hostapd's own files.
        self._recorder = Recorder(path, max_bytes, leave_room=True)
        self._waiting: queue.SimpleQueue[tuple[Frames, Sequence[Packet]] | None] = queue.SimpleQueue()
        self._behind = False
        self._thread = threading.Thread(target=self._write_all, name="recorder", daemon=True)
        self._thread.start()

    @property
    def active(self) -> bool:
        return not (self._behind or self._recorder.full)

    def add(self, rows: Frames, packets: Sequence[Packet]) -> None:
        """`packets` has one for each row that is a frame."""
        if self.active and self._waiting.qsize() >= MAX_WAITING_BATCHES:
            # A recording with a hole would replay to other decisions.
            log.warning("the recording ends here: the disk does not keep up")
            self._behind = True
        if self.active:
            self._waiting.put((rows, packets))

    def close(self) -> None:
        self._waiting.put(None)
        self._thread.join(CLOSE_WITHIN_S)

    def _write_all(self) -> None:
        with self._recorder:
            while (batch := self._waiting.get()) is not None:
                self._write(*batch)

    def _write(self, rows: Frames, packets: Sequence[Packet]) -> None:
        """A batch ends with a report."""
        times_us, start = rows.time_us.tolist(), 0
        for number, report in enumerate(rows.reports):
            if start < report.row:
                frames = zip(times_us[start : report.row], packets[start - number :], strict=False)
                self._recorder.add_frames((time_us, *packet) for time_us, packet in frames)
            self._recorder.add_report(times_us[report.row], report)
            start = report.row + 1
