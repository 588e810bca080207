"""The result of one check."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum


class Result(StrEnum):
    OK = "ok"
    WARN = "warn"  # apctl works, but less well
    FAIL = "fail"  # apctl cannot work
    SKIP = "skip"  # an earlier failure is in the way


@dataclass(frozen=True, slots=True)
class Finding:
    check: str
    result: Result
    detail: str
    fix: str | None = None


def ok(check: str, detail: str) -> Finding:
    return Finding(check, Result.OK, detail)


def warn(check: str, detail: str, fix: str) -> Finding:
    return Finding(check, Result.WARN, detail, fix)


def fail(check: str, detail: str, fix: str) -> Finding:
    return Finding(check, Result.FAIL, detail, fix)


def skip(check: str, needs: str) -> Finding:
    return Finding(check, Result.SKIP, f"needs {needs}")
