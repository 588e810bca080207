"""EDCA's contention for one channel that everyone hears.

After a busy period, slot boundary k lies SIFS + k slots later. From boundary AIFSN on, a contender sends
if its counter is zero and counts down otherwise, also at a boundary where another begins to send.
Contenders with the same AIFSN count down together, so they share a clock of elapsed boundaries and a
heap of the readings at which they expire: an access costs the same however many are waiting.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from functools import partial
from heapq import heapify, heappop, heappush
from itertools import count
from random import Random

from apctl.dot11.edca import Ac, AcParams, Window
from apctl.dot11.frames import ACK
from apctl.sim.bursts import control_us, timeout_us
from apctl.sim.scenario import Phy
from apctl.sim.traffic import FlowQueue

ATTEMPT_LIMIT = 7

# A heap entry is one integer, expiry << _INDEX_BITS | contender, which compares faster than a tuple.
_INDEX_BITS = 14
_INDEX_MASK = (1 << _INDEX_BITS) - 1
_NEVER = 1 << 48  # slots

Action = Callable[[float], None]


class _AifsGroup:
    def __init__(self, aifsn: int) -> None:
        self.aifsn = aifsn
        self.clock = 0
        self.heap = [_NEVER << _INDEX_BITS | _INDEX_MASK]  # an entry that is nobody's keeps it from emptying

    def take(self, contender: Contender) -> list[int]:
        """Remove its entry, if it has one."""
        entries = [entry for entry in self.heap if entry & _INDEX_MASK == contender.index]
        for entry in entries:
            self.heap.remove(entry)
        heapify(self.heap)
        return entries


class Contender:
    """The backoff of one AC of one radio. It serves the queues that have packets in turn."""

    def __init__(self, index: int, radio: int, ac: Ac, params: AcParams, group: _AifsGroup) -> None:
        self.index = index
        self.radio = radio
        self.ac = ac
        self.group = group
        self.ready: deque[FlowQueue] = deque()
        self.cw, self.cwmin, self.cwmax = params.cwmin, params.cwmin, params.cwmax
        self.shared_txop_us = 0  # for which it goes on to its next queues
        self.failures = 0
        self.expiry = 0  # on the group's clock; it runs on while there is nothing to send
        self.counter = self.due = 0  # used instead while it is out of step with its group

    def set_window(self, window: Window) -> None:
        """The running countdown is kept."""
        if window != (self.cwmin, self.cwmax):
            self.cwmin, self.cwmax = window
            self.cw = self.cwmin


class Medium:
    def __init__(self, phy: Phy, seed: int, start_us: float) -> None:
        self._phy = phy
        self._random = Random(f"backoff {seed}").random
        self._timeout_us = timeout_us(phy)
        eifs_us = phy.sifs_us + control_us(phy, ACK) if phy.eifs else 0
        self._after_collision_us = eifs_us + phy.collision_extra_us
        self._idle_us = start_us  # when the last busy period ends
        self._groups: list[_AifsGroup] = []
        self._contenders: list[Contender] = []
        self._out_of_step: list[Contender] = []  # their AIFS began at another time than the others'
        self._owners: dict[FlowQueue, Contender] = {}  # of the flows that are running
        self._agenda: list[tuple[float, int, Action]] = [(math.inf, 0, lambda _: None)]
        self._order = count()
        self.collided_us = 0.0  # for which colliding frames were on the air

    @property
    def idle_us(self) -> float:
        return self._idle_us

    def add_contender(self, radio: int, ac: Ac, params: AcParams) -> Contender:
        self._contenders.append(
            Contender(len(self._contenders), radio, ac, params, self._group(params.aifsn))
        )
        return self._contenders[-1]

    def set_aifsn(self, contender: Contender, aifsn: int, _now_us: float) -> None:
        """Only while the channel is busy with a beacon. The running countdown is kept."""
        old, new = contender.group, self._group(aifsn)
        contender.group = new
        contender.expiry += new.clock - old.clock
        for entry in old.take(contender):
            heappush(new.heap, entry + ((new.clock - old.clock) << _INDEX_BITS))

    def _group(self, aifsn: int) -> _AifsGroup:
        group = next((group for group in self._groups if group.aifsn == aifsn), None)
        if group is None:
            self._groups.append(group := _AifsGroup(aifsn))
        return group

    def at(self, time_us: float, action: Action) -> None:
        heappush(self._agenda, (time_us, next(self._order), action))

    def start(self, contender: Contender, queue: FlowQueue, now_us: float) -> None:
        self._owners[queue] = contender
        queue.start(now_us)
        self._await_arrival(queue)

    def stop(self, queue: FlowQueue, _now_us: float) -> None:
        contender = self._owners.pop(queue)
        if queue not in contender.ready:
            return
        contender.ready.remove(queue)
        if contender.ready:
            return
        if contender in self._out_of_step:
            self._out_of_step.remove(contender)
        else:
            contender.group.take(contender)

    def seize(self, now_us: float, length_us: float) -> float:
        """Send a beacon ahead of all contenders, as soon as the channel is free; return its start."""
        self._count_down(self._next_boundary(now_us) - 1)
        start_us = max(now_us, self._idle_us + self._phy.sifs_us + self._phy.slot_us)
        self._idle_us = start_us + length_us
        return start_us

    def run(self, until_us: float) -> None:
        """Play out everything that begins before `until_us`."""
        groups, agenda = self._groups, self._agenda
        sifs_us, slot_us = self._phy.sifs_us, self._phy.slot_us
        while True:
            boundary = _NEVER
            for group in groups:
                due = (group.heap[0] >> _INDEX_BITS) - group.clock + group.aifsn
                if due < boundary:
                    boundary = due
            for contender in self._out_of_step:
                if contender.due < boundary:
                    boundary = contender.due
            start_us = self._idle_us + sifs_us + boundary * slot_us

            if agenda[0][0] <= start_us:
                if agenda[0][0] >= until_us:
                    return
                time_us, _, action = heappop(agenda)
                action(time_us)
            elif start_us >= until_us:
                return
            else:
                senders = self._count_down(boundary)
                if len(senders) == 1:
                    self._send(senders[0], start_us)
                else:
                    self._clash(senders, start_us)

    def _next_boundary(self, now_us: float) -> int:
        return math.ceil((now_us - self._idle_us - self._phy.sifs_us) / self._phy.slot_us - 1e-6)

    def _count_down(self, boundary: int) -> list[Contender]:
        """End the idle period at this boundary; return those whose turn it is."""
        senders = []
        for group in self._groups:
            if boundary >= group.aifsn:
                group.clock += boundary - group.aifsn + 1
                heap, limit = group.heap, group.clock << _INDEX_BITS
                while heap[0] < limit:
                    senders.append(self._contenders[heappop(heap) & _INDEX_MASK])
        if self._out_of_step:
            for contender in self._out_of_step:
                left = contender.due - boundary - 1
                if left < 0:
                    senders.append(contender)
                else:
                    group = contender.group
                    expiry = group.clock + (left if left < contender.counter else contender.counter)
                    heappush(group.heap, expiry << _INDEX_BITS | contender.index)
            self._out_of_step.clear()
        return senders

    def wake(self, queue: FlowQueue, now_us: float) -> None:
        """A packet has reached an empty queue."""
        contender = self._owners.get(queue)
        if contender is None:
            return
        if not queue.saturated:
            queue.backlog(now_us)
        contender.ready.append(queue)
        if len(contender.ready) > 1:
            return
        group = contender.group
        counter = contender.expiry - group.clock
        if now_us > self._idle_us:  # on an idle channel it need only finish its last countdown
            counter = max(0, counter, self._next_boundary(now_us) - group.aifsn)
        elif counter <= 0:
            counter = int(self._random() * (contender.cw + 1))
        heappush(group.heap, (group.clock + counter) << _INDEX_BITS | contender.index)

    def _send(self, contender: Contender, start_us: float) -> None:
        txop_end_us = start_us + contender.shared_txop_us
        most = 0
        while True:
            queue = contender.ready[0]
            burst = queue.send(start_us, most)
            self._idle_us = start_us + burst.busy_us
            if not queue.unanswered or queue.progressed:
                contender.cw = contender.cwmin
                contender.failures = 0
            if queue.unanswered:
                self._fail(contender, start_us)
                break
            if not queue.saturated or len(contender.ready) > 1:
                self._next_queue(contender, start_us)
            if txop_end_us <= self._idle_us or not contender.ready:
                break
            start_us = self._idle_us + self._phy.sifs_us
            if not (most := contender.ready[0].link.packets_within(txop_end_us - start_us)):
                break
        self._back_off(contender, burst.sender_lag_slots)

    def _clash(self, senders: list[Contender], start_us: float) -> None:
        """Several counters ran out together. Within one radio the highest AC wins; radios collide."""
        winners: dict[int, Contender] = {}
        for contender in senders:
            rival = winners.setdefault(contender.radio, contender)
            if rival is not contender:
                loser, winners[contender.radio] = sorted((rival, contender), key=lambda each: each.ac)
                self._fail(loser, start_us)
                self._back_off(loser, 0)
        if len(winners) == 1:
            self._send(winners.popitem()[1], start_us)
            return

        frames_us = [contender.ready[0].collide(start_us) for contender in winners.values()]
        longest_us = max(frames_us)
        self.collided_us += longest_us
        busy_us = longest_us + self._after_collision_us
        self._idle_us = start_us + busy_us
        for contender, frame_us in zip(winners.values(), frames_us, strict=True):
            self._fail(contender, start_us)
            lag_us = frame_us + self._timeout_us - busy_us
            self._back_off(contender, round(lag_us / self._phy.slot_us) if lag_us > 0 else 0)

    def _fail(self, contender: Contender, now_us: float) -> None:
        contender.failures += 1
        if contender.failures < ATTEMPT_LIMIT:
            doubled = 2 * contender.cw + 1
            contender.cw = doubled if doubled < contender.cwmax else contender.cwmax
            return
        contender.cw = contender.cwmin
        contender.failures = 0
        contender.ready[0].drop(now_us)
        self._next_queue(contender, now_us)

    def _next_queue(self, contender: Contender, now_us: float) -> None:
        queue = contender.ready.popleft()
        if queue.saturated or queue.backlog(now_us):
            contender.ready.append(queue)
        else:
            self._await_arrival(queue)

    def _await_arrival(self, queue: FlowQueue) -> None:
        if queue.next_arrival_us < math.inf:  # otherwise whoever fills it wakes it
            self.at(queue.next_arrival_us, partial(self.wake, queue))

    def _back_off(self, contender: Contender, lag_slots: int) -> None:
        group = contender.group
        counter = int(self._random() * (contender.cw + 1))
        if not contender.ready:
            contender.expiry = group.clock + counter
        elif lag_slots:
            contender.counter = counter
            contender.due = group.aifsn + lag_slots + counter
            self._out_of_step.append(contender)
        else:
            heappush(group.heap, (group.clock + counter) << _INDEX_BITS | contender.index)
