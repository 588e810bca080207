"""`apctl trial`: measure on the access point itself what apctl's parameters gain over the operator's."""

from __future__ import annotations

import argparse
import json
import logging
import select
from collections.abc import Callable
from functools import partial
from typing import Any

from apctl import config, report
from apctl.config.loading import flag_type
from apctl.config.options import AC_OPTIONS, CONTROLLER_OPTIONS, DAEMON_OPTIONS, Option
from apctl.core.decision import State
from apctl.daemon.api import client
from apctl.daemon.process import signals
from apctl.daemon.process.logs import RepeatLimit
from apctl.errors import ApctlError, InputError
from apctl.progress import Progress
from apctl.trial import wording
from apctl.trial.pipeline import LONGEST_S

log = logging.getLogger(__name__)

EXAMPLE = "apctl trial wlan0\napctl trial wlan0 --seconds 300 --report trial.html"

DEFAULT_SECONDS = 120
_POLL_S = 0.25
_TELL_WAITING_S = 8.0  # apctl needs a few seconds to see any load


def _parse_seconds(text: str) -> int:
    if not (text.isdecimal() and 1 <= int(text) <= LONGEST_S):
        raise ValueError(f"must be a whole number from 1 to {LONGEST_S}, not {text!r}")
    return int(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("iface", metavar="IFACE", help="the interface that hostapd runs")
    parser.add_argument(
        "--seconds",
        type=flag_type(_parse_seconds),
        default=DEFAULT_SECONDS,
        metavar="N",
        help="how long it takes (default: %(default)s)",
    )
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    report.add_argument(parser)
    config.add_arguments(parser, daemon=True)


class _TrialClient:
    """Starts a trial in a daemon, whether in this process or another, and shows how it goes."""

    def __init__(self, ask: Callable[[str], str], bar: Progress, page: report.Page | None) -> None:
        self._ask, self._bar, self._page = ask, bar, page
        self._id = ""
        self._pairs = 0
        self._tick_s: float | None = None
        self._tell_waiting_s: float | None = _TELL_WAITING_S

    def start(self, seconds: int) -> None:
        self._id = self._command("TRIAL-START", str(seconds))["id"]
        self._plot()

    def stop(self) -> dict[str, Any]:
        return self._command("TRIAL-STOP", self._id)

    def has_ended(self) -> bool:
        reply = self._command("TRIAL", self._id)
        if not reply["running"]:
            return True
        so_far, elapsed_s = reply["trial"], reply["elapsed_s"]
        if so_far and so_far["pairs"] > self._pairs:
            self._pairs = so_far["pairs"]
            self._say(wording.progress(so_far))
        if so_far and so_far["phase"]:
            self._tell_waiting_s = elapsed_s + _TELL_WAITING_S
        elif self._tell_waiting_s is not None and elapsed_s >= self._tell_waiting_s:
            self._tell_waiting_s = None
            status = self._status()
            advice = wording.LOAD_TO_MAKE if status["state"] in (State.IDLE, State.WATCHING) else ""
            self._say(f"nothing to try for now: {status['reason'].rstrip('.')}. {advice}".rstrip())
        self._plot()
        self._bar.update(elapsed_s)
        return False

    def _plot(self) -> None:
        if self._page is None:
            return
        status = self._status()
        if status["state"] in list(State) and status["t"] != self._tick_s:  # the pipeline's, and a new one
            self._tick_s = status["t"]
            self._page.add_tick(status)

    def _say(self, line: str) -> None:
        self._bar.clear()
        log.info("%s", line)

    def _status(self) -> dict[str, Any]:
        return dict(json.loads(self._ask("STATUS-JSON")))

    def _command(self, command: str, argument: str) -> dict[str, Any]:
        reply = dict(json.loads(self._ask(f"{command} {argument}")))
        if "error" in reply:
            raise ApctlError(f"no trial: {reply['error']}")
        return reply


def _daemon_answers(socket: str) -> bool:
    try:
        return bool(client.ask(socket, "PING"))
    except client.NoDaemon:
        return False


def _flags_given(args: argparse.Namespace, options: tuple[Option, ...]) -> list[str]:
    return [option.flag for option in options if getattr(args, option.key) is not None]


def _in_running_daemon(
    args: argparse.Namespace, socket: str, bar: Progress, page: report.Page | None
) -> dict[str, Any]:
    if flags := _flags_given(args, CONTROLLER_OPTIONS + AC_OPTIONS):
        raise InputError(
            f"the running daemon keeps its own settings: leave out {', '.join(flags)}, or stop it first"
        )
    ignored = [flag for flag in _flags_given(args, DAEMON_OPTIONS) if flag != "--state-dir"]
    if ignored:
        log.warning("the running daemon does not take %s from this command", ", ".join(ignored))
    log.info("the running daemon makes the trial with its own settings, and steers as before afterwards")
    trial = _TrialClient(partial(client.ask, socket), bar, page)
    with signals.Signals() as caught:
        trial.start(args.seconds)
        while not (caught.stop or caught.reload or trial.has_ended()):  # SIGHUP: the terminal is gone
            select.select([caught], [], [], _POLL_S)
        return trial.stop()


def _in_foreground(
    args: argparse.Namespace, loaded: config.Config, bar: Progress, page: report.Page | None
) -> dict[str, Any]:
    from apctl.daemon.api.protocol import answer
    from apctl.daemon.loop import Daemon

    if loaded.daemon.dry_run:
        raise InputError("a trial changes the parameters, so it cannot be a dry run: give --no-dry-run")
    if not args.verbose:  # or it would log each switch
        logging.getLogger("apctl.daemon").setLevel(logging.WARNING)
    for handler in logging.getLogger().handlers:
        handler.addFilter(RepeatLimit())
    daemon = Daemon(args.iface, lambda: loaded)
    trial = _TrialClient(partial(answer, daemon), bar, page)
    daemon.run(on_ready=partial(trial.start, args.seconds), until=trial.has_ended)
    return trial.stop()


def main(args: argparse.Namespace) -> int:
    loaded = config.load(args)
    page = report.Page(args.report, title=f"trial on {args.iface}") if args.report else None
    if args.seconds < wording.ENOUGH_S:
        log.warning("a verdict takes about %d s of load, and --seconds is %d", wording.ENOUGH_S, args.seconds)
    socket = str(loaded.daemon.state_dir / args.iface)
    through_daemon = _daemon_answers(socket)
    signals.hold()  # from here on, Ctrl-C ends the trial and still gives its result
    with Progress("trial", total=args.seconds) as bar:
        outcome = (
            _in_running_daemon(args, socket, bar, page)
            if through_daemon
            else _in_foreground(args, loaded, bar, page)
        )
    result, failure = outcome["trial"], outcome["failure"]
    if result and (result["pairs"] or not failure):
        try:
            print(json.dumps({"iface": args.iface, "trial": result}) if args.json else wording.text(result))
        finally:  # the terminal may be gone
            if page:
                page.write_trial(result, {"Interface": args.iface, "Trial": f"{result['seconds']:.0f} s"})
    if failure or not result:
        raise ApctlError(f"the trial ended early: {failure or 'apctl had not yet made a decision'}")
    return 0
