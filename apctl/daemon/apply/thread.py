"""The applier's thread: when it steps, and how it ends."""

from __future__ import annotations

import os
import select
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from apctl.daemon.apply.applier import Applier
from apctl.daemon.apply.messages import Request, View

REST_S = 2.0
SEARCH_S = 1.0  # while hostapd is away
HURRY_S = 0.05
MIN_REST_S = 0.02  # however many events hostapd sends
LEAVE_WITHIN_S = 4.0
HUNG_AFTER_S = 60.0


class ApplierThread:
    def __init__(self, applier: Applier) -> None:
        self.applier = applier
        self.restored = False
        self.crash: BaseException | None = None
        self.on_news: Callable[[], None] = lambda: None  # called when the view has changed
        self._leaving: str | None = None
        self._stepped_s = time.monotonic()
        self._bell = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)
        self._thread = threading.Thread(target=self._attend, name="applier", daemon=True)

    def start(self) -> None:
        self._thread.start()

    @property
    def view(self) -> View:
        return self.applier.view

    @property
    def working(self) -> bool:
        return self._thread.is_alive() and time.monotonic() - self._stepped_s < HUNG_AFTER_S

    def request(self, request: Request) -> None:
        before, self.applier.request = self.applier.request, request
        if (request.parameters, request.basis) != (before.parameters, before.basis):
            self.wake()

    def wake(self) -> None:
        os.eventfd_write(self._bell, 1)

    def dismiss(self, reason: str) -> None:
        """Have the operator's values restored. `working` turns false when that is done or given up."""
        self._leaving = reason
        self.wake()

    def wait(self, timeout_s: float) -> None:
        self._thread.join(timeout_s)

    def close(self) -> None:
        if not self._thread.is_alive():
            os.close(self._bell)

    def _attend(self) -> None:
        applier = self.applier
        try:
            while self._leaving is None:
                self._step()
                self._rest(HURRY_S if applier.expects_news else REST_S if applier.link.ap else SEARCH_S)
            applier.begin_leaving(self._leaving)
            deadline_s = time.monotonic() + LEAVE_WITHIN_S
            while applier.steering and time.monotonic() < deadline_s:
                self._step()
                self._rest(HURRY_S if applier.steering else 0.0)
        except BaseException as error:
            self.crash = error
            applier.begin_leaving("apctl has failed")
        finally:
            self.restored = applier.leave()

    def _step(self) -> None:
        before = self.view
        self.applier.step()
        self._stepped_s = time.monotonic()
        if self.view != before:
            self.on_news()

    def _rest(self, timeout_s: float) -> None:
        time.sleep(MIN_REST_S)
        listeners = [listener.fileno() for listener in self.applier.link.listeners()]
        select.select([self._bell, *listeners], [], [], max(0.0, timeout_s - MIN_REST_S))
        with suppress(BlockingIOError):
            os.eventfd_read(self._bell)
