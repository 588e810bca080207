"""Collects a run's decisions and writes the page."""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

from apctl import __version__
from apctl.core.decision import Decision, StationReport
from apctl.core.verdict import Verdict
from apctl.errors import ApctlError, InputError
from apctl.report import sections
from apctl.report.history import Airtimes, DecisionHistory
from apctl.text import printable
from apctl.trial import wording

_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>apctl: {title}</title>
<style>
{style}</style>
</head>
<body>
<header class="{outcome}"><h1>{headline}</h1><p>{detail}</p></header>
<main>
{sections}
</main>
<footer>Written by apctl {version}.</footer>
</body>
</html>
"""


@dataclass(frozen=True, slots=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def add_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--report", type=Path, metavar="FILE.html", help="also write a page with the verdict and plots"
    )


def _text(value: str) -> str:
    return escape(printable(value))


def _facts(facts: Mapping[str, str]) -> str:
    items = "".join(f"<dt>{_text(name)}</dt><dd>{_text(value)}</dd>" for name, value in facts.items())
    return f"<dl>{items}</dl>"


def _table(table: Table) -> str:
    header = "".join(f"<th>{_text(cell)}</th>" for cell in table.header)
    rows = []
    for name, *cells in table.rows:
        rows.append(f"<tr><th>{_text(name)}</th>{''.join(f'<td>{_text(cell)}</td>' for cell in cells)}</tr>")
    return (
        f'<h2>{_text(table.title)}</h2><div class="scroll"><table>'
        f"<thead><tr>{header}</tr></thead><tbody>{''.join(rows)}</tbody></table></div>"
    )


def _check_writable(path: Path) -> None:
    """Fail before the long run rather than after it, and without touching an earlier report."""
    if path.is_dir():
        problem = "it is a directory"
    elif not path.parent.is_dir():
        problem = f"there is no directory {path.parent}"
    elif not os.access(path if path.exists() else path.parent, os.W_OK):
        problem = "permission denied"
    elif path.is_file() and path.stat().st_size and path.suffix.lower() not in (".html", ".htm"):
        problem = "that would overwrite a file that is not named .html"  # such as the capture
    else:
        return
    raise InputError(f"cannot write the report to {path}: {problem}")


class Page:
    def __init__(self, path: Path, title: str) -> None:
        _check_writable(path)
        self._path = path
        self._title = title
        self._history = DecisionHistory()
        self._airtimes = Airtimes()
        self._stations: Callable[[], Iterable[StationReport]] | None = None

    def add(self, decisions: Iterable[Decision], stations: Callable[[], Iterable[StationReport]]) -> None:
        """Take the newest decisions. `stations` gives the running totals, and is called when due."""
        for decision in decisions:
            self.add_tick(decision.to_json())
        self._stations = stations
        if self._airtimes.is_due(self._history.elapsed_s):
            self._airtimes.sample(self._history.elapsed_s, stations())

    def add_tick(self, tick: Mapping[str, Any]) -> None:
        self._history.add(tick)

    def write(
        self, verdict: Verdict, facts: Mapping[str, str] | None = None, tables: Sequence[Table] = ()
    ) -> None:
        parts = [_facts(facts or {}), *map(_table, tables)]
        self._write(verdict.outcome.value, verdict.headline, verdict.detail, parts)

    def write_trial(
        self, result: Mapping[str, Any], facts: Mapping[str, str], tables: Sequence[Table] = ()
    ) -> None:
        measured = [Table(title, rows[0], rows[1:]) for title, rows in wording.tables(result).items()]
        parts = [
            _facts({**facts, **wording.facts(result)}),
            sections.pairs(result["history"]),
            *map(_table, [*measured, *tables]),
        ]
        self._write(result["verdict"].replace(" ", "-"), result["headline"], result["detail"], parts)

    def _write(self, outcome: str, headline: str, detail: str, parts: list[str]) -> None:
        if self._history.elapsed_s > 0:
            parts += [sections.parameters(self._history), sections.collisions(self._history)]
            if self._stations:
                self._airtimes.sample(self._history.elapsed_s, self._stations())
                parts.append(sections.airtime(self._airtimes))
        page = _PAGE.format(
            title=_text(self._title),
            style=Path(__file__).with_name("style.css").read_text(encoding="utf-8"),
            outcome=_text(outcome),
            headline=_text(headline),
            detail=_text(detail),
            sections="\n".join(parts),
            version=__version__,
        )
        try:
            self._path.write_text(page, encoding="utf-8")
        except OSError as error:
            raise ApctlError(f"cannot write the report to {self._path}: {error.strerror}") from None
