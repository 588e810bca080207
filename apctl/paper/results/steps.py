"""Step responses of the linearised loop as q1, q2 and ρ vary, and whether the loop is stable at all."""

from __future__ import annotations

import numpy as np

from apctl.dot11.edca import Ac
from apctl.maths import Array
from apctl.maths.lqi import spectral_radius
from apctl.paper import optimum, plant, throughput
from apctl.paper.controller import Weights, step_response
from apctl.paper.network import BEACON_INTERVAL_S, Network
from apctl.paper.results.experiment import (
    DEADLINES_US,
    ComparedValue,
    ExperimentOptions,
    ExperimentResult,
    Row,
)
from apctl.paper.results.plotting import AC_COLOURS, panels

STATIONS = {Ac.BE: 1, Ac.VI: 2, Ac.VO: 1}
INTERVALS = 2000
RISEN_SHARE = 0.9
LINE_STYLES = (":", "-", "--")

# The paper names the values of q1 and the middle ones; the others are a factor of 4 or 5 away.
TRIED = {"q1": (700.0, 750.0, 800.0), "q2": (500.0, 2000.0, 8000.0), "rho": (0.001, 0.005, 0.025)}
SYMBOLS = {"q1": "q1", "q2": "q2", "rho": "ρ"}
PUBLISHED = {
    ("q1", 700.0): "overshoots",
    ("q1", 800.0): "undershoots",
    ("q2", 8000.0): "faster, more overshoot",
    ("rho", 0.025): "more overshoot",
}


def produce(options: ExperimentOptions) -> ExperimentResult:
    network = Network(STATIONS, product_y=options.product_y)
    alpha = optimum.optimal_alpha(network, DEADLINES_US)
    b = plant.linearise(network, alpha).T
    p_target = throughput.collision_probability(network, alpha)
    times_s = BEACON_INTERVAL_S * np.arange(INTERVALS)

    figure, (row,) = panels(
        "Step response of BE's output: 1 BE, 2 VI and 1 VO station", 1, 3, share_rows=True
    )
    rows: list[Row] = []
    findings = []
    for axes, (name, values) in zip(row, TRIED.items(), strict=True):
        for value, style in zip(values, LINE_STYLES, strict=True):
            weights = Weights()._replace(**{name: value})
            p = step_response(b, p_target, weights, INTERVALS)
            label = f"{SYMBOLS[name]} = {value:g}"
            for t_s, outputs in zip(times_s, p, strict=True):
                by_ac = {
                    f"p_{ac.name}": float(output) for ac, output in zip(network.acs, outputs, strict=True)
                }
                rows.append({"varied": name, **weights._asdict(), "t_s": float(t_s), **by_ac})
            share = p[:, 0] / p_target[0]
            outcome = f"90% in {_rise(share)}, overshoot {max(0.0, share.max() - 1):.1%}"
            findings.append(ComparedValue(f"BE with {label}", PUBLISHED.get((name, value), ""), outcome))
            axes.plot(times_s, p[:, 0], style, color=AC_COLOURS[Ac.BE], label=label)
        axes.axhline(p_target[0], color="black", linewidth=0.8, label="reference p*")
        fixed = (
            f"{SYMBOLS[other]} = {value:g}" for other, value in Weights()._asdict().items() if other != name
        )
        axes.set(title=", ".join(fixed), xlabel="time (s)")
        axes.legend(loc="lower right")
    row[0].set_ylabel("collision probability p of BE")

    shares = step_response(b, p_target, Weights(), INTERVALS) / p_target
    rises = ", ".join(f"{ac.name} {_rise(share)}" for ac, share in zip(network.acs, shares.T, strict=True))
    findings.append(ComparedValue("Time to 90%, each AC", "the same", rises))
    findings += _stability(b, plant.linearise_as_printed(network, alpha).T)
    return ExperimentResult("Step responses", findings, {"steps": rows}, {"steps": figure})


def _rise(share: Array) -> str:
    risen = np.flatnonzero(share >= RISEN_SHARE)
    return (
        f"{BEACON_INTERVAL_S * risen[0]:.1f} s"
        if risen.size
        else f"over {BEACON_INTERVAL_S * len(share):.0f} s"
    )


def _stability(b: Array, printed_b: Array) -> list[ComparedValue]:
    """Design the gain on each version of B, and close the loop on the true one."""
    designs = {
        "as printed": -printed_b,
        "only the sign of B corrected": printed_b,
        "only ∂τ/∂W corrected": -b,
        "both corrected": b,
    }
    return [
        ComparedValue(
            f"Spectral radius, {name}",
            "stable (below 1)" if name == "as printed" else "",
            f"{spectral_radius(b, Weights().gain(design), BEACON_INTERVAL_S):.4f}",
        )
        for name, design in designs.items()
    ] + [ComparedValue("Condition number of H", "", f"{np.linalg.cond(b):.0f}")]
