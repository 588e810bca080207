"""Checks apctl's own work: did the same backlogged flows get less after a change than before it?"""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Mapping, Set
from dataclasses import dataclass, field

from apctl.core.estimate.estimator import Estimate

BEFORE_S = (0.25, 2.0)  # least and most time to measure before a change
AFTER_S = (1.0, 5.0)  # and after it
SETTLING_S = 0.15  # backoffs drawn under the old windows run out first
SAME_FLOWS = 0.75  # the overlap from which two sets of flows count as the same
CLEARLY_WORSE = 0.025  # in log geometric mean, beyond the spread of the measurement
LIGHT_GROWTH = 0.05  # of the channel's time; more than this and light flows may be the cause


@dataclass(slots=True)
class _Span:
    seconds: float = 0.0
    accesses: float = 0.0
    light_s: float = 0.0
    delivered: Counter[int] = field(default_factory=Counter)

    def add(self, length_s: float, estimate: Estimate) -> None:
        self.seconds += length_s
        self.accesses += estimate.accesses
        self.light_s += estimate.light_share * length_s
        self.delivered.update(estimate.delivered)

    def utility(self, flows: Mapping[int, float]) -> float:
        """The weighted mean of log throughput. A flow that delivered nothing is granted half an access."""
        least = self.delivered.total() / (self.accesses + 1) / 2 + 1
        logs = (
            weight * math.log(max(self.delivered[flow], least) / self.seconds)
            for flow, weight in flows.items()
        )
        return sum(logs) / sum(flows.values())


class Review:
    def __init__(self) -> None:
        self._history: deque[tuple[float, Estimate]] = deque()
        self._history_s = 0.0
        self._before: _Span | None = None
        self._after = _Span()
        self._expected = 0.0
        self._settling_s = 0.0

    @property
    def running(self) -> bool:
        return self._before is not None

    def begin(self, expected: float) -> None:
        """A change was made, with this expected rise in utility. One more before the verdict joins it."""
        if self._before is None:
            self._before, self._expected = self._baseline(), 0.0
        self._expected += expected
        self._after, self._settling_s = _Span(), SETTLING_S
        self._history.clear()
        self._history_s = 0.0

    def cancel(self) -> None:
        self._before = None

    def observe(self, estimate: Estimate, length_s: float, in_effect: bool) -> float | None:
        """The measured change in utility, once it is known to be clearly worse or has been seen to hold."""
        if not in_effect:
            return None
        self._history.append((length_s, estimate))
        self._history_s += length_s
        while self._history_s > BEFORE_S[1] + length_s:
            self._history_s -= self._history.popleft()[0]

        before, after = self._before, self._after
        self._settling_s -= length_s
        if before is None or self._settling_s > 0:
            return None
        after.add(length_s, estimate)
        if after.seconds < AFTER_S[0]:
            return None
        flows = {
            flow: estimate.carried.get(flow, 1.0) for flow in estimate.delivered if flow in before.delivered
        }
        lighter = after.light_s / after.seconds - before.light_s / before.seconds > LIGHT_GROWTH
        if lighter or not _same(before.delivered.keys(), estimate.delivered.keys()):
            self.cancel()
            return None
        # A deadline may have called for a loss: only a greater one than was meant counts.
        change = after.utility(flows) - before.utility(flows) - min(self._expected, 0.0)
        spread = math.sqrt(1 / (before.accesses + 1) + 1 / (after.accesses + 1))
        if change < -CLEARLY_WORSE - spread:
            self.cancel()
            return change
        if after.seconds >= AFTER_S[1]:
            self.cancel()
            return max(change, 0.0)
        return None

    def _baseline(self) -> _Span | None:
        """The latest intervals with the same flows as now, less the first, in which they may have joined."""
        alike = []
        for length_s, estimate in reversed(self._history):
            if not _same(estimate.delivered.keys(), self._history[-1][1].delivered.keys()):
                break
            alike.append((length_s, estimate))
        span = _Span()
        for length_s, estimate in alike[:-1]:
            span.add(length_s, estimate)
        return span if span.seconds >= BEFORE_S[0] else None


def _same(these: Set[int], those: Set[int]) -> bool:
    return len(these & those) >= SAME_FLOWS * max(len(these), len(those), 1)
