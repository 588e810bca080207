"""Where to start looking for a proportionally fair point."""

from __future__ import annotations

import numpy as np

from apctl.maths import Array


def equal_airtime_tau(counts: Array, success_us: Array, collision_us: float, slot_us: float) -> Array:
    """Roughly each class's best attempt probability, were AIFS the same for all and collisions rare.

    Bianchi's best total is √(2σ / T_col) attempts a slot; a station with longer accesses gets fewer.
    """
    shares = 1 / success_us
    return np.asarray(np.sqrt(2 * slot_us / collision_us) * shares / (counts @ shares))
