"""`apctl simulate`: the pipeline in closed loop with the built-in simulator, beside default EDCA."""

from __future__ import annotations

import argparse
import json
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from apctl import config, report
from apctl.config.values import parse_per_ac
from apctl.core.settings import Settings
from apctl.core.verdict import measured_verdict
from apctl.dot11.edca import Window, Windows, windows_of, with_windows
from apctl.errors import InputError
from apctl.progress import Progress
from apctl.report import Page, Table
from apctl.sim import comparison, files
from apctl.sim.cell import Cell, Step
from apctl.sim.controllers import Apctl, Cac, CellController, Fixed
from apctl.sim.loop import run
from apctl.sim.pcap import PcapWriter, RecordingWriter, require_advertisable
from apctl.sim.result import Result
from apctl.sim.scenario import MAX_CW, Scenario
from apctl.table import columns
from apctl.text import printable

EXAMPLE = """\
apctl simulate
apctl simulate crowd --controller cac,feed-forward,apctl
apctl simulate crowd --windows BE=255
apctl simulate rush-hour --report rush-hour.html --pcap rush-hour.pcap"""

FIRST_SCENARIO = "office"
BASELINE = "default"
CONTROLLERS = (BASELINE, "apctl", "feed-forward", "cac", "fixed")
PIPELINES = ("apctl", "feed-forward")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario",
        nargs="?",
        default=FIRST_SCENARIO,
        metavar="SCENARIO",
        help="a TOML file, or a name from --list (default: %(default)s)",
    )
    parser.add_argument("--list", action="store_true", help="list the shipped scenarios")
    parser.add_argument("--json", action="store_true", help="print the results as JSON")
    parser.add_argument(
        "--controller",
        metavar="NAME,...",
        help=f"what to run beside default EDCA: {', '.join(CONTROLLERS[1:])} (default: apctl)",
    )
    parser.add_argument(
        "--windows",
        metavar="AC=CW[/CWMAX],...",
        help="the windows of the controller `fixed`, which this adds",
    )
    parser.add_argument("--seed", type=int, help="instead of the scenario's")
    parser.add_argument(
        "--duration", type=float, metavar="SECONDS", help="to measure, after the settling time"
    )
    parser.add_argument(
        "--pcap",
        type=Path,
        metavar="FILE",
        help="save what the monitor hears under the last controller; as FILE.pcapng, with the counters",
    )
    report.add_argument(parser)
    config.add_arguments(parser)


def main(args: argparse.Namespace) -> int:
    if args.list:
        _list_scenarios(args.json)
        return 0
    scenario = files.load(args.scenario)
    if args.seed is not None:
        scenario = replace(scenario, seed=args.seed)
    if args.duration is not None:
        try:
            scenario = replace(scenario, duration_s=args.duration)
        except InputError as error:
            raise InputError(str(error).replace("duration_s", "--duration")) from None
    names = _controller_names(args.controller, args.windows)
    settings = config.load(args).settings
    fixed = _parse_windows(args.windows, windows_of(scenario.edca))
    controllers = {name: _make_controller(name, settings, fixed) for name in names}

    judged = next((name for name in PIPELINES if name in names), None)
    if args.report and not judged:
        raise InputError("--report shows apctl's decisions: add apctl or feed-forward to --controller")
    _refuse_overwriting(args)
    if args.pcap:
        advertised = with_windows(scenario.edca, fixed) if names[-1] == "fixed" else scenario.edca
        for edca in (advertised, *(neighbour.edca for neighbour in scenario.neighbours)):
            require_advertisable(edca, scenario.beacon_interval_us)
    page = Page(args.report, title=Path(args.scenario).name) if args.report else None
    results = _run_all(scenario, controllers, args.pcap, page, judged)

    gains = {name: each.geomean_mbps / results[BASELINE].geomean_mbps - 1 for name, each in results.items()}
    verdict = measured_verdict(gains[judged]) if judged else None
    table = comparison.rows(results)
    measured_s = results[BASELINE].seconds
    span = f"{measured_s:.1f} s simulated after {scenario.settle_s:g} s of settling, seed {scenario.seed}"
    title = ": ".join(filter(None, (args.scenario, scenario.description)))
    if page and verdict:
        facts = {"Scenario": title, "Run": span}
        page.write(verdict, facts=facts, tables=[Table("Throughput", header=table[0], rows=table[1:])])
    if args.json:
        document = {
            "scenario": args.scenario,
            "seed": scenario.seed,
            "measured_s": measured_s,
            "verdict": verdict.to_json() if verdict else None,
            "controllers": {name: {"gain": gains[name], **each.to_json()} for name, each in results.items()},
        }
        print(json.dumps(document, allow_nan=False))
    else:
        print(printable(title), span, "", *columns(table), sep="\n")
        if verdict:
            print(f"\n{verdict}")
    return 0


