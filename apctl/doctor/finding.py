"""The result of one check."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum


class CheckResult(StrEnum):
    OK = "ok"
    WARN = "warn"  # apctl works, but less well
    FAIL = "fail"  # apctl cannot work
    SKIP = "skip"  # an earlier finding is in the way


@dataclass(frozen=True, slots=True)
class Finding:
    check: str
    result: CheckResult
    detail: str
    fix: str | None = None


def ok(check: str, detail: str) -> Finding:
    return Finding(check, CheckResult.OK, detail)


def warn(check: str, detail: str, fix: str) -> Finding:
    return Finding(check, CheckResult.WARN, detail, fix)


def fail(check: str, detail: str, fix: str) -> Finding:
    return Finding(check, CheckResult.FAIL, detail, fix)


def skip(check: str, needs: str) -> Finding:
    return Finding(check, CheckResult.SKIP, f"needs {needs}")
