"""The paper's model, as `solve` uses it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from apctl.dot11.edca import Ac
from apctl.maths import Array
from apctl.paper import delay, optimum, plant
from apctl.paper.network import Network
from apctl.paper.points import point_columns
from apctl.solve.point import AcPoint, Deadlines, Point, overruns


@dataclass(frozen=True)
class PaperModel:
    network: Network

    def optimum(self, deadlines_us: Deadlines) -> Point:
        """Without its deadlines if they cannot be met: this model's least delay is at 100% collisions."""
        point = self._point(optimum.optimal_alpha(self.network, deadlines_us))
        if overruns(point, deadlines_us):
            return self._point(optimum.optimal_alpha(self.network, {}))
        return point

    def at(self, w: Mapping[Ac, float]) -> Point:
        return self._point(plant.alpha_of_window(self.network, self.network.per_ac(w)))

    def notes(self, point: Point, deadlines_us: Deadlines) -> list[str]:
        notes = []
        if overruns(point, deadlines_us):
            notes.append("The table shows the optimum without deadlines.")
        if any(row.delivery_us > deadlines_us.get(ac, np.inf) >= row.delay_us for ac, row in point.items()):
            notes.append(
                "The paper's delay counts a collided burst as done; 'delivery' is the real time per packet."
            )
        if not self.network.product_y and len(point) != 2:
            notes.append("The printed delay formula is right only for two ACs; --product-y corrects it.")
        if any(
            row.delay_us <= least for row, least in zip(point.values(), self._shortest_delay_us, strict=True)
        ):
            notes.append("Where it gives less than one collision's time, that time is shown instead.")
        return notes

    @property
    def _shortest_delay_us(self) -> Array:
        """With Y_i as a sum the delay runs through zero, and would "meet" deadlines that no burst can."""
        return delay.SHORTEST_BURST_DELAY_US / self.network.burst_packets

    def _point(self, alpha: Array) -> Point:
        network = self.network
        columns = point_columns(network, alpha)
        columns["delay_us"] = np.maximum(columns["delay_us"], self._shortest_delay_us)
        return {
            ac: AcPoint(network.stations[ac], **{key: float(values[i]) for key, values in columns.items()})
            for i, ac in enumerate(network.acs)
        }
