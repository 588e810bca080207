"""What an experiment is given and what it hands back."""

from __future__ import annotations

import csv
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from apctl.dot11.edca import Ac

# The deadlines of Case I, which the step responses and the adaptivity run use too.
DEADLINES_US = {Ac.BE: 900.0, Ac.VI: 300.0, Ac.VO: 250.0, Ac.BK: 1800.0}
FIGURE_DPI = 110

Row = Mapping[str, object]


@dataclass(frozen=True)
class ExperimentOptions:
    product_y: bool = False
    seconds: float = 500.0  # of the adaptivity run
    seed: int = 1
    report_progress: Callable[[float], None] = lambda share: None


class ComparedValue(NamedTuple):
    what: str
    paper: str  # empty where the paper gives no value
    apctl: str


@dataclass(frozen=True)
class ExperimentResult:
    title: str
    findings: Sequence[ComparedValue]
    tables: Mapping[str, Sequence[Row]]  # by file name, without the suffix
    figures: Mapping[str, Figure]

    def save(self, directory: Path) -> None:
        for name, rows in self.tables.items():
            write_csv(directory / f"{name}.csv", rows)
        for name, figure in self.figures.items():
            figure.savefig(directory / f"{name}.png", dpi=FIGURE_DPI)


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        for row in rows:
            writer.writerow(
                {key: f"{cell:.8g}" if isinstance(cell, float) else cell for key, cell in row.items()}
            )
