"""Puts frames and reports into one order of time: all that the pipeline learns, and a recording holds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from apctl.daemon.listen.recording_thread import Packet
from apctl.dot11.frames import REPORT, Frames, blank_row
from apctl.dot11.radio import Report

# The verdict takes a step of over a second between decisions for a hole in a capture, not for time watched.
MAX_STEP_US = 900_000


class Timeline:
    def __init__(self, record: Callable[[Frames, Sequence[Packet]], None] | None = None) -> None:
        """`record` is given all that is taken, with the packets of its frames."""
        self._record = record
        self._listening = False  # as of the last `take`
        self._will_listen = False
        self._stated = False  # the taker knows whether anybody listens
        self._frames: list[Frames] = []
        self._packets: list[Packet] = []  # of those frames, while a recording wants them
        self._reports: list[tuple[int, Report]] = []
        self._skipped_poll: tuple[int, Report] | None = None
        self._taken_us = 0

    def add_frames(self, frames: Frames, packets: Sequence[Packet] = ()) -> None:
        if len(frames):
            self._frames.append(frames)
            self._packets += packets

    def add_report(self, time_us: int, report: Report) -> None:
        self._reports.append((max(time_us, self._taken_us), report))

    def set_listening(self, time_us: int, listening: bool) -> None:
        if listening != self._will_listen:
            self._will_listen = listening
            self.add_report(time_us, Report(listening=listening))

    def mark_lost(self, from_us: int, until_us: int) -> None:
        """Say that nobody listened in this time, which is the latest so far, whatever was said before."""
        self._reports = [each for each in self._reports if each[0] < from_us or each[1].listening is None]
        self.add_report(from_us, Report(listening=False))
        if self._will_listen:
            self.add_report(until_us, Report(listening=True))

    def skip(self, until_us: int) -> None:
        """Forget all up to `until_us` but the last poll, without which any sender would count as a client."""
        rows, _ = self._cut(until_us)
        for report in rows.reports:
            if report.counters:
                self._skipped_poll = int(rows.time_us[report.row]), replace(report, listening=False)
        self._stated = False

    def take(self, until_us: int) -> Frames:
        """All up to `until_us`, without the frames that came while nobody was said to listen.

        The last row is a report at `until_us`, with no news if there is none, which lets time pass.
        What turns up later for a time that has been taken is moved to the end of that time.
        """
        if not self._stated:
            self._stated = True
            first_us = min([until_us, *(time_us for time_us, _ in self._reports)])
            self._reports.insert(0, (max(first_us, self._taken_us), Report(listening=self._listening)))
            if self._skipped_poll is not None:
                self._reports.insert(0, self._skipped_poll)
        rows, packets = self._cut(until_us)
        if self._record:
            self._record(rows, packets)
        return rows

    def _cut(self, until_us: int) -> tuple[Frames, list[Packet]]:
        until_us = max(until_us, self._taken_us)
        due = sorted((each for each in self._reports if each[0] <= until_us), key=lambda each: each[0])
        self._reports = [each for each in self._reports if each[0] > until_us]
        if not due or due[-1][0] < until_us:
            due.append((until_us, Report()))
        if self._stated and self._taken_us:
            due = _without_long_steps(self._taken_us, due)
        listening = [self._listening]
        for _, report in due:
            listening.append(listening[-1] if report.listening is None else report.listening)
        rows = replace(
            Frames.from_rows([blank_row(time_us, REPORT) for time_us, _ in due]),
            reports=tuple(replace(report, row=row) for row, (_, report) in enumerate(due)),
        )
        packets: list[Packet] = []
        if self._frames:
            rows, packets = self._among_frames(rows, listening)
        self._listening, self._taken_us = listening[-1], until_us
        return rows, packets

    def _among_frames(self, reports: Frames, listening: list[bool]) -> tuple[Frames, list[Packet]]:
        frames = Frames.concatenate(self._frames)
        # Processors stamp frames side by side, so a stamp can be a little earlier than the one before.
        time_us = np.maximum(np.maximum.accumulate(frames.time_us), self._taken_us)
        ends = np.searchsorted(time_us, reports.time_us).tolist()
        frames = replace(frames, time_us=time_us)
        parts, packets = [], []
        for number, (start, end) in enumerate(zip([0, *ends], ends, strict=False)):
            if listening[number] and start < end:
                parts.append(frames[start:end])
                packets += self._packets[start:end]
            parts.append(reports[number : number + 1])
        self._frames = [frames[ends[-1] :]] if ends[-1] < len(frames) else []
        del self._packets[: ends[-1]]
        return Frames.concatenate(parts), packets


def _without_long_steps(last_us: int, reports: list[tuple[int, Report]]) -> list[tuple[int, Report]]:
    filled: list[tuple[int, Report]] = []
    for time_us, report in reports:
        filled += [(at_us, Report()) for at_us in range(last_us + MAX_STEP_US, time_us, MAX_STEP_US)]
        filled.append((time_us, report))
        last_us = time_us
    return filled
