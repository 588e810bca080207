"""The real commands in a process of their own, with stand-ins for the kernel.

Run as `python -m tests.daemon.rig FOLDER COMMAND ...`. The monitor is a datagram socket in FOLDER.
A scripted pipeline follows the files that the test puts there; the hwsim tests run the real one.
"""

import errno
import socket
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from apctl import cli
from apctl.capture import live
from apctl.core import pipeline
from apctl.core.decision import AcDecision, Decision, FlowReport, State, StationReport
from apctl.dot11.edca import DEFAULT_AP_EDCA, Ac, AcParams
from apctl.parse.records import Buffer, Records
from apctl.radio import nl80211
from tests.radio.standin import FakeRadio

STATIONS = range(0x02AA00000001, 0x02AA00000001 + 70)
AP_QUEUES = (DEFAULT_AP_EDCA[Ac.BK], AcParams(31, 63, 3, 4096), *DEFAULT_AP_EDCA[Ac.VI :])


class SocketCapture:
    folder: Path

    def __init__(self, _name):
        self._check()
        (self.folder / "air").unlink(missing_ok=True)
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        self._socket.bind(str(self.folder / "air"))

    def _check(self):
        if (self.folder / "no-monitor").exists():
            raise OSError(errno.ENETDOWN, "Network is down")

    def set_listening(self, listening):
        assert listening, "the tests send too few frames to be sampled"

    def read_records(self):
        self._check()
        records = []
        with suppress(BlockingIOError):
            while True:
                stamp, _, frame = self._socket.recv(4096).partition(b" ")
                records.append((int(stamp), frame, len(frame)))
        if not records:
            return None
        times_us, frames, lengths = zip(*records, strict=True)
        captured = np.array([len(frame) for frame in frames])
        starts = np.cumsum(captured) - captured
        return Records(Buffer(b"".join(frames)), np.array(times_us), starts, captured, np.array(lengths))

    def drops(self):
        return 0

    def close(self):
        self._socket.close()


def transmit(folder, frames):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as sock, suppress(OSError):
        for frame in frames:
            sock.sendto(b"%d %b" % (time.time_ns() // 1000, frame), str(folder / "air"))


class ScriptedPipeline:
    folder: Path
    associated = ()

    def __init__(self, _bssids, settings):
        self.settings = settings

    def reconfigure(self, settings):
        self.settings = settings

    def feed(self, frames):
        for report in frames.reports:
            if report.setup:
                self.operator = report.setup.operator.clients
            if report.counters:
                self.associated = report.counters.stations
        now_us = int(frames.time_us[-1])
        if (self.folder / "crash").exists():
            raise ZeroDivisionError("a bug")
        if not ((self.folder / "congested").exists() and self.associated):
            acs = tuple(AcDecision(*params.window, txop_us=params.txop_us) for params in self.operator)
            return [Decision(now_us, State.IDLE, "nobody is backlogged", acs)]
        windows = (min(127, ac.cw_ceiling) for ac in self.settings.ac)
        acs = tuple(
            AcDecision(cw, cw, 5, 0.3, 0.01, 0.2, deadline_missed_by_us=50.0, txop_us=2048) for cw in windows
        )
        return [
            Decision(
                now_us,
                State.CONTROLLING,
                "20 stations are backlogged",
                acs,
                gain=0.25,
                busy=0.9,
                ap=AP_QUEUES,
                contended=True,
            )
        ]

    def stations(self):
        flows = (FlowReport(Ac.BE, 90, 100, 10, 150_000, 30_000, True),)
        return tuple(StationReport(mac, 12, 10, 2, 54.0, True, flows) for mac in sorted(self.associated))


if __name__ == "__main__":
    folder = SocketCapture.folder = ScriptedPipeline.folder = Path(sys.argv.pop(1))
    radio = FakeRadio(("wlan0", "guest"), STATIONS)
    radio.has_monitor_mode = not (folder / "no-monitor-mode").exists()
    nl80211.Nl80211, live.LiveCapture, pipeline.Pipeline = radio.open, SocketCapture, ScriptedPipeline
    try:
        sys.exit(cli.main())
    finally:
        (folder / "interfaces").write_text(" ".join(netdev.name for netdev in radio.netdevs.values()))
