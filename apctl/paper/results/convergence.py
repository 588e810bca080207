"""What it takes for Algorithm 1 to converge: its printed step size beside three others."""

from __future__ import annotations

import numpy as np

from apctl.paper import optimum, subgradient
from apctl.paper.network import Network
from apctl.paper.results import airtime, sweep
from apctl.paper.results.experiment import (
    DEADLINES_US,
    ComparedValue,
    ExperimentOptions,
    ExperimentResult,
    Row,
)
from apctl.paper.results.plotting import panels

# Colours stand for ACs in every figure, so the rules take none of theirs.
RULE_COLOURS = ("#d55e00", "#cc79a7", "#5d3a9b", "black")


def produce(options: ExperimentOptions) -> ExperimentResult:
    cases = {
        "1 BE and 2 VI": (sweep.network_with(2), sweep.DEADLINES_US),
        "Case I": (Network(airtime.STATIONS, product_y=options.product_y), DEADLINES_US),
    }
    iterations = {"1 BE and 2 VI": 600, "Case I": 60}
    figure, (row,) = panels("Algorithm 1 under four step rules", 1, len(cases), share_rows=True)
    rows: list[Row] = []
    findings = []
    for axes, (case, (network, deadlines_us)) in zip(row, cases.items(), strict=True):
        best = optimum.optimal_alpha(network, deadlines_us)
        for rule, colour in zip(subgradient.STEP_RULES, RULE_COLOURS, strict=True):
            run = subgradient.iterate(
                network, deadlines_us, rule, optimum.first_guess(network), iterations[case]
            )
            errors = np.abs(np.log(run.alphas / best)).max(axis=1)
            rows += [
                {"case": case, "step_rule": rule.name, "iteration": t, "eta_error": float(error)}
                for t, error in enumerate(errors, start=1)
            ]
            outcome = "converges in" if run.converged else f"η is {errors[-1]:.2g} off after"
            claim = "converges" if rule is subgradient.PRINTED else ""
            findings.append(ComparedValue(f"{case}: {rule.name}", claim, f"{outcome} {len(errors)} steps"))
            axes.loglog(
                np.arange(1, len(errors) + 1),
                errors,
                ".-",
                markersize=3,
                lw=0.8,
                color=colour,
                label=rule.name,
            )
            options.report_progress(len(findings) / (len(cases) * len(subgradient.STEP_RULES)))
        axes.set(title=case, xlabel="iteration t")
    row[0].set_ylabel("largest distance from scipy's η")
    row[-1].legend(fontsize="small", title="step size γ", loc="lower right")
    return ExperimentResult(
        "Algorithm 1's step size", findings, {"convergence": rows}, {"convergence": figure}
    )
