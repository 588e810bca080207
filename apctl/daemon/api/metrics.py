"""The status as Prometheus metrics, served from threads of their own.

The text format is written here because a router has no prometheus_client; promtool checks it in the tests.
"""

from __future__ import annotations

import socket
import socketserver
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

from apctl.core.decision import State
from apctl.daemon.api.status import PAUSED, WAITING
from apctl.dot11.edca import Knob
from apctl.errors import ApctlError

MAX_CLIENTS = 4
CLIENT_TIMEOUT_S = 5.0
_MIN_ACCEPT_GAP_S = 0.02  # a flood of scrapes must leave the interpreter to the loop
_MAX_REQUEST_BYTES = 8192
_STATES = (*(state.value for state in State), WAITING, PAUSED)

_COUNTERS = {
    "captured": ("frames_captured", "Frames read from the monitor."),
    "drops": ("frames_dropped", "Frames that the kernel dropped before they were read."),
    "malformed": ("frames_malformed", "Frames that could not be parsed."),
    "changes": ("window_changes", "Changes of the parameters, restores included."),
    "write_failures": ("write_failures", "Writes that failed, or that the beacons did not show."),
    "foreign_beacons": ("foreign_beacons", "Beacons with this radio's address that it did not send."),
    "ap_rts_answered": ("ap_rts_answered", "RTS of the AP's own that got a CTS, as its driver counts them."),
    "ap_rts_failed": ("ap_rts_failed", "RTS of the AP's own that got no CTS, as its driver counts them."),
}
_GAUGES = {
    "steering": ("steering", "Whether some value may be apctl's and not the operator's."),
    "dry_run": ("dry_run", "Whether the daemon only reports."),
    "gain": ("expected_gain_ratio", "Expected rise in the geometric mean of throughput."),
    "busy": ("channel_busy_ratio", "Share of recent time taken by the exchanges heard."),
    "survey_busy": ("survey_busy_ratio", "Share of recent time that the radio found the channel busy."),
    "listening_share": ("listening_ratio", "Share of the time for which the monitor's frames are read."),
    "associated": ("associated_stations", "Stations associated with the radio's BSSs."),
    "neighbours": ("neighbour_contenders", "Backlogged contenders of other BSSs."),
}
_AC_GAUGES = {
    "stations": ("backlogged_stations", "Clients counted as backlogged."),
    "p_obs": ("collision_probability", "Estimated probability that an attempt collides."),
    "p_target": ("target_collision_probability", "Collision probability at the optimum."),
}
_PARAMETERS = {
    "cwmin": ("cwmin_slots", "cwmin", 1),
    "cwmax": ("cwmax_slots", "cwmax", 1),
    "aifsn": ("aifsn_slots", "AIFSN", 1),
    "txop_us": ("txop_limit_seconds", "TXOP limit", 1_000_000),
}

Sample = tuple[dict[str, str], float | None]