def _list_scenarios(as_json: bool) -> None:
    descriptions = {name: files.load(name).description for name in files.shipped_names()}
    if as_json:
        print(json.dumps(descriptions))
        return
    width = max(map(len, descriptions))
    for name, description in descriptions.items():
        print(f"{name:{width}}  {description}")


def _refuse_overwriting(args: argparse.Namespace) -> None:
    taken = {Path(args.scenario).resolve(): "the scenario"}
    if args.config:
        taken[Path(args.config).resolve()] = "the config file"
    for flag, path in (("--pcap", args.pcap), ("--report", args.report)):
        if path is None:
            continue
        if path.resolve() in taken:
            raise InputError(f"{flag}: {path} is {taken[path.resolve()]}")
        taken[path.resolve()] = f"also given to {flag}"


def _controller_names(chosen: str | None, windows: str | None) -> list[str]:
    if chosen is None:
        chosen = "apctl" if windows is None else "fixed"
    names = [name.strip().lower() for name in chosen.split(",")]
    for name in names:
        if name not in CONTROLLERS:
            raise InputError(f"--controller: {name!r} is not one of {', '.join(CONTROLLERS)}")
    if windows is not None:
        names.append("fixed")
    elif "fixed" in names:
        raise InputError("the controller `fixed` needs --windows, as in --windows BE=127")
    return list(dict.fromkeys([BASELINE, *names]))


def _parse_windows(text: str | None, operator: Windows) -> Windows:
    """ACs that are not named keep the operator's windows."""
    try:
        chosen = {} if text is None else parse_per_ac(text)
    except ValueError as error:
        raise InputError(f"--windows: {error}") from None
    windows = list(operator)
    for ac, value in chosen.items():
        cwmin, slash, cwmax = value.partition("/")
        complaint = (
            f"--windows: {ac.name} must be CW or CWMIN/CWMAX, rising, from 0 to {MAX_CW}; not {value!r}"
        )
        try:
            windows[ac] = Window(int(cwmin), int(cwmax if slash else cwmin))
        except ValueError:
            raise InputError(complaint) from None
        if not 0 <= windows[ac].cwmin <= windows[ac].cwmax <= MAX_CW:
            raise InputError(complaint)
    return tuple(windows)


def _make_controller(name: str, settings: Settings, fixed: Windows) -> CellController:
    if name in PIPELINES:
        return Apctl(settings if name == "apctl" else replace(settings, feedback=False))
    if name == "cac":
        return Cac()
    return Fixed(fixed if name == "fixed" else None)


def _run_all(
    scenario: Scenario,
    controllers: dict[str, CellController],
    pcap: Path | None,
    page: Page | None,
    reported: str | None,
) -> dict[str, Result]:
    results: dict[str, Result] = {}
    run_s = scenario.settle_s + scenario.duration_s
    with ExitStack() as stack:
        write_to = RecordingWriter if pcap and pcap.suffix.lower() == ".pcapng" else PcapWriter
        try:
            writer = write_to(stack.enter_context(pcap.open("wb"))) if pcap else None
        except OSError as error:
            raise InputError(f"cannot write {pcap}: {error.strerror}") from None
        bar = stack.enter_context(Progress("simulating", total=run_s * len(controllers)))

        def run_one(name: str, controller: CellController) -> Result:
            recorded = name == list(controllers)[-1]

            def on_step(_cell: Cell, step: Step) -> None:
                bar.update(run_s * len(results) + step.end_us / 1e6)
                frames = controller.fed if isinstance(controller, Apctl) else step.frames
                if writer and recorded and frames:
                    writer.write(frames)
                if page and name == reported and isinstance(controller, Apctl):
                    page.add(controller.decisions, controller.pipeline.stations)

            return run(scenario, controller, on_step, frames=recorded and writer is not None)

        for name, controller in controllers.items():
            results[name] = run_one(name, controller)
    return results
