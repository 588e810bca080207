"""A solution as JSON and as text for people."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from typing import Any

from apctl.dot11.edca import Ac, exponent_of
from apctl.solve.point import Deadlines, Model, Point, geometric_mean_mbps, overruns, pin
from apctl.table import columns

HEADER = ("AC", "stations", "W", "tau", "p", "Mb/s each", "airtime each", "delay us", "deadline us")


@dataclass(frozen=True)
class SolveResult:
    deadlines_us: Deadlines
    optimum: Point
    pinned: Point
    notes: list[str]

    def pinned_cw(self, ac: Ac) -> int:
        return round(self.pinned[ac].w) - 1


def solve(model: Model, deadlines_us: Deadlines) -> SolveResult:
    optimum = model.optimum(deadlines_us)
    return SolveResult(
        deadlines_us, optimum, pin(model, optimum, deadlines_us), model.notes(optimum, deadlines_us)
    )


def to_json(solution: SolveResult) -> dict[str, Any]:
    missed = overruns(solution.optimum, solution.deadlines_us)
    rows = {
        ac.name: {key: value if math.isfinite(value) else None for key, value in asdict(row).items()}
        | {"deadline_us": solution.deadlines_us.get(ac), "pinned_cw": solution.pinned_cw(ac)}
        for ac, row in solution.optimum.items()
    }
    return {"feasible": not missed, "missed": [ac.name for ac in missed], "ac": rows, "notes": solution.notes}


def to_text(solution: SolveResult) -> str:
    optimum = solution.optimum
    total_mbps = sum(row.stations * row.throughput_mbps for row in optimum.values())
    summary = (
        f"Total {total_mbps:.2f} Mb/s; geometric mean {geometric_mean_mbps(optimum):.4g} Mb/s per station."
    )
    misses = _misses(optimum, solution.deadlines_us)
    verdict = [f"Infeasible: no windows meet all the deadlines. {misses}"] if misses else []
    paragraphs = [_table(solution), [summary, *verdict, *solution.notes], _hostapd_conf(solution)]
    return "\n\n".join("\n".join(lines) for lines in paragraphs)


def _table(solution: SolveResult) -> list[str]:
    rows = [[*HEADER, "delivery us"]]
    for ac, row in solution.optimum.items():
        rows.append(
            [
                ac.name,
                str(row.stations),
                f"{row.w:.2f}",
                f"{row.tau:.4f}",
                f"{row.p:.4f}",
                f"{row.throughput_mbps:.3f}",
                f"{row.airtime:.4f}",
                _whole(row.delay_us),
                _whole(solution.deadlines_us.get(ac, math.nan)),
                _whole(row.delivery_us),
            ]
        )
    if all(row.delivery_us == row.delay_us for row in solution.optimum.values()):
        rows = [cells[:-1] for cells in rows]
    return columns(rows)


def _whole(value: float) -> str:
    return f"{value:.0f}" if math.isfinite(value) else "-"


def _misses(point: Point, deadlines_us: Deadlines) -> str:
    loads = overruns(point, deadlines_us)
    return " ".join(f"{ac.name} takes {load:.4g} times its deadline." for ac, load in loads.items())


def _hostapd_conf(solution: SolveResult) -> list[str]:
    share = geometric_mean_mbps(solution.pinned) / geometric_mean_mbps(solution.optimum)
    lines = [
        "# hostapd.conf: the best windows nearby that a beacon can carry (CW = 2^value - 1).",
        f"# With the standard AIFS and TXOP they give {share:.1%} of the geometric mean above.",
    ]
    if misses := _misses(solution.pinned, solution.deadlines_us):
        lines.append(f"# With them, {misses}")
    for ac in solution.pinned:
        exponent = exponent_of(solution.pinned_cw(ac))
        lines += [f"wmm_ac_{ac.name.lower()}_{end}={exponent}" for end in ("cwmin", "cwmax")]
    return lines
