"""Puts frames and reports into one order of time: all that the pipeline learns, and a recording holds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from apctl.dot11.frames import REPORT, Frames, blank_row
from apctl.dot11.radio import Report


class Timeline:
    def __init__(self) -> None:
        self.listening = False  # as of the last `take`
        self._will_listen = False
        self._frames: list[Frames] = []
        self._reports: list[tuple[int, Report]] = []
        self._taken_us = 0

    def add_frames(self, frames: Frames) -> None:
        if len(frames):
            self._frames.append(frames)

    def add_report(self, time_us: int, report: Report) -> None:
        self._reports.append((max(time_us, self._taken_us), report))

    def set_listening(self, time_us: int, listening: bool) -> None:
        if listening != self._will_listen:
            self._will_listen = listening
            self.add_report(time_us, Report(listening=listening))

    def take(self, until_us: int) -> Frames:
        """All up to `until_us`, without the frames that came while nobody was said to listen.

        The last row is a report at `until_us`, with no news if there is none, which lets time pass.
        What turns up later for a time that has been taken is moved to the end of that time.
        """
        until_us = max(until_us, self._taken_us)
        due = sorted((each for each in self._reports if each[0] <= until_us), key=lambda each: each[0])
        self._reports = [each for each in self._reports if each[0] > until_us]
        if not due or due[-1][0] < until_us:
            due.append((until_us, Report()))
        listening = [self.listening]
        for _, report in due:
            listening.append(listening[-1] if report.listening is None else report.listening)
        rows = replace(
            Frames.from_rows([blank_row(time_us, REPORT) for time_us, _ in due]),
            reports=tuple(replace(report, row=row) for row, (_, report) in enumerate(due)),
        )
        if self._frames:
            rows = self._among_frames(rows, listening)
        self.listening, self._taken_us = listening[-1], until_us
        return rows

    def _among_frames(self, reports: Frames, listening: list[bool]) -> Frames:
        frames = Frames.concatenate(self._frames)
        # Processors stamp frames side by side, so a stamp can be a little earlier than the one before.
        time_us = np.maximum(np.maximum.accumulate(frames.time_us), self._taken_us)
        ends = np.searchsorted(time_us, reports.time_us).tolist()
        frames = replace(frames, time_us=time_us)
        self._frames = [frames[ends[-1] :]] if ends[-1] < len(frames) else []
        order = []
        for number, (start, end) in enumerate(zip([0, *ends], ends, strict=False)):
            order += [np.arange(start if listening[number] else end, end), np.array([len(frames) + number])]
        return Frames.concatenate([frames, reports])[np.concatenate(order)]
