"""The daemon's side of `apctl trial`: one trial at a time, for as long as its client keeps asking."""

from __future__ import annotations

import logging
import os
import time
from collections.abc import Callable
from typing import Any

from apctl.core.decision import Decision
from apctl.core.pipeline import Pipeline
from apctl.dot11.frames import Frames
from apctl.dot11.radio import Setup
from apctl.trial.pipeline import LONGEST_S, Trial

log = logging.getLogger(__name__)

LEASE_S = 10.0  # a client that has not asked for this long is gone
PROBLEM_S = 15.0  # for which the daemon may be unable to steer


class TrialHost:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.running = False
        self._clock = clock
        self._id = ""
        self._trial: Trial | None = None
        self._outcome: dict[str, Any] = {}  # once it has ended
        self._started_s = self._end_s = self._asked_s = self._able_s = 0.0

    def answer(self, command: str, argument: str, refusal: str | None) -> dict[str, Any]:
        """`refusal` is why the daemon may write nothing now."""
        if command == "TRIAL-START":
            return self._start(argument, refusal)
        if argument != self._id:
            return {"error": "the daemon knows no such trial: it was restarted, or has begun another"}
        self._asked_s = self._clock()
        if command == "TRIAL-STOP":
            self._end(None)
        if not self.running:
            return self._outcome
        so_far = self._trial.so_far() if self._trial else None
        return {"running": True, "elapsed_s": self._asked_s - self._started_s, "trial": so_far}

    def feed(self, pipeline: Pipeline, setup: Setup | None, frames: Frames) -> list[Decision]:
        """In place of `pipeline.feed`. `setup` is what the pipeline was told before these frames."""
        if not self.running:
            return pipeline.feed(frames)
        self._trial = self._trial or Trial(pipeline, int.from_bytes(os.urandom(8)), setup=setup)
        return [tick.decision for tick in self._trial.feed(frames)]

    def end_if_due(self, refusal: str | None, problem: str | None) -> None:
        now_s = self._clock()
        if problem is None:
            self._able_s = now_s
        if self._trial is not None:
            self._trial.suspended = problem is not None
        if refusal:
            self._end(refusal)
        elif problem and (now_s - self._able_s > PROBLEM_S or now_s >= self._end_s):
            self._end(problem)
        elif now_s >= self._end_s:
            self._end(None)
        elif now_s - self._asked_s > LEASE_S:
            self._end("its client stopped asking")

    def _start(self, argument: str, refusal: str | None) -> dict[str, Any]:
        if refusal or self.running:
            return {"error": refusal or "another trial is under way"}
        if not (argument.isdecimal() and 1 <= int(argument) <= LONGEST_S):
            return {"error": f"a trial takes from 1 to {LONGEST_S} whole seconds"}
        self.running, self._id = True, os.urandom(8).hex()
        self._started_s = self._asked_s = self._able_s = self._clock()
        self._end_s = self._started_s + int(argument)
        log.info("a trial of %d s begins", int(argument))
        return {"id": self._id}

    def _end(self, failure: str | None) -> None:
        if not self.running:
            return
        result = self._trial.result() if self._trial else None
        self.running, self._trial = False, None
        self._outcome = {"running": False, "failure": failure, "trial": result}
        log.info(
            "the trial has ended: %s", failure or (result["headline"] if result else "nothing was measured")
        )
