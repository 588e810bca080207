"""Checks apctl's own work: did the same backlogged flows get less after a change than before it?"""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Collection
from dataclasses import dataclass, field, replace

from apctl.core.estimate.estimator import Backlog, Estimate

BEFORE_S = (0.25, 2.0)  # least and most time to measure before a change
AFTER_S = (1.0, 5.0)  # and after it
SETTLING_S = 0.15  # backoffs drawn under the old windows run out first
SAME_FLOWS = 0.6  # the overlap from which two sets of flows count as the same
CLEARLY_WORSE = 0.025  # in log geometric mean, beyond the spread of the measurement
SPREADS = 1.8
LEAST_ACCESSES = 20
MISSED_ACCESSES = 10
LEAST_UNUSED = 0.1
SHARE_DISPERSION = 2.5  # growing windows let one kind's share wander more than chance would
LIGHT_GROWTH = 0.05  # of the channel's time; more than this and light flows may be the cause


@dataclass(slots=True)
class _Span:
    """Every flow is counted, backlogged or not: those that look it after a short time are the lucky ones."""

    seconds: float = 0.0
    light_s: float = 0.0
    busy_s: float = 0.0
    backlog: dict[int, tuple[float, int]] = field(default_factory=dict)
    data_us: defaultdict[int, float] = field(default_factory=lambda: defaultdict(float))
    accesses: defaultdict[int, float] = field(default_factory=lambda: defaultdict(float))
    heard_s: dict[int, float] = field(default_factory=dict)  # when each last got something

    def add(self, length_s: float, estimate: Estimate) -> None:
        self.seconds += length_s
        self.light_s += estimate.light_share * length_s
        self.busy_s += estimate.busy * length_s
        self.backlog.update(estimate.backlog)
        got = estimate.deliveries
        for key, data_us, accesses in zip(got.keys, got.data_us, got.accesses, strict=True):
            self.data_us[key] += data_us
            self.accesses[key] += accesses
            self.heard_s[key] = self.seconds

    def lost(self, key: int) -> bool:
        """Whether the flow stopped partway, which no change of windows explains."""
        heard_s = self.heard_s.get(key, self.seconds)
        return self.accesses[key] / heard_s * (self.seconds - heard_s) > MISSED_ACCESSES

    def total(self, keys: Collection[int]) -> tuple[float, float]:
        return sum(self.data_us[key] for key in keys), sum(self.accesses[key] for key in keys)


def _compare(before: _Span, after: _Span, backlog: Backlog) -> tuple[float, float]:
    """The change in the mean of log throughput, and the spread that counting accesses leaves in it.

    Flows of one kind are added up first: the logarithm of one flow's few accesses is biased low.
    """
    # A flow that the change relieved of its backlog still counts, but not one that left.
    flows = {key: flow for key, flow in before.backlog.items() if after.accesses[key]} | dict(backlog)
    kinds: defaultdict[int, list[int]] = defaultdict(list)
    for key, (_, kind) in flows.items():
        if not after.lost(key):
            kinds[kind].append(key)
    change = variance = total = 0.0
    old_accesses = new_accesses = 0.5
    for keys in kinds.values():
        (old_us, old), (new_us, new) = before.total(keys), after.total(keys)
        weight = sum(flows[key][0] for key in keys)
        # Half an access more in the shorter span, and as much a second in the other, keeps it finite.
        least = (old_us + new_us + 1) / (old + new + 1) / 2 / min(before.seconds, after.seconds)
        total += weight
        if old + new < LEAST_ACCESSES:  # starved before and after
            continue
        change += weight * math.log((new_us / after.seconds + least) / (old_us / before.seconds + least))
        variance += weight**2 * (1 / (old + 0.5) + 1 / (new + 0.5))
        old_accesses += old + 0.5
        new_accesses += new + 0.5
    if not variance:
        return 0.0, 0.0
    # The flows share one channel. The fuller they keep it, the less their total is left to chance.
    of_total = 1 / old_accesses + 1 / new_accesses
    of_shares = max(variance / total**2 - of_total, 0.0)
    unused = max(1 - before.busy_s / before.seconds, LEAST_UNUSED)
    return change / total, math.sqrt(unused * of_total + SHARE_DISPERSION * of_shares)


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

    def forget(self) -> None:
        """The windows are about to change, so what was measured so far is no baseline for a later change."""
        self._history.clear()
        self._history_s = 0.0

    def cancel(self) -> None:
        self._before = None

    def observe(self, estimate: Estimate, length_s: float, in_effect: bool) -> float | None:
        """The measured change in utility, once it is known to be clearly worse or has been seen to hold."""
        if not in_effect:
            return None
        self._history.append((length_s, replace(estimate, cell=None)))  # that holds arrays for every flow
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
        backlog = estimate.backlog
        lighter = after.light_s / after.seconds - before.light_s / before.seconds > LIGHT_GROWTH
        if lighter or not _same(before.backlog, backlog):
            self.cancel()
            return None
        change, spread = _compare(before, after, backlog)
        # A deadline may have called for a loss: only a greater one than was meant counts.
        change -= min(self._expected, 0.0)
        if change < -CLEARLY_WORSE - SPREADS * spread:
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
            if not _same(estimate.backlog, self._history[-1][1].backlog):
                break
            alike.append((length_s, estimate))
        span = _Span()
        for length_s, estimate in alike[:-1]:
            span.add(length_s, estimate)
        return span if span.seconds >= BEFORE_S[0] else None


def _same(these: Collection[int], those: Collection[int]) -> bool:
    return len(set(these).intersection(those)) >= SAME_FLOWS * max(len(these), len(those), 1)
