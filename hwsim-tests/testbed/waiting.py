"""Waiting for conditions. Limits are generous: they only say how long a failure takes."""

import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

PATIENCE_S = 30.0
POLL_S = 0.1


def wait_until(read: Callable[[], T], what: str, accept: Callable[[T], object] = bool) -> T:
    """The first value of `read()` that `accept` likes."""
    deadline = time.monotonic() + PATIENCE_S
    while not accept(value := read()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {PATIENCE_S:.0f} s for {what}; last saw {value!r}")
        time.sleep(POLL_S)
    return value


def wait_for_value(read: Callable[[], T], expected: T, what: str) -> None:
    wait_until(read, f"{what} to be {expected!r}", lambda value: value == expected)
