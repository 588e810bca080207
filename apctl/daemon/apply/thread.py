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

IDLE_PERIOD_S = 2.0
SEARCH_PERIOD_S = 1.0  # while hostapd is away
BUSY_PERIOD_S = 0.05  # while a write is under way
MIN_PERIOD_S = 0.02  # however many events hostapd sends
STOP_WITHIN_S = 4.0
HUNG_AFTER_S = 60.0


class ApplierThread:
    def __init__(self, applier: Applier) -> None:
        self.applier = applier
        self.restored = False
        self.crash: BaseException | None = None
        self.on_news: Callable[[], None] = lambda: None  # called when the view has changed
        self._stop_reason: str | None = None
        self._stepped_s = time.monotonic()
        self._wakeup = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)
        self._thread = threading.Thread(target=self._run, name="applier", daemon=True)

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
        os.eventfd_write(self._wakeup, 1)

    def stop(self, reason: str) -> None:
        """Have the operator's values restored. `working` turns false when that is done or given up."""
        self._stop_reason = reason
        self.wake()

    def wait(self, timeout_s: float) -> None:
        self._thread.join(timeout_s)

    def close(self) -> None:
        if not self._thread.is_alive():
            os.close(self._wakeup)

    def _run(self) -> None:
        applier = self.applier
        try:
            while self._stop_reason is None:
                self._step()
                calm_s = IDLE_PERIOD_S if applier.connection.ap else SEARCH_PERIOD_S
                self._sleep(BUSY_PERIOD_S if applier.expects_news else calm_s)
            applier.begin_stopping(self._stop_reason)
            deadline_s = time.monotonic() + STOP_WITHIN_S
            while applier.must_restore and time.monotonic() < deadline_s:
                self._step()
                self._sleep(BUSY_PERIOD_S if applier.must_restore else 0.0)
        except BaseException as error:
            self.crash = error
            applier.begin_stopping("apctl has failed")
        finally:
            self.restored = applier.finish()

    def _step(self) -> None:
        before = self.view
        self.applier.step()
        self._stepped_s = time.monotonic()
        if self.view != before:
            self.on_news()

    def _sleep(self, timeout_s: float) -> None:
        time.sleep(MIN_PERIOD_S)
        sources = [self._wakeup, *self.applier.connection.descriptors()]
        select.select(sources, [], [], max(0.0, timeout_s - MIN_PERIOD_S))
        with suppress(BlockingIOError):
            os.eventfd_read(self._wakeup)