def _escaped(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")


def render(status: dict[str, Any]) -> str:
    """An unknown number is left out, never given as 0 or NaN."""
    lines = []
    for name, summary, samples in _families(status):
        lines.append(f"# HELP apctl_{name} {summary}")
        lines.append(f"# TYPE apctl_{name} {'counter' if name.endswith('_total') else 'gauge'}")
        for labels, value in samples:
            if value is not None:
                pairs = {"iface": status["iface"], **labels}.items()
                text = ",".join(f'{key}="{_escaped(label)}"' for key, label in pairs)
                lines.append(f"apctl_{name}{{{text}}} {value + 0}")  # adding 0 turns True into 1
    return "\n".join(lines) + "\n"


def _families(status: dict[str, Any]) -> Iterator[tuple[str, str, Iterable[Sample]]]:
    yield "build_info", "The daemon's version.", [({"version": status["version"]}, 1)]
    yield (
        "state",
        "1 for the daemon's state.",
        [({"state": each}, each == status["state"]) for each in _STATES],
    )
    for key, (name, summary) in _GAUGES.items():
        yield name, summary, [({}, status[key])]
    yield "ignoring_stations", "Clients that ignore the advertised windows.", [({}, len(status["ignoring"]))]
    for key, (name, summary) in _AC_GAUGES.items():
        yield name, summary, [({"ac": ac}, values[key]) for ac, values in status["ac"].items()]
    missed_us = {ac: values["deadline_missed_by_us"] for ac, values in status["ac"].items()}
    missed: list[Sample] = [({"ac": ac}, late_us and late_us / 1e6) for ac, late_us in missed_us.items()]
    yield "deadline_missed_by_seconds", "How far the delay exceeds a configured deadline.", missed
    yield from _parameter_families(status)
    knobs: list[Sample] = [({"knob": knob}, knob in status["tunable"]) for knob in Knob]
    yield "tunable", "Whether this part of the parameter set can be written and put back.", knobs
    unsteered: list[Sample] = [({}, len(status["unsteered"]))]
    yield "unsteered_bsses", "BSSs whose clients cannot be told of a change.", unsteered
    for key, (name, summary) in _COUNTERS.items():
        yield f"{name}_total", summary, [({}, status["counters"][key])]


def _parameter_families(status: dict[str, Any]) -> Iterator[tuple[str, str, Iterable[Sample]]]:
    for prefix, whose, wanted in (("", "clients'", "ac"), ("ap_", "AP's own", "ap")):
        tables = {name: status[prefix + name] for name in ("operator", "in_force")} | {
            "wanted": status[wanted]
        }
        for key, (name, what, per_unit) in _PARAMETERS.items():
            samples: list[Sample] = [
                ({"ac": ac, "set": which}, values[key] if per_unit == 1 else values[key] / per_unit)
                for which, table in tables.items()
                for ac, values in (table or {}).items()
                if values[key] is not None
            ]
            yield (
                prefix + name,
                f"The {whose} {what} that the operator chose, is in force, or is wanted.",
                samples,
            )


class _Scrape(socketserver.BaseRequestHandler):
    """http.server would cost a router megabytes, and sets no limit on a client that sends slowly."""

    server: MetricsServer

    def handle(self) -> None:
        with suppress(OSError):
            method, _, rest = self._read_request().partition(b" ")
            if method == b"GET" and rest.partition(b" ")[0].partition(b"?")[0] == b"/metrics":
                code, body = "200 OK", render(self.server.status()).encode(errors="replace")
            else:
                code, body = "404 Not Found", b"The metrics are at /metrics.\n"
            head = (
                f"HTTP/1.0 {code}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
                f"Content-Length: {len(body)}\r\n\r\n"
            )
            self.request.sendall(head.encode() + body)

    def _read_request(self) -> bytes:
        deadline_s = time.monotonic() + CLIENT_TIMEOUT_S
        request = b""
        while not request.endswith((b"\r\n\r\n", b"\n\n")):
            self.request.settimeout(max(deadline_s - time.monotonic(), 0.0))
            more = self.request.recv(_MAX_REQUEST_BYTES)
            request += more
            if not more or len(request) > _MAX_REQUEST_BYTES:
                raise ConnectionError("not an HTTP request")
        return request


class MetricsServer(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True

    def __init__(self, address: tuple[str, int], status: Callable[[], dict[str, Any]]) -> None:
        self.status = status
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        self._places = threading.Semaphore(MAX_CLIENTS)
        try:
            super().__init__(address, _Scrape)
        except OSError as error:
            raise ApctlError(
                f"cannot serve metrics on {address[0]}:{address[1]}: {error.strerror}"
            ) from error
        threading.Thread(target=self.serve_forever, args=(1.0,), name="metrics", daemon=True).start()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        time.sleep(_MIN_ACCEPT_GAP_S)
        return self._places.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            super().finish_request(request, client_address)
        finally:
            self._places.release()

    def close(self) -> None:
        self.socket.shutdown(socket.SHUT_RDWR)  # wakes the thread that waits for clients
        self.shutdown()
        self.server_close()
